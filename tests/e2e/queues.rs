//! Queue settings, length limits, delays and deduplication.

use crate::harness::{
    Client, Setup, WRONGTYPE, on_each_placement, on_each_setup, setups, wait_until,
};

pub const HOUR_MS: u64 = 3_600_000;
const FULL: &str = "-ERR queue is full: the push would exceed MAXLEN 2";

/// The fields of QUEUE.STATS before the age, which never stays the same.
pub fn counts(client: &mut Client, queue: &str) -> String {
    let stats = client.call(format!("QUEUE.STATS {queue}")).to_string();
    stats.split_once(" oldest_ms :").expect("the age follows the counts").0[1..].to_owned()
}

pub fn stat(client: &mut Client, queue: &str, name: &str) -> i64 {
    let stats = client.call(format!("QUEUE.STATS {queue}"));
    stats.items().chunks(2).find(|pair| pair[0].text() == name).expect(name)[1].int()
}

#[track_caller]
pub fn check_stats(client: &mut Client, queue: &str, expected: [usize; 6]) {
    let names = ["ready", "leased", "delayed", "waiters", "redelivered", "dead"];
    let fields = names.iter().zip(expected).map(|(name, n)| format!("{name} :{n}"));
    assert_eq!(counts(client, queue), Vec::from_iter(fields).join(" "), "of {queue}");
}

#[test]
fn settings_are_replaced_whole_and_outlive_the_list() {
    on_each_setup(|server| {
        let mut client = server.connect();
        client.check("QUEUE.GET q", "$-1");
        client.check("QUEUE.SET q maxlen 9 deadletter d maxdeliveries 3 lease 50", "+OK");
        client.check("LPUSH q a", ":1");
        client.check("DEL q", ":1");
        client.check("QUEUE.GET q", "[lease :50 maxdeliveries :3 deadletter d maxlen :9]");
        client.check("QUEUE.SET q BACKOFF 2 8 MAXLEN 4", "+OK");
        client.check("QUEUE.GET q", "[maxlen :4 backoff [:2 :8]]");
        client.check("QUEUE.SET a", "+OK");
        client.check("QUEUE.LIST", "[a q]");
        client.check("DBSIZE", ":0");
        client.check("QUEUE.UNSET q", ":1");
        client.check("QUEUE.UNSET q", ":0");
        client.check("SWAPDB 0 1", "+OK");
        client.check("QUEUE.LIST", "[]");
        client.check("SELECT 1", "+OK");
        client.check("QUEUE.LIST", "[a]");
        client.check("FLUSHDB", "+OK");
        client.check("QUEUE.LIST", "[]");
    });
}

#[test]
fn the_pending_queues_are_those_with_a_lease_or_an_id() {
    on_each_setup(|server| {
        let mut client = server.connect();
        for queue in ["idle", "leased"] {
            client.check(format!("QUEUE.SET {queue} LEASE 900000"), "+OK");
            client.check(format!("LPUSH {queue} {queue}"), ":1");
            client.check(format!("RPOPLPUSH {queue} working"), queue);
        }
        client.check("LREM working 1 idle", ":1");
        client.check("QUEUE.UNSET leased", ":1");
        client.check("QUEUE.PUSH delayed job DELAY 900000", ":1");
        client.check("QUEUE.PUSH unique job DEDUP id 900000", ":1");
        client.check("QUEUE.LIST PENDING", "[leased unique]");
        client.check("QUEUE.LIST ALL", "-ERR syntax error");
    });
}

#[test]
fn bad_options_are_refused_and_change_nothing() {
    let server = Setup::new().start();
    let mut client = server.connect();
    client.check("QUEUE.SET q LEASE 5", "+OK");
    for (command, error) in [
        ("QUEUE.SET q LEASE", "syntax error"),
        ("QUEUE.SET q LEASE 1 LEASE 2", "syntax error"),
        ("QUEUE.SET q LEASE soon", "value is not an integer or out of range"),
        ("QUEUE.SET q LEASE 0", "LEASE must be between 1 and 281474976710656"),
        ("QUEUE.SET q MAXDELIVERIES 2", "MAXDELIVERIES and DEADLETTER must be given together"),
        ("QUEUE.SET q MAXDELIVERIES 2 DEADLETTER q", "DEADLETTER must not be the queue itself"),
        ("QUEUE.PUSH q a DELAY -1", "DELAY must be between 0 and 281474976710656"),
        ("QUEUE.PUSH q a DEDUP id", "syntax error"),
        ("QUEUE.TOUCH p a 1 2", "syntax error"),
        ("QUEUE.NACK p a LATER 2", "syntax error"),
    ] {
        client.check(command, format!("-ERR {error}"));
    }
    client.check("QUEUE.GET q", "[lease :5]");
    check_stats(&mut client, "q", [0; 6]);
}

#[test]
fn internal_commands_do_not_exist_for_clients() {
    let server = Setup::new().start();
    let mut client = server.connect();
    assert!(client.call("QUEUE.RELEASE q 1").to_string().starts_with("-ERR unknown command"));
    let script = "return redis.call('QUEUE.REDELIVER', 'q', 'p', 'q', 1)";
    assert!(client.call_args(&["EVAL", script, "0"]).to_string().contains("Unknown"));
    client.check("COMMAND LIST FILTERBY PATTERN queue.re[dl]e*", "[]");
    assert!(client.call("COMMAND INFO queue.release").items()[0].is_nil());
}

#[test]
fn maxlen_refuses_pushes_but_not_moves_or_returning_jobs() {
    on_each_placement(|server, [queue, list]| {
        let mut client = server.connect();
        client.check(format!("QUEUE.SET {queue} MAXLEN 2 LEASE {HOUR_MS}"), "+OK");
        client.check(format!("LPUSH {queue} a b c"), FULL);
        client.check(format!("LPUSHX {queue} a b c"), ":0");
        client.check(format!("LPUSH {queue} a b"), ":2");
        for push in ["LPUSH", "RPUSH", "LPUSHX", "RPUSHX", "QUEUE.PUSH"] {
            client.check(format!("{push} {queue} x"), FULL);
        }
        client.check(format!("LINSERT {queue} BEFORE a x"), FULL);
        client.check(format!("QUEUE.PUSH {queue} x DELAY 1 DEDUP id {HOUR_MS}"), FULL);
        client.check(format!("RPOPLPUSH {queue} {list}"), "a");
        let later = format!("QUEUE.PUSH {queue} later DELAY 1 DEDUP id {HOUR_MS}");
        let steps = [later, format!("QUEUE.PUSH {queue} x DELAY 1"), format!("LPUSH {queue} c")];
        client.check_exec(steps, format!("[:1 {FULL} :2]"));
        client.wait_for(format!("LLEN {queue}"), ":3");
        client.check(format!("LPUSH {list} moved"), ":2");
        client.check(format!("LMOVE {list} {queue} LEFT LEFT"), "moved");
        client.check(format!("QUEUE.TOUCH {list} a 1"), ":1");
        client.wait_for(format!("LRANGE {queue} 0 -1"), "[moved later c b a]");
    });
}

#[test]
fn delayed_jobs_arrive_by_due_time_and_wake_waiters() {
    on_each_placement(|server, [queue, list]| {
        let mut client = server.connect();
        let mut worker = server.park(format!("BRPOPLPUSH {queue} {list} 0"));
        let push = |job, delay_ms| format!("QUEUE.PUSH {queue} {job} DELAY {delay_ms}");
        client.check(push("never", HOUR_MS), ":1");
        check_stats(&mut client, &queue, [0, 0, 1, 1, 0, 0]);
        client.exec([push("d", 40), push("a", 10), push("b", 10), push("c", 10)]);
        worker.expect("a");
        client.wait_for(format!("LRANGE {queue} 0 -1"), "[d c b]");
        check_stats(&mut client, &queue, [3, 0, 1, 0, 0, 0]);
    });
}

#[test]
fn a_delayed_job_waits_while_its_queue_is_another_type() {
    on_each_setup(|server| {
        let mut client = server.connect();
        client.check_exec(["QUEUE.PUSH q job DELAY 1", "SET q text"], "[:1 +OK]");
        wait_until("the fault is counted", || client.info("queue_faults") != "0");
        client.check("QUEUE.PUSH q other DELAY 1", WRONGTYPE);
        client.check("DEL q", ":1");
        client.check("BRPOP q 0", "[q job]");
    });
}

#[test]
fn an_id_is_a_duplicate_on_its_own_queue_until_it_expires() {
    on_each_placement(|server, [queue, other]| {
        let mut client = server.connect();
        let push = |queue, id, ms| format!("QUEUE.PUSH {queue} job DEDUP {id} {ms}");
        client.check(push(&queue, "long", HOUR_MS), ":1");
        client.check(format!("RPOPLPUSH {queue} {other}"), "job");
        client.check(push(&other, "long", HOUR_MS), ":1");
        client.check_exec([push(&queue, "short", 20), push(&queue, "short", 20)], "[:1 :0]");
        client.wait_for(push(&queue, "short", 20), ":1");
        client.check(push(&queue, "long", HOUR_MS), ":0");
        client.check(format!("LLEN {queue}"), ":2");
    });
}

#[test]
fn configured_queues_are_there_at_the_start_and_after_a_flush() {
    for setup in setups() {
        let server =
            setup.args(["--queue", "a", "LEASE", "70", "--queue", "b", "MAXLEN", "2"]).start();
        let mut client = server.connect();
        for _ in 0..2 {
            client.check("QUEUE.GET a", "[lease :70]");
            client.check("LPUSH b x y z", FULL);
            client.check("FLUSHALL", "+OK");
        }
    }
}

#[test]
fn a_bad_queue_directive_stops_the_start() {
    let mut server = Setup::new().args(["--queue", "mail", "LEASE", "0"]).spawn();
    assert!(!server.wait_exit().success());
    assert!(server.output().contains("queue mail: LEASE must be"), "{}", server.output());
}
