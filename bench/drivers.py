"""The two load programs, each turned into samples with the same metric names."""

import json
import subprocess

from bench.contenders import PEERS
from bench.results import Sample
from bench.rig import Case, Rig, find_program
from bench.servers import PATIENCE_S, Server, pinned
from bench.wire import HOST, BenchError

CONNECTIONS = 50
RELIABLE = "reliable --queues 8 --workers 64"
WARMUP_S = 0.15
SPREADING_WARMUP_S = 0.5
"""Lets shuntd find out how many cores the load can use."""


def _with_cpu(sample: Sample, cpu_ns: float) -> Sample:
    return {**sample, "cpu_ns": cpu_ns, "requests_per_cpu_s": 1e9 / cpu_ns}


def _run(rig: Rig, server: Server, *command: object) -> str:
    line = pinned(rig.client_cores(server), *command)
    done = subprocess.run(line, capture_output=True, text=True, timeout=PATIENCE_S, check=False)
    server.check_alive()
    if done.returncode:
        raise BenchError(done.stderr.strip()[-400:] or f"exit status {done.returncode}")
    return done.stdout


def loadgen(rig: Rig, arguments: str, seconds: float | None = None, spreads: bool = True) -> Case:
    """The run fails unless the load generator's checks pass."""

    def measure(server: Server) -> Sample:
        target = ("--host", HOST, *server.load_flags, "--server-pid", server.process.pid)
        warmup_s = SPREADING_WARMUP_S if spreads and server.setup.name not in PEERS else WARMUP_S
        timing = ("--warmup", warmup_s * rig.scale, "--duration", seconds or rig.seconds)
        output = _run(rig, server, rig.loadgen, *arguments.split(), *target, *timing, "--json")
        fields = json.loads(output).items()
        sample = {name: float(value) for name, value in fields if not isinstance(value, str)}
        if not sample["jobs_per_s"]:
            raise BenchError("no job was finished")
        return _with_cpu(sample, sample.pop("server_cpu_ns_per_request"))

    return measure


def replay(rig: Rig, arguments: str, seconds: float | None = None, spreads: bool = True) -> Case:
    return loadgen(rig, f"replay {arguments} --keep-keys", seconds, spreads)


def redis_benchmark(rig: Rig, server: Server, depth: int, requests: int, *command: str) -> Sample:
    # It sends whole pipelines on every connection.
    requests += -requests % (CONNECTIONS * depth)
    load = ("-c", CONNECTIONS, "-P", depth, "-n", requests, "-q", *command)
    before_ns = server.cpu_ns()
    _run(rig, server, find_program("redis-benchmark"), "-h", HOST, "-p", server.port, *load)
    return _with_cpu({}, (server.cpu_ns() - before_ns) / requests)
