"""Starts, watches and stops one server process, on loopback and in a directory of its own."""

import contextlib
import os
import resource
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from bench import certificates
from bench.wire import HOST, BenchError, Client

ROOT = Path(__file__).resolve().parent.parent
MAX_CLIENTS = 12_000
PATIENCE_S = 120


@dataclass(frozen=True)
class Setup:
    """How to run a server. `fsync` is None for no persistence at all."""

    name: str
    binary: Path
    cores: tuple[int, ...]
    fsync: str | None = None
    flags: tuple[str, ...] = ()
    tls: bool = False
    """Adds a TLS port, which the load generator then uses."""
    http: bool = False


def pinned(cores: tuple[int, ...], *command: object) -> list[str]:
    return ["taskset", "-c", ",".join(map(str, cores)), *map(str, command)]


def raise_file_limit() -> None:
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


def build_release(*packages: str) -> None:
    selection = [f"--package={package}" for package in packages]
    subprocess.run(["cargo", "build", "--release", "--locked", *selection], cwd=ROOT, check=True)


def wait_until(condition: Callable[[], bool], what: str, every_s: float = 0.01) -> None:
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        if time.monotonic() > deadline:
            raise BenchError(f"timed out waiting for {what}")
        time.sleep(every_s)


def free_ports(count: int) -> list[int]:
    with contextlib.ExitStack() as stack:
        probes = [stack.enter_context(socket.socket()) for _ in range(count)]
        for probe in probes:
            probe.bind((HOST, 0))
        return [int(probe.getsockname()[1]) for probe in probes]


class Server:
    process: subprocess.Popen[bytes]
    port: int
    tls_port: int
    http_port: int
    load_flags: list[str]
    """How the load generator gets in."""

    def __init__(self, setup: Setup, scratch: Path) -> None:
        self.setup = setup
        scratch.mkdir(parents=True, exist_ok=True)
        self.home = Path(tempfile.mkdtemp(prefix=f"{setup.name}-", dir=scratch))
        self.data = self.home / "data"
        self.data.mkdir()

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            shutil.rmtree(self.home)
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()
        shutil.rmtree(self.home)

    def start(self) -> None:
        """Returns once the server has loaded its data and answers."""
        setup = self.setup
        self.port, self.tls_port, self.http_port = free_ports(3)
        log = ["yes", "--appendfsync", setup.fsync] if setup.fsync else ["no"]
        command = pinned(setup.cores, setup.binary, "--port", self.port, "--dir", self.data)
        command += ["--maxclients", str(MAX_CLIENTS), "--appendonly", *log, *setup.flags]
        self.load_flags = ["--port", str(self.port)]
        if setup.tls:
            certificates.make(self.home)
            command += ["--tls-port", str(self.tls_port), *certificates.server_flags(self.home)]
            self.load_flags = ["--port", str(self.tls_port), *certificates.client_flags(self.home)]
        if setup.http:
            command += ["--http-port", str(self.http_port)]
        with (self.home / "output").open("ab") as output:
            self.process = subprocess.Popen(command, stdout=output, stderr=output)
        try:
            wait_until(self._is_ready, f"{setup.name} to start", every_s=0.005)
        except BaseException:
            self.kill()
            raise

    def _is_ready(self) -> bool:
        self.check_alive()
        try:
            with self.client() as client:
                return client.call("EXISTS", "ready") is not None
        except ConnectionError:
            return False
        except BenchError as error:
            if str(error).startswith("LOADING"):
                return False
            raise

    def check_alive(self) -> None:
        if (status := self.process.poll()) is not None:
            tail = (self.home / "output").read_text(errors="replace")[-600:]
            raise BenchError(f"{self.setup.name} exited with status {status}: {tail}")

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def client(self) -> Client:
        return Client(self.port)

    def is_checkpointing(self) -> bool:
        with self.client() as client:
            info = client.info("persistence")
        return "1" in (info.get("aof_rewrite_in_progress"), info.get("aof_rewrite_scheduled"))

    def start_checkpoint(self) -> None:
        """Does nothing while one is running."""
        try:
            with self.client() as client:
                client.call("BGREWRITEAOF")
        except BenchError as error:
            if "in progress" not in str(error):
                raise

    def settle(self) -> None:
        """Waits for background work, which would otherwise be charged to the next run."""
        if self.setup.fsync:
            wait_until(lambda: not self.is_checkpointing(), "a checkpoint", every_s=0.05)
            os.sync()
        for _ in range(200):
            before_ns = self.cpu_ns()
            time.sleep(0.01)
            if self.cpu_ns() - before_ns < 1_000_000:
                return

    def cpu_ns(self) -> int:
        """User and system time of all threads, from the clock that clock_getcpuclockid names."""
        return time.clock_gettime_ns((~self.process.pid << 3) | 2)

    def resident_bytes(self) -> int:
        pages = Path(f"/proc/{self.process.pid}/statm").read_text().split()[1]
        return int(pages) * resource.getpagesize()

    def anonymous_bytes(self) -> int:
        """The resident bytes less those of files, such as code that runs for the first time."""
        _, resident, of_files, *_ = Path(f"/proc/{self.process.pid}/statm").read_text().split()
        return (int(resident) - int(of_files)) * resource.getpagesize()

    def descriptors(self) -> int:
        return len(os.listdir(f"/proc/{self.process.pid}/fd"))

    def disk_bytes(self) -> int:
        total = 0
        for folder, _, names in os.walk(self.data):
            for name in names:
                with contextlib.suppress(FileNotFoundError):
                    total += Path(folder, name).stat().st_size
        return total
