"""A network namespace for each member, bridged in the soak's own. The machine's is not touched."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from bench.group import Place
from bench.servers import wait_until

INSIDE = "SHUNTD_SOAK_OUTER_NETWORK"
SUBNET = "10.77.0"
NOBODY = "02:00:00:00:00:01"


def _namespace(pid: int | str = "self") -> str:
    return str(Path(f"/proc/{pid}/ns/net").readlink())


def enter_own_namespace() -> None:
    """Starts the soak again in a new one, unless that has been done."""
    if os.environ.get(INSIDE, _namespace()) == _namespace():
        as_root = [] if os.geteuid() == 0 else ["--user", "--map-root-user"]
        command = ["unshare", *as_root, "--net", *sys.orig_argv]
        os.execvpe(command[0], command, os.environ | {INSIDE: _namespace()})


def _ip(launcher: Sequence[str], *commands: str) -> None:
    subprocess.run([*launcher, "ip", "-batch", "-"], input="\n".join(commands).encode(), check=True)


@contextlib.contextmanager
def places(count: int) -> Iterator[list[Place]]:
    _ip((), "link add hub type bridge", f"address add {SUBNET}.254/24 dev hub", "link set hub up")
    with contextlib.ExitStack() as holders:
        yield [_add_place(number, holders) for number in range(1, count + 1)]


def _add_place(number: int, holders: contextlib.ExitStack) -> Place:
    # A namespace lasts while a process is in it, and this one ends with its input.
    holder = subprocess.Popen(["unshare", "--net", "cat"], stdin=subprocess.PIPE)
    holders.enter_context(holder)
    wait_until(lambda: _namespace(holder.pid) != _namespace(), "a namespace")
    launcher, host = ("nsenter", f"--net=/proc/{holder.pid}/ns/net"), f"{SUBNET}.{number}"
    cable = f"link add cable{number} type veth peer name eth0 netns {holder.pid}"
    _ip((), cable, f"link set cable{number} master hub up")
    _ip(launcher, f"address add {host}/24 dev eth0", "link set eth0 up", "link set lo up")
    return Place(host, 6379, 26379, launcher)


def cut(sender: Place, receiver: Place) -> None:
    """The packets go to a card that does not exist, so the sender gets no error."""
    _ip(sender.launcher, f"neighbor replace {receiver.host} lladdr {NOBODY} dev eth0 nud permanent")


def mend(sender: Place, receiver: Place) -> None:
    _ip(sender.launcher, f"neighbor delete {receiver.host} dev eth0")
