"""Verdicts, and the rewriting of the document."""

import tempfile
import unittest
from pathlib import Path
from xml.etree import ElementTree

from bench import document, tables
from bench.results import Results
from bench.servers import ROOT
from bench.suites import ALL
from bench.targets import JOBS, P99, Row
from bench.wire import BenchError


def results(metric, **servers):
    runs = {name: [{metric.key: value} for value in values] for name, values in servers.items()}
    return Results("", {"case": runs})


class Verdicts(unittest.TestCase):
    def test_throughput_is_judged_by_medians_against_the_faster_peer(self):
        figures = results(JOBS, shuntd=[1, 300, 9000], redis=[100], valkey=[200])
        self.assertTrue(Row("case", JOBS, ratio=1.5).is_met(figures))
        self.assertIs(Row("case", JOBS, ratio=1.6).is_met(figures), False)

    def test_latency_is_judged_against_the_quicker_peer(self):
        figures = results(P99, shuntd=[150], redis=[100], valkey=[200])
        self.assertIs(Row("case", P99, ratio=1).is_met(figures), False)

    def test_a_failed_peer_leaves_the_target_unmet(self):
        figures = results(JOBS, shuntd=[300], redis=[100], valkey=[])
        summary = tables.summary([("suite", figures, [Row("case", JOBS, ratio=1)])])
        self.assertIn("meets 0 of 1", summary)
        self.assertIn("not measured", summary)

    def test_a_loss_without_a_target_is_in_the_summary(self):
        figures = results(JOBS, shuntd=[50], redis=[100])
        self.assertIn(
            "| 0.5× |  | behind |", tables.summary([("suite", figures, [Row("case", JOBS)])])
        )

    def test_numbers_keep_three_digits(self):
        shown = [tables.number(value) for value in (0.01234, 1234, 12345, 999_999)]
        self.assertEqual(shown, ["0.0123", "1230", "12.3k", "1M"])


class Document(unittest.TestCase):
    def test_prose_outside_the_markers_stays(self):
        text = "before <!-- bench:a -->old<!-- /bench:a --> after"
        expected = "before <!-- bench:a -->\n\nnew\n\n<!-- /bench:a --> after"
        self.assertEqual(document.replace_block(text, "a", "new"), expected)

    def test_a_missing_marker_is_an_error(self):
        with self.assertRaises(BenchError):
            document.replace_block("<!-- bench:a --> prose", "a", "new")

    def test_every_suite_has_its_place_and_its_charts(self):
        folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        for suite in ALL:
            sample = {row.metric.key: 7.0 for row in suite.rows}
            samples = {row.case: {"shuntd": [sample], "redis": [sample]} for row in suite.rows}
            Results(f"conditions of {suite.name}.", samples).save(folder / f"{suite.name}.json")
        document.rewrite(ROOT / "BENCHMARKS.md", folder / "out.md", ALL, folder)
        text = (folder / "out.md").read_text(encoding="utf-8")
        self.assertNotIn("not measured", text)
        for suite in ALL:
            self.assertIn(f"conditions of {suite.name}.", text)
            for chart in suite.charts:
                svg = ElementTree.parse(folder / document.CHART_FOLDER / f"{chart.file}.svg")
                self.assertIn(chart.title, svg.getroot().itertext())
