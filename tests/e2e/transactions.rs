//! MULTI, EXEC and WATCH, with keys on one shard and on several.

use crate::harness::{Client, Setup, WRONGTYPE, on_each_placement, on_each_setup};

#[test]
fn queued_commands_take_effect_only_at_exec() {
    on_each_placement(|server, [a, b, c]| {
        let mut client = server.connect();
        client.check("MULTI", "+OK");
        client.check(format!("RPUSH {a} 1 2"), "+QUEUED");
        client.check(format!("RPOPLPUSH {a} {b}"), "+QUEUED");
        client.check(format!("RENAME {b} {c}"), "+QUEUED");
        client.check(format!("LRANGE {c} 0 -1"), "+QUEUED");
        server.connect().check("DBSIZE", ":0");
        client.check("EXEC", "[:2 2 +OK [2]]");
        server.connect().check(format!("EXISTS {a} {b} {c}"), ":2");
    });
}

#[test]
fn a_command_that_fails_in_exec_does_not_stop_the_others() {
    on_each_placement(|server, [a, b]| {
        let commands = [format!("SET {a} x"), format!("LPUSH {a} x"), format!("LPUSH {b} x")];
        server.connect().check_exec(commands, format!("[+OK {WRONGTYPE} :1]"));
    });
}

#[test]
fn a_command_that_cannot_be_queued_aborts_the_transaction() {
    on_each_setup(|server| {
        let mut client = server.connect();
        client.send_all(["MULTI", "SET a 1", "LPUSH b", "EXEC", "DBSIZE"]);
        client.expect_all([
            "+OK",
            "+QUEUED",
            "-ERR wrong number of arguments for 'lpush' command",
            "-EXECABORT Transaction discarded because of previous errors.",
            ":0",
        ]);
    });
}

#[test]
fn transaction_commands_out_of_place_are_errors() {
    on_each_setup(|server| {
        let mut client = server.connect();
        client.check("EXEC", "-ERR EXEC without MULTI");
        client.check("DISCARD", "-ERR DISCARD without MULTI");
        client.check("MULTI", "+OK");
        client.check("MULTI", "-ERR MULTI calls can not be nested");
        client.check("WATCH a", "-ERR WATCH inside MULTI is not allowed");
        client.check("SET a 1", "+QUEUED");
        client.check("DISCARD", "+OK");
        client.check("MULTI", "+OK");
        client.check("EXEC", "[]");
        client.check("DBSIZE", ":0");
    });
}

#[test]
fn a_transaction_may_select_and_see_the_whole_keyspace() {
    on_each_placement(|server, [a, b]| {
        let (set_a, set_b) = (format!("SET {a} 1"), format!("SET {b} 2"));
        let mut client = server.connect();
        client.check_exec(
            [&set_a, &set_b, "DBSIZE", "SELECT 1", &set_b, "KEYS *"],
            format!("[+OK +OK :2 +OK +OK [{b}]]"),
        );
        client.check("DBSIZE", ":1");
        client.check_exec([&set_a, "FLUSHALL", &set_b, "DBSIZE"], "[+OK +OK +OK :1]");
        server.connect().check("DBSIZE", ":0");
    });
}

#[test]
fn any_write_to_a_watched_key_aborts_a_transaction_on_other_keys() {
    on_each_placement(|server, [watched, written, other]| {
        let (mut client, mut rival) = (server.connect(), server.connect());
        for write in [
            format!("RPUSH {watched} x"),
            format!("RPOPLPUSH {watched} {other}"),
            format!("RPOPLPUSH {other} {watched}"),
            format!("RENAME {other} {watched}"),
            format!("EXPIRE {watched} 1000"),
            format!("DEL {other} {watched}"),
            "FLUSHDB".to_owned(),
        ] {
            println!("{write}");
            rival.call(format!("RPUSH {watched} a b"));
            rival.call(format!("RPUSH {other} a b"));
            client.check(format!("WATCH {watched}"), "+OK");
            rival.call(write);
            client.check_exec([format!("SET {written} 1")], "*-1");
            client.check(format!("EXISTS {written}"), ":0");
        }
    });
}

#[test]
fn reads_and_writes_that_change_nothing_leave_a_watch_intact() {
    on_each_placement(|server, [watched, missing]| {
        let (mut client, mut rival) = (server.connect(), server.connect());
        rival.check(format!("RPUSH {watched} a"), ":1");
        client.check(format!("WATCH {watched} {missing}"), "+OK");
        rival.check(format!("EXISTS {missing} {watched}"), ":1");
        rival.check(format!("RPOPLPUSH {missing} {watched}"), "$-1");
        rival.check(format!("LREM {watched} 0 absent"), ":0");
        rival.check(format!("DEL {missing}"), ":0");
        client.check_exec([format!("LPOP {watched}")], "[a]");
    });
}

#[test]
fn a_watched_key_that_came_and_went_aborts() {
    on_each_placement(|server, [watched, written]| {
        let mut client = server.connect();
        client.check(format!("WATCH {watched}"), "+OK");
        let undone = [format!("MSET {written} 1 {watched} 1"), format!("DEL {watched}")];
        server.connect().check_exec(undone, "[+OK :1]");
        client.check_exec([format!("DEL {written}")], "*-1");
    });
}

#[test]
fn a_watched_key_that_expires_aborts() {
    on_each_placement(|server, [watched, written]| {
        let mut client = server.connect();
        // A stalled machine may let the key expire before it is watched.
        let watched_in_time = |_: &u32| {
            client.check("UNWATCH", "+OK");
            client.check(format!("SET {watched} x PX 100"), "+OK");
            client.check(format!("WATCH {watched}"), "+OK");
            client.call(format!("EXISTS {watched}")).int() == 1
        };
        assert!((0..100).find(watched_in_time).is_some());
        client.check("BLPOP pause 0.11", "*-1");
        client.check_exec([format!("SET {written} 1")], "*-1");
    });
}

#[test]
fn exec_discard_and_unwatch_forget_the_watched_keys() {
    on_each_placement(|server, [a, b]| {
        let mut client = server.connect();
        for forget in [&["MULTI", "EXEC"][..], &["MULTI", "DISCARD"], &["UNWATCH"]] {
            client.check(format!("WATCH {a} {b}"), "+OK");
            client.check(format!("SET {a} 1"), "+OK");
            for command in forget {
                client.call(command);
            }
            server.connect().check(format!("MSET {a} 2 {b} 2"), "+OK");
            client.check_exec([format!("GET {b}")], "[2]");
        }
    });
}

#[test]
fn watching_a_key_again_takes_no_memory_and_forgets_no_change() {
    let server = Setup::new().start();
    let (mut client, key) = (server.connect(), "k".repeat(50_000));
    client.check(format!("WATCH {key}"), "+OK");
    server.connect().check(format!("SET {key} changed"), "+OK");
    let used_bytes = |client: &mut Client| -> u64 { client.info("used_memory").parse().unwrap() };
    let before_bytes = used_bytes(&mut client);
    (0..400).for_each(|_| client.check(format!("WATCH {key}"), "+OK"));
    assert!(used_bytes(&mut client) < before_bytes + 10_000_000);
    assert!(client.exec(["PING"]).is_nil());
}
