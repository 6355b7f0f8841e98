"""Rewrites the parts of BENCHMARKS.md between markers, and their charts. The prose stays."""

from collections.abc import Sequence
from pathlib import Path

from bench import charts, tables
from bench.results import Results
from bench.suite import Suite
from bench.wire import BenchError

CHART_FOLDER = "docs/charts"


def replace_block(text: str, name: str, body: str) -> str:
    opening, closing = f"<!-- bench:{name} -->", f"<!-- /bench:{name} -->"
    before, opened, rest = text.partition(opening)
    _, closed, after = rest.partition(closing)
    if not (opened and closed):
        raise BenchError(f"the document lacks {opening} or {closing}")
    return f"{before}{opening}\n\n{body}\n\n{closing}{after}"


def _suite_block(suite: Suite, results: Results, folder: Path) -> str:
    parts = [tables.suite_table(results, suite.rows)]
    for chart in suite.charts:
        if svg := charts.draw(chart, results):
            link = f"{CHART_FOLDER}/{chart.file}.svg"
            (folder / CHART_FOLDER).mkdir(parents=True, exist_ok=True)
            (folder / link).write_text(svg, encoding="utf-8")
            parts.append(f"![{chart.title}]({link})")
    return "\n\n".join(parts)


def rewrite(source: Path, destination: Path, suites: Sequence[Suite], stored: Path) -> None:
    """A suite without stored results keeps its block, and the summary then says so."""
    text = source.read_text(encoding="utf-8")
    present, absent = [], []
    for suite in suites:
        if (path := stored / f"{suite.name}.json").exists():
            results = Results.load(path)
            text = replace_block(text, suite.name, _suite_block(suite, results, destination.parent))
            present.append((suite.name, results, suite.rows))
        else:
            absent.append(f"`{suite.name}`")
    if present:
        gaps = f"\n\nNot counted here: {', '.join(absent)}." if absent else ""
        text = replace_block(text, "summary", tables.summary(present) + gaps)
    if (machine := stored / "machine.md").exists():
        text = replace_block(text, "machine", machine.read_text(encoding="utf-8"))
    destination.write_text(text, encoding="utf-8")
