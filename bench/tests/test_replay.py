"""Every mix of the load generator's replay mode, on a real Redis."""

import json
import os
import subprocess

import pytest

from bench.contenders import CONTENDERS, REDIS
from bench.rig import find_program
from bench.servers import ROOT, Server, Setup

MIXES = "spread roaming bound enqueue script-declared script-tagged script-prefixed group strings"


@pytest.fixture(scope="module")
def loadgen():
    build = ["cargo", "build", "--locked", "--package=shuntd-loadgen", "--message-format=json"]
    messages = subprocess.run(build, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
    return next(filter(None, (json.loads(m).get("executable") for m in messages.splitlines())))


@pytest.fixture
def redis(tmp_path):
    cores, flags = tuple(os.sched_getaffinity(0)), CONTENDERS[REDIS].flags
    with Server(Setup(REDIS, find_program("redis-server"), cores, None, flags), tmp_path) as server:
        yield server


def replay(loadgen, server, arguments, seconds=0.1):
    timing = f"--port {server.port} --warmup 0 --duration {seconds} --json"
    command = [loadgen, "replay", *arguments.split(), *timing.split()]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def calls(server, command):
    with server.client() as client:
        counts = client.info("commandstats").get(f"cmdstat_{command}", "calls=0")
    return int(counts.split(",")[0].removeprefix("calls="))


def replay_until(loadgen, server, arguments, has_done_enough):
    """A starved machine needs a longer run."""
    for seconds in (0.1, 0.5, 3, 20):
        with server.client() as client:
            client.call("FLUSHALL")
            client.call("CONFIG", "RESETSTAT")
        done = replay(loadgen, server, arguments, seconds)
        assert done.returncode == 0, done.stderr
        if has_done_enough(json.loads(done.stdout)):
            return
    pytest.fail("the server got too few requests")


@pytest.mark.parametrize(
    "arguments",
    [
        *(f"{mix} --connections 5 --queues 3 --pipeline 7" for mix in MIXES.split()),
        f"{MIXES} --connections 10 --threads 2 --side scan --side script",
        "wake --queues 3",
    ],
)
def test_a_mix_adds_up_and_leaves_no_key(loadgen, redis, arguments):
    replay_until(loadgen, redis, arguments, lambda report: report["jobs_per_s"] > 0)
    with redis.client() as client:
        assert client.call("KEYS", "*") == []


def test_every_enqueue_makes_a_new_job(loadgen, redis):
    arguments = "enqueue --connections 2 --queues 1 --pipeline 64 --keep-keys"
    replay_until(loadgen, redis, arguments, lambda _: calls(redis, "exec") > 2000)
    with redis.client() as client:
        assert client.call("DBSIZE") == calls(redis, "exec") + len(["the queue", "the set"])


def test_enqueue_stops_growing(loadgen, redis):
    arguments = "enqueue -c 1 --queues 1 --pipeline 64 --jobs 384 --keep-keys --prefix run"
    replay_until(loadgen, redis, arguments, lambda _: calls(redis, "exec") > 2000)
    with redis.client() as client:
        assert len(client.call("KEYS", "run:0:job:*")) == 384
        assert client.call("LLEN", "run:0:q:0") <= 384


def test_an_error_reply_ends_the_run_in_the_server_s_words(loadgen, redis):
    done = replay(loadgen, redis, "bound --side stats", seconds=60)
    assert done.returncode == 2
    assert "unknown command 'QUEUE.STATS'" in done.stderr
