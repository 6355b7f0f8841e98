"""What a suite measures with: the cores, and runs that take turns on new servers."""

import re
import shutil
import subprocess
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self, TypeAlias

from bench.contenders import BASELINE, CONTENDERS, USUAL
from bench.results import Results, Sample
from bench.servers import Server, Setup
from bench.wire import BenchError

FAILURES = (BenchError, OSError, subprocess.SubprocessError)

Case: TypeAlias = Callable[[Server], Sample]


def find_program(name: str) -> Path:
    if (path := shutil.which(name)) is None:
        raise BenchError(f"{name} is not on PATH")
    return Path(path)


@dataclass(frozen=True)
class Entry:
    """A case, and the servers to run it on."""

    measure: Case
    servers: Sequence[str] = USUAL
    fsync: str | None = "everysec"
    core_count: int = 2
    tls: bool = False
    http: bool = False


@dataclass(frozen=True)
class Rig:
    shuntd: Path
    baseline: Path | None
    loadgen: Path
    cores: tuple[int, int]
    runs: int
    seconds: float
    """Of load in one run."""
    scale: float
    """Of the data sets and the warm-up; 1 in a full run."""
    cases: re.Pattern[str]
    """Selects the cases to run."""
    servers: Sequence[str]
    """Unless empty, takes the place of each case's own."""
    scratch: Path
    results: Results

    def sized(self, count: int) -> int:
        return max(1, round(count * self.scale))

    def client_cores(self, server: Server) -> tuple[int, ...]:
        """The other core when the server has one, and otherwise both."""
        return self.cores[1:] if len(server.setup.cores) == 1 else self.cores

    def once(self) -> Self:
        """For figures that hardly vary."""
        return replace(self, runs=1)

    def compare(self, entries: Mapping[str, Entry]) -> None:
        """Runs every case on its servers, round by round, with another server first each round."""
        for run in range(self.runs):
            for case in filter(self.cases.search, entries):
                entry = entries[case]
                names = [n for n in self.servers or entry.servers if n != BASELINE or self.baseline]
                first = run % len(names)
                for name in (*names[first:], *names[:first]):
                    self._run_once(case, entry, name)

    def _setup(self, entry: Entry, name: str) -> Setup:
        contender = CONTENDERS[name]
        shuntd = self.baseline if name == BASELINE and self.baseline else self.shuntd
        binary = find_program(contender.program) if contender.program else shuntd
        cores = self.cores[: entry.core_count]
        return Setup(name, binary, cores, entry.fsync, contender.flags, entry.tls, entry.http)

    def _run_once(self, case: str, entry: Entry, name: str) -> None:
        """One failure voids a server's figures for the case."""
        by_server = self.results.samples.setdefault(case, {})
        if by_server.get(name) == []:
            return
        samples = by_server.setdefault(name, [])
        try:
            with Server(self._setup(entry, name), self.scratch) as server:
                samples.append(entry.measure(server))
        except FAILURES as error:
            samples.clear()
            self.results.errors.append(f"{case} on {name}: {error}")
