"""What the peers do not have: leases and batches."""

from bench.contenders import SHUNTD
from bench.drivers import RELIABLE, loadgen
from bench.metrics import JOBS, P99, Metric, Row
from bench.rig import Entry, Rig
from bench.suite import Suite

RATES = {
    "no leases, pipeline 16": "-P 16",
    "leases, pipeline 16": "-P 16 --lease-ms 30000",
    "batches of 100, pipeline 1": "--batch 100",
}
LATE = "redelivery beside 1M leases"


def _measure(rig: Rig) -> None:
    cases = {case: loadgen(rig, f"{RELIABLE} {flags}") for case, flags in RATES.items()}
    redeliver = f"redeliver --queues 8 --rate 5000 --lease-ms 100 --held {rig.sized(1_000_000)}"
    cases[LATE] = loadgen(rig, redeliver, max(0.3, 2 * rig.seconds))
    rig.compare({case: Entry(measure, [SHUNTD]) for case, measure in cases.items()})


FEATURES = Suite(
    "features",
    _measure,
    [*(Row(case, JOBS) for case in RATES), Row(LATE, Metric(P99.key, "p99 lateness, µs"))],
    [SHUNTD],
)
