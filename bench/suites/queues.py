"""Queue workloads on two cores that the server and the load generator share, with the log off."""

from bench.charts import Chart, Group
from bench.drivers import (
    DEPTHS,
    FINITE_RUN_CAP_S,
    RELIABLE,
    RELIABLE_TARGETS,
    loadgen,
    usual_requests,
)
from bench.rig import PEERS, Rig
from bench.suite import Suite, at_depth, by_depth
from bench.targets import JOBS, P50, P99, REQUESTS, Metric, Row
from bench.wire import BenchError

HOT = "one queue into 64 lists"

PARKED = (100, 5000)


def _measure_hot_queue(rig: Rig) -> None:
    cases = {
        at_depth(HOT, depth): loadgen(
            rig,
            f"drain --workers 64 -P {depth} --jobs {usual_requests(rig, depth)}",
            FINITE_RUN_CAP_S,
        )
        for depth in DEPTHS
    }
    with rig.on_two_cores() as servers:
        rig.interleave(servers, cases)


def _measure_reliable(rig: Rig) -> None:
    cases = {at_depth("reliable", d): loadgen(rig, f"{RELIABLE} -P {d}") for d in RELIABLE_TARGETS}
    with rig.on_two_cores() as servers:
        rig.interleave(servers, cases)


def _parked(workers: int, load: str = "half the top rate") -> str:
    return f"{workers:,} workers, {load}"


def _measure_wake(rig: Rig) -> None:
    with rig.on_two_cores() as servers:
        for workers in PARKED:
            wake, top = f"wake --workers {workers}", _parked(workers, "closed loop")
            rig.calibration().interleave(servers, {top: loadgen(rig, wake)})
            rates = [rig.results.median(top, peer, JOBS.key) or 0 for peer in PEERS]
            if not any(rates):
                raise BenchError("no peer finished a closed-loop run")
            paced = loadgen(rig, f"{wake} --rate {max(rates) / 2:.0f}")
            rig.interleave(servers, {_parked(workers): paced})


def _wake_rows(workers: int) -> list[Row]:
    case = _parked(workers)
    return [
        Row(_parked(workers, "closed loop"), JOBS),
        Row(case, P50, ratio=1),
        Row(case, P99, ratio=1),
        Row(case, Metric("latency_p999_us", "p99.9, µs")),
    ]


def _wake_chart(workers: int) -> Chart:
    groups = [Group(f"p{rank}", _parked(workers), f"latency_p{rank}_us") for rank in (50, 90, 99)]
    return Chart(
        f"wake-{workers}",
        f"Push to worker with {workers:,} parked: µs, lower is better",
        groups,
        cuts_outlier=True,
    )


HOT_QUEUE = Suite(
    "hot-queue",
    _measure_hot_queue,
    [
        Row(at_depth(HOT, depth), REQUESTS, ratio)
        for depth, ratio in ((1, 1.0), (16, 1.25), (128, 2.0))
    ],
    [
        Chart(
            "hot-queue",
            "One queue into 64 processing lists: requests a second",
            by_depth(HOT, DEPTHS, REQUESTS),
        )
    ],
)
RELIABLE_QUEUE = Suite(
    "reliable",
    _measure_reliable,
    [Row(at_depth("reliable", depth), JOBS, ratio) for depth, ratio in RELIABLE_TARGETS.items()],
)
WAKE = Suite(
    "wake",
    _measure_wake,
    [row for workers in PARKED for row in _wake_rows(workers)],
    [_wake_chart(workers) for workers in PARKED],
)
