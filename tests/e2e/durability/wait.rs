//! WAIT and WAITAOF.

use std::time::{Duration, Instant};

use super::logged;
use crate::harness::{Setup, on_each_setup};

#[test]
fn waitaof_answers_after_a_sync_that_later_writes_do_not_wait_for() {
    for shards in [1, 4] {
        let server = logged("no").shards(shards).start();
        let (mut client, mut watcher) = (server.connect(), server.connect());
        for round in 0..20 {
            client.check(format!("SET a{round} v"), "+OK");
            assert_eq!(watcher.info("aof_syncs"), round.to_string());
            client.send_all([&format!("SET b{round} v"), "WAITAOF 1 0 0"]);
            client.expect_all(["+OK", "[:1 :0]"]);
            assert_eq!(watcher.info("aof_syncs"), (round + 1).to_string());
        }
        client.check_exec(["SET k v", "WAITAOF 1 1 0"], "[+OK [:1 :0]]");
        assert_eq!(watcher.info("aof_syncs"), "21");
        client.check("SET k w", "+OK");
        client.check("WAITAOF 1 1 1", "[:1 :0]");
        assert_eq!(watcher.info("aof_syncs"), "22");
    }
}

#[test]
fn without_a_log_waitaof_claims_no_sync() {
    let server = Setup::new().args(["--appendonly", "no"]).start();
    let mut client = server.connect();
    client.check("WAITAOF 0 0 0", "[:0 :0]");
    client.check("WAITAOF 0 1 1", "[:0 :0]");
    client.check(
        "WAITAOF 1 0 0",
        "-ERR WAITAOF cannot be used when numlocal is set but appendonly is disabled.",
    );
}

#[test]
fn a_wait_for_replicas_lasts_its_timeout_unless_it_may_not_block() {
    on_each_setup(|server| {
        let (mut client, start) = (server.connect(), Instant::now());
        client.send_all(["WAIT 0 0", "WAIT 1 50", "PING"]);
        client.expect_all([":0", ":0", "+PONG"]);
        assert!(start.elapsed() >= Duration::from_millis(50));
        client.check_exec(["WAIT 1 0"], "[:0]");
        assert_eq!(client.call_args(&["EVAL", "return redis.call('WAIT', 1, 0)", "0"]).int(), 0);
        client.send_all(["KEYS *", "WAIT 1 1"]);
        client.expect_all(["[]", ":0"]);
    });
}

#[test]
fn an_endless_wait_ends_with_its_client_or_the_server() {
    on_each_setup(|server| {
        drop(server.park("WAIT 1 0"));
        server.wait_blocked(0);
        let mut killed = server.park("WAIT 1 0");
        server.connect().call("CLIENT KILL TYPE normal").int();
        killed.expect_closed();
        server.wait_blocked(0);
        let _waiter = server.park("WAIT 1 0");
        assert!(server.terminate().success());
    });
}

#[test]
fn bad_arguments_to_a_wait_are_refused_as_in_redis() {
    let server = Setup::new().start();
    let mut client = server.connect();
    for (command, error) in [
        ("WAIT x 0", "value is not an integer or out of range"),
        ("WAIT 1 0.5", "timeout is not an integer or out of range"),
        ("WAIT 1 -1", "timeout is negative"),
        ("WAIT 1 9223372036854775807", "timeout is out of range"),
        ("WAITAOF 2 0 0", "value is out of range, value must between 0 and 1"),
        ("WAITAOF 0 -1 0", "value is out of range, must be positive"),
    ] {
        client.check(command, format!("-ERR {error}"));
    }
}
