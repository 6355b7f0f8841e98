"""What a suite measures with: the contenders, the cores, and runs that take turns."""

import contextlib
import shutil
import subprocess
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

from bench.results import Results, Sample
from bench.servers import Server, Setup
from bench.wire import HOST, BenchError

SHUNTD, SHUNTD_EPOLL = "shuntd", "shuntd-epoll"
REDIS, VALKEY, VALKEY_THREADS = "redis", "valkey", "valkey-threads"
PEERS = (REDIS, VALKEY, VALKEY_THREADS)
TITLES = {
    SHUNTD: "shuntd",
    SHUNTD_EPOLL: "shuntd, epoll",
    REDIS: "Redis",
    VALKEY: "Valkey",
    VALKEY_THREADS: "Valkey, I/O threads",
}
FAILURES = (BenchError, OSError, subprocess.SubprocessError)

Case: TypeAlias = Callable[[Server], Sample]


def find_program(name: str) -> Path:
    if (path := shutil.which(name)) is None:
        raise BenchError(f"{name} is not on PATH")
    return Path(path)


@dataclass(frozen=True)
class Rig:
    shuntd: Path
    loadgen: Path
    cores: tuple[int, int]
    runs: int
    seconds: float
    """Of load in one run."""
    scale: float
    """Of the data sets; 1 in a full run."""
    scratch: Path
    results: Results

    def sized(self, count: int) -> int:
        return max(1, round(count * self.scale))

    def client_cores(self, server: Server) -> tuple[int, ...]:
        """The other core when the server has one, and otherwise both."""
        return self.cores[1:] if len(server.setup.cores) == 1 else self.cores

    def setup(self, name: str, cores: tuple[int, ...], fsync: str | None = None) -> Setup:
        if name not in PEERS:
            driver = "epoll" if name == SHUNTD_EPOLL else "uring"
            return Setup(
                name, self.shuntd, cores, fsync, ("--io", driver, "--shards", str(len(cores)))
            )
        binary = find_program("redis-server" if name == REDIS else "valkey-server")
        threads = ("--io-threads", str(len(cores))) if name == VALKEY_THREADS else ()
        return Setup(name, binary, cores, fsync, ("--bind", HOST, "--save", "", *threads))

    @contextlib.contextmanager
    def _start(self, setups: Sequence[Setup]) -> Iterator[list[Server]]:
        with contextlib.ExitStack() as stack:
            yield [stack.enter_context(Server(setup, self.scratch)) for setup in setups]

    def on_one_core(
        self, names: Sequence[str] = (SHUNTD, REDIS, VALKEY)
    ) -> contextlib.AbstractContextManager[list[Server]]:
        return self._start([self.setup(name, self.cores[:1]) for name in names])

    def on_two_cores(
        self,
        names: Sequence[str] = (SHUNTD, *PEERS),
        fsync: str | None = None,
        flags: tuple[str, ...] = (),
    ) -> contextlib.AbstractContextManager[list[Server]]:
        setups = [self.setup(name, self.cores, fsync) for name in names]
        return self._start([replace(setup, flags=setup.flags + flags) for setup in setups])

    def interleave(self, servers: Sequence[Server], cases: Mapping[str, Case]) -> None:
        """Runs every case on every server, round by round, with another server first each round."""
        failed = set()
        for run in range(self.runs):
            first = run % len(servers)
            for case, measure in cases.items():
                for server in (*servers[first:], *servers[:first]):
                    key = case, server.setup.name
                    if key not in failed and not self._run_once(server, case, measure):
                        failed.add(key)

    def calibration(self) -> "Rig":
        """For figures that only set the load of later runs."""
        return replace(self, runs=min(self.runs, 3))

    def _run_once(self, server: Server, case: str, measure: Case) -> bool:
        name = server.setup.name
        samples = self.results.samples.setdefault(case, {}).setdefault(name, [])
        try:
            samples.append(measure(server))
            server.settle()
        except FAILURES as error:
            samples.clear()
            self.results.errors.append(f"{case} on {name}: {error}")
            server.reset()
            return False
        return True
