"""`shuntd import --follow`, as a replica of Debian's redis-server."""

import contextlib
import itertools
import os
import signal
import threading

import pytest
import redis

from differential.generate import ALL_KEYS, Generator, delete_everything, read_everything
from differential.wire import Connection
from harness import AT_ONCE, PATIENCE_S, SHUNTD, seeds, wait_until
from test_differential import first_difference, run_pipelined
from test_frameworks import App
from test_import import raw, run_import, url
from test_import_dump import everything, fill

SEEDS = seeds("0:20")
POSTPONED_MS = 1 << 51


class Follower:
    def __init__(self, process):
        self.process = process
        self.signal = process.popen.send_signal

    def wait_for(self, text, count=1):
        def has_said_it():
            has_ended, output = self.process.popen.poll() is not None, self.process.output()
            assert output.count(text) >= count or not has_ended, output
            return output.count(text) >= count

        wait_until(f"the follower says {text}", has_said_it)
        return self

    def cut_over(self):
        self.signal(signal.SIGINT)
        assert self.process.popen.wait(PATIENCE_S) == 0
        self.wait_for("the copy is whole")

    def fails(self, reason):
        assert self.process.popen.wait(PATIENCE_S) == 1
        self.wait_for(reason).wait_for("the copy is not whole")


@pytest.fixture
def follow(spawn):
    """`follow(from_url, to_url)` gives a Follower that has copied the dump."""

    def start(source_url, destination_url):
        argv = [SHUNTD, "import", "--follow", "--from", source_url, "--to", destination_url]
        return Follower(spawn(*argv)).wait_for("keys copied; following")

    return start


@contextlib.contextmanager
def repeating(step):
    """Runs `step` over and over in another thread."""
    is_done = threading.Event()

    def run():
        while not is_done.wait(0.001):
            step()

    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield
    finally:
        is_done.set()
        thread.join()


def wait_until_applied(source, *copies):
    mark = os.urandom(8).hex()
    source.client.set("mark", mark)
    wait_until("it has arrived", lambda: all(it.client.get("mark") == mark for it in copies))


def start_replica(start_redis, source):
    replica = start_redis(*AT_ONCE)
    replica.client.replicaof("127.0.0.1", source.port)
    wait_until_applied(source, replica)
    return replica


@pytest.mark.parametrize("diskless", ["yes", "no"])
def test_the_dump_and_later_writes_of_every_type_arrive(start_redis, server, follow, diskless):
    source = start_redis(*AT_ONCE, "--repl-diskless-sync", diskless)
    fill(source)
    follower = follow(url(source), url(server))
    source.client.swapdb(0, 5)
    fill(source)
    client = raw(source)
    for key in client.keys("*"):
        client.restore(b"restored:" + key, 9_000_000_000_789, client.dump(key), absttl=True)
    client.restore("short", 0, client.dump("long"), replace=True)
    for n in range(20):
        client.xadd("capped", {"n": n}, maxlen=5, approximate=True, limit=30)
    with client.pipeline() as transaction:
        transaction.rpush("ids", 2, 1).mset({"by:1": 9, "by:2": 3})
        transaction.sort("ids", by="by:*", store="sorted").move("sorted", 3).execute()
    client.hincrbyfloat("hash:small", "float", 0.5)
    client.spop("set:16", 2)
    client.publish("news", "not data")
    follower.wait_for("lag 0 bytes").cut_over()
    assert everything(server) == everything(source)


def test_random_commands_leave_the_copy_as_they_leave_a_replica(
    start_redis, source, server, follow
):
    replica = start_replica(start_redis, source)
    follower = follow(url(source), url(server))
    writer, *readers = (Connection(it.port, 2) for it in (source, replica, server))
    reads = [command for command in read_everything() if command.name != "PEXPIRETIME"]
    times = [["SELECT", "0"], *(["PEXPIRETIME", key] for key in ALL_KEYS)]
    for seed in SEEDS:
        run_pipelined([writer], [*delete_everything(), *Generator(seed).commands(200)], seed)
        wait_until_applied(source, replica, server)
        assert first_difference(readers, reads, seed) is None
        for reader in readers:
            reader.send(times)
        theirs, ours = ([reader.read().head for _ in times][1:] for reader in readers)
        assert [int(it[1:]) % POSTPONED_MS for it in theirs] == [
            int(it[1:]) % POSTPONED_MS for it in ours
        ], seed
    follower.cut_over()


def test_the_source_decides_when_a_key_expires(source, server, follow):
    follower = follow(url(source), url(server))
    wait_until_applied(source, server)
    follower.signal(signal.SIGSTOP)
    # In a script, no time passes.
    source.client.eval(
        """
        redis.call('set', 'lock', 'mine', 'px', 50)
        redis.call('pexpire', 'lock', 9000000)
        redis.call('rpush', 'list', 'a')
        redis.call('pexpire', 'list', 50)
        redis.call('rename', 'list', 'kept')
        redis.call('persist', 'kept')
        redis.call('set', 'counter', 7, 'px', 50)
        """,
        0,
    )
    wait_until("it has expired", lambda: not source.client.exists("counter"))
    source.client.incr("counter")
    follower.signal(signal.SIGCONT)
    follower.cut_over()
    assert server.client.mget("lock", "counter") == ["mine", "1"]
    assert everything(server) == everything(source)


def test_a_link_cut_in_the_dump_or_in_a_transaction_applies_nothing_twice(
    source, server, follow, relay
):
    client = raw(source, db=2)
    client.rpush("backlog", *(os.urandom(100) for _ in range(100)))
    follower = follow(relay(source, cuts=[5000, 15_000, 3001, 4002, 5003]), url(server))
    for n in range(100):
        with client.pipeline() as transaction:
            transaction.incr("count").rpush("jobs", "x" * 200).incr("count").rpush("jobs", n)
            transaction.execute()
    follower.wait_for("cannot resume").wait_for("resumed at offset", 4).cut_over()
    assert source.client.info("stats")["sync_full"] == 2
    assert everything(server) == everything(source)


def test_the_stray_exec_that_redis_6_may_send_is_passed_over(source, server, follow, relay):
    def as_redis_6(data):
        return data.replace(b"*1\r\n$5\r\nMULTI", b"*1\r\n$4\r\nEXEC")

    follower = follow(relay(source, to_client=as_redis_6), url(server))
    source.client.pipeline().incr("count").incr("count").execute()
    wait_until_applied(source, server)
    assert server.client.get("count") == "2"
    assert "cmdstat_multi" not in server.client.info("commandstats")
    wait_until_applied(source, server)
    assert follower.process.popen.poll() is None


def test_the_copy_starts_again_when_either_server_cannot_resume(
    start_redis, start_server, server, follow
):
    source = start_redis(*AT_ONCE, "--repl-backlog-size", "16kb")
    source.client.mset({"stays": 1, "goes": 1})
    source.client.rpush("jobs", "a")
    follower = follow(url(source), url(server))
    wait_until_applied(source, server)
    follower.signal(signal.SIGSTOP)
    source.client.client_kill_filter(_type="replica")
    source.client.delete("goes")
    for _ in range(100):
        source.client.rpush("jobs", "x" * 1000)
    follower.signal(signal.SIGCONT)
    follower.wait_for("keys copied; following", 2)

    directory = server.client.config_get("dir")["dir"]
    server.process.kill()
    source.client.rpop("jobs")
    server = start_server("--port", server.port, "--dir", directory)
    follower.wait_for("keys copied; following", 3).cut_over()
    assert everything(server) == everything(source)


def test_one_database_of_a_replica_is_followed_into_another(start_redis, source, server, follow):
    replica, chosen = start_replica(start_redis, source), raw(source, 4)
    server.client.set("ours", 1)
    chosen.set("early", 1)
    wait_until("the replica has it", lambda: raw(replica, 4).exists("early"))
    follower = follow(url(replica, 4), url(server, 7))
    # No SELECT comes before this one.
    chosen.rpush("jobs", "a")
    source.client.set("other", 1)
    wait_until("it has arrived", lambda: raw(server, 7).exists("early", "jobs") == 2)
    source.client.flushall()
    source.client.swapdb(0, 1)
    chosen.set("late", 1, pxat=9_000_000_000_000)
    chosen.copy("late", "later", destination_db=4)
    wait_until("the replica has it", lambda: raw(replica, 4).exists("later"))
    follower.cut_over()
    late = {("db7", key): (b"1", 9_000_000_000_000) for key in (b"late", b"later")}
    assert everything(server) == {("db0", b"ours"): (b"1", -1)} | late

    follower = follow(url(replica, 4), url(server, 8))
    chosen.move("late", 0)
    follower.fails("it involves another database")


def test_a_command_that_shuntd_lacks_stops_it_between_transactions(source, server, follow):
    source.client.set("lock", 1, pxat=9_000_000_000_000)
    follower = follow(url(source), url(server))
    with source.client.pipeline() as transaction:
        transaction.set("half", 1).geoadd("places", (1, 2, "here"))
        transaction.georadius("places", 1, 2, 9, "km", store="near").execute()
    follower.fails('cannot follow "GEORADIUS places" in db 0: shuntd has no such command')
    assert everything(server) == {("db0", b"lock"): (b"1", 9_000_000_000_000)}


def test_a_copy_that_may_lack_something_is_never_called_whole(source, server, follow):
    follower = follow(url(source), url(server))
    with repeating(lambda: source.client.lpush("jobs", "a")):
        follower.signal(signal.SIGINT)
        follower.fails("still being written to")

    server.client.flushall()
    follower = follow(url(source), url(server))
    server.client.rpop("jobs")
    follower.fails("another client has written to the destination")

    follower = follow(url(source, 0), url(server, 1))
    raw(server, 1).set("stray", 1)
    follower.signal(signal.SIGINT)
    follower.fails("db 0 has 1 keys at the source, 0 of them expiring, but 2 and 0 in the copy")

    follower = follow(url(source, 0), url(server, 2))
    server.client.config_set("maxmemory", 1)
    source.client.lpush("jobs", "b")
    follower.fails("the destination refused LPUSH: OOM")


def test_the_copy_is_kept_when_the_source_dies(source, server, follow):
    source.client.set("lock", 1, pxat=9_000_000_000_000)
    follower = follow(url(source), url(server))
    source.process.kill()
    follower.wait_for("still no link").signal(signal.SIGINT)
    follower.fails("Connection refused")
    assert everything(server) == {("db0", b"lock"): (b"1", 9_000_000_000_000)}


def test_what_cannot_be_followed_is_refused_at_the_start(start_redis, free_port, source, server):
    def refusal(source_url):
        done = run_import(source_url, url(server), "--follow")
        assert done.returncode == 1
        return done.stderr

    hosted = start_redis("--rename-command", "PSYNC", "")
    assert "refused PSYNC" in refusal(url(hosted))
    assert "copy without --follow" in refusal(url(hosted))
    node = start_redis("--cluster-enabled", "yes", "--cluster-port", free_port())
    assert "a cluster cannot be followed" in refusal(url(node))
    assert "needs a server's URL" in refusal("dump.rdb")
    source.client.function_load("#!lua name=mine\nredis.register_function('f', function() end)")
    assert "name=mine" in refusal(url(source))

    raw(server, 5).execute_command("QUEUE.SET", "mail", "LEASE", 500)
    assert "db 5 has keys or queue settings" in refusal(url(source))
    raw(server, 3).set("ours", 1)
    assert "db 3 has keys or queue settings" in refusal(url(source))
    assert raw(server, 3).get("ours") == b"1"


def test_neither_wait_nor_a_sentinel_takes_the_follower_for_a_replica(
    source, server, follow, spawn, free_port, tmp_path
):
    follower = follow(url(source), url(server))
    with source.client.client() as writer:
        writer.set("k", "v")
        wait_until_applied(source, server)
        assert writer.wait(1, 400) == 0

    port, settings = free_port(), tmp_path / "sentinel.conf"
    settings.write_text(f"bind 127.0.0.1\nsentinel monitor old 127.0.0.1 {source.port} 1\n")
    process = spawn("redis-server", settings, "--sentinel", "--port", port)
    wait_until("the Sentinel has seen the follower", lambda: "+slave" in process.output())
    with pytest.raises(redis.ResponseError, match="NOGOODSLAVE"):
        redis.Redis("127.0.0.1", port).execute_command("SENTINEL", "FAILOVER", "old")
    follower.cut_over()


def test_a_busy_bullmq_queue_is_cut_over_and_back_with_every_job_run(
    source, server, follow, spawn, tmp_path
):
    """The steps of docs/moving-in.md. The old workers die in the middle of their jobs."""
    app, names, rounds = (
        App("bullmq", source, spawn, tmp_path),
        ["stuck", "flaky"],
        itertools.count(),
    )
    app.env["QUICK_RECOVERY"] = "1"

    def add(delay_s, count):
        prefix = next(rounds)
        batch = [f"{prefix}-{n}" for n in range(count)]
        app.run("add", delay_s, *batch)
        names.extend(batch)

    def wait_for_every_job():
        for name in names:
            app.wait_for_attempts(name, 1)
        app.wait_until_finished()

    app.run("add", 0, *names)
    workers = [app.start("work"), app.start("work")]
    app.wait_for_attempts("stuck", 1)
    with repeating(lambda: add(0, 100)):
        app.wait_for_attempts("0-0", 1)
        follower = follow(url(source), url(server))
        app.wait_for_attempts(f"{len(names) // 100 + 1}-0", 1)
    add(2, 20)
    add(0, 300)
    for worker in workers:
        worker.kill()
    add(0, 50)
    source.client.config_set("min-replicas-to-write", 99)
    follower.cut_over()

    app.env["REDIS_URL"] = server.url
    worker = app.start("work")
    wait_for_every_job()
    repeated = {name for name in names if len(app.attempts(name)) > 1}
    assert {"stuck", "flaky"} <= repeated
    # Only the job that the other worker had at its death may have run twice as well.
    assert len(repeated) <= 3
    assert server.client.zcard("bull:jobs:completed") == len(names)

    worker.kill()
    add(0, 10)
    source.client.config_set("min-replicas-to-write", 0)
    source.client.flushall()
    assert run_import(url(server), url(source)).returncode == 0
    app.env["REDIS_URL"] = source.url
    app.start("work")
    wait_for_every_job()
    assert source.client.zcard("bull:jobs:completed") == len(names)
