"""Keeps a shuntd of its own under churn, leases, checkpoints and kill -9, at a modest rate.

Workers die, and connections are reset in mid-frame. In its first half the soak kills the server,
and restarts it with another shard count. It exits 0 only if no job was lost or doubled, and memory,
descriptors and disk use stayed flat in the second half. A job whose acknowledgement a kill cut off
may be gone or come back; the soak counts those apart.
"""

import argparse
import asyncio
import os
import shutil
import sys

from bench.servers import MAX_CLIENTS, Server, Setup, raise_file_limit
from bench.soak import program
from bench.soak.supervisor import Load, Soak
from bench.wire import BenchError


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python3 -m bench.soak", description=__doc__)
    program.add_options(parser)
    add = parser.add_argument
    add("--connections", type=int, default=10_000, help="default %(default)s")
    add("--kills", type=int, help="default: one in each 30 s of the first half, at least 3")
    add("--appendfsync", choices=("always", "everysec", "no"), default="everysec")
    add("--io", choices=("auto", "uring", "epoll"), default="auto")
    arguments = parser.parse_args()
    if arguments.kills is None:
        arguments.kills = max(3, round(arguments.seconds / 60))
    if arguments.seconds <= 0 or arguments.rate <= 0 or arguments.kills < 0:
        parser.error("--seconds and --rate must be above 0, and --kills at least 0")
    if not 100 <= arguments.connections <= MAX_CLIENTS - 1000:
        parser.error(f"--connections must be from 100 to {MAX_CLIENTS - 1000}")
    return arguments


def soak(server: Server, load: Load) -> list[str]:
    """Returns the faults."""
    run = Soak(server, load)
    ledger = run.world.ledger
    try:
        asyncio.run(run.run())
    except (BenchError, OSError) as error:
        ledger.faults.insert(0, str(error))
    print(", ".join(f"{count:,} {what}" for what, count in ledger.counts.items()))
    if ledger.faults:
        server.kill()
        evidence = shutil.copytree(server.home, f"{server.home}-failed")
        print(f"The server's data and output are kept in {evidence}.")
    return ledger.faults


def main() -> int:
    arguments = parse_arguments()
    shuntd = program.begin(arguments.shuntd)
    raise_file_limit()
    load = Load(
        arguments.seconds, arguments.connections, arguments.rate, arguments.kills, arguments.io
    )
    cores = tuple(sorted(os.sched_getaffinity(0)))
    setup = Setup("shuntd", shuntd, cores, arguments.appendfsync, load.server_flags(shards=2))
    try:
        with Server(setup, arguments.dir.resolve()) as server:
            faults = soak(server, load)
    except BenchError as error:
        faults = [str(error)]
    return program.end(
        faults, "No job was lost or doubled; memory, descriptors and disk use stayed flat."
    )


if __name__ == "__main__":
    sys.exit(main())
