"""The soak's clients. Each behaviour runs on one connection, and starts again on a new one."""

import asyncio
import contextlib
import random
import socket
import struct
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

from bench.soak.ledger import Ledger
from bench.wire import HOST, JOB_BYTES, BenchError, Word, encode

QUEUES = [f"queue:{index}" for index in range(16)]
DEAD = "dead"
LEASE_MS = 1000
MAX_DELIVERIES = 3
DEATH_CHANCE = 0.05
POISON_EVERY = 200
"""Every such job kills each worker that takes it, and so must end as a dead letter."""
MOST_OWED = 20_000
REPLY_TIMEOUT_S = 60
BYSTANDER_PAUSE_S = 30


@dataclass
class World:
    """What the clients share with the supervisor."""

    ledger: Ledger = field(default_factory=Ledger)
    is_up: asyncio.Event = field(default_factory=asyncio.Event)
    port: int = 0
    kills: int = 0
    connections: int = 0
    is_producing: bool = True
    connecting: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(64))


@dataclass
class Connection:
    reader: asyncio.StreamReader
    writer: asyncio.StreamWriter

    async def call(self, *words: Word) -> bytes | int | None:
        self.writer.write(encode(*words))
        async with asyncio.timeout(REPLY_TIMEOUT_S):
            line = (await self.reader.readuntil(b"\r\n"))[:-2]
            if line in (b"$-1", b"*-1"):
                return None
            if line.startswith(b"$"):
                return (await self.reader.readexactly(int(line[1:]) + 2))[:-2]
        if line.startswith(b":"):
            return int(line[1:])
        if line.startswith(b"+"):
            return line[1:]
        raise BenchError(f"{words[0]!r} answered {line!r}")

    async def send_part_of(self, *words: Word) -> None:
        """Stops short of the end of the last argument, so the command must never run."""
        frame = encode(*words)
        self.writer.write(frame[: random.randrange(1, len(frame) - 2)])
        await asyncio.sleep(random.uniform(0, 0.05))

    def end(self, with_reset: bool) -> None:
        if with_reset and not self.writer.is_closing():
            no_linger = struct.pack("ii", 1, 0)
            self.writer.get_extra_info("socket").setsockopt(
                socket.SOL_SOCKET, socket.SO_LINGER, no_linger
            )
        self.writer.transport.abort()


async def keep_running(world: World, behaviour: Callable[[Connection], Awaitable[None]]) -> None:
    """A broken connection is a fault unless the server was killed in its lifetime."""
    while not world.ledger.faults:
        kills = world.kills
        try:
            async with world.connecting:
                await world.is_up.wait()
                kills = world.kills
                connection = Connection(*await asyncio.open_connection(HOST, world.port))
            world.connections += 1
            world.ledger.counts["connections opened"] += 1
            try:
                await behaviour(connection)
            finally:
                world.connections -= 1
                connection.end(with_reset=random.random() < 0.7)
        except BenchError as error:
            world.ledger.faults.append(str(error))
        except (OSError, asyncio.IncompleteReadError) as error:
            if world.kills == kills:
                world.ledger.faults.append(f"a connection to a running server broke: {error!r}")


async def produce(world: World, pause_s: float, connection: Connection) -> None:
    for _ in range(random.randrange(1, 1000)):
        await asyncio.sleep(random.uniform(0, 2 * pause_s))
        if world.is_producing and len(world.ledger.owed) < MOST_OWED:
            job, payload = world.ledger.issue()
            await connection.call("LPUSH", random.choice(QUEUES), payload)
            world.ledger.accept(job)


async def work(world: World, queue: str, processing: str, connection: Connection) -> None:
    ledger = world.ledger
    while True:
        element = await connection.call("BRPOPLPUSH", queue, processing, random.randint(5, 30))
        if not isinstance(element, bytes) or (job := ledger.identify(element)) is None:
            continue
        acknowledgement = ("LREM", processing, 1, element)
        if queue != DEAD and (job % POISON_EVERY == 0 or random.random() < DEATH_CHANCE):
            ledger.counts["worker deaths"] += 1
            await connection.send_part_of(*acknowledgement)
            return
        try:
            removed = await connection.call(*acknowledgement)
        except (OSError, asyncio.IncompleteReadError):
            ledger.in_doubt.add(job)
            raise
        if removed:
            ledger.finish(job, "dead-lettered" if queue == DEAD else "completed")


async def stand_by(world: World, connection: Connection) -> None:
    """Parks on an empty key, and now and then vanishes: parked, or inside a push."""
    while random.random() < 0.7:
        await connection.call(
            "BRPOP", f"empty:{random.randrange(100)}", random.randint(1, BYSTANDER_PAUSE_S)
        )
    if random.random() < 0.5:
        connection.writer.write(encode("BRPOP", "empty:0", 0))
        # The read ends early only if the server goes away.
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(random.uniform(0, BYSTANDER_PAUSE_S)):
                await connection.reader.readexactly(1)
                raise BenchError("a client parked on an empty key got a reply")
    else:
        world.ledger.counts["frames cut short"] += 1
        await connection.send_part_of("LPUSH", random.choice(QUEUES), b"t" * JOB_BYTES)
