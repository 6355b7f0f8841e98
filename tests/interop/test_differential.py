"""Sends seeded random commands to shuntd and to redis-server and compares the replies.

DIFFERENTIAL_SEEDS=FIRST:END chooses other seeds, to replay a failure or to search further.
"""

import random

import pytest

from differential.compare import agree
from differential.generate import (
    Generator,
    delete_everything,
    plain,
    read_everything,
    without_gathering,
)
from differential.wire import Connection, Reply
from harness import seeds, wait_until

SEEDS = seeds("0:100")
STEPS = 200


def run_pipelined(connections, commands, seed):
    """Give each connection's replies to `commands`, sent in batches of random size."""
    sizes = random.Random(seed)
    replies = [[] for _ in connections]
    while batch := commands[len(replies[0]) :][: sizes.choice([1, 3, 10, 100])]:
        for connection in connections:
            connection.send([command.words for command in batch])
        for connection, got in zip(connections, replies, strict=True):
            got += [connection.read() for _ in batch]
    return replies


def outcomes(commands, theirs, ours):
    """Pair each command with its two replies, also those inside the reply to EXEC."""
    queued = []
    for command, redis, shuntd in zip(commands, theirs, ours, strict=True):
        if command.name == "EXEC" and redis.items and redis.head == shuntd.head:
            yield from zip(queued, redis.items, shuntd.items, strict=True)
        else:
            yield command, redis, shuntd
        if command.name == "MULTI":
            queued = []
        elif redis.head == b"+QUEUED":
            queued.append(command)


def first_difference(connections, commands, seed):
    history = []
    for command, redis, shuntd in outcomes(commands, *run_pipelined(connections, commands, seed)):
        if not agree(command.name, redis, shuntd):
            earlier = "".join(f"    {words}\n" for words in history[-5:])
            return (
                f"seed {seed}, after\n{earlier}  {command.words}\n"
                f"  redis:  {redis.raw()!r}\n  shuntd: {shuntd.raw()!r}"
            )
        history.append(command.words)
    return None


def episode(seed):
    return [*delete_everything(), *Generator(seed).commands(STEPS), *read_everything()]


def assert_same_replies(servers, protocol, commands_for):
    connections = [Connection(server.port, protocol) for server in servers]
    differences = [first_difference(connections, commands_for(seed), seed) for seed in SEEDS]
    if any(differences):
        pytest.fail("\n".join(filter(None, differences)), pytrace=False)


@pytest.fixture
def redis(start_redis):
    # Redis looks for timed-out waiters `hz` times a second.
    return start_redis("--hz", "500")


@pytest.mark.parametrize("protocol", [2, 3], ids=["resp2", "resp3"])
@pytest.mark.parametrize("shards", [1, 4], ids=["one-shard", "four-shards"])
def test_replies_are_those_of_redis(redis, start_server, shards, protocol):
    shuntd = start_server("--appendonly", "no", shards=shards)
    assert_same_replies([redis, shuntd], protocol, episode)


@pytest.mark.parametrize("protocol", [2, 3], ids=["resp2", "resp3"])
def test_replies_are_those_of_redis_while_keys_stay_spread(redis, start_server, protocol):
    shuntd = start_server("--appendonly", "no")
    assert_same_replies([redis, shuntd], protocol, lambda seed: without_gathering(episode(seed)))
    figures = shuntd.client.info()
    assert figures["gathers"] == 0
    assert figures["key_loans"] > 0


def test_a_hyperloglog_has_the_bytes_of_redis_from_sparse_to_dense(redis, server):
    commands = []
    for size in [10] * 250 + [5000] * 20:
        elements = [f"{len(commands)}:{n}" for n in range(size)]
        commands += [plain("PFADD", "a", *elements), plain("PFCOUNT", "a"), plain("GET", "a")]
        commands += [plain("PFMERGE", "b", "a"), plain("GET", "b"), plain("PFCOUNT", "a", "b")]
    connections = [Connection(one.port, 2) for one in (redis, server)]
    assert first_difference(connections, commands, 0) is None
    assert server.client.strlen("a") == 12304


@pytest.mark.parametrize(("entries", "size"), [(100, 4096), (0, 4096), (7, 300), (30, 0)])
def test_a_rough_trim_leaves_as_many_entries_as_in_redis(redis, server, entries, size):
    limits = ["stream-node-max-entries", str(entries), "stream-node-max-bytes", str(size)]
    commands, draw = [plain("CONFIG", "SET", *limits)], random.Random(size)
    words = ["a", "7", "200", "-5000", "70000", "1700000000123", "v" * 63, "v" * 64, "v" * 126]
    for at in range(1, 4000):
        names = draw.choice([["job", "9"], ["job", "9"], ["job"], ["event", "id", "state"]])
        values = [*words, "v" * 4096] if at % 200 == 0 else words
        fields = [word for name in names for word in (name, draw.choice(values))]
        trim = draw.choice([["MAXLEN", "~", "150"], ["MINID", "~", str(max(at - 140, 0) ** 2)]])
        commands += [plain("XADD", "s", *trim, f"{at**2}-{at % 300}", *fields), plain("XLEN", "s")]
    connections = [Connection(one.port, 2) for one in (redis, server)]
    assert first_difference(connections, commands, 0) is None


def start_waiting(server, observer, command):
    """Send `command` on a new connection, and return once it is parked or answered."""
    waiter = Connection(server.port, 2)
    waiter.send([command.words])

    def is_parked():
        return b" flags=b " in observer.call("CLIENT", "LIST", "ID", waiter.id).text

    wait_until("it is parked or answered", lambda: waiter.has_reply() or is_parked())
    return waiter


def replies_among_waiters(server, seed):
    """Park commands between writes, and give every command with its reply."""
    generator = Generator(seed)
    client = Connection(server.port, 2)
    run_pipelined([client], list(delete_everything()), seed)
    waiters, replies = [], []
    for _ in range(6):
        for command in [generator.wait() for _ in range(4)]:
            waiters.append((command, start_waiting(server, client, command)))
        writes = generator.wakes()
        replies += zip(writes, *run_pipelined([client], writes, seed), strict=True)
    for command, waiter in waiters:
        client.call("CLIENT", "UNBLOCK", waiter.id)
        replies.append((command, waiter.read()))
    reads = without_gathering(read_everything())
    return [*replies, *zip(reads, *run_pipelined([client], reads, seed), strict=True)]


@pytest.mark.parametrize("shards", [1, 4], ids=["one-shard", "four-shards"])
def test_waiters_are_served_as_by_redis(redis, start_server, shards):
    shuntd = start_server("--appendonly", "no", shards=shards)
    for seed in SEEDS[::2]:
        theirs, ours = (replies_among_waiters(server, seed) for server in (redis, shuntd))
        for (command, expected), (_, got) in zip(theirs, ours, strict=True):
            assert agree(command.name, expected, got), f"seed {seed}: {command.words}"


def test_the_log_brings_back_the_state_that_redis_has(redis, start_server, tmp_path):
    """Each run is killed, and recovered on another number of shards."""
    directory = tmp_path / "data"
    directory.mkdir()
    reference = Connection(redis.port, 2)
    for seed in SEEDS[:25]:
        shuntd = start_server("--appendonly", "yes", "--dir", directory, shards=1 + seed % 4)
        connections = [reference, Connection(shuntd.port, 2)]
        commands = [*read_everything(), *episode(seed)]
        if seed % 3 == 0:
            commands = without_gathering(commands)
        assert first_difference(connections, commands, seed) is None
        shuntd.process.kill()


def bulks(*texts):
    return Reply(b"*%d" % len(texts), items=tuple(Reply(b"$%d" % len(t), t) for t in texts))


@pytest.mark.parametrize(
    ("name", "redis", "shuntd"),
    [
        ("LPOP", Reply(b"$-1"), Reply(b"*-1")),
        ("LRANGE", bulks(b"a", b"b"), bulks(b"b", b"a")),
        ("HGETALL", bulks(b"a", b"1", b"b", b"2"), bulks(b"a", b"2", b"b", b"1")),
        ("ZSCORE", Reply(b",1"), Reply(b",1.0")),
        ("TTL", Reply(b":-1"), Reply(b":-2")),
        ("PEXPIRETIME", Reply(b":9000000000400"), Reply(b":9000000000000")),
        ("XINFO", bulks(b"lag", b"1"), bulks(b"lag", b"2")),
        ("GET", Reply(b"-ERR one"), Reply(b"-ERR another")),
    ],
)
def test_the_comparison_notices_small_differences(name, redis, shuntd):
    assert not agree(name, redis, shuntd)
