"""Whether large work stalls the other clients of a server with one core."""

import contextlib
import gc
import os
import select
import time
from collections.abc import Iterator
from functools import partial

from bench.contenders import SHUNTD
from bench.metrics import Metric, Row
from bench.results import Sample
from bench.rig import Case, Entry, Rig
from bench.servers import Server
from bench.suite import Suite
from bench.wire import BenchError, Client, encode

NEW_KEYS, DELETE = "growing to 1M keys", "DEL of a 10M-job list"
LRANGE, KEYS = "another client's LRANGE of 3M jobs", "another client's KEYS of 1M keys"
REDRIVE, PURGE = "QUEUE.REDRIVE of 10M jobs", "QUEUE.PURGE of 10M jobs"
STALL = Metric("longest_ms", "longest round trip, ms")
KEYS_PER_ROUND = 100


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


def _during(rig: Rig, server: Server, client: Client, expected: int, *command: str) -> Sample:
    """Keeps asking afterwards, because the freeing may be spread over later turns."""
    server.settle()
    with _as_client(rig, server):
        start = time.perf_counter()
        client.expect(expected, *command)
        answered = now = time.perf_counter()
        longest_s = answered - start
        while now < answered + rig.seconds:
            client.expect(0, "LLEN", "q")
            start, now = now, time.perf_counter()
            longest_s = max(longest_s, now - start)
    return {STALL.key: longest_s * 1e3}


def _delete_list(rig: Rig, server: Server) -> Sample:
    with server.client() as client:
        client.fill("q", rig.sized(10_000_000))
        return _during(rig, server, client, 1, "DEL", "q")


def _operate(rig: Rig, command: tuple[str, str], server: Server) -> Sample:
    """The jobs are in `q`, which is the dead-letter list of a queue with a backlog."""
    jobs = rig.sized(10_000_000)
    with server.client() as client:
        client.expect(b"OK", "QUEUE.SET", "work", "MAXDELIVERIES", 1, "DEADLETTER", "q")
        client.fill("work", rig.sized(100_000))
        client.fill("q", jobs)
        return _during(rig, server, client, jobs, *command)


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
    with server.client() as client:
        client.fill("q", rig.sized(3_000_000))
    return _beside(rig, server, "LRANGE", "q", "0", "-1")


def _beside_keys(rig: Rig, rounds: list[bytes], server: Server) -> Sample:
    _grow_table(rig, rounds, server)
    return _beside(rig, server, "KEYS", "*")


def _measure(rig: Rig) -> None:
    # Past 2^20, so that the largest doubling of a table is in the run.
    firsts = range(0, rig.sized(1_100_000), KEYS_PER_ROUND)
    template = encode("LPUSH", "k:0000000", "job").replace(b"0000000", b"%07d")
    rounds = [b"".join(template % (first + n) for n in range(KEYS_PER_ROUND)) for first in firsts]
    cases: dict[str, Case] = {
        NEW_KEYS: partial(_grow_table, rig, rounds),
        DELETE: partial(_delete_list, rig),
        LRANGE: partial(_beside_lrange, rig),
        KEYS: partial(_beside_keys, rig, rounds),
    }
    entries = {name: Entry(case, fsync=None, core_count=1) for name, case in cases.items()}
    for name, command in ((REDRIVE, ("QUEUE.REDRIVE", "work")), (PURGE, ("QUEUE.PURGE", "q"))):
        entries[name] = Entry(partial(_operate, rig, command), [SHUNTD], fsync=None, core_count=1)
    rig.compare(entries)


_CASES = (NEW_KEYS, DELETE, LRANGE, KEYS, REDRIVE, PURGE)
STALLS = Suite("stalls", _measure, [Row(case, STALL) for case in _CASES])
