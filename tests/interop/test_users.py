"""Gives shuntd and redis-server the same seeded random rules, and compares what they allow.

DIFFERENTIAL_SEEDS=FIRST:END chooses other seeds, to replay a failure or to search further.
"""

import hashlib
import re

import pytest
import redis as redis_py

from differential.compare import agree
from differential.generate import ALL_KEYS, Generator, plain
from differential.wire import Connection, Reply
from harness import seeds
from test_differential import outcomes, run_pipelined

SEEDS = seeds("0:60")

PATTERNS = ["*", "busy:*", "queue", "*:1", "[a-r]*", "[^a-r]*", "job:?", "*e*", "\\{*", "t*s"]
CHANNELS = ["news", "news:*", "n?ws", "*:1", "*"]
NAMES = [
    *("@all", "@all", "@read", "@write", "@fast", "@slow", "@keyspace", "@list", "@string"),
    *("@hash", "@set", "@sortedset", "@stream", "@bitmap", "@hyperloglog", "@pubsub", "@geo"),
    *("@blocking", "@dangerous", "@admin", "@scripting", "@connection", "@transaction"),
    *("get", "SET", "lpush", "del", "eval", "sort", "xgroup", "xgroup|create", "xinfo|stream"),
]
HASH = hashlib.sha256(b"other").hexdigest()
ODD_RULES = [
    *("allkeys", "resetkeys", "allchannels", "resetchannels", "allcommands", "clearselectors"),
    *(">other", "<other", f"#{HASH}", f"!{HASH}", "#12", "+select|0", "-select|0", "+select|"),
    *("+nothing", "-@nothing", "+xinfo|nothing", "+xinfo|stream|x", "%X~a", "%RR~a", "~a b"),
    *("", "bad", "(+get", "(on)", "()"),
]

# Redis 7.0's words, and those of 7.2 in the same place. Only 7.2 names a script's command.
REWORDED = [
    (rb"[Tt]his user (has no permissions to (run|access) the)", rb"User u \1"),
    (rb"this user .* (key|channel)s used as arguments", rb"No permissions to access a \1"),
    (rb"The user executing the script", rb"ACL failure in script:"),
    (rb"can't access at least one .* arguments", rb"No permissions to access a key"),
    (rb"can't publish .* command", rb"No permissions to access a channel"),
    (rb"(script:) User u .* command", rb"\1 can't run this command or subcommand"),
]


class Whole(Generator):
    """Damages no command, since the two may find other keys in one that both refuse."""

    def damage(self, words):
        pass

    def command(self, template):
        """Redis 7.0 checks no key at all of a PFMERGE without sources."""
        words = super().command(template).words
        return plain(*words, "visitors") if words[0] == "PFMERGE" else plain(*words)

    def selector_rule(self):
        choose, roll = self.random.choice, self.random.random()
        if roll < 0.4:
            return choose(["~", "~", "%R~", "%W~", "%RW~"]) + choose(PATTERNS)
        return "&" + choose(CHANNELS) if roll < 0.5 else choose("++-") + choose(NAMES)

    def rules(self):
        roll = self.random.random()
        if roll < 0.15:
            selector = f"(+@all {' '.join(self.selector_rule() for _ in range(3))})"
            return self.random.choice([[selector], selector.split()])
        if roll < 0.35:
            return [self.selector_rule(), self.random.choice(ODD_RULES)]
        return [self.selector_rule()]

    def on_channels(self):
        name = self.random.choice(["PUBLISH", "SUBSCRIBE", "PSUBSCRIBE", "UNSUBSCRIBE"])
        return [name, *self.random.choices([*CHANNELS, "news:1", "other"], k=2)]


def reworded(reply):
    text = reply.text or reply.head
    for old, new in REWORDED:
        text = re.sub(old, new, text)
    if reply.text:
        return reply if text == reply.text else Reply(b"$%d" % len(text), text)
    return reply._replace(head=text, items=tuple(map(reworded, reply.items)))


def assert_agree(connections, commands, seed):
    """Return the replies that the two agree on."""
    found = list(outcomes(commands, *run_pipelined(connections, commands, seed)))
    for command, theirs, ours in found:
        assert agree(command.name, reworded(theirs), reworded(ours)), f"seed {seed}: {command}"
    return [ours for _, _, ours in found]


def description(reply):
    """Leave out the rules on commands, which 7.0 shows recomputed and 7.2 as they were given."""
    fields = dict(zip((it.text for it in reply.items[::2]), reply.items[1::2], strict=True))
    del fields[b"commands"]
    selectors = fields.pop(b"selectors", Reply(b""))
    return fields, [description(selector) for selector in selectors.items]


@pytest.fixture
def servers(start_redis, start_server):
    return [start_redis("--hz", "500"), start_server("--appendonly", "no")]


@pytest.mark.parametrize("protocol", [2, 3], ids=["resp2", "resp3"])
def test_random_rules_allow_what_they_do_in_redis(servers, protocol):
    admins = [Connection(server.port, protocol) for server in servers]
    heads = set()
    for seed in SEEDS[protocol % 2 :: 2]:
        draw = Whole(seed)
        start = ["reset", "on", ">pw", draw.random.choice(["+@all", "+@all", "+@fast"])]
        edits = [start, *(draw.rules() for _ in range(10)), ["+@transaction"]]
        setup = [plain("FLUSHALL"), *(plain("ACL", "SETUSER", "u", *rules) for rules in edits)]
        assert_agree(admins, setup, seed)
        theirs, ours = (admin.call("ACL", "GETUSER", "u") for admin in admins)
        assert description(theirs) == description(ours), f"seed {seed}"

        commands = list(draw.commands(80))
        calls = [command.words for command in commands] + [draw.on_channels() for _ in range(8)]
        dry_runs = [plain("ACL", "DRYRUN", "u", *words) for words in calls]
        assert_agree(admins, dry_runs, seed)

        # Redis must make the same user of the line that shuntd would save.
        line = admins[1].call("ACL", "LIST").items[1].text.decode().split()
        assert admins[0].call("ACL", "SETUSER", "u", "reset", *line[2:]).head == b"+OK"
        assert_agree(admins, dry_runs, seed)

        users = [Connection(server.port, protocol) for server in servers]
        replies = assert_agree(users, [plain("AUTH", "u", "pw"), *commands], seed)
        heads |= {reply.head[:22] for reply in replies}
        for user in users:
            user.socket.close()
    assert {b"+OK", b"-NOPERM No permissions", b"-NOPERM User u has no "} <= heads


def test_each_command_has_the_categories_and_key_rights_of_redis(servers):
    admins = [Connection(server.port, 2) for server in servers]
    theirs, ours = ({it.text for it in admin.call("COMMAND", "LIST").items} for admin in admins)
    # Only here is it a container, whose subcommands have the categories.
    ours.remove(b"debug")
    theirs.remove(b"debug")
    categories = [[it.text.decode() for it in admin.call("ACL", "CAT").items] for admin in admins]
    assert categories[1] == [*categories[0], "queue"]
    for category in categories[0]:
        members = [{it.text for it in admin.call("ACL", "CAT", category).items} for admin in admins]
        assert members[0] & ours == members[1] & theirs, category

    calls = [it.words for seed in range(40) for it in Whole(seed).commands(60)]
    calls = {(words[0], len(words)): words for words in calls}.values()
    for first, others in [("%R", "%R"), ("%W", "%W"), ("%R", "%W"), ("%W", "%R"), ("", "%W")]:
        rules = ["reset", "+@all", f"{first}~first", f"{others}~other"]
        commands = [plain("ACL", "SETUSER", "u", *rules)]
        for words in calls:
            names = iter(["first", *["other"] * len(words)])
            renamed = [next(names) if word in ALL_KEYS else word for word in words]
            commands.append(plain("ACL", "DRYRUN", "u", *renamed))
        assert_agree(admins, commands, 0)


def test_the_subcommands_answer_as_in_redis(servers):
    lines = """ACL WHOAMI, ACL USERS, ACL GETUSER nobody, ACL DELUSER default, ACL DELUSER nobody,
        ACL CAT nothing, ACL CAT a b, ACL GENPASS 0, ACL GENPASS 4097, ACL GENPASS x, ACL LOG x,
        ACL LOG 1 2, ACL LOG -1, ACL LOG RESET, ACL DRYRUN nobody GET k, ACL DRYRUN default nothing,
        ACL DRYRUN default GET, ACL DRYRUN default CONFIG nothing, ACL NOTHING, ACL SETUSER,
        AUTH nobody pw, AUTH default any, AUTH pw, HELLO 3 AUTH nobody pw, CLIENT KILL USER nobody,
        ACL SETUSER u reset on nopass ~a %R~b &c +@all -get (+get ~d), ACL GETUSER u, ACL USERS,
        ACL DELUSER u u"""
    admins = [Connection(server.port, 3) for server in servers]
    assert_agree(admins, [plain(*line.split()) for line in lines.split(",")], 0)
    for bits, digits in [((), 64), (("5",), 2), (("4096",), 1024)]:
        assert re.fullmatch(b"[0-9a-f]{%d}" % digits, admins[1].call("ACL", "GENPASS", *bits).text)
    assert admins[1].call("ACL", "GENPASS") != admins[1].call("ACL", "GENPASS")


def test_redis_py_manages_a_user_and_logs_in_as_it(server):
    admin = server.client
    admin.acl_setuser("ann", enabled=True, passwords=["+pw"], categories=["+@list"], keys=["mail*"])
    assert admin.acl_getuser("ann")["keys"] == ["~mail*"]
    ann = redis_py.Redis("127.0.0.1", server.port, username="ann", password="pw")
    assert ann.lpush("mail", "job") == 1
    with pytest.raises(redis_py.exceptions.NoPermissionError):
        ann.lpush("other", "job")
    latest = admin.acl_log()[0]
    assert (latest["object"], latest["client-info"]["user"]) == ("other", "ann")
