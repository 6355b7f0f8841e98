//! Commands on keys of any type, databases, and expiry.

use std::collections::BTreeSet;

use crate::harness::{Setup, on_each_placement, on_each_setup};

#[test]
fn keys_with_one_hash_tag_share_a_shard() {
    let server = Setup::new().shards(16).start();
    let mut client = server.connect();
    let shard = client.call("DEBUG KEYSHARD mail").to_string();
    for key in ["{mail}", "{mail}:busy", "queue:{mail}:{other}"] {
        client.check(format!("DEBUG KEYSHARD {key}"), &shard);
    }
}

#[test]
fn multi_key_commands_count_over_all_their_keys() {
    on_each_placement(|server, [a, b, c]| {
        let mut client = server.connect();
        client.check(format!("MSET {a} 1 {c} 3"), "+OK");
        client.check(format!("MSETNX {b} 2 {c} 4"), ":0");
        client.check(format!("MGET {c} {b} {a}"), "[3 $-1 1]");
        client.check(format!("EXISTS {a} {b} {c} {a}"), ":3");
        client.check(format!("UNLINK {a} {b} {a}"), ":1");
        client.check(format!("DEL {a} {b} {c}"), ":1");
    });
}

#[test]
fn rename_carries_the_value_and_its_deadline() {
    on_each_placement(|server, [a, b]| {
        let mut client = server.connect();
        client.check(format!("RENAME {a} {b}"), "-ERR no such key");
        client.check(format!("RPUSH {a} x y"), ":2");
        client.check(format!("EXPIREAT {a} 9999999999"), ":1");
        client.check(format!("SET {b} text"), "+OK");
        client.check(format!("RENAMENX {a} {b}"), ":0");
        client.check(format!("RENAME {a} {b}"), "+OK");
        client.check_list(&b, "[x y]");
        client.check(format!("EXPIRETIME {b}"), ":9999999999");
        client.check(format!("TTL {a}"), ":-2");
    });
}

#[test]
fn keys_scan_and_dbsize_cover_every_shard() {
    on_each_setup(|server| {
        let mut client = server.connect();
        let jobs: BTreeSet<_> = (0..300).map(|n| format!("job:{n}")).collect();
        client.send_all(jobs.iter().map(|key| format!("RPUSH {key} x")));
        client.expect_all([":1"; 300]);
        client.check("SET job:text x", "+OK");
        client.check("DBSIZE", ":301");
        assert_eq!(BTreeSet::from_iter(client.call("KEYS job:[0-9]*").texts()), jobs);

        let (mut cursor, mut scanned) = ("0".to_owned(), BTreeSet::new());
        loop {
            let page = client.call(format!("SCAN {cursor} COUNT 7 TYPE list"));
            cursor = page.items()[0].text();
            scanned.extend(page.items()[1].texts());
            if cursor == "0" {
                break;
            }
        }
        assert_eq!(scanned, jobs);
    });
}

#[test]
fn databases_are_separate() {
    on_each_placement(|server, [a, b]| {
        let mut client = server.connect();
        client.check(format!("RPUSH {a} zero"), ":1");
        client.check("SELECT 16", "-ERR DB index is out of range");
        client.check("SELECT 15", "+OK");
        client.check(format!("RPUSH {a} fifteen"), ":1");
        client.check(format!("RPOPLPUSH {a} {b}"), "fifteen");
        client.check("FLUSHDB", "+OK");
        client.check("DBSIZE", ":0");
        server.connect().check("KEYS *", format!("[{a}]"));
        client.check("FLUSHALL", "+OK");
        server.connect().check("DBSIZE", ":0");
    });
}

#[test]
fn a_deadline_is_set_read_and_removed() {
    on_each_setup(|server| {
        let mut client = server.connect();
        client.check("EXPIRE q 1000", ":0");
        client.check("RPUSH q a", ":1");
        client.check("TTL q", ":-1");
        client.check("EXPIRE q 1000 XX", ":0");
        client.check("EXPIRE q 1000 NX", ":1");
        client.check("EXPIRE q 500 GT", ":0");
        client.check("RPUSH q b", ":2");
        assert!((900_000..=1_000_000).contains(&client.call("PTTL q").int()));
        client.check("PERSIST q", ":1");
        client.check("PEXPIRETIME q", ":-1");
        client.check("EXPIRE q -1", ":1");
        client.check("EXISTS q", ":0");
    });
}

#[test]
fn a_move_sees_expired_keys_as_missing() {
    on_each_placement(|server, [src, dst]| {
        let mut client = server.connect();
        client.check(format!("RPUSH {src} stale"), ":1");
        client.check(format!("PEXPIRE {src} 1"), ":1");
        client.check(format!("SET {dst} text PX 1"), "+OK");
        client.check("BLPOP pause 0.005", "*-1");
        client.check(format!("RPOPLPUSH {src} {dst}"), "$-1");
        client.check(format!("RPUSH {src} fresh"), ":1");
        client.check(format!("RPOPLPUSH {src} {dst}"), "fresh");
        client.check(format!("TTL {dst}"), ":-1");
    });
}

#[test]
fn keys_expire_without_being_touched() {
    on_each_placement(|server, [a, renamed]| {
        let mut client = server.connect();
        client.send_all((0..200).map(|n| format!("SET job:{n} x PX 20")));
        client.expect_all(["+OK"; 200]);
        let rename = [format!("SET {a} x PX 20"), format!("RENAME {a} {renamed}")];
        client.check_exec(rename, "[+OK +OK]");
        client.check("SET kept x EX 1000", "+OK");
        client.wait_for("DBSIZE", ":1");
    });
}
