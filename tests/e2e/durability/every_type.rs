//! Every type and all queue state, through the log and a checkpoint.

use super::{crash_into, logged};
use crate::harness::Client;
use crate::queues::check_stats;

/// One command a line. An `@` stands for a prefix of the keys.
const WRITES: &str = include_str!("../../fixtures/every-type.txt");

/// Commands and their replies. The later ones change the keys, to show what reads cannot.
const EXPECTED: [(&str, &str); 23] = [
    ("MGET @string @empty @counter", "[hello \"\" 2.5]"),
    ("PEXPIRETIME @string", ":32503680000000"),
    ("LRANGE @list 0 -1", "[a b c]"),
    ("HGETALL @hash", "[f 1 g 2]"),
    ("SORT @set ALPHA", "[x y]"),
    ("ZRANGE @zset 0 -1 WITHSCORES", "[low -inf mid 0.5 high 7]"),
    ("XRANGE @stream - +", "[[1-1 [f v]]]"),
    ("TYPE @drained", "+stream"),
    ("XADD @stream 2-* f v", "2-1"),
    ("LRANGE @jobs 0 -1", "[three two]"),
    ("LRANGE @dead 0 -1", "[poison]"),
    ("QUEUE.PUSH @jobs again DEDUP once 1000", ":0"),
    ("QUEUE.TOUCH @working one", ":1"),
    ("RPOPLPUSH @jobs @working", "two"),
    ("QUEUE.NACK @working two", ":1"),
    ("LRANGE @dead 0 -1", "[two poison]"),
    ("QUEUE.NACK @working one", ":1"),
    ("LRANGE @jobs 0 -1", "[three one]"),
    ("QUEUE.GET @capped", "[maxlen :1]"),
    ("SELECT 7", "+OK"),
    ("GET @string", "elsewhere"),
    ("EXISTS @list", ":0"),
    ("SELECT 0", "+OK"),
];

pub fn write(client: &mut Client, prefix: &str) {
    for command in WRITES.replace('@', prefix).lines() {
        let reply = client.call(command).to_string();
        assert!(!reply.starts_with('-'), "{command} gave {reply}");
    }
}

pub fn verify(client: &mut Client, prefix: &str) {
    check_stats(client, &format!("{prefix}jobs"), [2, 1, 1, 0, 2, 1]);
    for (command, reply) in EXPECTED {
        client.check(command.replace('@', prefix), reply);
    }
}

#[test]
fn everything_survives_in_a_checkpoint_and_in_the_log() {
    let mut server = logged("no").start();
    let mut client = server.connect();
    write(&mut client, "live:");
    verify(&mut client, "live:");
    write(&mut client, "saved:");
    client.check("SAVE", "+OK");
    write(&mut client, "logged:");
    let mut client = crash_into(&mut server, 3);
    verify(&mut client, "saved:");
    verify(&mut client, "logged:");
}

#[test]
fn the_largest_numbers_that_commands_take_survive_a_checkpoint() {
    let (most, span_ms, last_id) = (i64::MAX, 1u64 << 48, format!("{0}-{0}", u64::MAX));
    let writes = [
        format!("SET string x PXAT {most}"),
        "XADD stream 1-1 f v".into(),
        format!("XSETID stream 1-1 ENTRIESADDED {most}"),
        format!("XADD stream {last_id} f v"),
        format!("QUEUE.SET q LEASE {span_ms} MAXLEN {most} MAXDELIVERIES 4294967295 DEADLETTER d"),
        format!("QUEUE.SET slow BACKOFF {span_ms} {span_ms}"),
        format!("QUEUE.PUSH q later DELAY {span_ms} DEDUP id {span_ms}"),
        "LPUSH q now".into(),
        "RPOPLPUSH q working".into(),
        "SAVE".into(),
    ];
    let reads = [
        "PEXPIRETIME string",
        "XINFO STREAM stream",
        "QUEUE.GET q",
        "QUEUE.STATS q",
        "QUEUE.GET slow",
    ];
    let mut server = logged("no").start();
    let mut client = server.connect();
    for command in writes {
        let reply = client.call(&command).to_string();
        assert!(!reply.starts_with('-'), "{command} gave {reply}");
    }
    let before = client.exec(reads);
    assert_eq!(crash_into(&mut server, 2).exec(reads), before);
}

#[test]
fn a_range_of_names_among_unequal_scores_takes_the_same_members_on_replay() {
    let mut server = logged("no").start();
    let (mut client, mut rng) = (server.connect(), fastrand::Rng::with_seed(1));
    let members: Vec<_> = (0..2000).map(|n| format!("{} m{n}", rng.u16(..))).collect();
    client.check(format!("ZADD z {}", members.join(" ")), ":2000");
    members.iter().step_by(3).for_each(|pair| {
        client.check(format!("ZREM z {}", pair.split_once(' ').unwrap().1), ":1");
    });
    client.check("SAVE", "+OK");
    client.call("ZRANGESTORE part z [m15 + BYLEX").int();
    client.check("ZRANGESTORE none z + - BYLEX", ":0");
    client.call("ZREMRANGEBYLEX z - [m15").int();
    let reads = ["ZRANGE z 0 -1", "ZRANGE part 0 -1", "EXISTS none"];
    let before = client.exec(reads);
    assert!(crash_into(&mut server, 2).exec(reads) == before);
}
