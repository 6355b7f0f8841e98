"""The commands to draw from.

In a template, `<name>` is drawn from KEYS or VALUES, `A|B` is one of the alternatives, `[…]` is
optional and `(…)` comes one to four times. A leading `!` keeps a command from being damaged,
where damage could make its reply depend on chance, or on an option that Redis 7.0 lacks.
"""

KEYS = {
    "list": ["queue", "busy:1", "busy:2", "{queue}:dead"],
    "string": ["text", "counter", "weight:a", "weight:1"],
    "hll": ["visitors", "visitors:1", "visitors:2"],
    "hash": ["job:a", "job:1", "job:\xff"],
    "set": ["tags", "workers", "seen"],
    "zset": ["delayed", "retry", "rank"],
    "stream": ["events", "results"],
}

# The ranges by name are defined only where all scores are equal, so nothing else writes here.
LEX_KEY = "names"

VALUES = {
    # Redis sorts a value only by what precedes a NUL in it, so none begins with one.
    "v": ["a", "a", "b", "c", "1", "2", "10", "-3", "2.5", "", "\xff\0\r\n", "long" * 40],
    "member": ["a", "b", "c", "d", "1", "2", "10", ""],
    "number": ["1", "2", "3", "10", "-3"],
    "index": ["0", "0", "1", "2", "5", "-1", "-1", "-2", "-5", "100", "-100"],
    "count": ["0", "1", "1", "2", "3", "100", "-1"],
    "int": ["0", "1", "-7", "100", "9223372036854775807", "-9223372036854775808", "01", "+1"],
    "float": ["0", "1", "-2", "0.5", "1.25", "3e2", "inf"],
    "score": ["0", "1", "1", "2", "-1.5", "0.1", "3e3", "1700000000123", "inf", "-inf"],
    "bound": ["-inf", "+inf", "0", "1", "(1", "2", "(2", "-1.5", "3000"],
    "lex": ["-", "+", "[a", "(a", "[c", "(c", "[", "[1"],
    "offset": ["0", "1", "6", "7", "8", "13", "63", "64", "100", "1000", "-1", "4294967296"],
    "width": ["u1", "i1", "u4", "i5", "u8", "i8", "u16", "i32", "u63", "i63", "i64", "i64", "u64"],
    "amount": ["0", "1", "-1", "10", "127", "-129", "65535", "9223372036854775807", str(-(2**62))],
    "element": [f"{n:0{n % 20}}" for n in range(3000)],
    "side": ["LEFT", "RIGHT", "left"],
    "wait": ["0.001"],
    "glob": ["*", "*:*", "busy:?", "[a-c]*", "[^j]*", "\\{*", "?", "queue"],
    "db": ["0", "0", "0", "1", "16"],
    # Deadlines are in the past or far ahead, so that no reply depends on the servers' speed.
    "in_s": ["100000", "500000", "500000", "0", "-5", "9223372036854775807"],
    "in_ms": ["200000000", "700000000", "700000000", "0", "9223372036854775807"],
    "at_s": ["9000000000", "9000000001", "9500000000"],
    "at_ms": ["9000000000000", "9000000000400", "9000000000600"],
    "new_id": [f"{ms}{seq}" for ms in range(12) for seq in ("", "-1", "-5", "-*")],
    "id": ["0", "2", "3-1", "5-0", "5-5", "8", "11-1", "99"],
    "id_bound": ["-", "-", "+", "+", "3", "(3-1", "5-5", "(8", "11"],
    "group": ["g", "g", "g", "g", "h"],
    "consumer": ["ann", "bob", "cy"],
    "held_id": [f"{ms}" for ms in range(1, 12)],
    # No entry gets as old as an hour, unless a claim says that it is.
    "idle": ["0", "0", "3600000"],
    "lua": [
        "return {1, 'a', {2.9, false}, true, nil, 3}",
        "return {KEYS, ARGV, #ARGV}",
        "return 7363487735873535",
        "return redis.call('set', 'counter', 7363487735873535)",
        "return redis.status_reply('FINE')",
        "return redis.error_reply('MY fault')",
        "return {err = 'MY fault'}",
        "return redis.sha1hex(ARGV[1] or '')",
        "return cjson.encode({1, 'a/b', {x = 2.5}, true})",
        """return cjson.decode('[1, "a", [null, true]]')""",
        "return cmsgpack.pack({1, -200, 'a', 2.5, 4294967296})",
        "return cmsgpack.unpack(cmsgpack.pack(KEYS))",
        "return {bit.band(12, 10), bit.lshift(1, 31), bit.tohex(255)}",
        "return {{double = 1.5}, {map = {a = 1}}, {set = {a = true}}}",
        "return type(redis.call('get', KEYS[1]))",
        "return redis.pcall('incr', KEYS[1])",
        "return redis.call('rpush', 'busy:' .. #KEYS, redis.call('type', KEYS[1]).ok)",
        "redis.call('rpush', 'queue', 'kept') return redis.call('incr', 'queue')",
        "return redis.call('nosuch')",
        "return undefined",
        "leaked = 1",
        "error('raised')",
        "return (",
    ],
}

FAMILIES = {
    "lists": """
        LPUSH|RPUSH <list> ( <v> )
        LPUSH|RPUSH <list> ( <v> ) ( <v> )
        RPUSH <list> ( <number> )
        LPUSHX|RPUSHX <list> ( <v> )
        LPOP|RPOP <list> [ <count> ]
        RPOPLPUSH <list> <list>
        LMOVE <list> <list> <side> <side>
        BRPOPLPUSH <list> <list> <wait>
        BLMOVE <list> <list> <side> <side> <wait>
        BLPOP|BRPOP ( <list> ) <wait>
        LMPOP 2 <list> <list> <side> [ COUNT <count> ]
        BLMPOP <wait> 2 <list> <list> <side> [ COUNT <count> ]
        LLEN <list>
        LRANGE <list> <index> <index>
        LTRIM <list> <index> <index>
        LINDEX <list> <index>
        LSET <list> <index> <v>
        LINSERT <list> BEFORE|AFTER <v> <v>
        LREM <list> <index> <v>
        LPOS <list> <v> [ RANK <index> ] [ COUNT <count> ] [ MAXLEN <count> ]
    """,
    "keyspace": """
        DEL|UNLINK <key> [ <key> ]
        EXISTS|TOUCH ( <key> )
        TYPE <key>
        RENAME|RENAMENX <key> <key>
        COPY <key> <key> [ DB <db> ] [ REPLACE ]
        MOVE <key> <db>
        KEYS <glob>
        DBSIZE
        PING|ECHO [ <v> ]
    """,
    "expiry": """
        EXPIRE <key> <in_s> [ NX|XX ]
        PEXPIRE <key> <in_ms> [ NX|XX ]
        EXPIREAT <key> <at_s>|<at_s>|1 [ NX|XX|GT|LT ] [ XX|GT ]
        PEXPIREAT <key> <at_ms>|<at_ms>|1 [ NX|XX|GT|LT ]
        TTL|PTTL|EXPIRETIME|PEXPIRETIME <key>
        PERSIST <key>
        SET <string> <v> [ NX|XX ] EX <in_s> [ GET ] [ KEEPTTL ]
        SET <string> <v> PX <in_ms>
        SET <string> <v> EXAT <at_s> [ GET ]
        SET <string> <v> PXAT <at_ms>
        SETEX <string> <in_s> <v>
        PSETEX <string> <in_ms> <v>
        GETEX <string> [ PERSIST ]
        GETEX <string> EX <in_s>
        GETEX <string> PXAT <at_ms>|1
    """,
    "strings": """
        SET <string> <v> [ NX|XX ] [ GET ] [ KEEPTTL ]
        SET <string> <int>
        SETNX|GETSET|APPEND <string> <v>
        GET|GETDEL|STRLEN <string>
        MGET ( <string> )
        MSET|MSETNX ( <string> <v> )
        INCR|DECR <string>
        INCRBY|DECRBY <string> <int>
        !INCRBYFLOAT <string> <float>
        GETRANGE|SUBSTR <string> <index> <index>
        SETRANGE <string> <index> <v>
    """,
    "bitmaps": """
        SETBIT <string> <offset> 0|1|1|2
        SET <string> <v>
        GET <string>
        GETBIT <string> <offset>
        !BITCOUNT <string> [ <index> <index> [ BYTE|BIT ] ]
        !BITPOS <string> 0|1|1|2 [ <index> [ <index> [ BYTE|BIT ] ] ]
        BITOP AND|OR|XOR|NOT <string> <string> [ ( <string> ) ]
        BITFIELD <string> ( [ OVERFLOW WRAP|SAT|FAIL ] SET|INCRBY <width> <offset>|#2 <amount> )
        BITFIELD <string> OVERFLOW SAT|FAIL INCRBY <width> 0|5 <amount> GET <width> 0|5|#1
        BITFIELD|BITFIELD_RO <string> [ ( GET <width> <offset>|#3 ) ] [ SET u8 0 1 ]
    """,
    "hyperloglogs": """
        PFADD <hll> [ ( <element> ) ]
        PFADD <hll> ( ( ( ( ( ( <element> ) ) ) ) ) )
        PFCOUNT <hll>
        PFCOUNT ( <hll> )
        PFMERGE ( <hll> )
        GET <hll>
    """,
    "hashes": """
        HSET|HMSET <hash> ( <member> <v> )
        HSETNX <hash> <member> <int>
        HGET|HEXISTS|HSTRLEN <hash> <member>
        HMGET|HDEL <hash> ( <member> )
        HLEN|HGETALL|HKEYS|HVALS <hash>
        HINCRBY <hash> <member> <int>
        !HINCRBYFLOAT <hash> <member> <float>
        !HRANDFIELD <hash> 0|100
        !HSCAN <hash> 0 [ MATCH <glob> ] COUNT 1000
    """,
    "sets": """
        SADD <set> ( <member> )
        SADD <set> ( <number> )
        SREM|SMISMEMBER <set> ( <member> )
        SISMEMBER <set> <member>
        SCARD|SMEMBERS <set>
        SMOVE <set> <set> <member>
        SINTER|SUNION|SDIFF ( <set> )
        SINTERSTORE|SUNIONSTORE|SDIFFSTORE <set> ( <set> )
        SINTERCARD 2 <set> <set> [ LIMIT <count> ]
        !SPOP|SRANDMEMBER <set> 0|100
        !SSCAN <set> 0 [ MATCH <glob> ] COUNT 1000
    """,
    "sorted sets": f"""
        ZADD <zset> ( <score> <member> )
        ZADD <zset> [ NX|XX ] [ GT|LT ] [ CH ] ( <score> <member> )
        ZADD <zset> [ NX|XX|GT|LT ] INCR <score> <member>
        ZINCRBY <zset> <score> <member>
        ZREM|ZMSCORE <zset> ( <member> )
        ZSCORE <zset> <member>
        !ZRANK|ZREVRANK <zset> <member>
        ZCARD <zset>
        ZCOUNT|ZREMRANGEBYSCORE <zset> <bound> <bound>
        ZREMRANGEBYRANK <zset> <index> <index>
        ZRANGE|ZREVRANGE <zset> <index> <index> [ REV ] [ WITHSCORES ]
        ZRANGE <zset> <bound> <bound> BYSCORE [ REV ] [ LIMIT <count> <count> ] [ WITHSCORES ]
        ZRANGEBYSCORE|ZREVRANGEBYSCORE <zset> <bound> <bound> [ WITHSCORES ] [ LIMIT 1 <count> ]
        ZRANGESTORE <zset> <zset> <index> <index> [ BYSCORE ] [ REV ]
        ZPOPMIN|ZPOPMAX <zset> [ <count> ]
        BZPOPMIN|BZPOPMAX ( <zset> ) <wait>
        ZMPOP 2 <zset> <zset> MIN|MAX [ COUNT <count> ]
        BZMPOP <wait> 2 <zset> <zset> MIN|MAX [ COUNT <count> ]
        ZUNION|ZINTER 2 <zset> <zset>|<set> [ WEIGHTS <float> <float> ] [ WITHSCORES ]
        ZUNIONSTORE|ZINTERSTORE <zset> 2 <zset> <zset>|<set> [ AGGREGATE SUM|MIN|MAX ]
        ZDIFF 2 <zset> <zset> [ WITHSCORES ]
        ZDIFFSTORE <zset> 2 <zset> <zset>|<set>
        ZINTERCARD 2 <zset> <zset> [ LIMIT <count> ]
        !ZRANDMEMBER <zset> 0|100
        !ZADD {LEX_KEY} ( 0 <member> )
        !ZLEXCOUNT|ZREMRANGEBYLEX {LEX_KEY} <lex> <lex>|junk
        !ZRANGEBYLEX|ZREVRANGEBYLEX {LEX_KEY} <lex> <lex> [ LIMIT <count> <count> ]
        !ZRANGE {LEX_KEY} <lex> <lex> BYLEX [ REV ] [ WITHSCORES ]
    """,
    "streams": """
        XADD <stream> <new_id> ( <member> <v> )
        XADD <stream> [ NOMKSTREAM ] [ MAXLEN [ = ] <count> ] <new_id> <member> <v>
        XADD <stream> MINID <id> <new_id> <member> <v>
        XTRIM <stream> MAXLEN [ = ] <count> [ LIMIT 1 ]
        XTRIM <stream> MINID <id>
        XLEN <stream>
        XDEL <stream> ( <id> )
        XRANGE|XREVRANGE <stream> <id_bound> <id_bound> [ COUNT <count> ]
        XREAD [ COUNT <count> ] STREAMS <stream> <stream> <id> <id>|$
        XREAD BLOCK 1 STREAMS <stream> <id>|$
    """,
    "groups": """
        XGROUP CREATE <stream> <group> 0|0|$|<id> [ MKSTREAM ] [ ENTRIESREAD <count> ]
        XADD <stream> [ MAXLEN 6 ] 11-* <member> <v>
        XADD <stream> <held_id> <member> <v>
        XDEL <stream> <held_id>|<id>
        XGROUP SETID <stream> <group> 0|-|$|<id> [ ENTRIESREAD <count> ]
        XGROUP CREATE|DESTROY <stream> h [ 0 ]
        !XGROUP CREATECONSUMER <stream> <group> newcomer
        XGROUP DELCONSUMER <stream> <group> <consumer>
        XREADGROUP GROUP <group> <consumer> [ COUNT <count> ] [ NOACK ] STREAMS <stream> >
        XREADGROUP GROUP <group> <consumer> COUNT 2 [ BLOCK 1 ] STREAMS <stream> <stream> > >|<id>
        XREADGROUP GROUP <group> <consumer> [ COUNT <count> ] STREAMS <stream> 0|0|<id>|$
        XACK <stream> <group> ( <held_id>|<id> )
        XPENDING <stream> <group>
        XPENDING <stream> <group> [ IDLE <idle> ] <id_bound> <id_bound> <count> [ <consumer> ]
        XCLAIM <stream> <group> <consumer> <idle> ( <held_id>|<id> ) [ FORCE ] [ JUSTID ]
        XCLAIM <stream> <group> <consumer> 0 <id> IDLE 7200000 RETRYCOUNT <count> [ LASTID <id> ]
        XAUTOCLAIM <stream> <group> <consumer> <idle> <id_bound> [ COUNT <count> ] [ JUSTID ]
        XINFO GROUPS <stream>
        XINFO CONSUMERS <stream> <group>
        XINFO STREAM <stream> [ FULL [ COUNT <count> ] ]
    """,
    "sort": """
        SORT|SORT_RO <list>|<set>|<zset> [ LIMIT <count> <count> ] [ ASC|DESC ] [ ALPHA ]
        !SORT <list>|<set> BY weight:*|job:*->a [ GET # ] [ GET weight:*|job:*->b ] [ DESC ]
        SORT <list>|<set>|<zset> [ GET weight:* ] [ ALPHA ] STORE <list>
    """,
    "scripts": """
        EVAL|EVAL_RO <lua> 1 <key> [ <v> ]
        EVAL <lua> 2 <key> <key>
        !SCRIPT LOAD <lua>
        EVALSHA 0123456789012345678901234567890123456789 0
    """,
}

# Drawn seldom, so that there is something in the keyspace most of the time.
RARE = """
    SELECT <db>
    SELECT <db>
    FLUSHDB|FLUSHALL [ SYNC|ASYNC ]
    NOSUCH <v>
"""

# Commands that wait for ever, each on a connection of its own. Only one of a waiter's keys is
# ever written: on a wake 7.2 tries them all again, where 7.0 looks at the one that woke it.
WAITS = """
    !BRPOPLPUSH <list> <list> 0
    !BLMOVE <list> <list>|<key> <side> <side> 0
    !BLPOP|BRPOP [ absent:1 ] <list> [ absent:2 ] [ absent:3 ] 0
    !BLMPOP 0 2 absent:4 <list> <side> [ COUNT 2 ]
    !BZPOPMIN|BZPOPMAX [ absent:1 ] <zset> 0
    !BZMPOP 0 2 <zset> absent:2 MIN|MAX [ COUNT 2 ]
    !XREAD BLOCK 0 STREAMS <stream> <id>|$
    !XREADGROUP GROUP g <consumer> [ COUNT 1 ] [ NOACK ] BLOCK 0 STREAMS <stream> >
"""

# What wakes them, or nearly does.
WAKES = """
    LPUSH|RPUSH <list> <v>
    LPUSH|RPUSH <list> ( <v> )
    LMOVE <list> <list> <side> <side>
    ZADD <zset> ( <number> <member> )
    XADD <stream> <new_id> <member> <v>
    XADD <stream> 11-* <member> <v>
    XGROUP CREATE <stream> g $ MKSTREAM
    XGROUP CREATE <stream> g $ MKSTREAM
    XGROUP DESTROY <stream> g|h
    RENAME|RENAMENX <list> <list>
    SET <list> <v>
    DEL <key> <list>
"""

# What a damaged command gets in place of an argument. None is a short or endless wait.
JUNK = ["", "junk", "-1", "nan", "9223372036854775808"]
