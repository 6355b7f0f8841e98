"""A row of a table, the target that it may carry, and whether the results meet it."""

from dataclasses import dataclass

from bench.results import Results
from bench.rig import PEERS, SHUNTD


@dataclass(frozen=True)
class Metric:
    key: str
    title: str
    higher_is_better: bool = False


JOBS = Metric("jobs_per_s", "jobs/s", higher_is_better=True)
REQUESTS = Metric("requests_per_s", "requests/s", higher_is_better=True)
EFFICIENCY = Metric("requests_per_cpu_s", "requests per CPU-second", higher_is_better=True)
CPU = Metric("cpu_ns", "CPU ns per request")
P50 = Metric("latency_p50_us", "p50, µs")
P99 = Metric("latency_p99_us", "p99, µs")


@dataclass(frozen=True)
class Row:
    case: str
    metric: Metric
    ratio: float | None = None
    """The target for shuntd's median over the reference's: a floor if higher is better."""
    limit: float | None = None
    """Or a ceiling on shuntd's median itself."""
    against: tuple[str, ...] = PEERS
    """The reference is the best of these servers..."""
    against_case: str | None = None
    """...or shuntd itself, in this other case."""

    def target(self) -> str:
        if self.ratio is not None:
            return f"{'≥' if self.metric.higher_is_better else '≤'} {self.ratio:g}×"
        return "" if self.limit is None else f"≤ {self.limit:g}"

    def measured_ratio(self, results: Results) -> float | None:
        """None if a server on either side failed: a missing peer might have been the best."""
        key = self.metric.key
        if self.against_case:
            medians = [results.median(self.against_case, SHUNTD, key)]
        else:
            entered = [name for name in self.against if name in results.samples.get(self.case, {})]
            medians = [results.median(self.case, name, key) for name in entered]
        ours = results.median(self.case, SHUNTD, key)
        known = [median for median in medians if median]
        if ours is None or not known or len(known) < len(medians):
            return None
        return ours / (max(known) if self.metric.higher_is_better else min(known))

    def is_met(self, results: Results) -> bool | None:
        """None without a target, or without the figures."""
        if self.limit is not None:
            ours = results.median(self.case, SHUNTD, self.metric.key)
            return None if ours is None else ours <= self.limit
        measured = self.measured_ratio(results)
        if self.ratio is None or measured is None:
            return None
        return measured >= self.ratio if self.metric.higher_is_better else measured <= self.ratio
