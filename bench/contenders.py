"""The servers that can be measured: a program and its flags under one name."""

from dataclasses import dataclass

from bench.wire import HOST

SHUNTD, ONE_SHARD, EIGHT_SHARDS = "shuntd", "shards-1", "shards-8"
TWO_UNPACKED, EIGHT_UNPACKED, EPOLL = "unpacked-2", "unpacked-8", "epoll"
BASELINE = "baseline"
"""Another build of shuntd, if one is given. The page never shows it."""
CONFINED = "confined"
REDIS, VALKEY, VALKEY_THREADS = "redis", "valkey", "valkey-threads"
PEERS = (REDIS, VALKEY, VALKEY_THREADS)
USUAL = (SHUNTD, REDIS, VALKEY)


@dataclass(frozen=True)
class Contender:
    title: str
    flags: tuple[str, ...] = ()
    program: str | None = None
    """On PATH; None for shuntd."""


_UNPACKED = ("--shard-packing", "no", "--shards")
_PEER = ("--bind", HOST, "--save", "")
# The load's keys match only the last pattern.
_RULES = "default on nopass ~ready %R~config:* ~mail:*:done ~loadgen:* +@all -@admin"
CONTENDERS = {
    SHUNTD: Contender("shuntd"),
    ONE_SHARD: Contender("shuntd, 1 shard", ("--shards", "1")),
    EIGHT_SHARDS: Contender("shuntd, 8 shards", ("--shards", "8")),
    TWO_UNPACKED: Contender("2 shards, packing off", (*_UNPACKED, "2")),
    EIGHT_UNPACKED: Contender("8 shards, packing off", (*_UNPACKED, "8")),
    EPOLL: Contender("shuntd, epoll", ("--io", "epoll")),
    CONFINED: Contender("shuntd, confined user", ("--user", _RULES)),
    BASELINE: Contender("baseline"),
    REDIS: Contender("Redis", _PEER, "redis-server"),
    VALKEY: Contender("Valkey", _PEER, "valkey-server"),
    VALKEY_THREADS: Contender(
        "Valkey, I/O threads", (*_PEER, "--io-threads", "2"), "valkey-server"
    ),
}
