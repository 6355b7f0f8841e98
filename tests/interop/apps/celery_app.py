"""Celery, with the server as broker and as result backend."""

import os
import sys

import redis
from celery import Celery

import job

app = Celery("celery_app", broker=job.URL, backend=job.URL)
if ports := os.environ.get("SENTINELS"):
    sentinels = ";".join(f"sentinel://127.0.0.1:{port}" for port in ports.split(","))
    app.conf.broker_url = app.conf.result_backend = sentinels
    app.conf.broker_transport_options = {"master_name": "mymaster"}
    app.conf.result_backend_transport_options = {"master_name": "mymaster"}
if job.QUICK_RECOVERY:
    app.conf.task_acks_late = True
    app.conf.broker_transport_options = {
        "visibility_timeout": 5,
        "unacked_mutex_expire": 5,
        "unacked_restore_interval": 1,
        "unacked_restore_throttle": 1,
    }


@app.task(name="perform", autoretry_for=[RuntimeError], default_retry_delay=1)
def perform(name):
    return job.perform(name)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["work"]:
            app.worker_main(["worker", "--concurrency", "2"])
        case ["add", delay_s, *names]:
            for name in names:
                perform.apply_async([name], countdown=int(delay_s) or None)
        case ["call", name]:
            print(perform.delay(name).get())
        case ["backlog"]:
            for priority in [0, 3, 3, 9]:
                perform.apply_async(["job"], priority=priority)
        case ["unfinished"]:
            client = redis.from_url(job.URL)
            print(client.llen("celery") + client.hlen("unacked"))
