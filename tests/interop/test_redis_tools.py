"""redis-cli and redis-benchmark, as people run them."""

import csv
import subprocess

from harness import PATIENCE_S, wait_until


def tool(name, server, *args, stdin=""):
    argv = [name, "-p", str(server.port), *args]
    done = subprocess.run(argv, input=stdin, capture_output=True, text=True, timeout=PATIENCE_S)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def cli(server, *args, stdin=""):
    return tool("redis-cli", server, *args, stdin=stdin)


def benchmark(server, *args):
    """Return the names of the benchmarks that finished."""
    output = tool("redis-benchmark", server, "--csv", "-n", "2000", *args)
    return [row["test"] for row in csv.DictReader(output.splitlines())]


def test_cli_runs_the_reliable_queue_pattern(server):
    session = "RPUSH q a b c\nRPOPLPUSH q busy\nLREM busy 1 c\nLRANGE q 0 -1\nRPOPLPUSH busy q\n"
    assert cli(server, "--no-raw", stdin=session).splitlines() == [
        "(integer) 3",
        '"c"',
        "(integer) 1",
        '1) "a"',
        '2) "b"',
        "(nil)",
    ]


def test_cli_speaks_resp3_and_selects_a_database(server):
    assert cli(server, "-3", "-n", "5", "HSET", "h", "f", "v") == "1\n"
    assert cli(server, "-3", "-n", "5", "--no-raw", "HGETALL", "h") == '1# "f" => "v"\n'
    assert cli(server, "EXISTS", "h") == "0\n"


def test_cli_blocks_until_a_push(server, spawn):
    waiter = spawn("redis-cli", "-p", server.port, "BRPOPLPUSH", "q", "busy", "0")
    wait_until("it is parked", lambda: server.client.info()["blocked_clients"] == 1)
    server.client.lpush("q", "job")
    assert waiter.popen.wait(PATIENCE_S) == 0
    assert waiter.output() == "job\n"


def test_cli_pipe_loads_every_command(server):
    commands = "".join(f"RPUSH q{n % 10} {n}\r\n" for n in range(5000))
    assert "errors: 0, replies: 5000" in cli(server, "--pipe", stdin=commands)
    assert server.client.lrange("q3", 0, -1) == [str(n) for n in range(3, 5000, 10)]


def test_cli_scan_lists_the_keys_of_every_shard(server):
    jobs = {f"job:{n}": n for n in range(500)}
    server.client.mset(jobs | {"other": 0})
    assert set(cli(server, "--scan", "--pattern", "job:*").split()) == set(jobs)


def test_cli_bigkeys_finds_the_longest_list(server):
    server.client.rpush("short", "a")
    server.client.rpush("long", *range(300))
    server.client.set("text", "abc")
    assert "Biggest   list found '\"long\"' has 300 items" in cli(server, "--bigkeys")


def test_cli_latency_takes_samples(server):
    *_, samples = cli(server, "--latency", "--csv").split(",")
    assert int(samples) > 0


def test_cli_stat_counts_the_keys(server, spawn):
    server.client.mset({f"k{n}": n for n in range(42)})
    stat = spawn("stdbuf", "-oL", "redis-cli", "-p", server.port, "--stat")
    # INFO does not count a key while it is on loan, so the first row may be short of some.
    wait_until("a row shows 42 keys", lambda: "\n42 " in stat.output())


def test_benchmark_runs_its_standard_tests(server):
    tests = "PING_INLINE PING_MBULK SET GET INCR LPUSH RPUSH LPOP RPOP SADD HSET SPOP ZADD ZPOPMIN"
    assert benchmark(server, "-t", tests.replace(" ", ",")) == tests.split()
    assert server.client.get("counter:__rand_int__") == "2000"
    assert server.client.exists("mylist") == 0


def test_benchmark_rotates_a_circular_list(server):
    server.client.rpush("q", *"abcdefg")
    benchmark(server, "RPOPLPUSH", "q", "q")
    assert "".join(server.client.lrange("q", 0, -1)) == "cdefgab"


def test_benchmark_drains_a_queue_into_many_lists(server):
    jobs = [str(n) for n in range(1500)]
    server.client.rpush("q", *jobs)
    benchmark(server, "-P", "16", "-r", "20", "RPOPLPUSH", "q", "busy:__rand_int__")
    lists = server.client.keys("busy:*")
    moved = [job for key in lists for job in server.client.lrange(key, 0, -1)]
    assert sorted(moved, key=int) == jobs
    assert server.client.exists("q") == 0
