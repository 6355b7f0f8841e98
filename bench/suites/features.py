"""shuntd against itself: leases, batches, and the two socket drivers."""

from bench.drivers import (
    DEPTHS,
    FINITE_RUN_CAP_S,
    RELIABLE,
    RELIABLE_TARGETS,
    loadgen,
    usual_requests,
)
from bench.rig import SHUNTD, SHUNTD_EPOLL, Rig
from bench.suite import Suite, at_depth
from bench.targets import EFFICIENCY, JOBS, P99, Metric, Row

PLAIN, LEASED = "no leases", "leases"
LATE, DYING = "redelivery beside 1M leases", "1 delivery in 20 kills its worker"
SINGLE, BATCHED = "single moves", "LMOVEM of 100"
RELIABLE_SINGLE, RELIABLE_BATCHED = "reliable, single jobs", "reliable, batches of 100"
ROTATE, RELIABLE_TWO_CORES = "rotate on one core", "reliable on two cores"


def _measure_leases(rig: Rig) -> None:
    cases = {
        at_depth(name, depth): loadgen(rig, f"{RELIABLE} -P {depth} {lease}")
        for depth in RELIABLE_TARGETS
        for name, lease in ((PLAIN, ""), (LEASED, "--lease-ms 30000"))
    }
    held = rig.sized(1_000_000)
    redeliver = f"redeliver --queues 8 --rate 5000 --lease-ms 100 --held {held}"
    dying = f"{RELIABLE} --lease-ms 50 --max-deliveries 2 --die 0.05"
    with rig.on_two_cores([SHUNTD]) as servers:
        rig.interleave(servers, cases)
        rig.interleave(
            servers,
            {DYING: loadgen(rig, dying), LATE: loadgen(rig, redeliver, max(0.3, 2 * rig.seconds))},
        )


def _measure_batches(rig: Rig) -> None:
    drain, jobs = "drain --workers 64 --jobs", usual_requests(rig, 1)
    cases = {
        SINGLE: loadgen(rig, f"{drain} {jobs}", FINITE_RUN_CAP_S),
        BATCHED: loadgen(rig, f"{drain} {jobs * 40} --batch 100", FINITE_RUN_CAP_S),
        RELIABLE_SINGLE: loadgen(rig, RELIABLE),
        RELIABLE_BATCHED: loadgen(rig, f"{RELIABLE} --batch 100"),
    }
    with rig.on_two_cores([SHUNTD]) as servers:
        rig.interleave(servers, cases)


def _measure_io(rig: Rig) -> None:
    rotate = {at_depth(ROTATE, d): loadgen(rig, f"rotate --workers 50 -P {d}") for d in DEPTHS}
    with rig.on_one_core((SHUNTD, SHUNTD_EPOLL)) as servers:
        rig.interleave(servers, rotate)
    reliable = {
        at_depth(RELIABLE_TWO_CORES, d): loadgen(rig, f"{RELIABLE} -P {d}")
        for d in RELIABLE_TARGETS
    }
    with rig.on_two_cores((SHUNTD, SHUNTD_EPOLL)) as servers:
        rig.interleave(servers, reliable)


def _lease_rows(depth: int) -> list[Row]:
    plain = at_depth(PLAIN, depth)
    return [Row(plain, JOBS), Row(at_depth(LEASED, depth), JOBS, ratio=0.75, against_case=plain)]


LEASES = Suite(
    "leases",
    _measure_leases,
    [
        *(row for depth in RELIABLE_TARGETS for row in _lease_rows(depth)),
        Row(LATE, Metric(P99.key, "p99 lateness, µs"), limit=10_000),
        Row(DYING, Metric("completed", "jobs completed")),
        Row(DYING, Metric("dead_lettered", "jobs dead-lettered")),
        Row(DYING, Metric("lost", "jobs lost"), limit=0),
    ],
)
BATCHES = Suite(
    "batches",
    _measure_batches,
    [
        Row(SINGLE, JOBS),
        Row(BATCHED, JOBS, ratio=10, against_case=SINGLE),
        Row(RELIABLE_SINGLE, JOBS),
        Row(RELIABLE_BATCHED, JOBS, against_case=RELIABLE_SINGLE),
    ],
)
IO = Suite(
    "io",
    _measure_io,
    [Row(at_depth(ROTATE, depth), EFFICIENCY, against=(SHUNTD_EPOLL,)) for depth in DEPTHS]
    + [
        Row(at_depth(RELIABLE_TWO_CORES, depth), JOBS, against=(SHUNTD_EPOLL,))
        for depth in RELIABLE_TARGETS
    ],
)
