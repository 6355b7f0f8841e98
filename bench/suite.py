"""A suite: how to measure it, the table and the charts that show it, and its targets."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from bench.charts import Chart
from bench.contenders import USUAL
from bench.metrics import Row
from bench.rig import Rig
from bench.targets import Target


@dataclass(frozen=True)
class Suite:
    name: str
    """For `--only`, the results file and the markers in BENCHMARKS.md."""
    measure: Callable[[Rig], None]
    rows: Sequence[Row]
    columns: Sequence[str] = USUAL
    """The servers that the page shows."""
    charts: Sequence[Chart] = ()
    targets: Sequence[Target] = ()
