"""A small blocking RESP2 client, for set-up and for the checks that need no load generator."""

import os
import socket
from collections.abc import Iterator, Sequence
from typing import Self, TypeAlias

HOST = "127.0.0.1"
JOB_BYTES = 64
PAGE_JOBS = 1000

Word: TypeAlias = str | bytes | int
Reply: TypeAlias = "bytes | int | list[Reply] | None"


class BenchError(Exception):
    """A server or a driver did not do what a measurement needs."""


def encode(*words: Word) -> bytes:
    parts = (word if isinstance(word, bytes) else str(word).encode() for word in words)
    return b"*%d\r\n" % len(words) + b"".join(b"$%d\r\n%b\r\n" % (len(p), p) for p in parts)


def random_jobs(count: int) -> list[str]:
    """Jobs that a checkpoint cannot compress away."""
    return [os.urandom(JOB_BYTES // 2).hex() for _ in range(count)]


class Client:
    def __init__(self, port: int, host: str = HOST) -> None:
        self.socket = socket.create_connection((host, port), timeout=120)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.input = self.socket.makefile("rb")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.input.close()
        self.socket.close()

    def read(self) -> Reply:
        line = self.input.readline()
        kind, text = line[:1], line[1:-2]
        if kind == b"+":
            return text
        if kind == b":":
            return int(text)
        if kind not in (b"$", b"*"):
            raise BenchError(text.decode(errors="replace") or "the server closed the connection")
        if text == b"-1":
            return None
        if kind == b"$":
            return self.input.read(int(text) + 2)[:-2]
        return [self.read() for _ in range(int(text))]

    def call(self, *words: Word) -> Reply:
        self.socket.sendall(encode(*words))
        return self.read()

    def pipeline(self, commands: Sequence[bytes]) -> Iterator[Reply]:
        for start in range(0, len(commands), 16):
            group = commands[start : start + 16]
            self.socket.sendall(b"".join(group))
            yield from (self.read() for _ in group)

    def expect(self, expected: Reply, *words: Word) -> None:
        if (reply := self.call(*words)) != expected:
            raise BenchError(f"{words[0]!r} answered {reply!r}, not {expected!r}")

    def info(self, section: str) -> dict[str, str]:
        text = self.call("INFO", section)
        if not isinstance(text, bytes):
            raise BenchError(f"INFO answered {text!r}")
        return dict(line.split(":", 1) for line in text.decode().splitlines() if ":" in line)

    def fill(self, key: str, jobs: int) -> None:
        """Makes `key`, which must not exist, a list of that many jobs."""
        pages, rest = divmod(jobs, PAGE_JOBS)
        pool = [encode("LPUSH", key, *random_jobs(PAGE_JOBS)) for _ in range(min(pages, 20))]
        commands = [pool[page % len(pool)] for page in range(pages)]
        if rest:
            commands.append(encode("LPUSH", key, *random_jobs(rest)))
        if list(self.pipeline(commands))[-1] != jobs:
            raise BenchError(f"{key} does not hold the {jobs} jobs pushed")
