"""Ordinary traffic on default settings, beside the peers and beside other shard counts."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

from bench.charts import Chart
from bench.contenders import (
    BASELINE,
    EIGHT_SHARDS,
    EIGHT_UNPACKED,
    ONE_SHARD,
    REDIS,
    SHUNTD,
    TWO_UNPACKED,
    VALKEY,
)
from bench.drivers import RELIABLE, loadgen, replay
from bench.metrics import CPU, JOBS, Row
from bench.results import at_depth
from bench.rig import Entry, Rig
from bench.suite import Suite
from bench.targets import Target

DEPTHS = (1, 16, 192)
SHALLOW = DEPTHS[:2]
CROSSING = ("spread", "roaming", "enqueue")
BLOCKING, PREFIXED = "blocking", "script-prefixed"
TRAFFIC_DEPTHS: Mapping[str, Sequence[int]] = {
    **dict.fromkeys((*CROSSING, "bound"), DEPTHS),
    **dict.fromkeys((BLOCKING, "group"), SHALLOW),
}
"""The depths at which the peers run too. The shard counts run at all."""
SCRIPT_DEPTHS = dict.fromkeys(("script-declared", "script-tagged", PREFIXED), SHALLOW)
SUITE_OF = dict.fromkeys(TRAFFIC_DEPTHS, "traffic") | dict.fromkeys(SCRIPT_DEPTHS, "scripts")
UNPACKED = (ONE_SHARD, TWO_UNPACKED, EIGHT_UNPACKED)

OVER_PEERS = {(mix, 1): 1.15 for mix in CROSSING} | {(mix, 192): 2.5 for mix in CROSSING}
OVER_PEERS |= {("group", 1): 1, ("group", 16): 2}
PIPELINED_OVER_ONE_SHARD = {"bound": 1.35} | dict.fromkeys(SCRIPT_DEPTHS, 1.5)
NO_LOSS = 0.95


def _entry(rig: Rig, mix: str, depth: int, has_peers: bool) -> Entry:
    servers = [SHUNTD, ONE_SHARD, EIGHT_SHARDS]
    servers += [REDIS, VALKEY] if has_peers else []
    servers += [BASELINE] if mix == PREFIXED else []
    if mix == BLOCKING:
        return Entry(loadgen(rig, f"{RELIABLE} -P {depth}"), servers)
    return Entry(replay(rig, f"{mix} -P {depth}"), servers)


def _measure(mixes: Mapping[str, Sequence[int]], rig: Rig) -> None:
    rig.compare(
        {
            at_depth(mix, depth): _entry(rig, mix, depth, depth in peer_depths)
            for mix, peer_depths in mixes.items()
            for depth in DEPTHS
        }
    )


def _targets(mix: str, depth: int) -> Iterator[Target]:
    target = partial(Target, at_depth(mix, depth), JOBS)
    gain = PIPELINED_OVER_ONE_SHARD.get(mix, NO_LOSS) if depth > 1 else NO_LOSS
    yield target(gain, [ONE_SHARD])
    yield target(NO_LOSS, [ONE_SHARD], EIGHT_SHARDS)
    if (mix, depth) in OVER_PEERS:
        yield target(OVER_PEERS[mix, depth])
    if mix == PREFIXED:
        yield target(1, [BASELINE])


def _suite(name: str, mixes: Mapping[str, Sequence[int]], *charts: Chart) -> Suite:
    return Suite(
        name,
        partial(_measure, mixes),
        [Row(at_depth(mix, depth), JOBS) for mix, depths in mixes.items() for depth in depths],
        charts=charts,
        targets=[target for mix in mixes for depth in DEPTHS for target in _targets(mix, depth)],
    )


_PIPELINED = {at_depth(mix, d): f"{mix} -P {d}" for mix in CROSSING for d in DEPTHS[1:]}


def _measure_packing(rig: Rig) -> None:
    rig.compare(
        {case: Entry(replay(rig, it, spreads=False), UNPACKED) for case, it in _PIPELINED.items()}
    )


TRAFFIC = _suite(
    "traffic",
    TRAFFIC_DEPTHS,
    Chart(
        "traffic",
        "Jobs a second at pipeline 16, with the log on",
        {mix: Row(at_depth(mix, 16), JOBS) for mix in TRAFFIC_DEPTHS},
    ),
)
SCRIPTS = _suite("scripts", SCRIPT_DEPTHS)
PACKING = Suite(
    "packing",
    _measure_packing,
    [Row(at_depth(mix, DEPTHS[-1]), CPU) for mix in CROSSING],
    UNPACKED,
    targets=[
        Target(case, CPU, most, [ONE_SHARD], subject)
        for case in _PIPELINED
        for subject, most in ((TWO_UNPACKED, 2), (EIGHT_UNPACKED, 4))
    ],
)
