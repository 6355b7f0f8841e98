"""`shuntd import --follow` beside a peer at full load, with all four programs on two cores."""

import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

from bench.contenders import REDIS, SHUNTD, VALKEY
from bench.drivers import RELIABLE, loadgen
from bench.metrics import JOBS, Metric, Row
from bench.results import Sample, at_depth
from bench.rig import Case, Entry, Rig
from bench.servers import PATIENCE_S, Server, pinned, wait_until
from bench.suite import Suite
from bench.wire import HOST, PAGE_JOBS, BenchError, encode

LOADS = {at_depth("followed", depth): depth for depth in (1, 16, 128)}
EXPIRING = "1M keys that expire"
LAG = Metric("lag_ms", "longest lag, ms")
COPY = Metric("copy_s", "seconds to copy")
CUT_OVER = Metric("cut_over_ms", "SIGINT to exit, ms")


def _lag_ms(source: Server, copy: Server) -> float:
    with source.client() as writer, copy.client() as reader:
        mark = str(writer.call("INCR", "mark")).encode()
        start = time.monotonic()
        wait_until(lambda: reader.call("GET", "mark") == mark, "the copy", every_s=0.002)
        return 1000 * (time.monotonic() - start)


def _under_load(load: Case, source: Server, copy: Server) -> Sample:
    # The source starts to send its writes a moment after the dump.
    _lag_ms(source, copy)
    with ThreadPoolExecutor() as pool:
        running, longest_ms = pool.submit(load, source), 0.0
        while not running.done():
            time.sleep(0.05)
            longest_ms = max(longest_ms, _lag_ms(source, copy))
        return {**running.result(), LAG.key: longest_ms}


def _follow(rig: Rig, load: Case | None, source: Server) -> Sample:
    with source.client() as client:
        client.call("CONFIG", "SET", "repl-diskless-sync-delay", 0)
    setup = replace(source.setup, name=SHUNTD, binary=rig.shuntd, fsync="everysec", flags=())
    with Server(setup, rig.scratch) as copy:
        old, new = (f"redis://{HOST}:{server.port}" for server in (source, copy))
        command = pinned(rig.cores, rig.shuntd, "import", "--follow", "--from", old, "--to", new)
        start = time.monotonic()
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        ) as follower:
            try:
                if not any(b"following" in line for line in follower.stdout or ()):
                    raise BenchError("the dump was not copied")
                copy_s = time.monotonic() - start
                sample = _under_load(load, source, copy) if load else {COPY.key: copy_s}
                start = time.monotonic()
                follower.send_signal(signal.SIGINT)
                output, _ = follower.communicate(timeout=PATIENCE_S)
            finally:
                follower.kill()
        if follower.returncode or b"lost the link" in output:
            raise BenchError(output.decode(errors="replace")[-400:])
        return {**sample, CUT_OVER.key: 1000 * (time.monotonic() - start)}


def _expiring(rig: Rig, source: Server) -> Sample:
    fill = "for n = ARGV[1], ARGV[2] do redis.call('set', 'job:' .. n, n, 'ex', 9000) end"
    starts = range(0, rig.sized(1_000_000), PAGE_JOBS)
    with source.client() as client:
        list(client.pipeline([encode("EVAL", fill, 0, at + 1, at + PAGE_JOBS) for at in starts]))
    return _follow(rig, None, source)


def _measure(rig: Rig) -> None:
    entries = {}
    for case, depth in LOADS.items():
        load = loadgen(rig, f"{RELIABLE} -P {depth}", 3 * rig.seconds)
        entries[case] = Entry(partial(_follow, rig, load), (REDIS, VALKEY), fsync=None)
    rig.compare(entries)
    rig.once().compare({EXPIRING: Entry(partial(_expiring, rig), [REDIS], fsync=None)})


MOVING = Suite(
    "moving",
    _measure,
    [
        *(Row(case, metric) for case in LOADS for metric in (JOBS, LAG, CUT_OVER)),
        Row(EXPIRING, COPY),
        Row(EXPIRING, CUT_OVER),
    ],
    (REDIS, VALKEY),
)
