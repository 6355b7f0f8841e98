"""Keeps a group of its own under leased cross-shard load, while it kills, freezes, stops, cuts off
and wipes members. Each member has a network namespace, unless --loopback is given. However short
the run, each kind of fault comes once.

Clients connect to any member. It exits 0 only if no job was lost or doubled, and the group became
whole again after every fault. A job whose acknowledgement got no reply may be gone or come back.
"""

import argparse
import asyncio
import contextlib
import itertools
import random
import shutil
import statistics
import sys
import time
from collections.abc import Awaitable, Callable
from functools import partial

from bench.failover import network
from bench.failover.faults import Faults
from bench.group import Group, loopback_place
from bench.servers import wait_until
from bench.soak import clients, program
from bench.soak.clients import DEAD, QUEUES, Connection, World
from bench.wire import BenchError

PRODUCERS = 8
WORKERS_PER_QUEUE = 2
FLAGS = ("--shard-packing", "no", "--protected-mode", "no", "--auto-aof-rewrite-min-size", "1mb")
PROCESSING = [f"processing:{number}" for number in range(8)]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python3 -m bench.failover", description=__doc__)
    program.add_options(parser)
    add = parser.add_argument
    add("--members", type=int, choices=(3, 5), default=3)
    add("--rest", type=float, default=2, help="most seconds between steps (default %(default)s)")
    add("--loopback", action="store_true", help="no namespaces, and so no partitions")
    arguments = parser.parse_args()
    if arguments.rate <= 0 or arguments.rest < 0:
        parser.error("--rate must be above 0, and --rest at least 0")
    return arguments


async def keep_running(
    group: Group, world: World, behaviour: Callable[[Connection], Awaitable[None]]
) -> None:
    """A connection may break at any time, but the only error that it may get is CLUSTERDOWN."""
    while True:
        place = random.choice(group.members).place
        try:
            connection = Connection(*await asyncio.open_connection(place.host, place.port))
            try:
                await behaviour(connection)
            finally:
                connection.end(with_reset=random.random() < 0.5)
        except BenchError as error:
            if "CLUSTERDOWN" not in str(error):
                world.ledger.faults.append(str(error))
        except (OSError, asyncio.IncompleteReadError):
            await asyncio.sleep(random.uniform(0, 0.1))


def hurt(faults: Faults, world: World, seconds: float) -> None:
    deadline = time.monotonic() + seconds
    for count, kind in enumerate(itertools.cycle(faults.kinds)):
        is_repeat = count >= len(faults.kinds)
        if world.ledger.faults or (is_repeat and time.monotonic() > deadline):
            return
        faults.strike_with(kind, spares_leader=is_repeat and random.random() < 0.3)
        world.ledger.counts["faults"] += 1


def is_drained(group: Group) -> bool:
    with contextlib.suppress(BenchError, OSError), group.members[0].client() as client:
        return client.call("EXISTS", DEAD, *QUEUES, *PROCESSING) == 0
    return False


async def soak(group: Group, world: World, faults: Faults, arguments: argparse.Namespace) -> None:
    terms = ("LEASE", clients.LEASE_MS, "MAXDELIVERIES", clients.MAX_DELIVERIES, "DEADLETTER", DEAD)
    with group.members[0].client() as client:
        for queue in QUEUES:
            client.expect(b"OK", "QUEUE.SET", queue, *terms)
        client.expect(b"OK", "QUEUE.SET", DEAD, *terms[:2])
    behaviours = [partial(clients.produce, world, PRODUCERS / arguments.rate)] * PRODUCERS + [
        partial(clients.work, world, queue, random.choice(PROCESSING))
        for queue in [DEAD, *QUEUES] * WORKERS_PER_QUEUE
    ]
    tasks = [asyncio.create_task(keep_running(group, world, each)) for each in behaviours]
    try:
        await asyncio.to_thread(hurt, faults, world, arguments.seconds)
        world.is_producing = False
        await asyncio.to_thread(wait_until, lambda: is_drained(group), "the queues to drain", 0.2)
        # The last acknowledgements have run, and their replies may be on their way.
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(10):
                while world.ledger.owed - world.ledger.in_doubt:
                    await asyncio.sleep(0.05)
        world.ledger.close()
    finally:
        for task in tasks:
            task.cancel()


def run(group: Group, arguments: argparse.Namespace) -> list[str]:
    """Returns what went wrong."""
    world, faults = World(), Faults(group, not arguments.loopback, arguments.rest)
    try:
        asyncio.run(soak(group, world, faults, arguments))
    except (BenchError, OSError) as error:
        world.ledger.faults.insert(0, str(error))
    print(", ".join(f"{count:,} {what}" for what, count in world.ledger.counts.items()))
    for name, pauses_s in faults.pauses_s.items():
        median_s, most_s = statistics.median(pauses_s), max(pauses_s)
        print(f"{name}: {len(pauses_s)} pauses, median {median_s:.3f} s, longest {most_s:.3f} s")
    if world.ledger.faults:
        for member in group.members:
            member.kill()
        evidence = shutil.copytree(group.home, f"{group.home}-failed")
        print(f"The members' data and output are kept in {evidence}.")
    return world.ledger.faults


def main() -> int:
    arguments = parse_arguments()
    shuntd = program.begin(arguments.shuntd)
    with contextlib.ExitStack() as stack:
        if arguments.loopback:
            places = [loopback_place() for _ in range(arguments.members)]
        else:
            network.enter_own_namespace()
            places = stack.enter_context(network.places(arguments.members))
        group = stack.enter_context(Group(shuntd, places, arguments.dir.resolve(), *FLAGS))
        faults = run(group, arguments)
    return program.end(faults, "No job was lost or doubled.")


if __name__ == "__main__":
    sys.exit(main())
