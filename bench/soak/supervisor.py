"""Runs the soak: kills in the first half, one long life in the second, and then the verdict.

A leak shows only in a process that lives, so flatness is judged on the second half.
"""

import asyncio
import itertools
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, replace
from functools import partial

from bench.servers import Server
from bench.soak import clients, trend
from bench.soak.clients import DEAD, LEASE_MS, MAX_DELIVERIES, QUEUES, Connection, World
from bench.wire import BenchError, Reply, encode

SHARD_COUNTS = (3, 1, 4, 2, 5)
PRODUCERS = 20
BACKLOG_JOBS = 20_000
"""A list that nobody touches: work for the checkpoints, and compared after every restart."""
DRAIN_TIMEOUT_S = 60
RESOURCES: dict[str, tuple[Callable[[Server], int], int]] = {
    "resident bytes": (Server.resident_bytes, 8 << 20),
    "descriptors": (Server.descriptors, 50),
    "bytes on disk": (Server.disk_bytes, 2 << 20),
}
"""How to read each, and the rise that is still noise."""


@dataclass(frozen=True)
class Load:
    seconds: float
    connections: int
    jobs_per_s: float
    kills: int
    io: str

    def server_flags(self, shards: int) -> tuple[str, ...]:
        packing = "yes" if shards == 2 else "no"
        return "--io", self.io, "--shards", str(shards), "--shard-packing", packing


class Soak:
    def __init__(self, server: Server, load: Load) -> None:
        self.server, self.load, self.world = server, load, World()
        self.processing = [
            f"processing:{n}" for n in range(max(2 * len(QUEUES), load.connections // 5))
        ]
        self.backlog: Reply = None
        self.readings: dict[str, list[int]] = {name: [] for name in RESOURCES}
        self.start = self.last_checkpoint = self.last_progress = time.monotonic()

    async def run(self) -> None:
        """Leaves whatever went wrong in the ledger's faults."""
        self._prepare()
        self._open_doors()
        tasks = [
            asyncio.create_task(clients.keep_running(self.world, b)) for b in self._behaviours()
        ]
        try:
            half_s = self.load.seconds / 2
            for kill, shards in zip(range(self.load.kills), itertools.cycle(SHARD_COUNTS)):
                await self._watch(half_s / self.load.kills)
                await self._kill_and_restart(shards, in_checkpoint=kill % 2 == 1)
            await self._watch(half_s, self._take_readings)
            await self._drain()
            self._check_backlog()
            self.world.ledger.close()
            self._judge_readings()
        finally:
            for task in tasks:
                task.cancel()
            endings = await asyncio.gather(*tasks, return_exceptions=True)
            self.world.ledger.faults += [repr(end) for end in endings if isinstance(end, Exception)]

    def _prepare(self) -> None:
        """The settings are given once, so they too must survive every kill."""
        with self.server.client() as client:
            for queue in QUEUES:
                client.call(
                    "QUEUE.SET",
                    queue,
                    "LEASE",
                    LEASE_MS,
                    "MAXDELIVERIES",
                    MAX_DELIVERIES,
                    "DEADLETTER",
                    DEAD,
                )
            client.call("QUEUE.SET", DEAD, "LEASE", LEASE_MS)
            client.fill("backlog", BACKLOG_JOBS)
            self.backlog = client.call("LRANGE", "backlog", 0, -1)

    def _behaviours(self) -> list[Callable[[Connection], Awaitable[None]]]:
        world, sources = self.world, itertools.cycle([*QUEUES, DEAD])
        workers = [partial(clients.work, world, next(sources), key) for key in self.processing]
        producers = [partial(clients.produce, world, PRODUCERS / self.load.jobs_per_s)] * PRODUCERS
        bystanders = [partial(clients.stand_by, world)] * (
            self.load.connections - len(workers) - PRODUCERS
        )
        return [*producers, *workers, *bystanders]

    def _open_doors(self) -> None:
        self.world.port = self.server.port
        self.world.is_up.set()

    async def _watch(self, seconds: float, each_turn: Callable[[], None] | None = None) -> None:
        end = time.monotonic() + seconds
        while (left_s := end - time.monotonic()) > 0:
            await asyncio.sleep(min(left_s, 1, self.load.seconds / 40))
            self.server.check_alive()
            if self.world.ledger.faults:
                raise BenchError("stopped at the first fault")
            now = time.monotonic()
            if now - self.last_checkpoint > min(10, self.load.seconds / 20):
                self.last_checkpoint = now
                await self._checkpoint()
            if now - self.last_progress > 30:
                self.last_progress = now
                self._show_progress()
            if each_turn:
                each_turn()

    async def _checkpoint(self) -> None:
        await asyncio.to_thread(self.server.start_checkpoint)
        self.world.ledger.counts["checkpoints asked for"] += 1

    def _show_progress(self) -> None:
        world = self.world
        usage = ", ".join(f"{read(self.server):,} {name}" for name, (read, _) in RESOURCES.items())
        jobs = world.ledger.counts["completed"]
        state = f"{world.connections:,} connections, {jobs:,} jobs, {world.kills} kills"
        print(f"{time.monotonic() - self.start:5.0f} s: {state}, {usage}", flush=True)

    async def _kill_and_restart(self, shards: int, in_checkpoint: bool) -> None:
        if in_checkpoint:
            await self._checkpoint()
        self.world.is_up.clear()
        self.world.kills += 1
        self.world.ledger.counts["kills"] += 1
        self.server.kill()
        self.server.setup = replace(self.server.setup, flags=self.load.server_flags(shards))
        await asyncio.to_thread(self.server.start)
        self._check_backlog()
        self._open_doors()

    def _check_backlog(self) -> None:
        with self.server.client() as client:
            if client.call("LRANGE", "backlog", 0, -1) != self.backlog:
                raise BenchError("the untouched list has changed")

    def _take_readings(self) -> None:
        for name, (read, _) in RESOURCES.items():
            self.readings[name].append(read(self.server))

    def _jobs_on_server(self) -> int:
        """In one transaction, so that a moving job cannot slip between two of the counts."""
        lengths = [encode("LLEN", key) for key in (*QUEUES, DEAD, *self.processing)]
        with self.server.client() as client:
            *_, counts = client.pipeline([encode("MULTI"), *lengths, encode("EXEC")])
        if not isinstance(counts, list):
            raise BenchError(f"EXEC answered {counts!r}")
        return sum(count for count in counts if isinstance(count, int))

    async def _drain(self) -> None:
        self.world.is_producing = False
        deadline = time.monotonic() + DRAIN_TIMEOUT_S
        await self._watch(1)
        while left := await asyncio.to_thread(self._jobs_on_server):
            if time.monotonic() > deadline:
                raise BenchError(f"{left} jobs are stuck on the server")
            await self._watch(1)
        # For the last replies to reach their workers.
        await self._watch(2)

    def _judge_readings(self) -> None:
        for name, (_, slack) in RESOURCES.items():
            early, late, is_flat = trend.growth(self.readings[name], slack)
            print(f"{name}: {early:,.0f} early, {late:,.0f} late")
            if not is_flat:
                self.world.ledger.faults.append(f"{name} grew from {early:,.0f} to {late:,.0f}")
