//! A connection's own state, CLIENT, and what the server says about itself.

use std::collections::HashSet;
use std::time::SystemTime;

use crate::harness::{on_each_placement, on_each_setup, wait_until};

#[test]
fn every_client_is_listed_under_its_own_id_and_name() {
    on_each_setup(|server| {
        let mut clients: Vec<_> = (0..12).map(|_| server.connect()).collect();
        let mut ids = HashSet::new();
        for client in &mut clients {
            let id = client.call("CLIENT ID").int();
            assert!(ids.insert(id));
            client.check("CLIENT GETNAME", "$-1");
            client.check(format!("CLIENT SETNAME worker-{id}"), "+OK");
            client.check("CLIENT GETNAME", format!("worker-{id}"));
        }
        let list = clients[0].call("CLIENT LIST").text();
        for id in ids {
            let line = list.lines().find(|line| line.starts_with(&format!("id={id} ")));
            assert!(line.unwrap().contains(&format!(" name=worker-{id} ")), "{list}");
        }
    });
}

#[test]
fn client_info_describes_the_connection() {
    on_each_setup(|server| {
        let mut client = server.connect();
        client.check("SELECT 3", "+OK");
        client.check("CLIENT SETINFO LIB-NAME courier", "+OK");
        client.check("CLIENT SETINFO LIB-VER 1.2", "+OK");
        let address = format!("addr={}", client.socket().local_addr().unwrap());
        let info = client.call("CLIENT INFO").text();
        for field in [&address, "db=3", "resp=2", "lib-name=courier", "lib-ver=1.2"] {
            assert!(info.split_whitespace().any(|f| f == field), "{field} in {info}");
        }
    });
}

#[test]
fn a_killed_waiter_is_closed_and_consumes_nothing() {
    on_each_placement(|server, [q, dst]| {
        let (mut by_id, mut client) = (server.connect(), server.connect());
        let id = by_id.call("CLIENT ID").int();
        by_id.send(format!("BRPOPLPUSH {q} {dst} 0"));
        server.wait_blocked(1);
        let mut by_address = server.park(format!("BLPOP {dst} {q} 0"));
        let address = by_address.socket().local_addr().unwrap();
        let list = client.call("CLIENT LIST").text();
        assert_eq!(list.matches(" flags=b ").count(), 2, "{list}");

        client.check(format!("CLIENT KILL ID {id}"), ":1");
        client.check(format!("CLIENT KILL {address}"), "+OK");
        client.check(format!("LPUSH {q} job"), ":1");
        client.check_list(&q, "[job]");
        by_id.expect_closed();
        by_address.expect_closed();
        client.check(format!("CLIENT KILL ID {id}"), ":0");
        client.check(format!("CLIENT KILL {address}"), "-ERR No such client");
    });
}

#[test]
fn quit_closes_after_the_earlier_replies_and_drops_later_commands() {
    on_each_placement(|server, [a, b]| {
        let mut client = server.connect();
        let moved = format!("RPOPLPUSH {a} {b}");
        client.send_all([&format!("RPUSH {a} job"), &moved, "QUIT", "FLUSHALL"]);
        client.expect_all([":1", "job", "+OK"]);
        client.expect_closed();
        server.connect().check_list(&b, "[job]");
    });
}

#[test]
fn reset_returns_to_the_state_of_a_new_connection() {
    on_each_setup(|server| {
        let mut client = server.connect();
        client.check("SET zero 0", "+OK");
        client.call("HELLO 3");
        client.send_all(["SELECT 2", "MULTI", "RESET"]);
        client.expect_all(["+OK", "+OK", "+RESET"]);
        client.check("MGET zero missing", "[0 $-1]");
    });
}

#[test]
fn connected_clients_follows_connects_and_disconnects() {
    on_each_setup(|server| {
        let mut observer = server.connect();
        let others: Vec<_> = (0..100).map(|_| server.connect()).collect();
        wait_until("all are counted", || observer.info("connected_clients") == "101");
        drop(others);
        wait_until("one is left", || observer.info("connected_clients") == "1");
    });
}

#[test]
fn info_has_what_job_frameworks_look_for() {
    on_each_setup(|server| {
        let mut client = server.connect();
        assert_eq!(client.info("redis_version"), "7.2.0");
        assert_eq!(client.info("shuntd_version"), env!("CARGO_PKG_VERSION"));
        assert_eq!(client.info("loading"), "0");
        assert_eq!(client.info("maxmemory_policy"), "noeviction");
    });
}

#[test]
fn ping_echo_and_time_answer() {
    on_each_setup(|server| {
        let mut client = server.connect();
        client.check("PING hello", "hello");
        client.check("ECHO hello", "hello");
        let now_s = || SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs();
        let before_s = now_s();
        let time_s: u64 = client.call("TIME").texts()[0].parse().unwrap();
        assert!((before_s - 1..=now_s() + 1).contains(&time_s));
    });
}

#[test]
fn command_describes_the_table() {
    on_each_setup(|server| {
        let mut client = server.connect();
        let count = client.call("COMMAND COUNT").int();
        assert_eq!(client.call("COMMAND").items().len() as i64, count);
        client.check("COMMAND GETKEYS BLMOVE a b LEFT LEFT 0", "[a b]");
        client.check("COMMAND GETKEYS LMPOP 2 a b LEFT", "[a b]");
        let info = client.call("COMMAND INFO rpoplpush").to_string();
        assert!(info.starts_with("[[rpoplpush :3 [+write"), "{info}");
        assert!(info.contains("] :1 :2 :1 "), "{info}");
    });
}
