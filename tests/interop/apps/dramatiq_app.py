"""Dramatiq, with its result backend."""

import os
import sys

import dramatiq
from dramatiq.brokers.redis import MAINTENANCE_SCALE, RedisBroker
from dramatiq.results import Results
from dramatiq.results.backends import RedisBackend

import job

quick = {"heartbeat_timeout": 5000, "maintenance_chance": MAINTENANCE_SCALE}
broker = RedisBroker(url=job.URL, **(quick if job.QUICK_RECOVERY else {}))
broker.add_middleware(Results(backend=RedisBackend(url=job.URL)))
dramatiq.set_broker(broker)

perform = dramatiq.actor(job.perform, store_results=True, min_backoff=500)

if __name__ == "__main__":
    match sys.argv[1:]:
        case ["work"]:
            arguments = ["-m", "dramatiq", "dramatiq_app", "--processes", "1"]
            os.execv(sys.executable, [sys.executable, *arguments])
        case ["add", delay_s, *names]:
            for name in names:
                perform.send_with_options(args=(name,), delay=int(delay_s) * 1000 or None)
        case ["call", name]:
            print(perform.send(name).get_result(block=True, timeout=60_000))
        case ["unfinished"]:
            print(broker.do_qsize("default"))
