"""What the project aims for. A run compares on the terminal; the page shows none of it."""

from collections.abc import Sequence
from dataclasses import dataclass

from bench.contenders import PEERS, SHUNTD
from bench.metrics import Metric, Row
from bench.results import Results


@dataclass(frozen=True)
class Target:
    case: str
    metric: Metric
    ratio: float
    """For the subject over the best of `against`: a floor if higher is better."""
    against: Sequence[str] = PEERS
    subject: str = SHUNTD

    def verdict(self, results: Results) -> str | None:
        """None without the figures."""
        measured = Row(self.case, self.metric).ratio(results, self.subject, self.against)
        if measured is None:
            return None
        is_floor = self.metric.higher_is_better
        is_met = measured >= self.ratio if is_floor else measured <= self.ratio
        reference = "the best peer" if self.against == PEERS else " or ".join(self.against)
        return (
            f"{'met' if is_met else 'MISSED':<7}{self.case}, {self.metric.title}: {self.subject}"
            f" is {measured:.2f}× {reference} ({'≥' if is_floor else '≤'} {self.ratio:g})"
        )
