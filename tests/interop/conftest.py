"""Fixtures that start servers and other programs, and end them after the test."""

import itertools
import tempfile

import pytest

from harness import AT_ONCE, SHUNTD, Process, Server, reserve_port
from relay import Relay


def pytest_addoption(parser):
    parser.addoption(
        "--against-redis",
        action="store_true",
        help="run redis-server in place of shuntd, to check the tests themselves",
    )


@pytest.fixture
def free_port():
    """`free_port()` gives a loopback port that is this test's until it ends."""
    holders = []

    def reserve():
        holders.append(reserve_port())
        return holders[-1].getsockname()[1]

    yield reserve
    for holder in holders:
        holder.close()


@pytest.fixture
def spawn(tmp_path):
    """`spawn(program, *args, env={})` starts a Process; a failing test shows its output."""
    processes = []

    def start(*argv, env=None):
        log = tmp_path / f"process-{len(processes)}.log"
        processes.append(Process([str(arg) for arg in argv], log, env or {}))
        return processes[-1]

    yield start
    for process in reversed(processes):
        process.kill()
        print(f"--- {' '.join(process.argv)}\n{process.output()[-4000:]}")


@pytest.fixture
def launch(spawn, free_port, tmp_path):
    """`launch(program, args, flags)` starts a Server. A flag in `args` replaces a default."""

    def start(program, args, flags):
        directory = tempfile.mkdtemp(dir=tmp_path)
        flags = {"--port": free_port(), "--dir": directory} | flags
        given = dict(itertools.pairwise(args))
        defaults = [word for flag in flags.items() if flag[0] not in given for word in flag]
        # Redis sorts text by the locale.
        process = spawn(program, *args, *defaults, env={"LC_ALL": "C"})
        return Server(process, int((flags | given)["--port"]), given.get("--requirepass"))

    return start


@pytest.fixture
def start_redis(launch):
    """`start_redis(*args)` starts Debian's redis-server, without persistence."""
    return lambda *args: launch("redis-server", args, {"--bind": "127.0.0.1", "--save": ""})


@pytest.fixture
def start_server(launch, start_redis, pytestconfig):
    """`start_server(*args, shards=4)` starts shuntd with every shard in use."""

    def start(*args, shards=4):
        if pytestconfig.getoption("--against-redis"):
            return start_redis(*args)
        return launch(SHUNTD, args, {"--shards": shards, "--shard-packing": "no"})

    return start


@pytest.fixture
def server(start_server):
    """A shuntd with four shards, all in use."""
    return start_server()


@pytest.fixture
def source(start_redis):
    """A Redis to import from, which sends a replica its dump at once."""
    return start_redis(*AT_ONCE)


@pytest.fixture
def relay():
    """`relay(server, ...)` starts a Relay, and gives its URL."""
    relays = []

    def start(*args, **options):
        relays.append(Relay(*args, **options))
        return relays[-1].url

    yield start
    for one in relays:
        one.close()
