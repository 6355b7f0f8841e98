"""taskiq on its stream broker, with its result backend."""

import asyncio
import os
import sys

import redis
from taskiq import SimpleRetryMiddleware
from taskiq_redis import RedisAsyncResultBackend, RedisStreamBroker

import job

broker = (
    RedisStreamBroker(job.URL, **({"idle_timeout": 1000} if job.QUICK_RECOVERY else {}))
    .with_result_backend(RedisAsyncResultBackend(job.URL))
    .with_middlewares(SimpleRetryMiddleware())
)
perform = broker.register_task(job.perform, "perform", retry_on_error=True)


async def send(*names):
    await broker.startup()
    return [await perform.kiq(name) for name in names]


async def call(name):
    [task] = await send(name)
    return (await task.wait_result()).return_value


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["work"]:
            arguments = ["-m", "taskiq", "worker", "taskiq_app:broker", "--workers", "1"]
            os.execv(sys.executable, [sys.executable, *arguments])
        case ["add", "0", *names]:
            asyncio.run(send(*names))
        case ["call", name]:
            print(asyncio.run(call(name)))
        case ["unfinished"]:
            [group] = redis.from_url(job.URL).xinfo_groups(broker.queue_name)
            print(group["lag"] + group["pending"])
