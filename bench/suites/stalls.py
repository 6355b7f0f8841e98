"""Whether large work stalls the other clients of a server with one core."""

import contextlib
import gc
import os
import re
import select
import socket
import time
from collections.abc import Iterator
from functools import partial

from bench.contenders import SHUNTD
from bench.metrics import Metric, Row
from bench.results import Sample
from bench.rig import Case, Entry, Rig
from bench.servers import Server
from bench.suite import Suite
from bench.wire import HOST, BenchError, Client, encode

NEW_KEYS, DELETE = "growing to 1M keys", "DEL of a 10M-job list"
LRANGE, KEYS = "another client's LRANGE of 3M jobs", "another client's KEYS of 1M keys"
REDRIVE, PURGE = "QUEUE.REDRIVE of 10M jobs", "QUEUE.PURGE of 10M jobs"
SCRAPE = "scrapes of /metrics with 3M lists"
STALL = Metric("longest_ms", "longest round trip, ms")
STALENESS = Metric("stalest_s", "age of the figures at most, s")
KEYS_PER_ROUND = 100
SCRAPING_S = 8
"""Long enough for a second search of the keys."""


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


def _scrape(server: Server, client: Client) -> tuple[float, float | None]:
    """The longest round trip meanwhile, and how old the figures were, if there were any."""
    page, longest_s = bytearray(), 0.0
    with socket.create_connection((HOST, server.http_port)) as scraper:
        scraper.sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
        while True:
            start = time.perf_counter()
            client.expect(0, "LLEN", "none")
            longest_s = max(longest_s, time.perf_counter() - start)
            if select.select([scraper], [], [], 0)[0]:
                if not (piece := scraper.recv(1 << 20)):
                    break
                page += piece
    if (match := re.search(rb"\nshuntd_survey_time_seconds (\S+)", page)) is None:
        raise BenchError(f"/metrics answered {bytes(page[:80])!r}")
    return longest_s, time.time() - float(match[1]) if float(match[1]) else None


def _beside_scrapes(rig: Rig, server: Server) -> Sample:
    _grow_table(rig, _new_lists(rig.sized(3_000_000)), server)
    server.settle()
    scrapes = []
    with server.client() as client, _as_client(rig, server):
        end = time.monotonic() + SCRAPING_S * rig.scale
        while time.monotonic() < end:
            scrapes.append(_scrape(server, client))
            time.sleep(0.25)
    if not (ages_s := [age_s for _, age_s in scrapes if age_s is not None]):
        raise BenchError("the queues were never counted")
    return {STALL.key: max(stall_s for stall_s, _ in scrapes) * 1e3, STALENESS.key: max(ages_s)}


def _new_lists(count: int) -> list[bytes]:
    template = encode("LPUSH", "k:0000000", "job").replace(b"0000000", b"%07d")
    firsts = range(0, count, KEYS_PER_ROUND)
    return [b"".join(template % (first + n) for n in range(KEYS_PER_ROUND)) for first in firsts]


def _measure(rig: Rig) -> None:
    # Past 2^20, so that the largest doubling of a table is in the run.
    rounds = _new_lists(rig.sized(1_100_000))
    cases: dict[str, Case] = {
        NEW_KEYS: partial(_grow_table, rig, rounds),
        DELETE: partial(_delete_list, rig),
        LRANGE: partial(_beside_lrange, rig),
        KEYS: partial(_beside_keys, rig, rounds),
    }
    entries = {name: Entry(case, fsync=None, core_count=1) for name, case in cases.items()}
    for name, command in ((REDRIVE, ("QUEUE.REDRIVE", "work")), (PURGE, ("QUEUE.PURGE", "q"))):
        entries[name] = Entry(partial(_operate, rig, command), [SHUNTD], fsync=None, core_count=1)
    scrapes = partial(_beside_scrapes, rig)
    entries[SCRAPE] = Entry(scrapes, [SHUNTD], fsync=None, core_count=1, http=True)
    rig.compare(entries)


_CASES = (NEW_KEYS, DELETE, LRANGE, KEYS, REDRIVE, PURGE, SCRAPE)
STALLS = Suite("stalls", _measure, [*(Row(case, STALL) for case in _CASES), Row(SCRAPE, STALENESS)])
