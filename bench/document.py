"""Rewrites the parts of BENCHMARKS.md between markers, and their charts. The prose stays."""

from pathlib import Path

from bench import charts, tables
from bench.results import Results
from bench.suite import Suite
from bench.suites import ALL, mixes
from bench.wire import BenchError

CHART_FOLDER = "docs/charts"


def replace_block(text: str, name: str, body: str) -> str:
    opening, closing = f"<!-- bench:{name} -->", f"<!-- /bench:{name} -->"
    before, opened, rest = text.partition(opening)
    _, closed, after = rest.partition(closing)
    if not (opened and closed):
        raise BenchError(f"the document lacks {opening} or {closing}")
    return f"{before}{opening}\n{body}\n{closing}{after}"


def _suite_block(suite: Suite, results: Results, folder: Path) -> str:
    parts = [tables.table([(results, row) for row in suite.rows], suite.columns)]
    for chart in suite.charts:
        if svg := charts.draw(chart, results):
            link = f"{CHART_FOLDER}/{chart.file}.svg"
            (folder / CHART_FOLDER).mkdir(parents=True, exist_ok=True)
            (folder / link).write_text(svg, encoding="utf-8")
            parts.append(f"![{chart.title}]({link})")
    return "\n\n".join(parts)


def rewrite(source: Path, destination: Path, stored: Path) -> None:
    """A block keeps its text unless all the results that it draws on are stored."""
    paths = {suite.name: stored / f"{suite.name}.json" for suite in ALL}
    found = {name: Results.load(path) for name, path in paths.items() if path.exists()}
    blocks = {
        suite.name: _suite_block(suite, found[suite.name], destination.parent)
        for suite in ALL
        if suite.name in found
    }
    if set(mixes.SUITE_OF.values()) <= found.keys():
        works = {work: found[name] for work, name in mixes.SUITE_OF.items()}
        blocks["shards"] = tables.shards(works, mixes.DEPTHS)
    if found.keys() == paths.keys():
        blocks["behind"] = tables.behind((found[s.name], row) for s in ALL for row in s.rows)
    if (machine := stored / "machine.md").exists():
        blocks["machine"] = machine.read_text(encoding="utf-8")
    text = source.read_text(encoding="utf-8")
    for name, body in blocks.items():
        text = replace_block(text, name, body)
    destination.write_text(text, encoding="utf-8")
