"""A suite: how to measure it, and the rows and charts that show it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from bench.charts import Chart, Group
from bench.rig import Rig
from bench.targets import Metric, Row


@dataclass(frozen=True)
class Suite:
    name: str
    """For `--only`, the results file and the markers in BENCHMARKS.md."""
    measure: Callable[[Rig], None]
    rows: Sequence[Row]
    charts: Sequence[Chart] = ()


def at_depth(work: str, depth: int) -> str:
    """The name of a case."""
    return f"{work}, pipeline {depth}"


def by_depth(work: str, depths: Sequence[int], metric: Metric) -> list[Group]:
    return [Group(f"pipeline {depth}", at_depth(work, depth), metric.key) for depth in depths]
