//! `maxmemory`, and memory going back to the system.

use crate::harness::{Client, Setup, encode, on_each_setup, wait_until};

const MB: usize = 1 << 20;
const JOB: [u8; 1000] = [b'j'; 1000];
const OOM: &str = "-OOM command not allowed when used memory > 'maxmemory'.";

fn bytes(client: &mut Client, field: &str) -> usize {
    client.info(field).parse().unwrap()
}

/// Pushes `count` jobs in one pipeline, and returns how many were taken.
fn push(client: &mut Client, count: usize) -> usize {
    client.send_raw(encode(&[b"LPUSH", b"queue", &JOB[..]]).repeat(count));
    (0..count).filter(|_| client.read().to_string() != OOM).count()
}

#[test]
fn a_change_of_maxmemory_applies_to_the_very_next_command() {
    on_each_setup(|server| {
        let mut client = server.connect();
        client.send_all(["CONFIG SET maxmemory 1", "SET a 1", "CONFIG SET maxmemory 0", "SET a 1"]);
        client.expect_all(["+OK", OOM, "+OK", "+OK"]);
    });
}

#[test]
fn a_fast_producer_stops_near_maxmemory_and_goes_on_once_workers_have_drained() {
    on_each_setup(|server| {
        let mut client = server.connect();
        let limit = bytes(&mut client, "used_memory") + 16 * MB;
        client.check(format!("CONFIG SET maxmemory {limit}"), "+OK");
        let taken = push(&mut client, 30_000);
        assert!((8 * MB..17 * MB).contains(&(taken * JOB.len())), "{taken} jobs");

        assert_eq!(client.call("RPOPLPUSH queue working").bytes(), JOB);
        assert_eq!(client.call("RPOP queue 4000").items().len(), 4000);
        wait_until("there is room", || push(&mut client, 1) == 1);
    });
}

#[test]
fn memory_returns_to_the_system_after_a_drain_or_a_delete() {
    const JOBS: usize = 50_000;
    on_each_setup(|server| {
        let mut client = server.connect();
        let before = bytes(&mut client, "used_memory_rss");
        for (command, times) in [("RPOP queue 500", JOBS / 500), ("UNLINK queue", 1)] {
            push(&mut client, JOBS);
            assert!(bytes(&mut client, "used_memory") > JOBS * JOB.len());
            (0..times).for_each(|_| drop(client.call(command)));
            wait_until("the memory has gone back", || {
                bytes(&mut client, "used_memory_rss") < before + 20 * MB
            });
        }
    });
}

#[test]
fn memory_that_another_thread_frees_is_counted_as_free() {
    let server =
        Setup::new().shards(4).args(["--appendonly", "yes", "--appendfsync", "always"]).start();
    let mut control = server.connect();
    let before = bytes(&mut control, "used_memory");
    for _ in 0..10 {
        let mut client = server.connect();
        (0..200).for_each(|n| client.check(format!("SETRANGE key{n} 20000 v"), ":20001"));
        push(&mut client, 4000);
        client.send_all(["SAVE", "DEL queue", "FLUSHALL"]);
        client.expect_all(["+OK", ":1", "+OK"]);
    }
    wait_until("the count is where it began", || {
        (before..before + 8 * MB).contains(&bytes(&mut control, "used_memory"))
    });
}

#[test]
fn an_unread_reply_keeps_only_its_own_elements() {
    let server = Setup::new().shards(1).start();
    let (mut control, job) = (server.connect(), "j".repeat(10_000));
    let before = bytes(&mut control, "used_memory");
    for (add, read) in [
        ("RPUSH key #", "LRANGE key 4000 5999"),
        ("ZADD key 0 #", "ZREVRANGE key 4000 5999"),
        ("XADD key * field #", "XRANGE key - + COUNT 2000"),
    ] {
        (0..15_000).for_each(|n| drop(control.call(add.replace('#', &format!("{n}{job}")))));
        let mut reader = server.connect();
        reader.send_all([read]);
        reader.socket().peek(&mut [0]).unwrap();
        control.check("DEL key", ":1");
        wait_until("the rest is free", || bytes(&mut control, "used_memory") < before + 50 * MB);
        assert_eq!(reader.read().items().len(), 2000);
    }
}
