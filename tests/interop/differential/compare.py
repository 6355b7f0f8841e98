"""Decides whether two replies agree.

They must be the same bytes, but for the order of unordered replies, readings of the clock, and
the differences between Debian's Redis 7.0 and the 7.2 that shuntd follows.
"""

from differential.groups import comparable
from differential.wire import Reply

# The number of items that belong together in a reply without an order.
UNORDERED = (
    {"HGETALL": 2, "HSCAN": 2}
    | dict.fromkeys(["KEYS", "HKEYS", "HVALS", "HRANDFIELD", "ZRANDMEMBER"], 1)
    | dict.fromkeys(["SMEMBERS", "SINTER", "SUNION", "SDIFF", "SPOP", "SRANDMEMBER", "SSCAN"], 1)
)

# Two servers do not read the clock at the same instant.
CLOCK_SLACK = {"TTL": 60, "EXPIRETIME": 60, "PTTL": 60_000, "PEXPIRETIME": 60_000}
# Deadlines from here on were given as absolute times, and must come back exactly.
ABSOLUTE_FROM = {"EXPIRETIME": 9 * 10**9, "PEXPIRETIME": 9 * 10**12}

# Errors of 7.0 and what 7.2 says in the same place.
REWORDED = [
    (b"-ERR timeout is negative", b"-ERR timeout is out of range"),
    (b"-ERR Unbalanced XREAD list", b"-ERR Unbalanced 'xread' list"),
]

# How 7.0 fails a blocked XREADGROUP, which 7.2 runs again instead.
READER_FAILURES = (b"-UNBLOCKED the stream key", b"-NOGROUP the consumer group this client")


def agree(name: str, redis: Reply, shuntd: Reply) -> bool:
    """Compare the replies to the command called `name`."""
    if name in UNORDERED:
        return in_order(name, redis) == in_order(name, shuntd)
    if name in CLOCK_SLACK and redis.head[:1] == shuntd.head[:1] == b":":
        theirs, ours = int(redis.head[1:]), int(shuntd.head[1:])
        exact = min(theirs, ours) < 0 or theirs >= ABSOLUTE_FROM.get(name, 2**63)
        return abs(theirs - ours) <= (0 if exact else CLOCK_SLACK[name])
    if name in ("XINFO", "XPENDING"):
        return comparable(name, redis) == comparable(name, shuntd)
    if name == "XREADGROUP" and redis.head.startswith(READER_FAILURES):
        return shuntd.head.startswith((b"-NOGROUP No such key", b"-WRONGTYPE"))
    if name == "XREADGROUP" and redis.head.startswith(b"-ERR Unbalanced"):
        return shuntd.head.startswith(b"-ERR Unbalanced 'xreadgroup' list")
    return same_in_7_2(name, redis, shuntd)


def in_order(name: str, reply: Reply) -> Reply:
    items = reply.items
    if name.endswith("SCAN") and items:
        return reply._replace(items=(items[0], sort_items(items[1], UNORDERED[name])))
    return sort_items(reply, UNORDERED[name])


def sort_items(reply: Reply, width: int) -> Reply:
    groups = sorted(reply.items[at : at + width] for at in range(0, len(reply.items), width))
    return reply._replace(items=tuple(item for group in groups for item in group))


def same_in_7_2(name: str, redis: Reply, shuntd: Reply) -> bool:
    if redis == shuntd:
        return True
    if redis.items:
        pairs = zip(redis.items, shuntd.items, strict=True)
        return redis.head == shuntd.head and all(same_in_7_2(name, *pair) for pair in pairs)
    if redis.head.startswith(b"-"):
        return any(redis.head.replace(old, new) == shuntd.head for old, new in REWORDED)
    return name.startswith(("Z", "BZ")) and same_score(redis, shuntd)


def same_score(redis: Reply, shuntd: Reply) -> bool:
    """7.0 prints a score with 17 digits, 7.2 with the fewest that read back the same."""
    if redis.head[:1] != shuntd.head[:1] or redis.head[:1] not in b"$,":
        return False
    theirs, ours = (reply.text or reply.head[1:] for reply in (redis, shuntd))
    try:
        return theirs == b"%.17g" % float(ours) and len(ours) <= len(theirs)
    except ValueError:
        return False
