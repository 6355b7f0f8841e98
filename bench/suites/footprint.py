"""What a server holds while nothing happens: memory for a backlog, CPU for parked workers."""

import contextlib
import time
from functools import partial

from bench.contenders import BASELINE, PEERS, USUAL
from bench.metrics import Metric, Row
from bench.results import Sample
from bench.rig import Entry, Rig
from bench.servers import Server, wait_until
from bench.suite import Suite
from bench.targets import Target
from bench.wire import PAGE_JOBS, Client, encode

QUEUED, PARKED = "3M queued jobs", "5,000 parked workers"
PER_JOB = Metric("bytes_per_job", "resident bytes per job")
KEPT = Metric("kept_percent", "% still resident 3 s after a drain")
LOAD = Metric("core_percent", "% of a core")
RETURN_WAIT_S = 3
PARKED_WORKERS = 5000


def _drain(client: Client, jobs: int) -> None:
    for _ in range(0, jobs, PAGE_JOBS):
        client.call("RPOP", "q", PAGE_JOBS)
    client.expect(0, "LLEN", "q")


def _memory(jobs: int, server: Server) -> Sample:
    with server.client() as client:
        empty = server.resident_bytes()
        client.fill("q", jobs)
        grown = server.resident_bytes() - empty
        # The peers' allocators give memory back over a longer time than is waited here.
        if server.setup.name in PEERS:
            return {PER_JOB.key: grown / jobs}
        _drain(client, jobs)
    time.sleep(RETURN_WAIT_S)
    kept = max(0, 100 * (server.resident_bytes() - empty) / grown)
    return {PER_JOB.key: grown / jobs, KEPT.key: kept}


def _idle(seconds: float, server: Server) -> Sample:
    with contextlib.ExitStack() as stack:
        for worker in range(PARKED_WORKERS):
            client = stack.enter_context(server.client())
            client.socket.sendall(encode("BRPOPLPUSH", "q", f"p:{worker}", 0))
        observer = stack.enter_context(server.client())
        everyone = str(PARKED_WORKERS)
        wait_until(
            lambda: observer.info("clients").get("blocked_clients") == everyone, "workers to park"
        )
        server.settle()
        start_ns, before_ns = time.monotonic_ns(), server.cpu_ns()
        time.sleep(seconds)
        return {LOAD.key: 100 * (server.cpu_ns() - before_ns) / (time.monotonic_ns() - start_ns)}


def _measure(rig: Rig) -> None:
    queued = Entry(partial(_memory, rig.sized(3_000_000)), (*USUAL, BASELINE), fsync=None)
    rig.once().compare({QUEUED: queued, PARKED: Entry(partial(_idle, 2 * rig.seconds))})


MEMORY = Suite(
    "memory",
    _measure,
    [Row(QUEUED, PER_JOB), Row(QUEUED, KEPT), Row(PARKED, LOAD)],
    targets=[Target(QUEUED, PER_JOB, 1, [BASELINE])],
)
