"""What the clients know about each job, and what that proves.

A job is finished when an LREM answers 1. A request that a kill cut off may or may not have
run, so the few jobs whose push or acknowledgement was cut off are allowed either outcome.
"""

from collections import Counter
from dataclasses import dataclass, field

from bench.wire import JOB_BYTES

ID_DIGITS = 12


def _payload(job: int) -> bytes:
    return (b"%0*d" % (ID_DIGITS, job)).ljust(JOB_BYTES, b"x")


@dataclass
class Ledger:
    finished: bytearray = field(default_factory=bytearray)
    """Per job, whether it was finished."""
    owed: set[int] = field(default_factory=set)
    """Accepted by the server, and not finished."""
    in_doubt: set[int] = field(default_factory=set)
    counts: Counter[str] = field(default_factory=Counter)
    faults: list[str] = field(default_factory=list)

    def issue(self) -> tuple[int, bytes]:
        self.finished.append(False)
        return len(self.finished) - 1, _payload(len(self.finished) - 1)

    def accept(self, job: int) -> None:
        self.counts["pushed"] += 1
        # A worker can be quicker than the reply to the push.
        if not self.finished[job]:
            self.owed.add(job)

    def identify(self, element: bytes) -> int | None:
        digits = element[:ID_DIGITS]
        if (
            digits.isdigit()
            and int(digits) < len(self.finished)
            and element == _payload(int(digits))
        ):
            return int(digits)
        self.faults.append(f"a worker got {element!r}, which nobody pushed")
        return None

    def finish(self, job: int, outcome: str) -> None:
        if self.finished[job]:
            self.faults.append(f"job {job} was doubled")
        self.finished[job] = True
        self.owed.discard(job)
        self.counts[outcome] += 1

    def close(self) -> None:
        """To be called once the server's lists are empty."""
        self.counts["acknowledged as the server died"] = len(self.owed & self.in_doubt)
        if lost := sorted(self.owed - self.in_doubt):
            self.faults.append(f"{len(lost)} jobs were lost, first {lost[:5]}")
        if not self.counts["completed"]:
            self.faults.append("no job was completed")
