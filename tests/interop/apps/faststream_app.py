"""FastStream, on a stream with a consumer group."""

import asyncio
import os
import sys
from contextlib import suppress
from pathlib import Path

import redis
from faststream import FastStream
from faststream.redis import RedisBroker, StreamSub

import job

broker = RedisBroker(job.URL)


def subscribe(**options):
    stream = StreamSub("jobs", group="workers", consumer=str(os.getpid()), **options)

    @broker.subscriber(stream=stream)
    def perform(name: str):
        job.perform(name)


async def send(names):
    async with broker:
        for name in names:
            await broker.publish(name, stream="jobs")


if __name__ == "__main__":
    client = redis.from_url(job.URL)
    # FastStream would make the group at the stream's end, after the jobs that are waiting.
    with suppress(redis.ResponseError):
        client.xgroup_create("jobs", "workers", mkstream=True)
    match sys.argv[1:]:
        case ["work"]:
            subscribe()
            # A worker that began the stuck job must not also claim it.
            if job.QUICK_RECOVERY and Path("attempts", "stuck").exists():
                subscribe(min_idle_time=1000)
            asyncio.run(FastStream(broker).run())
        case ["add", "0", *names]:
            asyncio.run(send(names))
        case ["unfinished"]:
            [group] = client.xinfo_groups("jobs")
            print(group["lag"] + group["pending"])
