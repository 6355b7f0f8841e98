"""What it costs to check each request against a user's rules."""

from bench.contenders import CONFINED, SHUNTD
from bench.drivers import RELIABLE, loadgen
from bench.metrics import EFFICIENCY, JOBS, Row
from bench.results import at_depth
from bench.rig import Entry, Rig
from bench.suite import Suite
from bench.targets import Target

SERVERS = (SHUNTD, CONFINED)
DEPTHS = {at_depth("reliable queue", depth): depth for depth in (1, 16)}


def _measure(rig: Rig) -> None:
    cases = {case: loadgen(rig, f"{RELIABLE} -P {depth}") for case, depth in DEPTHS.items()}
    rig.compare({case: Entry(measure, SERVERS) for case, measure in cases.items()})


USERS = Suite(
    "users",
    _measure,
    [Row(case, metric) for case in DEPTHS for metric in (JOBS, EFFICIENCY)],
    SERVERS,
    targets=[
        Target(case, metric, 0.9, [SHUNTD], CONFINED)
        for case in DEPTHS
        for metric in (JOBS, EFFICIENCY)
    ],
)
