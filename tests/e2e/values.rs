//! Strings, hashes, sets, sorted sets, streams and SORT.

use std::collections::HashSet;

use crate::harness::{Client, WRONGTYPE, on_each_placement, on_each_setup, setups};

/// Checks lines of the form `command => reply` on each setup.
fn check_transcript(transcript: &str) {
    on_each_setup(|server| {
        let mut client = server.connect();
        for line in transcript.lines() {
            match line.trim().split_once(" => ") {
                Some((command, "WRONGTYPE")) => client.check(command, WRONGTYPE),
                Some((command, reply)) => client.check(command, reply),
                None => assert!(!client.call(line.trim()).to_string().starts_with('-'), "{line}"),
            }
        }
    });
}

/// Every string that a whole scan gives. `between` runs after each step.
fn scan_all(
    client: &mut Client,
    command: &str,
    mut between: impl FnMut(&mut Client),
) -> Vec<String> {
    let (mut cursor, mut found) = ("0".to_owned(), Vec::new());
    loop {
        let step = client.call(format!("{command} {cursor} COUNT 20"));
        cursor = step.items()[0].text();
        found.extend(step.items()[1].texts());
        if cursor == "0" {
            return found;
        }
        between(client);
    }
}

fn numbered(count: usize, word: impl Fn(usize) -> String) -> String {
    (0..count).map(word).collect::<Vec<_>>().join(" ")
}

#[test]
fn set_follows_its_conditions_and_expiry_options() {
    check_transcript(
        "SET k a XX => $-1
         SET k a NX EXAT 9000000000 => +OK
         SET k b NX GET => a
         SET k b KEEPTTL GET => a
         APPEND k c => :2
         EXPIRETIME k => :9000000000
         EXPIREAT k 8000000000 GT => :0
         GETEX k PERSIST => bc
         TTL k => :-1
         SET k a EX 1 PX 1 => -ERR syntax error
         SET k a EX 0 => -ERR invalid expire time in 'set' command
         EXPIRE k 9223372036854775807 => -ERR invalid expire time in 'expire' command
         MSETNX other x k y => :0
         MGET k other => [bc $-1]
         EXPIRE k -1 => :1
         EXISTS k => :0",
    );
}

#[test]
fn counters_refuse_to_overflow_and_add_floats_without_noise() {
    check_transcript(
        "INCRBY n 9223372036854775807 => :9223372036854775807
         INCR n => -ERR increment or decrement would overflow
         DECRBY n -9223372036854775808 => -ERR decrement would overflow
         INCRBYFLOAT f 0.1 => 0.1
         INCRBYFLOAT f 0.2 => 0.3
         INCRBYFLOAT g inf => -ERR increment would produce NaN or Infinity
         HINCRBYFLOAT g x inf => -ERR value is NaN or Infinity
         EXISTS g => :0",
    );
}

#[test]
fn substrings_are_clamped_and_offsets_are_bounded() {
    check_transcript(
        "MSET a ohmytext b mynewtext
         GETRANGE a -4 9223372036854775807 => text
         GETRANGE a -1 -5 => \"\"
         SETRANGE a 2 no => :8
         SETRANGE c 9223372036854775807 x => -ERR string exceeds maximum allowed size (proto-max-bulk-len)
         EXISTS c => :0
         LCS a b => ntext
         LCS a b IDX MINMATCHLEN 4 => [matches [[[:4 :7] [:5 :8]]] len :5]",
    );
}

#[test]
fn small_hashes_and_sets_answer_in_the_order_of_redis() {
    check_transcript(
        "HSET h d 1 c 2 b 3 a 4 => :4
         HDEL h d => :1
         HSET h b 5 => :0
         HGETALL h => [c 2 b 5 a 4]
         HSCAN h 0 COUNT 1 => [0 [c 2 b 5 a 4]]
         SADD numbers 10 -3 2 => :3
         SMEMBERS numbers => [-3 2 10]
         SADD words d c b a => :4
         SREM words d => :1
         SMEMBERS words => [c b a]",
    );
}

#[test]
fn a_scan_comes_in_pages_once_redis_would_have_left_the_listpack() {
    on_each_setup(|server| {
        let mut client = server.connect();
        for (add, scan, member, most_whole) in [
            ("HSET", "HSCAN", "f# *", 512),
            ("SADD", "SSCAN", "*", 128),
            ("ZADD", "ZSCAN", "# *", 128),
        ] {
            for (count, bytes, is_whole) in [
                (most_whole, 64, true),
                (most_whole + 1, 4, false),
                (72, 80, false),
                (21, 65, false),
            ] {
                let member = |n: usize| {
                    member.replace('#', &n.to_string()).replace('*', &format!("{n:x>bytes$}"))
                };
                client.call("DEL key");
                client.check(format!("{add} key {}", numbered(count, member)), format!(":{count}"));
                let mut steps = 1;
                let found = scan_all(&mut client, &format!("{scan} key"), |_| steps += 1);
                let all = numbered(count, member);
                assert_eq!(
                    HashSet::<_>::from_iter(found),
                    all.split(' ').map(Into::into).collect()
                );
                assert_eq!(
                    steps,
                    if is_whole { 1 } else { count.div_ceil(20) },
                    "{scan} of {count}"
                );
            }
        }
    });
}

#[test]
fn an_encoding_follows_the_history_of_the_value() {
    check_transcript(&format!(
        "HSET h a 1 b 2 long {long} => :3
         HDEL h long => :1
         OBJECT ENCODING h => hashtable
         SADD s 3 1 => :2
         OBJECT ENCODING s => intset
         SADD s word 2 => :2
         SREM s word => :1
         OBJECT ENCODING s => listpack
         SMEMBERS s => [1 3 2]
         ZADD z 1 a 2 {long} => :2
         ZPOPMAX z
         OBJECT ENCODING z => skiplist",
        long = "x".repeat(65)
    ));
}

#[test]
fn set_operations_span_keys_and_an_empty_result_deletes() {
    check_transcript(
        "SADD a 1 2 3
         SADD b 2 3 4
         SET text x
         SINTER a b => [2 3]
         SINTER missing text => WRONGTYPE
         SINTERCARD 2 a b LIMIT 1 => :1
         SMOVE a text 1 => WRONGTYPE
         SDIFF a missing b => [1]
         SUNIONSTORE text a b => :4
         SINTERSTORE text a missing => :0
         EXISTS text => :0
         ZADD z 5 2 inf 9
         ZUNION 2 a z WEIGHTS 2 0 WITHSCORES => [9 0 1 2 2 2 3 2]
         ZINTER 2 a z WEIGHTS -0 -0 WITHSCORES => [2 -0]
         ZINTERSTORE z 2 a z AGGREGATE MAX => :1
         ZRANGE z 0 -1 WITHSCORES => [2 5]",
    );
}

#[test]
fn sorted_sets_give_ranges_by_rank_score_and_name() {
    check_transcript(
        "ZADD z 1 a 2 b 2 c 0x10 d => :4
         ZADD z GT CH 0 a 3 c => :1
         ZADD z 1 e 1e400 f => -ERR value is not a valid float
         ZREVRANK z b WITHSCORE => [:2 2]
         ZRANGE z -2 9223372036854775807 REV => [b a]
         ZRANGE z +inf (1 BYSCORE REV LIMIT 1 5 => [c b]
         ZRANGEBYSCORE z -inf +inf LIMIT -1 1 => []
         ZRANGEBYLEX z (a [c => [b c]
         ZREMRANGEBYSCORE z 2 3 => :2
         ZINCRBY z inf a => inf
         ZINCRBY z -inf a => -ERR resulting score is not a number (NaN)
         ZMPOP 2 missing z MIN COUNT 9 => [z [[d 16] [a inf]]]
         EXISTS z => :0",
    );
}

#[test]
fn resp3_has_maps_sets_doubles_and_pairs() {
    check_transcript(
        "HELLO 3
         HSET h f v
         HGETALL h => %[f v]
         SADD s m
         SPOP s 1 => ~[m]
         ZADD z 1.5 a 2 b
         ZRANGE z 0 0 WITHSCORES => [[a ,1.5]]
         ZSCAN z 0 => [0 [a 1.5 b 2]]
         ZPOPMIN z => [a ,1.5]
         ZPOPMIN z 1 => [[b ,2]]
         XADD x 1 f v
         XREAD STREAMS x 0 => %[x [[1-0 [f v]]]]",
    );
}

#[test]
fn stream_ids_only_grow_and_an_empty_stream_stays() {
    check_transcript(
        "XADD x NOMKSTREAM * f v => $-1
         XADD x 0-* f a => 0-1
         XADD x 5 f b => 5-0
         XADD x MAXLEN 2 5-* f c => 5-1
         XRANGE x (5-0 + => [[5-1 [f c]]]
         XREVRANGE x 5 - COUNT 1 => [[5-1 [f c]]]
         XDEL x 5-1 9 => :1
         XTRIM x MINID 6 => :1
         TYPE x => +stream
         XADD x 5-1 f d => -ERR The ID specified in XADD is equal or smaller than the target stream top item
         XSETID x 9000000000000-18446744073709551615 => +OK
         XADD x * f e => 9000000000001-0",
    );
}

#[test]
fn a_rough_trim_removes_whole_hundreds() {
    let adds: String = (1..=250).map(|id| format!("XADD x {id} f v\n")).collect();
    check_transcript(&format!(
        "{adds}XTRIM x MAXLEN 220 => :30
         XTRIM x MAXLEN ~ 10 LIMIT 150 => :70
         XTRIM x MAXLEN ~ 60 => :0"
    ));
}

#[test]
fn scans_can_give_names_alone_and_xread_can_start_at_the_newest_entry() {
    check_transcript(
        "HSET h f v
         HSCAN h 0 NOVALUES COUNT 5 => [0 [f]]
         ZADD z 1 m
         ZSCAN z 0 NOSCORES => [0 [m]]
         ZSCAN z 0 NOVALUES => -ERR syntax error
         XADD x 1 f a
         XADD x 2 f b
         XREAD STREAMS x missing + + => [[x [[2-0 [f b]]]]]",
    );
}

#[test]
fn sort_reads_weights_and_values_from_other_keys() {
    check_transcript(
        "RPUSH ids 2 10 1
         MSET w1 3 w2 1 w10 2
         HSET job1 name one
         SORT ids DESC LIMIT 0 2 => [10 2]
         SORT_RO ids ALPHA => [1 10 2]
         SORT ids BY w* GET # GET job*->name => [2 $-1 10 $-1 1 one]
         SORT ids BY nosort GET w* STORE out => :3
         LRANGE out 0 -1 => [1 2 3]
         SADD words b c a
         SORT words => -ERR One or more scores can't be converted into double
         SET wa 1e400
         SORT words BY w* => -ERR One or more scores can't be converted into double
         SORT words BY nosort STORE out => :3
         LRANGE out 0 -1 => [a b c]",
    );
}

#[test]
fn a_copy_is_independent_and_keys_move_between_databases() {
    check_transcript(
        "ZADD z 1 a 2 b
         COPY z twin => :1
         ZREM z a => :1
         ZCARD twin => :2
         COPY z twin => :0
         COPY z z DB 1 => :1
         MOVE z 1 => :0
         MOVE twin 1 => :1
         RANDOMKEY => z
         SWAPDB 0 1 => +OK
         DBSIZE => :2
         OBJECT ENCODING twin => listpack",
    );
}

#[test]
fn a_draw_with_repeats_is_bounded() {
    check_transcript(
        "SADD s a
         SRANDMEMBER s -3 => [a a a]
         SRANDMEMBER s 9223372036854775807 => [a]
         SRANDMEMBER s -9223372036854775807 => -ERR value is out of range",
    );
}

#[test]
fn spop_gives_each_member_once() {
    on_each_setup(|server| {
        let mut client = server.connect();
        client.check(format!("SADD s {}", numbered(300, |n| format!("m{n}"))), ":300");
        let popped: HashSet<_> = (0..6).flat_map(|_| client.call("SPOP s 50").texts()).collect();
        assert_eq!(popped.len(), 300);
        client.check("EXISTS s", ":0");
    });
}

#[test]
fn scan_meets_every_key_while_others_borrow_them() {
    on_each_setup(|server| {
        let mut client = server.connect();
        client.check(format!("MSET {}", numbered(300, |n| format!("k{n} v"))), "+OK");
        let touch = format!("EXISTS {}", numbered(300, |n| format!("k{n}")));
        let found = scan_all(&mut client, "SCAN", |client| client.check(&touch, ":300"));
        assert_eq!(found.into_iter().collect::<HashSet<_>>().len(), 300);
    });
}

#[test]
fn a_large_set_is_scanned_in_steps_while_it_shrinks() {
    on_each_setup(|server| {
        let mut client = server.connect();
        client.check(format!("SADD s {}", numbered(400, |n| format!("stays{n} goes{n}"))), ":800");
        let mut steps = 0;
        let found = scan_all(&mut client, "SSCAN s", |client| {
            client.check(format!("SREM s goes{steps}"), ":1");
            steps += 1;
        });
        let stayed: HashSet<_> = found.iter().filter(|it| it.starts_with("stays")).collect();
        assert!(stayed.len() == 400 && steps > 10, "{} in {steps} steps", stayed.len());
    });
}

#[test]
fn sorted_set_waiters_are_served_oldest_first() {
    on_each_placement(|server, [a, b]| {
        let mut first = server.park(format!("BZPOPMAX {a} {b} 0"));
        let mut second = server.park(format!("BZMPOP 0 2 {a} {b} MIN COUNT 5"));
        server.connect().check(format!("ZADD {b} 1 x 2 y 3 z"), ":3");
        first.expect(format!("[{b} z 3]"));
        second.expect(format!("[{b} [[x 1] [y 2]]]"));
    });
}

#[test]
fn an_entry_wakes_every_reader_that_has_not_seen_it() {
    on_each_placement(|server, [a, b]| {
        let mut client = server.connect();
        client.check(format!("XADD {b} 1 f old"), "1-0");
        let mut ahead = server.park(format!("XREAD BLOCK 0 STREAMS {b} 2"));
        let readers = [(); 2].map(|()| server.park(format!("XREAD BLOCK 0 STREAMS {a} {b} $ $")));
        client.check(format!("XADD {b} 2 f new"), "2-0");
        for mut reader in readers {
            reader.expect(format!("[[{b} [[2-0 [f new]]]]]"));
        }
        client.check(format!("XADD {b} 3 f newer"), "3-0");
        ahead.expect(format!("[[{b} [[3-0 [f newer]]]]]"));
        client.check(format!("XREAD BLOCK 1 STREAMS {b} $"), "*-1");
    });
}

#[test]
fn swapdb_wakes_waiters_and_breaks_watches() {
    on_each_placement(|server, [queue, watched]| {
        let (mut client, mut watcher) = (server.connect(), server.connect());
        let mut waiter = server.park(format!("BLPOP {queue} 0"));
        watcher.check(format!("WATCH {watched}"), "+OK");
        client.check("SELECT 1", "+OK");
        client.check(format!("RPUSH {queue} job"), ":1");
        client.check(format!("SET {watched} v"), "+OK");
        client.check("SWAPDB 0 1", "+OK");
        waiter.expect(format!("[{queue} job]"));
        watcher.check_exec(["PING"], "*-1");
    });
}

#[test]
fn writes_that_depend_on_chance_time_or_order_come_back_after_a_crash() {
    const WRITES: &str = "SPOP s 40, SPOP s, SORT s BY nosort LIMIT 0 9 STORE some, \
        XADD x MAXLEN ~ 10 * f v, ZPOPMIN z 3, ZUNIONSTORE z 2 z s WEIGHTS 0.1 0.7, \
        INCRBYFLOAT f 0.1, EXPIRE f 9000, MOVE some 1, SWAPDB 1 2";
    const READS: &str = "SORT s ALPHA, XINFO STREAM x FULL COUNT 0, ZRANGE z 0 -1 WITHSCORES, \
        GET f, PEXPIRETIME f, SELECT 2, LRANGE some 0 -1";
    let run = |client: &mut Client, commands: &str| -> Vec<String> {
        let replies = commands.split(", ").map(|command| client.call(command).to_string());
        replies.inspect(|reply| assert!(!reply.starts_with('-'), "{reply}")).collect()
    };
    for setup in setups() {
        let mut server = setup.args(["--appendonly", "yes"]).start();
        let mut client = server.connect();
        client.check(format!("SADD s {}", numbered(300, |n| format!("m{n}"))), ":300");
        (1..150).for_each(|id| client.check(format!("XADD x {id} f v"), format!("{id}-0")));
        run(&mut client, "SPOP s 9, XTRIM x MAXLEN 120, ZADD z 1 a 2 b 3 c 4 m7, SAVE");
        run(&mut client, WRITES);
        let before = run(&mut client, READS);
        server.restart();
        assert_eq!(run(&mut server.connect(), READS), before);
    }
}
