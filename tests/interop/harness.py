"""Processes, ports and waiting, for the fixtures in conftest.py."""

import contextlib
import os
import signal
import socket
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import redis

ROOT = Path(__file__).resolve().parents[2]
APPS = Path(__file__).resolve().parent / "apps"
TOOLS = ROOT / "target" / "interop"
SHUNTD = Path(os.environ.get("SHUNTD", ROOT / "target" / "debug" / "shuntd"))

# A passing test never waits this long.
PATIENCE_S = 90
# With these flags, Redis does not wait for more replicas before it sends its dump.
AT_ONCE = ("--repl-diskless-sync-delay", 0)

T = TypeVar("T")


def wait_until(what: str, condition: Callable[[], T | None]) -> T:
    """Poll until `condition` gives something true, and return that."""
    deadline = time.monotonic() + PATIENCE_S
    pause_s = 0.0005
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting until {what}"
        time.sleep(pause_s)
        pause_s = min(2 * pause_s, 0.05)
    return result


def reserve_port() -> socket.socket:
    """Bind a loopback port without listening on it.

    No parallel test is given it, yet a server that sets SO_REUSEADDR can listen there.
    """
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    return holder


def listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def seeds(default: str) -> range:
    """DIFFERENTIAL_SEEDS=FIRST:END chooses others, to replay a failure or to search further."""
    return range(*map(int, os.environ.get("DIFFERENTIAL_SEEDS", default).split(":")))


class Process:
    """A program in its own process group, with its output in a file."""

    def __init__(self, argv: list[str], log: Path, env: dict[str, str]) -> None:
        self.argv = argv
        self.log = log
        with log.open("wb") as output:
            self.popen = subprocess.Popen(
                argv,
                cwd=log.parent,
                env=os.environ | env,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )

    def output(self) -> str:
        return self.log.read_text(errors="replace")

    def kill(self) -> None:
        """SIGKILL the program and the children it forked."""
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.popen.pid, signal.SIGKILL)
        self.popen.wait()

    def terminate(self) -> int:
        """Send SIGTERM and return the exit status."""
        self.popen.terminate()
        return self.popen.wait(PATIENCE_S)


class Server:
    """A server that has finished loading, with a client that gives text replies."""

    def __init__(self, process: Process, port: int, password: str | None = None) -> None:
        self.process = process
        self.port = port
        self.url = f"redis://127.0.0.1:{port}/0"
        wait_until("the server listens", self._listens)
        self.client = redis.Redis("127.0.0.1", port, password=password, decode_responses=True)
        wait_until("the server has loaded", lambda: self.client.info()["loading"] == 0)

    def _listens(self) -> bool:
        assert self.process.popen.poll() is None, self.process.output()
        return listens(self.port)
