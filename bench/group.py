"""Starts, hurts and stops the members of a group, each in a directory of its own."""

import contextlib
import secrets
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from bench.servers import PATIENCE_S, free_ports, wait_until
from bench.wire import HOST, BenchError, Client

PEER_PORT_DISTANCE = 10_000


@dataclass(frozen=True)
class Place:
    """Where a member runs. `launcher` goes before its command line."""

    host: str
    port: int
    sentinel_port: int
    launcher: Sequence[str] = ()


def loopback_place(launcher: Sequence[str] = ()) -> Place:
    while True:
        port, other = free_ports(2)
        with socket.socket() as probe, contextlib.suppress(OSError, OverflowError):
            probe.bind((HOST, port + PEER_PORT_DISTANCE))
            return Place(HOST, port, other, launcher)


class Member:
    process: subprocess.Popen[bytes]

    def __init__(self, place: Place, home: Path, command: Sequence[str]) -> None:
        self.place, self.home, self.data = place, home, home / "data"
        home.mkdir()
        self.command = [*place.launcher, *command, "--dir", str(self.data), "--bind", place.host]
        self.command += ["--port", str(place.port), "--announce", f"{place.host}:{place.port}"]
        self.command += ["--sentinel-port", str(place.sentinel_port)]

    def start(self, *flags: str) -> None:
        with (self.home / "output").open("ab") as output:
            self.process = subprocess.Popen([*self.command, *flags], stdout=output, stderr=output)

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def wipe(self) -> None:
        self.kill()
        shutil.rmtree(self.data)

    def freeze(self) -> None:
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self) -> None:
        self.process.send_signal(signal.SIGCONT)

    def client(self) -> Client:
        return Client(self.place.port, self.place.host)

    def report(self) -> dict[str, str]:
        """What the member says of itself; empty while it is starting."""
        if (status := self.process.poll()) is not None:
            tail = (self.home / "output").read_text(errors="replace")[-600:]
            raise BenchError(f"a member exited with status {status}: {tail}")
        try:
            with Client(self.place.sentinel_port, self.place.host) as client:
                return client.info("group")
        except ConnectionError:
            return {}

    def hand_over(self) -> None:
        """On a busy machine an election may be under way, and then it is refused."""

        def is_granted() -> bool:
            with contextlib.suppress(BenchError):
                return client.call("SENTINEL", "FAILOVER", "mymaster") == b"OK"
            return False

        with Client(self.place.sentinel_port, self.place.host) as client:
            wait_until(is_granted, "a handover to be granted")

    def peak_resident_bytes(self) -> int:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) * 1024

    def pause_s(self, fault: Callable[[], object]) -> float:
        """Writes through this member until another leader answers; gives the longest gap."""
        term = self.report()["group_term"]
        fault()
        longest_s, answered_at = 0.0, time.monotonic()
        deadline = answered_at + PATIENCE_S
        while time.monotonic() < deadline:
            with contextlib.suppress(BenchError, OSError), self.client() as client:
                is_new = client.info("replication")["group_term"] != term
                client.call("INCR", "probe")
                now = time.monotonic()
                longest_s, answered_at = max(longest_s, now - answered_at), now
                if is_new:
                    return longest_s
        raise BenchError("no other member took over")


class Group:
    def __init__(self, shuntd: Path, places: Sequence[Place], scratch: Path, *flags: str) -> None:
        scratch.mkdir(parents=True, exist_ok=True)
        self.home = Path(tempfile.mkdtemp(prefix="group-", dir=scratch))
        addresses = ",".join(f"{place.host}:{place.port}" for place in places)
        command = [str(shuntd), "--members", addresses, "--group-secret", secrets.token_hex()]
        self.members = [
            Member(place, self.home / str(number), [*command, *flags])
            for number, place in enumerate(places)
        ]

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as undo:
            undo.callback(shutil.rmtree, self.home)
            for member in self.members:
                member.start()
                undo.callback(member.kill)
            self.wait_whole()
            self.undo = undo.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self.undo.close()

    def wait_whole(self) -> None:
        """Until every member knows that all of them vote."""

        def is_whole(member: Member) -> bool:
            report = member.report()
            followers = sum("role=follower,up=1,ready=1" in value for value in report.values())
            return report.get("group_state") == "ok" and followers == len(self.members) - 1

        wait_until(lambda: all(map(is_whole, self.members)), "the group to be whole", every_s=0.05)

    def by_role(self) -> list[Member]:
        """The leader, and then the followers."""
        self.wait_whole()
        return sorted(self.members, key=lambda member: member.report()["group_role"] != "leader")
