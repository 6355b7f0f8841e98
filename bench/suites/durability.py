"""The log beside the peers' append-only file: throughput, checkpoints and recovery."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from bench.charts import Chart, Group
from bench.drivers import RELIABLE, RELIABLE_TARGETS, loadgen
from bench.results import Sample
from bench.rig import REDIS, SHUNTD, VALKEY, Case, Rig
from bench.servers import Server
from bench.suite import Suite, at_depth
from bench.targets import JOBS, P99, Metric, Row
from bench.wire import encode, random_jobs

MODES = ("everysec", "always")
BACKLOG_JOBS = 10_000_000
PAGE_PUSHES = 1000
STEADY_JOBS_PER_S = 5000
NORMAL, DURING, RECOVERY = "no checkpoint", "during a checkpoint", "restart with 10M jobs"
REPLAY = "restart from a log of 10M pushes"
READY = Metric("seconds", "seconds until it answers")


def _whole_fsync_period_s(rig: Rig) -> float:
    """A full run is long enough to contain the fsync of `everysec`."""
    return max(rig.seconds, rig.scale)


def _measure_log(rig: Rig) -> None:
    for mode in MODES:
        seconds = _whole_fsync_period_s(rig) if mode == "everysec" else rig.seconds
        cases = {
            at_depth(mode, d): loadgen(rig, f"{RELIABLE} -P {d}", seconds) for d in RELIABLE_TARGETS
        }
        with rig.on_two_cores(fsync=mode) as servers:
            rig.interleave(servers, cases)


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


def _with_backlog(jobs: int, case: Case, server: Server) -> Sample:
    """Fills the server the first time, and again after a failure has emptied it."""
    with server.client() as client:
        if not client.call("EXISTS", "backlog"):
            client.fill("backlog", jobs)
            server.settle()
            server.start_checkpoint()
            server.settle()
    sample = case(server)
    with server.client() as client:
        client.expect(jobs, "LLEN", "backlog")
    return sample


def _recover(server: Server) -> Sample:
    server.kill()
    start = time.monotonic()
    server.start()
    return {READY.key: time.monotonic() - start}


def _replay(jobs: int, server: Server) -> Sample:
    """Each job has a record of its own, and no checkpoint holds any of them."""
    with server.client() as client:
        if not client.call("EXISTS", "backlog"):
            page = b"".join(encode("LPUSH", "backlog", job) for job in random_jobs(PAGE_PUSHES))
            for _ in range(jobs // PAGE_PUSHES):
                client.socket.sendall(page)
                for _ in range(PAGE_PUSHES):
                    client.input.readline()
    server.settle()
    sample = _recover(server)
    with server.client() as client:
        client.expect(jobs, "LLEN", "backlog")
        has_checkpointed = client.info("persistence")["aof_rewrites"] != "0"
    # After many restarts shuntd takes one whatever its settings.
    if has_checkpointed or server.is_checkpointing():
        server.reset()
    return sample


def _measure_checkpoint(rig: Rig) -> None:
    steady = loadgen(rig, f"{RELIABLE} --rate {STEADY_JOBS_PER_S}", _whole_fsync_period_s(rig))
    cases: dict[str, Case] = {
        NORMAL: steady,
        DURING: partial(_during_checkpoints, steady),
        RECOVERY: _recover,
    }
    jobs = rig.sized(BACKLOG_JOBS)
    with rig.on_two_cores((SHUNTD, REDIS, VALKEY), fsync="everysec") as servers:
        rig.interleave(
            servers, {name: partial(_with_backlog, jobs, case) for name, case in cases.items()}
        )
    never = ("--auto-aof-rewrite-percentage", "0")
    with rig.on_two_cores((SHUNTD, REDIS, VALKEY), fsync="everysec", flags=never) as servers:
        rig.interleave(servers, {REPLAY: partial(_replay, jobs)})


_LOG_ROWS = [
    Row(at_depth(mode, depth), JOBS, ratio)
    for mode in MODES
    for depth, ratio in RELIABLE_TARGETS.items()
]
LOG = Suite(
    "log",
    _measure_log,
    _LOG_ROWS,
    [
        Chart(
            "log",
            "Reliable queue with the log on: jobs a second",
            [Group(row.case, row.case, JOBS.key) for row in _LOG_ROWS],
        )
    ],
)
CHECKPOINT = Suite(
    "checkpoint",
    _measure_checkpoint,
    [
        Row(NORMAL, P99),
        Row(DURING, P99, ratio=2, against_case=NORMAL),
        *(Row(case, READY, ratio=1, against=(REDIS,)) for case in (RECOVERY, REPLAY)),
    ],
)
