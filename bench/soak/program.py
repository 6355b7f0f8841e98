"""What the two soaks have in common as programs: their options, their start and their verdict."""

import argparse
import signal
import sys
from pathlib import Path

from bench.servers import ROOT, build_release


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--seconds", type=float, default=1200, help="default %(default)s")
    add("--rate", type=float, default=300, help="most jobs a second (default %(default)s)")
    add("--shuntd", type=Path, help="the server to soak (default: build it)")
    add("--dir", type=Path, default=ROOT / "target/soak", help="where its data goes")


def begin(shuntd: Path | None) -> Path:
    """Has SIGTERM clean up as Ctrl-C does, and gives the server, built if none is named."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if shuntd is None:
        build_release("shuntd")
    return (shuntd or ROOT / "target/release/shuntd").resolve()


def end(faults: list[str], success: str) -> int:
    """Prints the verdict, and gives the exit status."""
    for fault in list(dict.fromkeys(faults))[:20]:
        print(f"FAILED: {fault}", file=sys.stderr)
    if not faults:
        print(success)
    return 1 if faults else 0
