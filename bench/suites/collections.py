"""Resident bytes for each key or member, in the shapes that frameworks store."""

import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, partial

from bench.metrics import Metric, Row
from bench.results import Sample
from bench.rig import Entry, Rig
from bench.servers import Server, wait_until
from bench.suite import Suite
from bench.suites.frameworks import FRAMEWORKS_BY_NAME, expect, program
from bench.targets import Target
from bench.wire import BenchError, Word, encode

EACH = Metric("bytes_each", "resident bytes each")
WAITING = Metric("bytes_waiting", "resident bytes per waiting job")
COMPLETED = Metric("bytes_completed", "resident bytes per completed job")
BULLMQ, BULLMQ_JOBS = "100,000 BullMQ jobs", 100_000
PIPELINE = 200
NOW_MS = 1_760_000_000_000
VARIANTS = 1000
"""Keys share this many values. No server stores equal values once, and encoding is slow."""


@dataclass(frozen=True)
class Shape:
    commands: Callable[[int], bytes]
    """Those that add the item with this number."""
    count: int = 200_000


def _text(length: int) -> str:
    return random.randbytes(length).hex()[:length]


def _texts(count: int) -> list[str]:
    return [_text(10) for _ in range(count)]


def _keyed(command: str, words: Callable[[int], Sequence[Word]], count: int = 200_000) -> Shape:
    @cache
    def template(variant: int) -> bytes:
        return encode(command, "job:000000", *words(variant * count // VARIANTS))

    return Shape(lambda n: template(n % VARIANTS).replace(b"000000", b"%06d" % n, 1), count)


def _expiring(shape: Shape) -> Shape:
    expire = _keyed("EXPIRE", lambda _: [3600])
    return Shape(lambda n: shape.commands(n) + expire.commands(n), shape.count)


def _job(n: int) -> Sequence[Word]:
    fields: dict[str, Word] = {
        "name": "send-mail",
        "data": f'{{"user":{n}}}',
        "opts": '{"attempts":3}',
        "timestamp": NOW_MS + n,
        "delay": 0,
        "priority": 0,
        "processedOn": NOW_MS + n + 5,
        "finishedOn": NOW_MS + n + 9,
    }
    return [word for pair in fields.items() for word in pair]


def _scored(count: int) -> Iterator[Word]:
    for rank in range(count):
        yield from (NOW_MS + rank, _text(10))


SHAPES = {
    "An integer string": _keyed("SET", lambda n: [n]),
    "An integer string with a TTL": _keyed("SET", lambda n: [n, "EX", 3600]),
    "A counter": _keyed("INCR", lambda _: []),
    "A bitmap of 64 bits": _keyed("SETBIT", lambda _: [63, 1]),
    "A 10-byte string": _keyed("SET", lambda _: [_text(10)]),
    "A 36-byte string with a TTL": _keyed("SET", lambda _: [_text(36), "EX", 3600]),
    "A 150-byte string with a 50-byte key and a TTL": Shape(
        lambda _: encode("SET", _text(50), _text(150), "EX", 3600)
    ),
    "A job's hash of eight short fields": _keyed("HSET", _job),
    "The same hash with a TTL": _expiring(_keyed("HSET", _job)),
    "A job's hash with 300 bytes of data": _keyed("HSET", lambda n: [*_job(n), "data", _text(300)]),
    "A hash of 100 fields": _keyed("HSET", lambda _: _texts(200), 10_000),
    "A list of three": _keyed("RPUSH", lambda _: _texts(3)),
    "The same list with a TTL": _expiring(_keyed("RPUSH", lambda _: _texts(3))),
    "A list of 20": _keyed("RPUSH", lambda _: _texts(20), 50_000),
    "A list of three 200-byte jobs": _keyed("RPUSH", lambda _: [_text(200)] * 3, 50_000),
    "A list of 20 integers": _keyed("RPUSH", lambda n: range(n, n + 20), 50_000),
    "A set of three strings": _keyed("SADD", lambda _: _texts(3)),
    "A set of 20 strings": _keyed("SADD", lambda _: _texts(20), 50_000),
    "A set of five integers": _keyed("SADD", lambda n: range(n, n + 5)),
    "A set of 100 integers": _keyed("SADD", lambda n: range(n, n + 100), 20_000),
    "A sorted set of two members": _keyed("ZADD", lambda _: [1, _text(10), 2, _text(10)]),
    "A sorted set of 20 members": _keyed("ZADD", lambda _: [*_scored(20)], 50_000),
    "A stream of one entry": _keyed("XADD", lambda n: ["*", "user", n], 20_000),
    "A field of one large hash": Shape(lambda n: encode("HSET", "all", f"job:{n}", _text(20))),
    "A member of one large set": Shape(lambda n: encode("SADD", "all", f"job:{n}")),
    "An id in one large sorted set": Shape(lambda n: encode("ZADD", "all", NOW_MS + n, n)),
    "A 300-byte job in one large sorted set": Shape(
        lambda _: encode("ZADD", "all", str(NOW_MS / 1000 + random.random() * 1000), _text(300))
    ),
    "A stream entry of three short fields": Shape(
        lambda n: encode("XADD", "all", "*", "name", "send-mail", "user", n, "attempt", 1)
    ),
}


def _send(server: Server, pages: Sequence[bytes]) -> None:
    with server.client() as client:
        for page in pages:
            client.socket.sendall(page + encode("PING"))
            replies = b"\n"
            while not replies.endswith(b"+PONG\r\n"):
                replies += client.socket.recv(1 << 16) or b"-the server closed the connection"
                if b"\n-" in replies:
                    raise BenchError(f"a command failed: {replies[-200:]!r}")


@lru_cache(maxsize=1)
def _pages(shape: Shape, count: int) -> Sequence[bytes]:
    """Every server gets the same bytes."""
    numbers = (range(start, min(start + PIPELINE, count)) for start in range(0, count, PIPELINE))
    return [b"".join(map(shape.commands, page)) for page in numbers]


def _resident_when_empty(server: Server) -> int:
    # A server's buffers become resident with its first traffic, whatever that stores.
    _send(server, [encode("EXISTS", "x" * 1000) * PIPELINE] * 40)
    return server.anonymous_bytes()


def _fill(shape: Shape, count: int, server: Server) -> Sample:
    empty = _resident_when_empty(server)
    _send(server, _pages(shape, count))
    return {EACH.key: (server.anonymous_bytes() - empty) / count}


def _bullmq(jobs: int, server: Server) -> Sample:
    """With all that BullMQ keeps: the jobs' hashes, the list or set of their ids, and events."""
    bullmq, empty = FRAMEWORKS_BY_NAME["BullMQ"], _resident_when_empty(server)

    def once_all_are_in(command: str, key: str) -> float:
        with server.client() as client:
            wait_until(lambda: client.call(command, key) == jobs, f"the jobs in {key}", 0.1)
        return (server.anonymous_bytes() - empty) / jobs

    with program(server, bullmq.producer, jobs) as producer:
        expect(server, producer, "ready")
        assert producer.stdin
        producer.stdin.write(b"go\n")
        waiting = once_all_are_in("LLEN", "bull:bench:wait")
    with program(server, bullmq.worker, jobs) as worker:
        expect(server, worker, "ready")
        completed = once_all_are_in("ZCARD", "bull:bench:completed")
    return {WAITING.key: waiting, COMPLETED.key: completed}


def _measure(rig: Rig) -> None:
    cases = {name: partial(_fill, it, rig.sized(it.count)) for name, it in SHAPES.items()}
    cases[BULLMQ] = partial(_bullmq, rig.sized(BULLMQ_JOBS))
    rig.once().compare({name: Entry(case, fsync=None) for name, case in cases.items()})


FIGURES = [*((name, EACH) for name in SHAPES), (BULLMQ, WAITING), (BULLMQ, COMPLETED)]
COLLECTIONS = Suite(
    "collections",
    _measure,
    [Row(case, metric) for case, metric in FIGURES],
    targets=[Target(case, metric, 1) for case, metric in FIGURES],
)
