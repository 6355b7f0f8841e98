"""Describes the hardware and the versions that the figures came from."""

import datetime
import os
import platform
import re
import shutil
import subprocess
from pathlib import Path

PROGRAMS = ("redis-server", "valkey-server")


def _version(program: str) -> str:
    if shutil.which(program) is None:
        return "not installed"
    done = subprocess.run([program, "--version"], capture_output=True, text=True, check=False)
    version = re.search(r"\d+\.\d+\.\d+", done.stdout + done.stderr)
    allocator = re.search(r"malloc=(\S+)", done.stdout)
    return (version[0] if version else "unknown") + (
        f" ({allocator[1]} malloc)" if allocator else ""
    )


def describe(shuntd: Path) -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory_gib = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    kernel = platform.release().split("-")[0]
    programs = {"shuntd": str(shuntd)} | {name: name for name in PROGRAMS}
    versions = ", ".join(f"{name} {_version(path)}" for name, path in programs.items())
    processor = model[1] if model else platform.machine()
    hardware = f"{processor}, {os.cpu_count()} cores, {memory_gib:.0f} GiB, Linux {kernel}"
    return f"Measured on {datetime.date.today()}: {hardware}.\n{versions}."
