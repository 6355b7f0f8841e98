"""Results as Markdown: a table for each suite, and the summary of all targets."""

import statistics
from collections.abc import Iterable, Sequence

from bench.results import Results
from bench.rig import SHUNTD, TITLES
from bench.targets import CPU, P50, Row


def number(value: float) -> str:
    """Three significant digits."""
    rounded = float(f"{value:.3g}")
    for size, suffix in ((1e9, "G"), (1e6, "M"), (1e4, "k")):
        if rounded >= size:
            return f"{rounded / (1e3 if suffix == 'k' else size):g}{suffix}"
    return f"{rounded:g}"


def _markdown(header: Sequence[str], lines: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(line)} |" for line in (header, ["---"] * len(header), *lines))


def _cell(results: Results, row: Row, server: str) -> str:
    if server not in results.samples.get(row.case, {}):
        return ""
    if not results.samples[row.case][server]:
        return "failed"
    values = results.values(row.case, server, row.metric.key)
    if not values:
        return ""
    median = statistics.median(values)
    text = number(median)
    if len(values) > 1 and median:
        text += f" ±{(max(values) - min(values)) / 2 / median:.0%}"
    if results.median(row.case, server, "client_bound"):
        text += " †"
    cpu_ns = results.median(row.case, server, CPU.key)
    if cpu_ns is not None and (row.metric.higher_is_better or row.metric == P50):
        text += f"<br>{cpu_ns:,.0f} ns"
    return text


def _ratio(results: Results, row: Row) -> str:
    ratio = row.measured_ratio(results)
    if ratio is None:
        return ""
    return f"{ratio:.3g}×" + (f" of “{row.against_case}”" if row.against_case else "")


def _verdict(results: Results, row: Row) -> str:
    verdicts = {True: "met", False: "**missed**", None: "**not measured**"}
    return verdicts[row.is_met(results)] if row.target() else ""


def suite_table(results: Results, rows: Sequence[Row]) -> str:
    entered = {name for by_server in results.samples.values() for name in by_server}
    servers = [name for name in TITLES if name in entered]
    header = ["Work", "Measure", *(TITLES[name] for name in servers), "Ratio", "Target", "Result"]
    lines = (
        [
            row.case,
            row.metric.title,
            *(_cell(results, row, name) for name in servers),
            _ratio(results, row),
            row.target(),
            _verdict(results, row),
        ]
        for row in rows
    )
    return f"{_markdown(header, lines)}\n\n{results.conditions}"


def summary(suites: Iterable[tuple[str, Results, Sequence[Row]]]) -> str:
    """Counts the targets, and lists those not met and every other case that a peer wins."""
    targets, met, lines = 0, 0, []
    for name, results, rows in suites:
        for row in rows:
            is_met = row.is_met(results)
            targets += bool(row.target())
            met += bool(is_met)
            ratio = None if row.against_case else row.measured_ratio(results)
            is_behind = (
                ratio is not None and ratio != 1 and (ratio < 1) == row.metric.higher_is_better
            )
            if is_behind or (row.target() and not is_met):
                figures = [_cell(results, row, SHUNTD).split("<br>")[0], _ratio(results, row)]
                verdict = _verdict(results, row) or "behind"
                lines.append([name, row.case, row.metric.title, *figures, row.target(), verdict])
    text = f"shuntd meets {met} of {targets} targets."
    if not lines:
        return text
    header = ["Suite", "Work", "Measure", "shuntd", "Ratio", "Target", "Result"]
    return f"{text} Where it misses one, or is behind:\n\n{_markdown(header, lines)}"
