"""BullMQ and Sidekiq end to end: from the first job added until a worker has finished the last.

The programs are in `apps/`. Each prints `ready` once it is connected. The producer then waits for
a line on its input; the worker prints `done` after its last job.
"""

import contextlib
import os
import select
import subprocess
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from bench.metrics import JOBS, Metric, Row
from bench.results import Sample
from bench.rig import Entry, Rig
from bench.servers import ROOT, Server, pinned
from bench.suite import Suite
from bench.wire import HOST, BenchError

APPS = ROOT / "bench/apps"
NODE_MODULES = ROOT / "target/interop/node/node_modules"
LINE_TIMEOUT_S = 30
JOBS_PER_RUN = 12_000
"""Fewer would mostly measure how long Node takes to warm up."""
CPU_PER_JOB = Metric("cpu_us_per_job", "server CPU µs per job")


@dataclass(frozen=True)
class Framework:
    worker: Sequence[object]
    producer: Sequence[object]


FRAMEWORKS_BY_NAME = {
    "BullMQ": Framework(
        ("node", APPS / "bullmq.js", "work"), ("node", APPS / "bullmq.js", "produce")
    ),
    "Sidekiq": Framework(
        ("sidekiq", "-r", APPS / "sidekiq_jobs.rb"), ("ruby", APPS / "sidekiq_jobs.rb")
    ),
}


@contextlib.contextmanager
def program(
    server: Server, command: Sequence[object], jobs: int
) -> Iterator[subprocess.Popen[bytes]]:
    settings = {
        "REDIS_URL": f"redis://{HOST}:{server.port}",
        "JOBS": str(jobs),
        "NODE_PATH": str(NODE_MODULES),
    }
    with (
        (server.home / "programs").open("ab") as errors,
        subprocess.Popen(
            pinned(server.setup.cores, *command),
            env=os.environ | settings,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            bufsize=0,
        ) as process,
    ):
        try:
            yield process
        finally:
            process.kill()


def expect(server: Server, process: subprocess.Popen[bytes], word: str) -> None:
    assert process.stdout
    has_spoken = select.select([process.stdout], [], [], LINE_TIMEOUT_S)[0]
    if not has_spoken or process.stdout.readline().decode().strip() != word:
        errors = (server.home / "programs").read_text(errors="replace")[-600:]
        raise BenchError(f"a program from tests/interop/install.sh did not say {word}: {errors}")


def _run(framework: Framework, jobs: int, server: Server) -> Sample:
    with (
        program(server, framework.worker, jobs) as worker,
        program(server, framework.producer, jobs) as producer,
    ):
        expect(server, worker, "ready")
        expect(server, producer, "ready")
        assert producer.stdin
        start, before_ns = time.monotonic(), server.cpu_ns()
        producer.stdin.write(b"go\n")
        expect(server, worker, "done")
        seconds, cpu_ns = time.monotonic() - start, server.cpu_ns() - before_ns
    return {JOBS.key: jobs / seconds, CPU_PER_JOB.key: cpu_ns / jobs / 1e3}


def _measure(rig: Rig) -> None:
    jobs = rig.sized(JOBS_PER_RUN)
    rig.compare({name: Entry(partial(_run, it, jobs)) for name, it in FRAMEWORKS_BY_NAME.items()})


FRAMEWORKS = Suite(
    "frameworks",
    _measure,
    [Row(name, metric) for name in FRAMEWORKS_BY_NAME for metric in (JOBS, CPU_PER_JOB)],
)
