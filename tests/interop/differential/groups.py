"""What can be compared of the replies that describe consumer groups.

They hold readings of the clock. Also, Redis 7.0 creates a consumer only along with an entry for
it, where 7.2 does at its first read or claim, so only consumers with pending entries count.
"""

from differential.wire import Reply

HOUR_MS = 3_600_000
LEFT_OUT = {b"idle", b"inactive", b"seen-time", b"active-time", b"radix-tree-nodes"}


def comparable(name: str, reply: Reply) -> Reply:
    if name == "XINFO":
        return described(reply)
    is_list = all(len(row.items) == 4 for row in reply.items)
    return reply._replace(items=tuple(map(in_hours, reply.items))) if is_list else reply


def in_hours(row: Reply) -> Reply:
    """Round the idle time in a row of XPENDING."""
    entry, consumer, idle, deliveries = row.items
    hours = Reply(b":%d" % (int(idle.head[1:]) // HOUR_MS))
    return row._replace(items=(entry, consumer, hours, deliveries))


def described(reply: Reply) -> Reply:
    """Reduce a stream, a group or a consumer, or a list of them."""
    if not reply.items or not reply.items[0].text:
        kept = tuple(described(item) for item in reply.items if not is_idle_consumer(item))
        return Reply(b"*", items=kept) if reply.head[:1] == b"*" else reply
    items = []
    for name, value in zip(reply.items[::2], reply.items[1::2], strict=True):
        if name.text in (b"groups", b"consumers") and value.head[:1] == b"*":
            items += [name, described(value)]
        elif name.text == b"pending":
            rows = (row._replace(items=(*row.items[:-2], row.items[-1])) for row in value.items)
            items += [name, value._replace(items=tuple(rows))]
        elif name.text not in LEFT_OUT and name.text != b"consumers":
            items += [name, value]
    return Reply(reply.head[:1], items=tuple(items))


def is_idle_consumer(reply: Reply) -> bool:
    fields = {name.text: value for name, value in zip(*[iter(reply.items)] * 2, strict=True)}
    return b"lag" not in fields and fields[b"pending"].head in (b":0", b"*0")
