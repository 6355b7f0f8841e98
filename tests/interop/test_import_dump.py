"""`shuntd import --from dump.rdb`, on the dumps of Debian's redis-server and those of others."""

import subprocess
import sys
from pathlib import Path

import pytest

from harness import ROOT, SHUNTD, wait_until
from test_import import contents, raw, run_import, stream_state, url

DUMPS = ROOT / "tests" / "fixtures" / "dumps"


def fill(server):
    with (DUMPS / "commands.txt").open() as commands:
        argv = ["redis-cli", "-p", str(server.port)]
        replies = subprocess.run(argv, stdin=commands, capture_output=True, check=True).stdout
    assert b"ERR" not in replies


def save(server):
    server.client.save()
    return Path(server.client.config_get("dir")["dir"]) / "dump.rdb"


def everything(server, has_counters=True):
    """Redis 6 counts neither the entries that a stream has had nor those that a group has read."""
    found = {}
    for name in server.client.info("keyspace"):
        client = raw(server, int(name.removeprefix("db")))
        for key, (value, _) in contents(client).items():
            is_stream = client.type(key) == b"stream"
            state = stream_state(client, key, has_counters) if is_stream else value
            found[name, key] = state, client.pexpiretime(key)
    return found


def test_the_dumps_of_other_versions_give_what_their_commands_give(source, server):
    fill(source)
    names = ["redis-6.0", "redis-6.2", "redis-7.4", "valkey-8.1", "valkey-9.1"]
    for dump in [save(source), *(DUMPS / f"{name}.rdb" for name in names)]:
        server.client.flushall()
        done = run_import(dump, url(server))
        assert (done.returncode, done.stderr) == (0, ""), dump
        assert done.stdout.startswith("25 keys copied")
        has_counters = "redis-6" not in dump.name
        assert everything(server, has_counters) == everything(source, has_counters), dump
        stale = server.client.xpending_range("stream", "fast", "-", "+", 9, idle=700_000_000_000)
        assert [one["message_id"] for one in stale] == ["2-0"]


@pytest.mark.parametrize("name", ["redis-7.4", "valkey-9.1"])
def test_fields_that_expire_are_named(server, name):
    done = run_import(DUMPS / f"{name}-fields.rdb", url(server))
    assert done.returncode == 1
    for key, value in {"small": "2", "large": "h" * 70}.items():
        assert f'"{key}" is copied without the expiry times of its fields' in done.stderr
        assert server.client.hgetall(key) == {"a": "1", "b": value}


def test_a_key_is_overwritten_only_with_replace(source, server):
    fill(source)
    dump = save(source)
    assert run_import(dump, url(server)).returncode == 0
    server.client.lset("short", 3, "changed")
    server.client.xack("stream", "fast", "2-0")
    server.client.persist("expiring")
    server.client.set("hash:small", "another type")
    server.client.delete("empty")
    before = everything(server)

    done = run_import(dump, url(server))
    assert (done.returncode, done.stderr.count("not copied")) == (1, 4)
    assert done.stdout.startswith("1 keys copied and verified, 20 already there")
    assert everything(server) == before | {("db0", b"empty"): (b"", -1)}
    assert run_import(dump, url(server), "--replace").returncode == 0
    assert everything(server) == everything(source)


def test_nothing_is_copied_from_a_file_that_is_not_a_whole_dump(server, tmp_path):
    whole = (DUMPS / "valkey-8.1.rdb").read_bytes()
    for reason, content in {
        "checksum is wrong": whole.replace(b"padded", b"paddle"),
        "cut short": whole[:-1],
        "version 99": whole.replace(b"REDIS0011", b"REDIS0099"),
        "append-only file": whole + b"*1\r\n$4\r\nPING\r\n",
        "not a dump": b"port 6379\n",
    }.items():
        (tmp_path / "dump.rdb").write_bytes(content)
        done = run_import(tmp_path / "dump.rdb", url(server))
        assert done.returncode == 1
        assert reason in done.stderr
    assert "regular file" in run_import(tmp_path, url(server)).stderr
    mistyped = run_import(":secret@127.0.0.1:6379", url(server))
    assert (mistyped.returncode, "secret" in mistyped.stderr) == (1, False)
    assert server.client.info("keyspace") == {}


def test_what_else_a_dump_may_lack_or_have_is_reported(start_redis, server):
    source = start_redis("--rdbchecksum", "no", "--appendonly", "yes", "--databases", 20)
    source.client.set("kept", 1)
    source.client.set("brief", 1, px=300)
    raw(source, 19).set("far", 1)
    source.client.function_load("#!lua name=mine\nredis.register_function('f', function() end)")
    dump = save(source)
    wait_until("it has expired", lambda: not source.client.exists("brief"))

    done = run_import(dump, url(server))
    assert done.returncode == 1
    for text in ("has no checksum", "name=mine", "db 19: not copied"):
        assert text in done.stderr
    assert server.client.keys() == ["kept"]

    assert "must say which one" in run_import(dump, url(server, 3)).stderr
    assert run_import(f"{dump}?db=19", url(server, 3)).returncode == 0
    assert raw(server, 3).keys() == [b"far"]

    base = run_import(next(dump.parent.glob("appendonlydir/*.base.rdb")), url(server))
    assert base.returncode == 1
    assert "later writes are not copied" in base.stderr


def test_a_full_destination_is_reported_and_left_without_scraps(source, start_server):
    full = start_server("--maxmemory", "1")
    source.client.rpush("jobs", *["x" * 1000] * 500)
    done = run_import(save(source), url(full))
    assert done.returncode == 1
    assert '"jobs" not copied: OOM' in done.stderr
    assert full.client.keys() == []


def test_values_larger_than_the_importer_s_memory_arrive(source, server):
    client, mebibyte = raw(source), 1 << 20
    client.config_set("rdbcompression", "no")
    client.setrange("string", 64 * mebibyte, "end")
    for n in range(64):
        client.rpush("list", bytes([n]) * mebibyte)
        client.xadd("stream", {"n": bytes([n]) * mebibyte})
    # A process's peak starts at that of its parent, so a small one comes between.
    peak = "import os, sys; print(os.wait4(os.spawnv(1, sys.argv[1], sys.argv[1:]), 0)[2][2])"
    argv = [sys.executable, "-Sc", peak, SHUNTD, "import", "--from", save(source)]
    lines = subprocess.check_output([*argv, "--to", url(server)], text=True).splitlines()

    assert lines[0].startswith("3 keys copied")
    assert int(lines[1]) * 1024 < 56 * mebibyte
    copy = raw(server)
    assert copy.getrange("string", 64 * mebibyte - 1, -1) == b"\0end"
    assert (copy.llen("list"), copy.lindex("list", 63)) == (64, client.lindex("list", 63))
    assert copy.xlen("stream") == 64
    assert copy.xrevrange("stream", count=1) == client.xrevrange("stream", count=1)
