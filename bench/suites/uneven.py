"""Traffic on which it is hard to tell whether a second core helps."""

from bench.contenders import ONE_SHARD, REDIS, SHUNTD, VALKEY
from bench.drivers import replay
from bench.metrics import JOBS, P99, Row
from bench.rig import Entry, Rig
from bench.suite import Suite
from bench.suites.mixes import NO_LOSS
from bench.targets import Target

SERVERS = (SHUNTD, ONE_SHARD, REDIS, VALKEY)
MIXED = "bound beside roaming, pipeline 48"
BESIDE = "bound -P 192 --side-rate 200 --side"
WITH_PEERS = {
    "one hot queue, pipeline 1": "bound --queues 1",
    "one hot queue, pipeline 192": "bound --queues 1 -P 192",
    "scripts on one queue, pipeline 16": "script-prefixed --queues 1 -P 16",
    "one client, spread, pipeline 192": "spread --connections 1 -P 192",
    MIXED: "bound roaming -P 48",
    "scripts beside spread, pipeline 16": "script-tagged spread -P 16",
    "bound in bursts, pipeline 192": "bound -P 192 --burst {burst_s}",
    "roaming in bursts, pipeline 48": "roaming -P 48 --burst {burst_s}",
    "bound beside SCAN": f"{BESIDE} scan",
    "bound beside a script": f"{BESIDE} script",
}
CASES = WITH_PEERS | {
    "bound beside QUEUE.STATS": f"{BESIDE} stats",
    "bound beside QUEUE.NACK": f"{BESIDE} nack",
}


def _measure(rig: Rig) -> None:
    # A run is then a whole number of bursts and rests, wherever it starts.
    burst_s = rig.seconds / 4
    rig.compare(
        {
            case: Entry(
                replay(rig, arguments.format(burst_s=burst_s)),
                SERVERS if case in WITH_PEERS else (SHUNTD, ONE_SHARD),
            )
            for case, arguments in CASES.items()
        }
    )


UNEVEN = Suite(
    "uneven",
    _measure,
    [Row(case, JOBS) for case in CASES],
    SERVERS,
    targets=[
        *(Target(case, JOBS, NO_LOSS, [ONE_SHARD]) for case in CASES),
        Target(MIXED, P99, 1.5, [ONE_SHARD]),
    ],
)
