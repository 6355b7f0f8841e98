"""Runs the benchmarks against servers that it starts itself, and rewrites BENCHMARKS.md."""

import argparse
import os
import re
import signal
import sys
import time
import traceback
from pathlib import Path

from bench import document, machine, tables
from bench.contenders import BASELINE, CONTENDERS
from bench.results import Results
from bench.rig import FAILURES, Rig
from bench.servers import ROOT, build_release, raise_file_limit
from bench.suite import Suite
from bench.suites import ALL

FULL_RUNS = 3
DOCUMENT = ROOT / "BENCHMARKS.md"
RELEASE = ROOT / "target/release"


def parse_arguments() -> argparse.Namespace:
    names = [suite.name for suite in ALL]
    parser = argparse.ArgumentParser(prog="python3 -m bench", description=__doc__)
    add = parser.add_argument
    add("--only", nargs="+", choices=names, default=names, metavar="SUITE", help=", ".join(names))
    add("--cases", default="", metavar="REGEX", help="only the cases that match; makes a trial")
    others = f"in place of each case's own; makes a trial: {', '.join(CONTENDERS)}"
    add("--servers", nargs="+", choices=CONTENDERS, default=[], metavar="SERVER", help=others)
    add("--quick", action="store_true", help="one short run on a tenth of the data")
    add("--runs", type=int, help=f"runs of each case (default {FULL_RUNS}); fewer make a trial")
    add("--seconds", type=float, help="of load in a run (default 0.5)")
    add("--render", action="store_true", help="measure nothing; write from the stored results")
    add("--shuntd", type=Path, help="the server to measure (default: build it)")
    add("--baseline", type=Path, help="another shuntd to compare with, on the terminal only")
    add("--loadgen", type=Path, help="the load generator (default: build it)")
    add("--results", type=Path, default=ROOT / "target/bench", help="for raw results and data")
    arguments = parser.parse_args()
    if arguments.runs is None:
        arguments.runs = 1 if arguments.quick else FULL_RUNS
    if arguments.seconds is None:
        arguments.seconds = 0.1 if arguments.quick else 0.5
    if arguments.runs < 1 or not 0 < arguments.seconds <= 60:
        parser.error("--runs must be at least 1, and --seconds above 0 and at most 60")
    try:
        re.compile(arguments.cases)
    except re.error as error:
        parser.error(f"--cases: {error}")
    if BASELINE in arguments.servers and not arguments.baseline:
        parser.error(f"--servers {BASELINE} needs --baseline")
    if len(os.sched_getaffinity(0)) < 2:
        parser.error("the benchmarks need two cores")
    return arguments


def run_suite(suite: Suite, arguments: argparse.Namespace, stored: Path) -> Results:
    """Whatever goes wrong in a suite is recorded with what it had measured until then."""
    first, second, *_ = sorted(os.sched_getaffinity(0))
    results = Results()
    rig = Rig(
        shuntd=arguments.shuntd,
        baseline=arguments.baseline and arguments.baseline.resolve(),
        loadgen=arguments.loadgen,
        cores=(first, second),
        runs=arguments.runs,
        seconds=arguments.seconds,
        scale=0.1 if arguments.quick else 1,
        cases=re.compile(arguments.cases),
        servers=arguments.servers,
        scratch=stored / "servers",
        results=results,
    )
    try:
        suite.measure(rig)
    except FAILURES as error:
        results.errors.append(str(error))
    except Exception:
        results.errors.append(traceback.format_exc())
    results.save(stored / f"{suite.name}.json")
    return results


def build_what_is_not_given(arguments: argparse.Namespace) -> None:
    for option, package in (("shuntd", "shuntd"), ("loadgen", "shuntd-loadgen")):
        if getattr(arguments, option) is None:
            build_release(package)
            setattr(arguments, option, RELEASE / package)
        setattr(arguments, option, getattr(arguments, option).resolve())


def main() -> int:
    arguments = parse_arguments()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    is_trial = arguments.quick or arguments.runs < FULL_RUNS or arguments.cases or arguments.servers
    stored = arguments.results.resolve() / ("trial" if is_trial else "page")
    destination = stored / DOCUMENT.name if is_trial else DOCUMENT
    stored.mkdir(parents=True, exist_ok=True)
    failures = 0
    if not arguments.render:
        build_what_is_not_given(arguments)
        raise_file_limit()
        (stored / "machine.md").write_text(machine.describe(arguments.shuntd), encoding="utf-8")
        for suite in (suite for suite in ALL if suite.name in arguments.only):
            print(f"\n## {suite.name}", flush=True)
            start = time.monotonic()
            results = run_suite(suite, arguments, stored)
            document.rewrite(DOCUMENT, destination, stored)
            verdicts = filter(None, (target.verdict(results) for target in suite.targets))
            print(tables.for_terminal(results, suite.rows), *verdicts, sep="\n")
            print(f"Took {time.monotonic() - start:.0f} s.", flush=True)
            for error in results.errors:
                print(f"FAILED: {error}", file=sys.stderr)
            failures += len(results.errors)
    document.rewrite(DOCUMENT, destination, stored)
    print(f"\nWrote {destination}; the raw results are in {stored}.")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
