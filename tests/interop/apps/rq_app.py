"""RQ, with its scheduler."""

import sys
from datetime import timedelta

import redis
from rq import Queue, Retry, Worker

import job

queue = Queue(connection=redis.from_url(job.URL))

if __name__ == "__main__":
    match sys.argv[1:]:
        case ["work"]:
            Worker([queue], connection=queue.connection).work(with_scheduler=True)
        case ["add", "0", *names]:
            for name in names:
                queue.enqueue(job.perform, name, retry=Retry(1, interval=1))
        case ["add", delay_s, *names]:
            for name in names:
                queue.enqueue_in(timedelta(seconds=int(delay_s)), job.perform, name)
        case ["call", name]:
            print(queue.enqueue(job.perform, name).latest_result(timeout=60).return_value)
        case ["unfinished"]:
            waiting = queue.count + queue.scheduled_job_registry.count
            print(waiting + queue.started_job_registry.count + queue.failed_job_registry.count)
