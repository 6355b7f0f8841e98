"""Three members on these two cores: their rate beside a peer with two replicas, their pauses, and
how an empty one catches up."""

import contextlib
import subprocess
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from bench.contenders import REDIS, SHUNTD
from bench.drivers import RELIABLE, loadgen
from bench.group import Group, Member, loopback_place
from bench.metrics import JOBS, Metric, Row
from bench.results import Sample, at_depth
from bench.rig import Case, Entry, Rig
from bench.servers import Server, pinned, wait_until
from bench.suite import Suite
from bench.targets import Target
from bench.wire import HOST, BenchError

RATES = {at_depth("two replicas", depth): depth for depth in (1, 16)}
FAULTS: dict[str, Callable[[Member], object]] = {
    "the leader is killed": Member.kill,
    "the leader is frozen": Member.freeze,
    "a handover": Member.hand_over,
}
CATCH_UP, CATCH_UP_JOBS = "an empty member, 10M jobs", 10_000_000
STEADY_LOAD = f"{RELIABLE} --rate 5000"
PAUSE = Metric("pause_ms", "pause in writes, ms")
CAUGHT_UP = Metric("catch_up_s", "seconds until it votes")
LONGEST = Metric("longest_ms", "the leader's longest round trip, ms")
PEAK = Metric("peak_percent", "its peak memory, % of the leader's")


@contextlib.contextmanager
def _group(rig: Rig, server: Server) -> Iterator[Group]:
    """Puts a group in the single server's place."""
    server.kill()
    places = [loopback_place(pinned(rig.cores)) for _ in range(3)]
    with Group(server.setup.binary, places, rig.scratch) as group:
        leader = group.by_role()[0]
        server.process, server.port = leader.process, leader.place.port
        server.load_flags = ["--port", str(server.port)]
        yield group


@contextlib.contextmanager
def _without_election(group: Group) -> Iterator[None]:
    term = group.by_role()[0].report()["group_term"]
    yield
    if group.by_role()[0].report()["group_term"] != term:
        raise BenchError("there was an election")


def _rate(rig: Rig, load: Case, server: Server) -> Sample:
    if server.setup.name != REDIS:
        with _group(rig, server) as group, _without_election(group):
            return load(server)
    setup = replace(
        server.setup, flags=(*server.setup.flags, "--replicaof", HOST, str(server.port))
    )
    with server.client() as client:
        client.call("CONFIG", "SET", "repl-diskless-sync-delay", 0)
        with Server(setup, rig.scratch) as first, Server(setup, rig.scratch) as second:
            client.call("SET", "replicated", 1)
            client.expect(2, "WAIT", 2, 60_000)
            first.settle()
            second.settle()
            return load(server)


def _pause(rig: Rig, fault: Callable[[Member], object], server: Server) -> Sample:
    with _group(rig, server) as group:
        leader, follower, _ = group.by_role()
        return {PAUSE.key: 1000 * follower.pause_s(partial(fault, leader))}


def _catch_up(rig: Rig, server: Server) -> Sample:
    with _group(rig, server) as group, _without_election(group), server.client() as client:
        empty = group.by_role()[1]
        client.fill("backlog", rig.sized(CATCH_UP_JOBS))
        server.settle()
        empty.wipe()
        target = ("--port", server.port, "--duration", 600)
        command = pinned(rig.cores, rig.loadgen, *STEADY_LOAD.split(), *target)
        longest_s, start = 0.0, time.monotonic()

        def votes() -> bool:
            nonlocal longest_s
            sent_at = time.monotonic()
            client.call("INCR", "probe")
            longest_s = max(longest_s, time.monotonic() - sent_at)
            return empty.report().get("group_role") == "follower"

        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as load:
            try:
                empty.start()
                wait_until(votes, "the member to catch up")
            finally:
                load.kill()
        return {
            CAUGHT_UP.key: time.monotonic() - start,
            LONGEST.key: 1000 * longest_s,
            PEAK.key: 100 * empty.peak_resident_bytes() / server.resident_bytes(),
        }


def _measure(rig: Rig) -> None:
    def rate(depth: int) -> Entry:
        load = loadgen(rig, f"{RELIABLE} -P {depth} --wait 1", 2 * rig.seconds, spreads=False)
        return Entry(partial(_rate, rig, load), (SHUNTD, REDIS), "always")

    entries = {case: rate(depth) for case, depth in RATES.items()}
    entries |= {case: Entry(partial(_pause, rig, it), (SHUNTD,)) for case, it in FAULTS.items()}
    rig.compare(entries)
    rig.once().compare({CATCH_UP: Entry(partial(_catch_up, rig), (SHUNTD,))})


GROUPS = Suite(
    "groups",
    _measure,
    [
        *(Row(case, JOBS) for case in RATES),
        *(Row(case, PAUSE) for case in FAULTS),
        *(Row(CATCH_UP, metric) for metric in (CAUGHT_UP, LONGEST, PEAK)),
    ],
    columns=(SHUNTD, REDIS),
    targets=[Target(case, JOBS, min(depth, 2)) for case, depth in RATES.items()],
)
