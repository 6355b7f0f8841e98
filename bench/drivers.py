"""The three load programs, each turned into samples with the same metric names."""

import csv
import json
import subprocess

from bench.results import Sample
from bench.rig import Case, Rig, find_program
from bench.servers import PATIENCE_S, Server, pinned
from bench.wire import HOST, BenchError

CONNECTIONS = 50
DEPTHS = (1, 16, 128)
USUAL_REQUESTS_PER_S = {1: 80_000, 16: 700_000, 128: 1_500_000}
"""Sizes the runs that are bounded by count, alike for every server."""

RELIABLE = "reliable --queues 8 --workers 64"
RELIABLE_TARGETS = {1: 1.0, 16: 1.5}
FINITE_RUN_CAP_S = 10
"""For the scenarios that end when their jobs are used up."""


def usual_requests(rig: Rig, depth: int) -> int:
    """A count that fills a whole number of pipelines on every connection."""
    step = CONNECTIONS * depth
    return max(1, round(USUAL_REQUESTS_PER_S[depth] * rig.seconds / step)) * step


def with_cpu(sample: Sample, cpu_ns: float) -> Sample:
    return {**sample, "cpu_ns": cpu_ns, "requests_per_cpu_s": 1e9 / cpu_ns}


def _run(rig: Rig, server: Server, *command: object) -> str:
    line = pinned(rig.client_cores(server), *command)
    done = subprocess.run(line, capture_output=True, text=True, timeout=PATIENCE_S, check=False)
    server.check_alive()
    if done.returncode:
        raise BenchError(done.stderr.strip()[-400:] or f"exit status {done.returncode}")
    return done.stdout


def loadgen(rig: Rig, arguments: str, seconds: float | None = None) -> Case:
    """The run fails unless the load generator accounts for every job."""

    def measure(server: Server) -> Sample:
        target = ("--host", HOST, "--port", server.port, "--server-pid", server.process.pid)
        timing = ("--warmup", 0.1, "--duration", seconds or rig.seconds)
        output = _run(rig, server, rig.loadgen, *arguments.split(), *target, *timing, "--json")
        fields = json.loads(output).items()
        sample = {name: float(value) for name, value in fields if not isinstance(value, str)}
        if not sample["jobs_per_s"]:
            raise BenchError("no job was finished")
        return with_cpu(sample, sample.pop("server_cpu_ns_per_request"))

    return measure


def redis_benchmark(rig: Rig, server: Server, depth: int, *command: str) -> Sample:
    requests = usual_requests(rig, depth)
    load = ("-c", CONNECTIONS, "-P", depth, "-n", requests, "--csv", *command)
    before_ns = server.cpu_ns()
    output = _run(
        rig, server, find_program("redis-benchmark"), "-h", HOST, "-p", server.port, *load
    )
    cpu_ns = (server.cpu_ns() - before_ns) / requests
    *_, figures = csv.reader(output.splitlines())
    return with_cpu({"requests_per_s": float(figures[1])}, cpu_ns)


def memtier(rig: Rig, server: Server, depth: int, command: str) -> Sample:
    requests = usual_requests(rig, depth)
    report = server.home / "memtier.json"
    target = ("-s", HOST, "-p", server.port, "--json-out-file", report, "--hide-histogram")
    load = ("-t", 1, "-c", CONNECTIONS, "--pipeline", depth, "-n", requests // CONNECTIONS)
    before_ns = server.cpu_ns()
    _run(rig, server, find_program("memtier_benchmark"), *target, *load, "--command", command)
    cpu_ns = server.cpu_ns() - before_ns
    totals = json.loads(report.read_text())["ALL STATS"]["Totals"]
    if totals["Count"] != requests:
        raise BenchError(f"memtier finished {totals['Count']} of {requests} requests")
    return with_cpu({"requests_per_s": float(totals["Ops/sec"])}, cpu_ns / requests)
