"""Turns a seed into a sequence of commands."""

import random
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from differential.grammar import FAMILIES, JUNK, KEYS, LEX_KEY, RARE, VALUES, WAITS, WAKES

ALL_KEYS = [key for keys in KEYS.values() for key in keys]

WRAPPERS = [
    "return redis.call(unpack(ARGV))",
    "return redis.pcall(unpack(ARGV))",
    "redis.setresp(3) return redis.call(unpack(ARGV))",
]

# Redis 7.0 refuses these in scripts, where 7.2 runs them without blocking.
BLOCKING = {"BLPOP", "BRPOP", "BRPOPLPUSH", "BLMOVE", "BZPOPMIN", "BZPOPMAX", "XREAD"}

# In RESP3 these give maps, whose order a script loses.
ORDERED_MAPS = {"XREADGROUP", "XINFO"}

# These can gather the keyspace on one shard, where the commands after them then run too.
GATHERING = {"EVAL", "EVAL_RO", "EVALSHA", "SCRIPT", "SORT", "SORT_RO"}
GATHERING |= {"COPY", "MOVE", "KEYS", "DBSIZE", "FLUSHDB", "FLUSHALL"}


class Command(NamedTuple):
    words: list[str]
    # Whose reply this one gives: that of the command inside, for a script that wraps one.
    name: str


def plain(*words: str) -> Command:
    return Command(list(words), words[0])


def lines(text: str) -> list[str]:
    return [line.strip() for line in text.strip().splitlines()]


class Generator:
    def __init__(self, seed: int) -> None:
        self.random = random.Random(seed)
        families = self.random.sample(sorted(FAMILIES), 3)
        self.templates = [line for family in families for line in lines(FAMILIES[family])]

    def commands(self, steps: int) -> Iterator[Command]:
        """Fill some keys of every type, then run commands of a few families."""
        for family in ("lists", "strings", "hashes", "sets", "sorted sets", "streams") * 3:
            yield self.command(lines(FAMILIES[family])[0])
        for key in KEYS["stream"]:
            yield plain("XGROUP", "CREATE", key, "g", "0", "MKSTREAM")
        for _ in range(steps):
            roll = self.random.random()
            if roll < 0.01:
                yield self.command(self.random.choice(lines(RARE)))
            elif roll < 0.1:
                yield from self.transaction()
            else:
                yield self.any_command()

    def wait(self) -> Command:
        return self.command(self.random.choice(lines(WAITS)))

    def wakes(self) -> list[Command]:
        """Give a few writes, at times as one transaction."""
        count = self.random.randint(1, 3)
        writes = [self.command(self.random.choice(lines(WAKES))) for _ in range(count)]
        return [plain("MULTI"), *writes, plain("EXEC")] if self.random.random() < 0.3 else writes

    def transaction(self) -> Iterator[Command]:
        if self.random.random() < 0.6:
            yield plain("WATCH", *self.random.sample(ALL_KEYS, 8))
            yield self.any_command()
        yield plain("MULTI")
        for _ in range(self.random.randrange(6)):
            yield self.any_command()
        yield plain("EXEC" if self.random.random() < 0.9 else "DISCARD")

    def any_command(self) -> Command:
        command = self.command(self.random.choice(self.templates))
        if command.name in BLOCKING | ORDERED_MAPS or self.random.random() < 0.9:
            return command
        return Command(["EVAL", self.random.choice(WRAPPERS), "0", *command.words], command.name)

    def command(self, template: str) -> Command:
        words = self.expand(iter(template.removeprefix("!").split()))
        if not template.startswith("!") and self.random.random() < 0.1:
            self.damage(words)
        return plain(*words)

    def damage(self, words: list[str]) -> None:
        roll = self.random.random()
        if len(words) == 1 or roll < 0.2:
            words.append(self.random.choice(JUNK))
        elif roll < 0.4:
            words.pop()
        else:
            words[self.random.randrange(1, len(words))] = self.random.choice(JUNK)

    def expand(self, tokens: Iterator[str]) -> list[str]:
        words = []
        for token in tokens:
            if token in ("[", "("):
                group = take_group(tokens)
                times = self.random.randint(*((0, 1) if token == "[" else (1, 4)))
                words += [word for _ in range(times) for word in self.expand(iter(group))]
            else:
                words.append(self.word(self.random.choice(token.split("|"))))
        return words

    def word(self, token: str) -> str:
        if not token.startswith("<"):
            return token
        name = token[1:-1]
        if name in VALUES:
            return self.random.choice(VALUES[name])
        of_any_type = name == "key" or self.random.random() < 0.05
        return self.random.choice(ALL_KEYS if of_any_type else KEYS[name])


def take_group(tokens: Iterator[str]) -> list[str]:
    """Consume the tokens up to the bracket that closes the one just read."""
    group, depth = [], 1
    for token in tokens:
        depth += (token in ("[", "(")) - (token in ("]", ")"))
        if depth == 0:
            break
        group.append(token)
    return group


def without_gathering(commands: Iterable[Command]) -> list[Command]:
    return [command for command in commands if command.words[0] not in GATHERING]


def delete_everything() -> Iterator[Command]:
    for db in ("1", "0"):
        yield plain("SELECT", db)
        yield plain("DEL", *ALL_KEYS, LEX_KEY, *JUNK)


def read_everything() -> Iterator[Command]:
    """Commands whose replies together show the whole state."""
    for db in ("0", "1"):
        yield plain("SELECT", db)
        yield plain("KEYS", "*")
        for key in [*ALL_KEYS, LEX_KEY]:
            for read in ("PEXPIRETIME", "GET", "HGETALL", "SMEMBERS"):
                yield plain(read, key)
            yield plain("LRANGE", key, "0", "-1")
            yield plain("ZRANGE", key, "0", "-1", "WITHSCORES")
            yield plain("XRANGE", key, "-", "+")
            yield plain("XINFO", "STREAM", key, "FULL", "COUNT", "0")
