"""`shuntd import` from Debian's redis-server."""

import subprocess

import pytest
import redis

from harness import PATIENCE_S, SHUNTD


@pytest.fixture
def source(start_redis):
    return start_redis()


def url(server, db="", password=""):
    return f"redis://:{password}@127.0.0.1:{server.port}/{db}"


def run_import(source_url, destination_url, *flags):
    argv = [SHUNTD, "import", "--from", source_url, "--to", destination_url, *flags]
    return subprocess.run(argv, capture_output=True, text=True, timeout=PATIENCE_S)


def raw(server, db=0):
    return redis.Redis("127.0.0.1", server.port, db=db)


def contents(client):
    read = {
        b"string": client.get,
        b"list": lambda key: client.lrange(key, 0, -1),
        b"set": client.smembers,
        b"hash": client.hgetall,
        b"zset": lambda key: client.zrange(key, 0, -1, withscores=True),
        b"stream": client.xrange,
    }
    keys = client.scan_iter(count=1000)
    return {key: (read[client.type(key)](key), client.ttl(key) > 0) for key in keys}


def test_every_type_arrives_whole_with_its_ttl_in_every_database(source, server):
    client = raw(source)
    client.mset({b"\xff\r\n": b"\x00", "empty": "", "large": bytes(range(256)) * 8192})
    client.mset({f"job:{n}": n for n in range(500)})
    client.rpush("list", *range(5000), "", "0")
    client.sadd("set", *range(2000))
    client.hset("hash", mapping={n: n * n for n in range(2000)})
    client.zadd("zset", {n: n / 7 for n in range(2000)} | {"top": float("inf"), "tiny": 1e-300})
    for n in range(100):
        client.xadd("stream", {"n": n, "m": ""})
    client.expire("list", 5000)
    raw(source, db=9).rpush("other", "a")

    done = run_import(url(source), url(server))
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.startswith("509 keys copied and verified")
    for db in (0, 9):
        assert contents(raw(server, db)) == contents(raw(source, db))
    assert 4800 < server.client.ttl("list") <= 5000


def test_a_key_is_overwritten_only_with_replace(source, server):
    for name, (theirs, ours) in {"same": ("ab", "ab"), "reordered": ("ab", "ba")}.items():
        source.client.rpush(name, *theirs)
        server.client.rpush(name, *ours)
    source.client.set("new", 1)

    done = run_import(url(source), url(server))
    assert done.returncode == 1
    assert 'db 0: "reordered" not copied' in done.stderr
    assert done.stdout.startswith("1 keys copied and verified, 1 already there")
    assert server.client.lrange("reordered", 0, -1) == ["b", "a"]

    assert run_import(url(source), url(server), "--replace").returncode == 0
    assert contents(raw(server)) == contents(raw(source))


def test_a_stream_keeps_its_last_id_and_its_lost_groups_are_named(source, server):
    source.client.xadd("drained", {"a": 1}, id="7-7")
    source.client.xdel("drained", "7-7")
    source.client.xgroup_create("drained", "workers")

    done = run_import(url(source), url(server))
    assert done.returncode == 1
    assert '"drained" was copied without its consumer groups' in done.stderr
    assert server.client.xlen("drained") == 0
    assert server.client.xadd("drained", {"a": 1}, id="7-*") == "7-8"


def test_a_full_destination_is_reported_and_left_without_scraps(source, start_redis):
    full = start_redis("--maxmemory", "3mb")
    source.client.rpush("jobs", *["x" * 1000] * 5000)
    done = run_import(url(source), url(full))
    assert done.returncode == 1
    assert '"jobs" not copied: OOM' in done.stderr
    assert full.client.keys() == []


def test_one_database_moves_to_another_behind_passwords(start_redis, start_server):
    source, server = start_redis("--requirepass", "p@ss"), start_server("--requirepass", "sesame")
    source.client.set("k", "v")

    refused = run_import(url(source, 0, "guess"), url(server, 4, "sesame"))
    assert refused.returncode == 1
    assert "WRONGPASS" in refused.stderr
    assert "guess" not in refused.stderr

    assert run_import(url(source, 0, "p%40ss"), url(server, 4, "sesame")).returncode == 0
    assert server.client.info("keyspace").keys() == {"db4"}
