"""The log beside the peers' append-only file: other modes than the default, and checkpoints."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from bench.contenders import EPOLL, REDIS, SHUNTD, VALKEY, VALKEY_THREADS
from bench.drivers import RELIABLE, loadgen
from bench.metrics import JOBS, P99, Metric, Row
from bench.results import Sample, at_depth
from bench.rig import Case, Entry, Rig
from bench.servers import Server
from bench.suite import Suite

MODES = {
    at_depth("always", 1): ("always", 1),
    at_depth("always", 16): ("always", 16),
    at_depth("no log", 16): (None, 16),
}
SERVERS = (SHUNTD, EPOLL, REDIS, VALKEY, VALKEY_THREADS)
BACKLOG, BACKLOG_JOBS = "3M jobs queued", 3_000_000
STEADY_JOBS_PER_S = 5000
NORMAL = Metric("normal_p99_us", "p99 without a checkpoint, µs")
DURING = Metric("during_p99_us", "p99 during checkpoints, µs")
READY = Metric("restart_s", "seconds to restart")


def _measure_log(rig: Rig) -> None:
    rig.compare(
        {
            case: Entry(loadgen(rig, f"{RELIABLE} -P {depth}"), SERVERS, fsync)
            for case, (fsync, depth) in MODES.items()
        }
    )


def _during_checkpoints(load: Case, server: Server) -> Sample:
    """The first checkpoint starts as the warm-up ends, and another follows whenever one is over."""
    finished = threading.Event()

    def keep_checkpointing() -> None:
        while not finished.wait(0.15):
            if not server.is_checkpointing():
                server.start_checkpoint()

    with ThreadPoolExecutor() as pool:
        checkpoints = pool.submit(keep_checkpointing)
        try:
            sample = load(server)
        finally:
            finished.set()
        checkpoints.result()
    return sample


def _with_backlog(jobs: int, load: Case, server: Server) -> Sample:
    with server.client() as client:
        client.fill("backlog", jobs)
    server.settle()
    normal, during = load(server), _during_checkpoints(load, server)
    server.settle()
    server.kill()
    start = time.monotonic()
    server.start()
    seconds = time.monotonic() - start
    with server.client() as client:
        client.expect(jobs, "LLEN", "backlog")
    return {NORMAL.key: normal[P99.key], DURING.key: during[P99.key], READY.key: seconds}


def _measure_checkpoint(rig: Rig) -> None:
    # A whole second contains the fsync of `everysec`.
    seconds = max(rig.seconds, rig.scale)
    load = loadgen(rig, f"{RELIABLE} --rate {STEADY_JOBS_PER_S}", seconds, spreads=False)
    rig.compare({BACKLOG: Entry(partial(_with_backlog, rig.sized(BACKLOG_JOBS), load))})


LOG = Suite("log", _measure_log, [Row(case, JOBS) for case in MODES], SERVERS)
CHECKPOINT = Suite(
    "checkpoint", _measure_checkpoint, [Row(BACKLOG, metric) for metric in (NORMAL, DURING, READY)]
)
