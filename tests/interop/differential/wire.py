"""A RESP client that keeps every byte of a reply."""

import select
import socket
from typing import NamedTuple

from harness import PATIENCE_S


class Reply(NamedTuple):
    """A reply's first line, and what follows it: a string, further replies or nothing."""

    head: bytes
    text: bytes = b""
    items: tuple["Reply", ...] = ()

    def raw(self) -> bytes:
        is_string = self.head[:1] in b"$=" and self.head != b"$-1"
        body = self.text + b"\r\n" if is_string else b"".join(item.raw() for item in self.items)
        return self.head + b"\r\n" + body


def encode(words: list[str]) -> bytes:
    args = [word.encode("latin-1") for word in words]
    return b"*%d\r\n" % len(args) + b"".join(b"$%d\r\n%b\r\n" % (len(a), a) for a in args)


class Connection:
    def __init__(self, port: int, protocol: int) -> None:
        self.socket = socket.create_connection(("127.0.0.1", port), PATIENCE_S)
        self.input = self.socket.makefile("rb")
        hello = self.call("HELLO", str(protocol)).items
        self.id = hello[hello.index(Reply(b"$2", b"id")) + 1].head[1:].decode()

    def call(self, *words: str) -> Reply:
        self.send([list(words)])
        return self.read()

    def has_reply(self) -> bool:
        return bool(select.select([self.socket], [], [], 0)[0])

    def send(self, commands: list[list[str]]) -> None:
        self.socket.sendall(b"".join(map(encode, commands)))

    def read(self) -> Reply:
        line = self.input.readline()
        assert line.endswith(b"\r\n"), "the server closed the connection"
        head, kind = line[:-2], line[:1]
        if kind in b"$=" and head != b"$-1":
            text = self.input.read(int(head[1:]))
            assert self.input.read(2) == b"\r\n"
            return Reply(head, text)
        if kind in b"*%~>":
            count = int(head[1:]) * (2 if kind == b"%" else 1)
            return Reply(head, items=tuple(self.read() for _ in range(count)))
        return Reply(head)
