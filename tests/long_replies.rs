//! A long reply is written over many turns, between which other clients are served, and is still
//! that of one instant. The tests drive one shard turn by turn.

use std::sync::Arc;

use shuntd::config::Config;
use shuntd::control::{Control, Peer};
use shuntd::ids::{ConnId, ShardId};
use shuntd::shard::Shard;

const ELEMENTS: usize = 3000;
const PAUSE_BYTES: usize = 1024;

const LONG_READS: [&str; 12] = [
    "LRANGE list 0 -1",
    "LRANGE list 700 -700",
    "HGETALL hash",
    "HKEYS hash",
    "HVALS hash",
    "SMEMBERS set",
    "ZRANGE zset 5 -5 WITHSCORES",
    "ZREVRANGEBYSCORE zset +inf -inf LIMIT 7 2000",
    "XRANGE stream 9 +",
    "XREVRANGE stream + - COUNT 2000",
    "KEYS *",
    "KEYS *y:2999",
];

struct Rig {
    shard: Shard,
    now_ms: u64,
    reader: ConnId,
    other: ConnId,
}

impl Rig {
    /// A shard with a large value of each type, and many keys.
    fn new() -> Self {
        let config = Config {
            appendonly: false,
            client_output_pause_bytes: PAUSE_BYTES,
            ..Config::default()
        };
        let mut shard = Shard::new(ShardId::HUB, Arc::new(Control::new(config, 1, 0)), || 0);
        let [reader, other] = [(); 2].map(|()| shard.handle_connect(Peer::default()).unwrap());
        let mut rig = Self { shard, now_ms: 1, reader, other };
        for n in 1..=ELEMENTS {
            let fill = format!(
                "RPUSH list e{n}\nHSET hash f{n} v{n}\nSADD set m{n}\nZADD zset {n} m{n}\n\
                 XADD stream {n} f v\nSET key:{n} v"
            );
            rig.call(other, &fill);
        }
        rig
    }

    fn turn(&mut self, input: Option<(ConnId, &str)>) {
        self.shard.set_time(self.now_ms);
        if let Some((conn, lines)) = input {
            self.shard.handle_input(conn, format!("{lines}\n").as_bytes());
        }
        self.shard.advance();
        while self.shard.poll_event().is_some() {}
    }

    fn take(&mut self, conn: ConnId) -> String {
        let mut output = Vec::new();
        self.shard.take_output(conn, &mut output);
        String::from_utf8(output).unwrap()
    }

    /// What each turn sends, until everything is answered.
    fn parts(&mut self, conn: ConnId) -> Vec<String> {
        let mut parts = vec![self.take(conn)];
        while !self.shard.has_answered(conn) {
            self.turn(None);
            parts.push(self.take(conn));
        }
        parts
    }

    fn call(&mut self, conn: ConnId, lines: &str) -> String {
        self.turn(Some((conn, lines)));
        self.parts(conn).concat()
    }

    /// The reply as a transaction gets it, which is in one piece.
    fn whole(&mut self, line: &str) -> String {
        let replies = self.call(self.other, &format!("MULTI\n{line}\nEXEC"));
        replies.strip_prefix("+OK\r\n+QUEUED\r\n*1\r\n").unwrap().into()
    }
}

#[test]
fn others_are_served_during_a_long_reply_which_does_not_see_their_changes() {
    let changes = "LSET list 1500 x\nRPOP list\nHSET hash f2999 x\nSREM set m2000\nZREM zset m900\n\
                   XDEL stream 1500\nDEL key:2999 key:5\nSET key:new v";
    for line in LONG_READS {
        let mut rig = Rig::new();
        let whole = rig.whole(line);
        rig.turn(Some((rig.reader, &format!("{line}\nPING"))));
        assert!(!rig.call(rig.other, changes).contains('-'));
        assert_eq!(rig.call(rig.other, "FLUSHALL"), "+OK\r\n");
        assert!(!rig.shard.has_answered(rig.reader), "{line}");
        let parts = rig.parts(rig.reader);
        assert!(parts.iter().all(|part| part.len() < 3 * PAUSE_BYTES), "{line}");
        assert!(parts.concat() == whole + "+PONG\r\n", "{line}");
    }
}

#[test]
fn a_reply_that_is_not_read_is_not_written_and_needs_no_turns() {
    let mut rig = Rig::new();
    rig.turn(Some((rig.reader, "LRANGE list 0 -1")));
    (0..100).for_each(|_| rig.turn(None));
    assert_eq!(rig.shard.next_deadline_ms(), None);
    assert!(rig.take(rig.reader).len() < 2 * PAUSE_BYTES);
}

#[test]
fn no_message_comes_inside_a_long_reply() {
    for start in ["HELLO 3\nSUBSCRIBE news", "HELLO 3\nMONITOR"] {
        let mut rig = Rig::new();
        let whole = rig.whole("LRANGE list 0 -1");
        rig.call(rig.reader, start);
        rig.turn(Some((rig.reader, "LRANGE list 0 -1")));
        rig.call(rig.other, "PUBLISH news hello");
        let output = rig.parts(rig.reader).concat();
        assert!(output.contains(&whole) && output.contains("hello"), "{start}");
    }
}

#[test]
fn a_stopping_shard_finishes_a_long_reply_and_runs_nothing_after_it() {
    for line in ["LRANGE list 0 -1", "KEYS *"] {
        let mut rig = Rig::new();
        let whole = rig.whole(line);
        rig.turn(Some((rig.reader, &format!("{line}\nPING"))));
        rig.shard.stop();
        let mut output = rig.take(rig.reader);
        while rig.shard.write_last_parts() {
            output += &rig.take(rig.reader);
        }
        assert!(output == whole, "{line}");
    }
}

#[test]
fn a_client_that_has_been_a_monitor_gets_its_replies_whole() {
    let mut rig = Rig::new();
    let whole = rig.whole("LRANGE list 0 -1");
    rig.call(rig.reader, "MONITOR\nRESET");
    rig.turn(Some((rig.reader, "LRANGE list 0 -1")));
    assert!(rig.take(rig.reader) == whole);
}

#[test]
fn a_skipped_long_reply_is_skipped_whole() {
    let mut rig = Rig::new();
    assert_eq!(rig.call(rig.reader, "CLIENT REPLY SKIP\nLRANGE list 0 -1\nPING"), "+PONG\r\n");
}

#[test]
fn keys_lists_what_was_live_when_it_began() {
    let mut rig = Rig::new();
    rig.call(rig.other, "SET gone:early v PX 10\nSET gone:late v PX 100");
    rig.now_ms = 50;
    rig.turn(Some((rig.reader, "KEYS gone:*")));
    rig.now_ms = 500;
    assert_eq!(rig.parts(rig.reader).concat(), "*1\r\n$9\r\ngone:late\r\n");
}

#[test]
fn the_copy_of_a_client_that_has_gone_is_freed_elsewhere() {
    let mut rig = Rig::new();
    rig.turn(Some((rig.reader, "LRANGE list 0 -1")));
    assert!(rig.shard.poll_garbage().is_none());
    rig.shard.handle_closed(rig.reader);
    assert_eq!(rig.call(rig.other, "LLEN list"), format!(":{ELEMENTS}\r\n"));
    assert!(rig.shard.poll_garbage().is_some());
}
