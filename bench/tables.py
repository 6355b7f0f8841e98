"""Results as Markdown tables."""

import statistics
from collections.abc import Iterable, Mapping, Sequence

from bench.contenders import CONTENDERS, EIGHT_SHARDS, ONE_SHARD, PEERS, SHUNTD, USUAL
from bench.metrics import CPU, JOBS, Row
from bench.results import Results, at_depth


def number(value: float) -> str:
    """Three significant digits."""
    rounded = float(f"{value:.3g}")
    for size, suffix in ((1e9, "G"), (1e6, "M"), (1e4, "k")):
        if rounded >= size:
            return f"{rounded / (1e3 if suffix == 'k' else size):g}{suffix}"
    return f"{rounded:g}"


def _markdown(header: Sequence[str], lines: Iterable[Sequence[str]]) -> str:
    body = (f"| {' | '.join(line)} |" for line in lines)
    return "\n".join([f"| {' | '.join(header)} |", "|---" * len(header) + "|", *body])


def _cell(results: Results, row: Row, server: str) -> str:
    if results.has_failed(row.case, server):
        return "failed"
    values = results.values(row.case, server, row.metric.key)
    if not values:
        return ""
    median = statistics.median(values)
    text = number(median)
    if len(values) > 1 and median:
        text += f" ±{(max(values) - min(values)) / 2 / median:.0%}"
    if row.metric.higher_is_better and results.median(row.case, server, "client_bound"):
        text += " †"
    return text


def _times(ratio: float | None) -> str:
    if ratio is None:
        return ""
    return f"{ratio:.2f}×" if ratio < 10 else f"{number(ratio)}×"


def table(figures: Sequence[tuple[Results, Row]], columns: Sequence[str]) -> str:
    """A measure that all rows share goes in the heading. A lead needs a peer."""
    measures = {row.metric.title for _, row in figures}
    heading = [f"Work ({measures.pop()})"] if len(measures) == 1 else ["Work", "Measure"]
    lead = ["Lead"] if set(columns) & set(PEERS) else []
    lines = (
        [
            *(row.case, row.metric.title)[: len(heading)],
            *(_cell(results, row, name) for name in columns),
            *(_times(row.lead(results)) for _ in lead),
        ]
        for results, row in figures
    )
    return _markdown([*heading, *(CONTENDERS[name].title for name in columns), *lead], lines)


def behind(figures: Iterable[tuple[Results, Row]]) -> str:
    """The rows that a peer wins, and those in which shuntd failed."""
    lost = [
        (results, row)
        for results, row in figures
        if round(row.lead(results) or 1, 2) < 1 or results.has_failed(row.case, SHUNTD)
    ]
    return table(lost, USUAL) if lost else "No row on this page has a peer ahead."


def shards(works: Mapping[str, Results], depths: Sequence[int]) -> str:
    """For each work and depth, the rates with two and with eight shards over that with one."""

    def cell(work: str, depth: int) -> str:
        row = Row(at_depth(work, depth), JOBS)
        ratios = (row.ratio(works[work], name, [ONE_SHARD]) for name in (SHUNTD, EIGHT_SHARDS))
        return " / ".join(_times(ratio) or "none" for ratio in ratios)

    lines = ([work, *(cell(work, depth) for depth in depths)] for work in works)
    return _markdown(["Work", *(f"Pipeline {depth}" for depth in depths)], lines)


def for_terminal(results: Results, rows: Sequence[Row]) -> str:
    """Every case and server that ran, shown on the page or not, with the server's CPU time."""
    lines = []
    for case, by_server in results.samples.items():
        for row in [row for row in rows if row.case == case] or [Row(case, JOBS)]:
            lines.append(f"{case}, {row.metric.title}")
            for name in filter(by_server.__contains__, CONTENDERS):
                cpu_ns = results.median(case, name, CPU.key)
                cores = results.median(case, name, "server_load")
                cost = f"{cpu_ns:>9,.0f} ns, {cores:.2f} cores" if cpu_ns and cores else ""
                lines.append(f"  {name:<16}{_cell(results, row, name):<16}{cost}".rstrip())
    return "\n".join(lines)
