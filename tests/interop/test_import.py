"""`shuntd import` from Debian's redis-server, and from another shuntd."""

import subprocess

import pytest
import redis

from harness import PATIENCE_S, SHUNTD, wait_until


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


def test_a_key_with_another_expiry_is_not_already_there(source, server):
    source.client.set("k", "v", ex=90_000)
    server.client.set("k", "v", ex=900)
    assert '"k" not copied' in run_import(url(source), url(server)).stderr


def stream_state(client, key, has_counters=True):
    """All of a stream but for times and Redis's own structures."""
    info = client.xinfo_stream(key)
    counters = ["entries-added", "max-deleted-entry-id"] if has_counters else []
    state = [info[name] for name in ("last-generated-id", *counters)]
    for group in client.xinfo_groups(key):
        name = group["name"]
        pending = client.xpending_range(key, name, "-", "+", 10_000)
        state += [group["last-delivered-id"], has_counters and group["entries-read"], name]
        state += [(one["name"], one["pending"]) for one in client.xinfo_consumers(key, name)]
        state += [(one["message_id"], one["consumer"], one["times_delivered"]) for one in pending]
    return [*state, client.xrange(key)]


def test_a_stream_keeps_its_counters_groups_consumers_and_pending_entries(source, server):
    client = source.client
    client.xgroup_create("new", "workers", mkstream=True)
    client.xadd("drained", {"a": 1}, id="7-7")
    client.xdel("drained", "7-7")
    for key, length in {"trimmed": 5, "busy": 2500}.items():
        for n in range(length):
            client.xadd(key, {"n": n}, id=f"{n + 1}-0")
        for group, count in {"fast": length - 1, "slow": 3}.items():
            client.xgroup_create(key, group, id=0)
            client.xreadgroup(group, "first", {key: ">"}, count=count)
        client.xtrim(key, minid=2, approximate=False)
    client.xgroup_createconsumer("busy", "slow", "idle")
    client.xclaim("busy", "fast", "second", 0, ["5-0"], idle=3_600_000, retrycount=4)
    client.xack("busy", "fast", "4-0")
    client.xdel("busy", "3-0", "2500-0")

    done = run_import(url(source), url(server))
    assert (done.returncode, done.stderr) == (0, "")
    for key in ("new", "drained", "trimmed", "busy"):
        assert stream_state(server.client, key) == stream_state(client, key)
    stale = server.client.xpending_range("busy", "fast", "-", "+", 10, idle=3_000_000)
    assert [one["message_id"] for one in stale] == ["5-0"]

    assert "4 already there" in run_import(url(source), url(server)).stdout
    server.client.xack("busy", "fast", "2000-0")
    assert '"busy" not copied' in run_import(url(source), url(server)).stderr


@pytest.mark.parametrize("refused", ["xinfo", "xpending"])
def test_a_stream_that_cannot_be_read_whole_is_not_copied(source, server, refused):
    source.client.xgroup_create("events", "workers", mkstream=True)
    source.client.execute_command("ACL", "SETUSER", "mover", "on", "nopass", "~*", "+@all")
    source.client.execute_command("ACL", "SETUSER", "mover", f"-{refused}")
    done = run_import(f"redis://mover:@127.0.0.1:{source.port}", url(server))
    assert done.returncode == 1
    assert '"events" not copied' in done.stderr
    assert "NOPERM" in done.stderr
    assert server.client.keys() == []


def test_a_hyperloglog_goes_on_counting(source, server):
    source.client.pfadd("sparse", *range(100))
    source.client.pfadd("dense", *range(50, 9000))
    assert run_import(url(source), url(server)).returncode == 0
    for client in (source.client, server.client):
        client.pfadd("sparse", *range(-100, 10))
    assert server.client.pfcount("sparse", "dense") == source.client.pfcount("sparse", "dense")


@pytest.mark.parametrize("moment", [b"XINFO", b"LRANGE"])
@pytest.mark.parametrize("has_ttl", [True, False])
def test_a_key_that_vanishes_midway_is_a_failure_unless_it_had_a_ttl(
    source, server, relay, moment, has_ttl
):
    source.client.set("string", "v")
    source.client.rpush("list", "a")
    source.client.xadd("stream", {"a": 1})
    for key in source.client.keys() if has_ttl else []:
        source.client.expire(key, 9000)

    def vanish(request):
        if moment in request:
            source.client.flushall()
            # This takes the count of changes back to zero, where an expiry leaves it.
            source.client.save()
        return request

    done = run_import(relay(source, vanish), url(server))
    expected = (0, 0, True) if has_ttl else (1, 3, False)
    assert (
        done.returncode,
        done.stderr.count("not copied"),
        "3 expired" in done.stdout,
    ) == expected
    assert server.client.keys() == []


@pytest.mark.parametrize("is_shuntd", [False, True])
@pytest.mark.parametrize("is_written", [False, True])
def test_a_write_behind_the_copy_is_reported_and_an_expiry_is_not(
    start_redis, start_server, server, relay, is_shuntd, is_written
):
    source = start_server() if is_shuntd else start_redis()
    source.client.rpush("jobs", "a")
    source.client.set("brief", "v", px=500)

    def meddle(request):
        if b"LRANGE" in request:
            wait_until("the key has expired", lambda: source.client.info()["expired_keys"])
            if is_written:
                source.client.set("late", "v")
        return request

    done = run_import(relay(source, meddle), url(server))
    assert (done.returncode, "written to during the copy" in done.stderr) == (is_written,) * 2


def test_a_replica_without_its_primary_is_reported(start_redis, free_port, server):
    replica = start_redis("--replicaof", "127.0.0.1", free_port())
    done = run_import(url(replica), url(server))
    assert done.returncode == 1
    assert "lost its primary" in done.stderr


def test_every_primary_of_a_cluster_is_copied(start_redis, free_port, server):
    buses = [free_port() for _ in range(2)]
    flags = ["--cluster-enabled", "yes", "--cluster-require-full-coverage", "no"]
    nodes = [start_redis(*flags, "--cluster-port", bus) for bus in buses]
    nodes[0].client.execute_command("CLUSTER", "ADDSLOTSRANGE", 0, 8191)
    partial = run_import(url(nodes[0]), url(server))
    assert partial.returncode == 1
    assert "8192 of its 16384 slots" in partial.stderr

    nodes[1].client.execute_command("CLUSTER", "ADDSLOTSRANGE", 8192, 16383)
    nodes[0].client.execute_command("CLUSTER", "MEET", "127.0.0.1", nodes[1].port, buses[1])

    def is_ready(node):
        info = node.client.cluster("INFO")
        return (info["cluster_state"], info["cluster_slots_ok"]) == ("ok", "16384")

    wait_until("the cluster has formed", lambda: all(map(is_ready, nodes)))
    cluster = redis.RedisCluster("127.0.0.1", nodes[0].port)
    for n in range(100):
        cluster.set(f"job:{n}", n)
    assert nodes[0].client.dbsize() < 100
    assert run_import(url(nodes[0]), url(server)).returncode == 0
    assert server.client.dbsize() == 100


def test_a_source_that_lists_no_keys_or_has_functions_is_reported(source, server, relay):
    as_a_sentinel = relay(source, lambda it: it.replace(b"*1\r\n$4\r\nINFO", b"INFO server"))
    assert "does not say which keys" in run_import(as_a_sentinel, url(server)).stderr
    source.client.function_load("#!lua name=a\nredis.register_function('f', function() end)")
    assert "functions not copied" in run_import(url(source), url(server)).stderr


def test_the_data_goes_back_to_redis_and_queue_settings_are_named(server, start_redis):
    client, old = server.client, start_redis()
    client.rpush("list", "a", "b")
    client.zadd("zset", {"a": 1.5})
    client.set("string", "v", ex=9000)
    for n in (1, 2, 3):
        client.xadd("stream", {"n": n}, id=n)
    client.xgroup_create("stream", "workers", id=0)
    client.xreadgroup("workers", "first", {"stream": ">"}, count=2)
    client.xdel("stream", 1)
    client.execute_command("QUEUE.SET", "list", "LEASE", 9000)

    done = run_import(url(server), url(old))
    assert done.returncode == 1
    assert 'the settings of queue "list" not copied' in done.stderr
    assert "delayed jobs" not in done.stderr
    assert contents(raw(old)) == contents(raw(server))
    assert stream_state(old.client, "stream") == stream_state(client, "stream")

    client.execute_command("QUEUE.UNSET", "list")
    assert run_import(url(server), url(old)).returncode == 0
    client.execute_command("QUEUE.PUSH", "list", "later", "DELAY", 900_000)
    assert 'the delayed jobs of queue "list" not copied' in run_import(url(server), url(old)).stderr


def test_the_settings_of_queues_arrive_also_from_a_database_without_keys(start_server, server):
    source = start_server()
    settings = ["LEASE", 50, "MAXDELIVERIES", 3, "DEADLETTER", "dead", "MAXLEN", 1, "BACKOFF", 2, 8]
    source.client.rpush("mail", "a", "b")
    for db in (0, 5):
        raw(source, db).execute_command("QUEUE.SET", "mail", *settings)
    server.client.execute_command("QUEUE.SET", "mail", "LEASE", 9)

    assert 'settings of queue "mail" not copied' in run_import(url(source), url(server)).stderr
    assert run_import(url(source), url(server), "--replace").returncode == 0
    for db in (0, 5):
        theirs, ours = (raw(it, db).execute_command("QUEUE.GET", "mail") for it in (source, server))
        assert theirs == ours
    assert server.client.llen("mail") == 2


def test_a_pause_and_delayed_jobs_arrive_once(start_server, server):
    source = start_server()
    source.client.execute_command("QUEUE.PAUSE", "held")
    pushes = source.client.pipeline()
    for n in range(1500):
        pushes.execute_command("QUEUE.PUSH", "later", n // 2, "DELAY", 900_000 + 1000 * n)
    pushes.execute()
    server.client.execute_command("QUEUE.PUSH", "later", "stale", "DELAY", 900_000)

    assert 'jobs of queue "later" not copied' in run_import(url(source), url(server)).stderr
    for flags in (["--replace"], []):
        assert run_import(url(source), url(server), *flags).returncode == 0
    _, jobs = raw(server, 0).execute_command("QUEUE.JOBS", "later", "DELAYED", "COUNT", 2000)
    assert [int(job[b"element"]) for job in jobs] == [n // 2 for n in range(1500)]
    assert 2_000_000 < jobs[-1][b"left_ms"] < 2_400_000
    assert raw(server, 0).execute_command("QUEUE.LIST") == [b"held", b"later"]
    assert raw(server, 0).execute_command("QUEUE.GET", "held") is None


def test_leases_ids_and_counts_that_stay_behind_are_named(start_server, server, relay):
    source = start_server()
    source.client.execute_command("QUEUE.SET", "mail", "LEASE", 900_000)
    for job in "ab":
        source.client.lpush("mail", job)
        source.client.rpoplpush("mail", "working")
    source.client.execute_command("QUEUE.NACK", "working", "b", "DELAY", 900_000)
    raw(source, 3).execute_command("QUEUE.PUSH", "once", "c", "DEDUP", "id", 900_000)

    done = run_import(url(source), url(server))
    assert done.returncode == 1
    assert 'db 0: queue "mail" was copied without its leases (1)' in done.stderr
    assert "without the counts of deliveries of delayed jobs (1)" in done.stderr
    assert '"once" was copied without its leases (0) and deduplication ids' in done.stderr

    too_old = run_import(relay(source, lambda it: it.replace(b"PENDING", b"UNKNOWN")), url(server))
    assert too_old.returncode == 1
    assert "cannot say whether it has any" in too_old.stderr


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
