"""One shard on one core, under the two drivers that people bring themselves."""

from functools import partial

from bench import drivers
from bench.charts import Chart
from bench.drivers import DEPTHS
from bench.results import Sample
from bench.rig import Case, Rig, find_program
from bench.servers import Server
from bench.suite import Suite, at_depth, by_depth
from bench.targets import EFFICIENCY, REQUESTS, Row
from bench.wire import random_jobs

TARGETS = {1: 1.15, 16: 2.0, 128: 4.0}
ROTATE = "RPOPLPUSH q q"
CIRCLE_JOBS = 1000


def _refill(server: Server, jobs: int) -> None:
    with server.client() as client:
        client.call("DEL", "q")
        if jobs:
            client.fill("q", jobs)
    server.settle()


def _benchmark(rig: Rig, depth: int, work: str, server: Server) -> Sample:
    """The length of the list afterwards shows that every request did its work."""
    requests = drivers.usual_requests(rig, depth)
    command, before, after = {
        ROTATE: (ROTATE.split(), CIRCLE_JOBS, CIRCLE_JOBS),
        "LPUSH": (["LPUSH", "q", *random_jobs(1)], 0, requests),
        "RPOP": (["RPOP", "q"], requests + 1, 1),
    }[work]
    _refill(server, before)
    sample = drivers.redis_benchmark(rig, server, depth, *command)
    with server.client() as client:
        client.expect(after, "LLEN", "q")
    return sample


def _measure_redis_benchmark(rig: Rig) -> None:
    cases: dict[str, Case] = {
        at_depth(work, depth): partial(_benchmark, rig, depth, work)
        for work in (ROTATE, "LPUSH", "RPOP")
        for depth in DEPTHS
    }
    with rig.on_one_core() as servers:
        rig.interleave(servers, cases)


def _memtier(rig: Rig, depth: int, server: Server) -> Sample:
    _refill(server, CIRCLE_JOBS)
    return drivers.memtier(rig, server, depth, ROTATE)


def _measure_memtier(rig: Rig) -> None:
    find_program("memtier_benchmark")
    with rig.on_one_core() as servers:
        rig.interleave(servers, {at_depth(ROTATE, d): partial(_memtier, rig, d) for d in DEPTHS})


def _rows(*works: str) -> list[Row]:
    cases = [(at_depth(work, depth), TARGETS[depth]) for work in works for depth in DEPTHS]
    return [Row(case, EFFICIENCY, ratio) for case, ratio in cases] + [
        Row(case, REQUESTS) for case, _ in cases
    ]


REDIS_BENCHMARK = Suite(
    "one-core",
    _measure_redis_benchmark,
    _rows(ROTATE, "LPUSH", "RPOP"),
    [
        Chart(
            "one-core",
            f"{ROTATE} on one core: requests per server CPU-second",
            by_depth(ROTATE, DEPTHS, EFFICIENCY),
        )
    ],
)
MEMTIER = Suite("memtier", _measure_memtier, _rows(ROTATE))
