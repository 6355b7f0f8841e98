"""The raw figures of one suite, and their JSON file."""

import json
import statistics
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Self, TypeAlias

Sample: TypeAlias = dict[str, float]
"""One run: a value for each metric."""


def at_depth(work: str, depth: int) -> str:
    """The name of a case."""
    return f"{work}, pipeline {depth}"


@dataclass
class Results:
    samples: dict[str, dict[str, list[Sample]]] = field(default_factory=dict)
    """By case, then by server. A server that failed in a case has an empty list."""
    errors: list[str] = field(default_factory=list)

    def has_failed(self, case: str, server: str) -> bool:
        return self.samples.get(case, {}).get(server) == []

    def values(self, case: str, server: str, metric: str) -> list[float]:
        runs = self.samples.get(case, {}).get(server, [])
        return [run[metric] for run in runs if metric in run]

    def median(self, case: str, server: str, metric: str) -> float | None:
        values = self.values(case, server, metric)
        return statistics.median(values) if values else None

    def save(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(asdict(self), indent=1))

    @classmethod
    def load(cls, path: Path) -> Self:
        return cls(**json.loads(path.read_text()))
