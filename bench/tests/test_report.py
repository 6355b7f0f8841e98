"""Comparisons, and the rewriting of the document."""

import tempfile
import unittest
from pathlib import Path
from xml.etree import ElementTree

from bench import document, tables
from bench.contenders import CONTENDERS, USUAL
from bench.metrics import JOBS, P99, Row
from bench.results import Results
from bench.servers import ROOT
from bench.suites import ALL
from bench.targets import Target
from bench.wire import BenchError


def results(metric, **servers):
    runs = {name: [{metric.key: value} for value in values] for name, values in servers.items()}
    return Results({"case": runs})


class Comparisons(unittest.TestCase):
    def test_throughput_is_judged_round_by_round_against_the_faster_peer(self):
        figures = results(JOBS, shuntd=[150, 600, 9000], redis=[50] * 3, valkey=[100, 800, 200])
        self.assertEqual(Row("case", JOBS).lead(figures), 1.5)
        self.assertRegex(Target("case", JOBS, 1.5).verdict(figures), "^met")
        self.assertRegex(Target("case", JOBS, 1.6).verdict(figures), "^MISSED")

    def test_latency_is_judged_against_the_quicker_peer(self):
        figures = results(P99, shuntd=[200], redis=[100], valkey=[400])
        self.assertEqual(Row("case", P99).lead(figures), 0.5)
        self.assertRegex(Target("case", P99, 1).verdict(figures), "^MISSED")

    def test_a_cost_of_nothing_is_no_loss(self):
        figures = results(P99, shuntd=[0], redis=[100])
        self.assertIsNone(Row("case", P99).lead(figures))

    def test_a_failed_peer_leaves_no_lead(self):
        figures = results(JOBS, shuntd=[300], redis=[100], valkey=[])
        table = tables.table([(figures, Row("case", JOBS))], USUAL)
        self.assertTrue(table.endswith("| case | 300 | 100 | failed |  |"), table)
        self.assertIsNone(Target("case", JOBS, 1).verdict(figures))

    def test_only_losses_and_failures_are_behind(self):
        figures = [
            (results(metric, shuntd=ours, redis=[100]), Row("case", metric))
            for metric, ours in ((JOBS, [50]), (JOBS, [150]), (P99, [40]), (P99, [400]), (P99, []))
        ]
        self.assertEqual(
            tables.behind(figures).splitlines()[2:],
            [
                "| case | jobs/s | 50 | 100 |  | 0.50× |",
                "| case | p99, µs | 400 | 100 |  | 0.25× |",
                "| case | p99, µs | failed | 100 |  |  |",
            ],
        )

    def test_shard_counts_are_compared_with_one_shard(self):
        rates = {"shuntd": 150, "shards-1": 100, "shards-8": 90, "redis": 10}
        samples = {name: [{JOBS.key: rate}] for name, rate in rates.items()}
        table = tables.shards({"work": Results({"work, pipeline 4": samples})}, [4])
        self.assertTrue(table.endswith("| work | 1.50× / 0.90× |"), table)

    def test_numbers_keep_three_digits(self):
        shown = [tables.number(value) for value in (0.01234, 1234, 12345, 999_999)]
        self.assertEqual(shown, ["0.0123", "1230", "12.3k", "1M"])


class Document(unittest.TestCase):
    def test_prose_outside_the_markers_stays(self):
        text = "before <!-- bench:a -->old<!-- /bench:a --> after"
        expected = "before <!-- bench:a -->\nnew\n<!-- /bench:a --> after"
        self.assertEqual(document.replace_block(text, "a", "new"), expected)

    def test_a_missing_marker_is_an_error(self):
        with self.assertRaises(BenchError):
            document.replace_block("<!-- bench:a --> prose", "a", "new")

    def test_every_suite_has_its_place_and_its_charts(self):
        folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        for place, suite in enumerate(ALL):
            sample = {row.metric.key: 7.0 + place for row in suite.rows}
            samples = {row.case: {name: [sample] for name in CONTENDERS} for row in suite.rows}
            Results(samples).save(folder / f"{suite.name}.json")
        document.rewrite(ROOT / "BENCHMARKS.md", folder / "out.md", folder)
        text = (folder / "out.md").read_text(encoding="utf-8")
        self.assertNotRegex(text, r"(?i)\b(targets?(?!/)|met|missed)\b|\| baseline")
        self.assertIn("No row on this page has a peer ahead.", text)
        for place, suite in enumerate(ALL):
            block = text.split(f"bench:{suite.name} -->")[1]
            self.assertEqual(block.count(f"| {7 + place} " * len(suite.columns)), len(suite.rows))
            for chart in suite.charts:
                svg = ElementTree.parse(folder / document.CHART_FOLDER / f"{chart.file}.svg")
                self.assertIn(chart.title, svg.getroot().itertext())
