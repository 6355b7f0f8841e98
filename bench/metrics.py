"""What is measured, and how one server's figure compares with those of others."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

from bench.contenders import PEERS, SHUNTD
from bench.results import Results


@dataclass(frozen=True)
class Metric:
    key: str
    title: str
    higher_is_better: bool = False


JOBS = Metric("jobs_per_s", "jobs/s", higher_is_better=True)
EFFICIENCY = Metric("requests_per_cpu_s", "requests per CPU-second", higher_is_better=True)
CPU = Metric("cpu_ns", "CPU ns per request")
P50 = Metric("latency_p50_us", "p50, µs")
P99 = Metric("latency_p99_us", "p99, µs")


@dataclass(frozen=True)
class Row:
    case: str
    metric: Metric

    def ratio(self, results: Results, subject: str, against: Sequence[str]) -> float | None:
        """The median of each round's ratio to the other server that has the best median.

        The machine's speed drifts between rounds, and that cancels out within one.
        None if a server on either side failed: a missing one might have been the best.
        """
        entered = [name for name in against if name in results.samples.get(self.case, {})]
        others = [results.values(self.case, name, self.metric.key) for name in entered]
        ours = results.values(self.case, subject, self.metric.key)
        if not (ours and others and all(values and all(values) for values in others)):
            return None
        best = (max if self.metric.higher_is_better else min)(others, key=median)
        return median(mine / theirs for mine, theirs in zip(ours, best, strict=False))

    def lead(self, results: Results) -> float | None:
        """How many times better shuntd is than the best peer, whichever way the metric points."""
        ratio = self.ratio(results, SHUNTD, PEERS)
        if not ratio:
            return None
        return ratio if self.metric.higher_is_better else 1 / ratio
