"""How soon a job or a reply arrives when the server has time to spare."""

from bench.contenders import EIGHT_SHARDS, ONE_SHARD, REDIS, SHUNTD, VALKEY
from bench.drivers import loadgen, replay
from bench.metrics import P50, P99, Row
from bench.rig import Entry, Rig
from bench.suite import Suite
from bench.targets import Target

WAKE, ROUND_TRIP, CROWD = "enqueue to worker", "round trip", "push to one of 5,000 workers"
SERVERS = (SHUNTD, EIGHT_SHARDS, REDIS, VALKEY)


def _measure(rig: Rig) -> None:
    # Enough jobs for a 99th percentile.
    seconds, servers = 3 * rig.seconds, (*SERVERS, ONE_SHARD)
    crowd = f"wake --workers {rig.sized(5000)} --rate 2000"
    rig.compare(
        {
            WAKE: Entry(replay(rig, "wake --rate 1000", seconds, spreads=False), servers),
            ROUND_TRIP: Entry(replay(rig, "strings --connections 1"), servers),
            CROWD: Entry(loadgen(rig, crowd, spreads=False), SERVERS),
        }
    )


_LIGHT = [Row(WAKE, P50), Row(WAKE, P99), Row(ROUND_TRIP, P50)]
LATENCY = Suite(
    "latency",
    _measure,
    [*_LIGHT, Row(ROUND_TRIP, P99), Row(CROWD, P50), Row(CROWD, P99)],
    SERVERS,
    targets=[
        Target(row.case, row.metric, 1, subject=subject)
        for row in _LIGHT
        for subject in (SHUNTD, EIGHT_SHARDS)
    ],
)
