"""Whether costs stay flat as things grow, and whether large work stalls a shard."""

import contextlib
import gc
import os
import select
import time
from collections.abc import Iterator
from functools import partial

from bench.drivers import FINITE_RUN_CAP_S, loadgen
from bench.results import Sample
from bench.rig import REDIS, SHUNTD, Case, Rig
from bench.servers import Server
from bench.suite import Suite
from bench.targets import CPU, EFFICIENCY, Metric, Row
from bench.wire import BenchError, encode

FLAT = 1.5
"""The most that a cost may grow and still count as flat; cache misses alone add some."""
SHORT, MEDIUM, LONG = "20,000 jobs", "200,000 jobs", "1,000,000 jobs"
TENFOLD = {
    "keys": ("rotate -w 50 -P 16 --jobs 1 --queues", 10_000),
    "jobs in the list": ("rotate -w 50 -P 16 --jobs", 100_000),
    "connections": ("rotate -P 16 --workers", 100),
    "waiters": ("wake --in-flight 64 --workers", 500),
}
NEW_KEYS, DELETE = "growing to 1M keys", "DEL of a 10M-job list"
LRANGE, KEYS = "another client's LRANGE of 3M jobs", "another client's KEYS of 1M keys"
STALL = Metric("longest_ms", "longest round trip, ms")
STALL_LIMIT_MS = 5
KEYS_PER_ROUND = 100


def _measure_lrem(rig: Rig) -> None:
    def acknowledge(jobs: int) -> Case:
        return loadgen(rig, f"deep-ack --workers 50 -P 16 --jobs {jobs}", FINITE_RUN_CAP_S)

    with rig.on_one_core() as servers:
        rig.interleave(servers, {SHORT: acknowledge(20_000)})
        rig.interleave(
            servers[:1],
            {MEDIUM: acknowledge(rig.sized(200_000)), LONG: acknowledge(rig.sized(1_000_000))},
        )


def _measure_growth(rig: Rig) -> None:
    cases = {
        f"{count:,} {what}": loadgen(rig, f"{arguments} {rig.sized(count)}")
        for what, (arguments, base) in TENFOLD.items()
        for count in (base, base * 10)
    }
    with rig.on_one_core([SHUNTD]) as servers:
        rig.interleave(servers, cases)


@contextlib.contextmanager
def _as_client(rig: Rig, server: Server) -> Iterator[None]:
    """Keeps this process off the server's core, and its own pauses out of the timings."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, rig.client_cores(server))
    gc.disable()
    try:
        yield
    finally:
        gc.enable()
        os.sched_setaffinity(0, allowed)


def _grow_table(rig: Rig, rounds: list[bytes], server: Server) -> Sample:
    server.reset()
    expected, longest_s = b":1\r\n" * KEYS_PER_ROUND, 0.0
    with server.client() as client, _as_client(rig, server):
        for commands in rounds:
            start = time.perf_counter()
            client.socket.sendall(commands)
            replies = client.input.read(len(expected))
            longest_s = max(longest_s, time.perf_counter() - start)
            if replies != expected:
                raise BenchError(f"LPUSH answered {replies[:80]!r}")
    return {STALL.key: longest_s * 1e3}


def _delete_list(rig: Rig, server: Server) -> Sample:
    """Keeps asking afterwards, because the freeing may be spread over later turns."""
    server.reset()
    with server.client() as client, _as_client(rig, server):
        client.fill("q", rig.sized(10_000_000))
        server.settle()
        start = time.perf_counter()
        client.expect(1, "DEL", "q")
        deleted = now = time.perf_counter()
        longest_s = deleted - start
        while now < deleted + rig.seconds:
            client.expect(0, "LLEN", "q")
            start, now = now, time.perf_counter()
            longest_s = max(longest_s, now - start)
    return {STALL.key: longest_s * 1e3}


def _beside(rig: Rig, server: Server, *command: str) -> Sample:
    """Takes turns between asking, and reading what has come of the reply to `command`."""
    server.settle()
    piece, tail, longest_s = bytearray(1 << 20), b"", 0.0
    with server.client() as reader, server.client() as client, _as_client(rig, server):
        reader.socket.sendall(encode(*command) + encode("PING"))
        while not tail.endswith(b"+PONG\r\n"):
            start = time.perf_counter()
            client.expect(0, "LLEN", "none")
            longest_s = max(longest_s, time.perf_counter() - start)
            if select.select([reader.socket], [], [], 0)[0]:
                count = reader.socket.recv_into(piece)
                if not count:
                    raise BenchError(f"the reply to {command[0]} was cut off")
                tail = tail[-8:] + piece[max(0, count - 8) : count]
    return {STALL.key: longest_s * 1e3}


def _beside_lrange(rig: Rig, server: Server) -> Sample:
    server.reset()
    with server.client() as client:
        client.fill("q", rig.sized(3_000_000))
    return _beside(rig, server, "LRANGE", "q", "0", "-1")


def _beside_keys(rig: Rig, rounds: list[bytes], server: Server) -> Sample:
    _grow_table(rig, rounds, server)
    return _beside(rig, server, "KEYS", "*")


def _measure_stalls(rig: Rig) -> None:
    # Past 2^20, so that the largest doubling of a table is in the run.
    firsts = range(0, rig.sized(1_100_000), KEYS_PER_ROUND)
    template = encode("LPUSH", "k:0000000", "job").replace(b"0000000", b"%07d")
    rounds = [b"".join(template % (first + n) for n in range(KEYS_PER_ROUND)) for first in firsts]
    with rig.on_one_core((SHUNTD, REDIS)) as servers:
        rig.interleave(
            servers,
            {
                NEW_KEYS: partial(_grow_table, rig, rounds),
                DELETE: partial(_delete_list, rig),
                LRANGE: partial(_beside_lrange, rig),
                KEYS: partial(_beside_keys, rig, rounds),
            },
        )


def _tenfold_rows(what: str, base: int) -> list[Row]:
    small = f"{base:,} {what}"
    return [Row(small, CPU), Row(f"{base * 10:,} {what}", CPU, FLAT, against_case=small)]


LREM = Suite(
    "lrem",
    _measure_lrem,
    [
        Row(SHORT, EFFICIENCY, ratio=30),
        *(Row(case, CPU, FLAT, against_case=SHORT) for case in (MEDIUM, LONG)),
    ],
)
GROWTH = Suite(
    "growth",
    _measure_growth,
    [row for what, (_, base) in TENFOLD.items() for row in _tenfold_rows(what, base)],
)
STALLS = Suite(
    "stalls",
    _measure_stalls,
    [Row(case, STALL, limit=STALL_LIMIT_MS) for case in (NEW_KEYS, DELETE, LRANGE, KEYS)],
)
