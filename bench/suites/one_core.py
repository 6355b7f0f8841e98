"""What a request costs a server that has one core and no log."""

from functools import partial

from bench.contenders import BASELINE, SHUNTD, USUAL
from bench.drivers import loadgen, redis_benchmark
from bench.metrics import EFFICIENCY, Row
from bench.results import Sample, at_depth
from bench.rig import Entry, Rig
from bench.servers import Server
from bench.suite import Suite
from bench.targets import Target

ROTATE = "RPOPLPUSH q q"
CIRCLE_JOBS = 1000
USUAL_REQUESTS_PER_S = {1: 80_000, 16: 700_000, 128: 1_500_000}
"""By depth. Sizes the runs, alike for every server."""
ROTATIONS = {at_depth(ROTATE, depth): depth for depth in USUAL_REQUESTS_PER_S}
SHORT, LONG = "LREM from 20,000 jobs", "LREM from 1M jobs"
LREM_CAP_S = 10


def _rotate(rig: Rig, depth: int, server: Server) -> Sample:
    with server.client() as client:
        client.fill("q", CIRCLE_JOBS)
    requests = round(USUAL_REQUESTS_PER_S[depth] * rig.seconds)
    return redis_benchmark(rig, server, depth, requests, *ROTATE.split())


def _measure(rig: Rig) -> None:
    entry = partial(Entry, fsync=None, core_count=1)
    entries = {
        case: entry(partial(_rotate, rig, depth), (*USUAL, BASELINE))
        for case, depth in ROTATIONS.items()
    }
    for case, jobs, servers in ((SHORT, 20_000, USUAL), (LONG, 1_000_000, (SHUNTD,))):
        arguments = f"deep-ack --workers 50 -P 16 --jobs {rig.sized(jobs)}"
        entries[case] = entry(loadgen(rig, arguments, LREM_CAP_S), servers)
    rig.compare(entries)


ONE_CORE = Suite(
    "one-core",
    _measure,
    [Row(case, EFFICIENCY) for case in (*ROTATIONS, SHORT, LONG)],
    targets=[Target(case, EFFICIENCY, 1, [BASELINE]) for case in ROTATIONS],
)
