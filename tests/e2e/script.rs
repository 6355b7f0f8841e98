//! Lua scripts: atomic on any keys, logged as their writes, and stoppable when they run away.

use crate::harness::{Client, Reply, Server, Setup, encode, on_each_placement, on_each_setup};

const BUSY: &str =
    "-BUSY Redis is busy running a script. You can only call SCRIPT KILL or SHUTDOWN NOSAVE.";

fn eval(client: &mut Client, source: &str) -> String {
    client.call_args(&["EVAL", source, "0"]).to_string()
}

fn load(client: &mut Client, source: &str) -> String {
    client.call_args(&["SCRIPT", "LOAD", source]).text()
}

#[track_caller]
fn assert_starts(reply: impl ToString, prefix: &str) {
    let reply = reply.to_string();
    assert!(reply.starts_with(prefix), "expected {prefix}, got {reply}");
}

/// Sends `commands` from a new client, and returns it and another once the server is busy.
fn make_busy(server: &Server, commands: &[&[&str]]) -> (Client, Client) {
    let (mut runner, mut other) = (server.connect(), server.connect());
    other.check("CONFIG SET busy-reply-threshold 10", "+OK");
    runner.send_raw(commands.iter().flat_map(|args| encode(args)).collect::<Vec<_>>());
    other.wait_for("PING", BUSY);
    (runner, other)
}

#[test]
fn a_script_reaches_keys_that_it_does_not_declare() {
    on_each_placement(|server, [a, b]| {
        let mut client = server.connect();
        client.check(format!("RPUSH {a} job"), ":1");
        let sha = load(&mut client, "return {KEYS, redis.call('rpoplpush', ARGV[1], ARGV[2])}");
        server.connect().check(format!("EVALSHA {sha} 1 other {a} {b}"), "[[other] job]");
        client.check_list(&b, "[job]");
    });
}

#[test]
fn the_cache_is_shared_and_can_be_flushed() {
    on_each_setup(|server| {
        let sha = "e0e1f9fabfc9d4800c877a703b823ac0578ff8db";
        assert_eq!(eval(&mut server.connect(), "return 1"), ":1");
        let mut client = server.connect();
        client.check(format!("EVALSHA_RO {} 0", sha.to_uppercase()), ":1");
        client.check(format!("SCRIPT EXISTS {sha} nothing"), "[:1 :0]");
        assert_eq!(client.info("number_of_cached_scripts"), "1");
        client.check("SCRIPT FLUSH", "+OK");
        client.check(format!("EVALSHA {sha} 0"), "-NOSCRIPT No matching script. Please use EVAL.");
    });
}

#[test]
fn waiters_wake_only_after_the_script() {
    on_each_placement(|server, [queue, taken]| {
        let mut worker = server.park(format!("BRPOPLPUSH {queue} {taken} 0"));
        let source =
            format!("redis.call('rpush', '{queue}', 1) return redis.call('rpush', '{queue}', 2)");
        assert_eq!(eval(&mut server.connect(), &source), ":2");
        worker.expect("2");
        worker.check_list(&taken, "[2]");
    });
}

#[test]
fn a_script_leaves_its_client_as_it_was() {
    on_each_setup(|server| {
        let mut client = server.connect();
        let source = "redis.call('select', 3) redis.setresp(3) redis.call('set', 'k', 1) \
                      return redis.call('blpop', 'q', 0)";
        assert_eq!(eval(&mut client, source), "$-1");
        client.check("GET k", "$-1");
        client.send("BLPOP q 0");
        server.wait_blocked(1);
    });
}

#[test]
fn a_script_in_a_transaction_does_not_let_the_rest_block() {
    on_each_setup(|server| {
        let mut client = server.connect();
        let sha = load(&mut client, "return redis.call('incr', 'n')");
        let run = format!("EVALSHA {sha} 0");
        client.check_exec([&run, "BLPOP q 0", &run], "[:1 *-1 :2]");
    });
}

#[test]
fn forbidden_commands_are_refused() {
    on_each_setup(|server| {
        let mut client = server.connect();
        for (source, refusal) in [
            ("redis.call('nothing')", "-ERR Unknown Redis command called from script"),
            ("redis.call('get')", "-ERR Wrong number of args calling Redis command from script"),
            ("redis.call('multi')", "-ERR This Redis command is not allowed from script"),
            ("redis.call('eval', '', 0)", "-ERR This Redis command is not allowed from script"),
            (
                "#!lua flags=no-writes\nredis.call('del', 'k')",
                "-ERR Write commands are not allowed",
            ),
        ] {
            assert_starts(eval(&mut client, source), refusal);
        }
        assert_starts(
            client.call("EVAL_RO redis.call('del','k') 0"),
            "-ERR Write commands are not",
        );
        client.check("EVAL return 1", "-ERR Number of keys can't be greater than number of args");
        client.check("EVAL return -1", "-ERR Number of keys can't be negative");
    });
}

#[test]
fn an_error_is_counted_once() {
    on_each_setup(|server| {
        let mut client = server.connect();
        assert_starts(eval(&mut client, "redis.call('select', 99)"), "-ERR DB index");
        assert_eq!(eval(&mut client, "return redis.error_reply('MY own')"), "-MY own");
        assert_eq!(["errorstat_ERR", "errorstat_MY"].map(|name| client.info(name)), ["count=1"; 2]);
    });
}

#[test]
fn a_full_server_refuses_only_a_scripts_first_write() {
    on_each_setup(|server| {
        let mut client = server.connect();
        client.check("RPUSH q job", ":1");
        client.check("CONFIG SET maxmemory 1", "+OK");
        client.wait_for("SET k 1", "-OOM command not allowed when used memory > 'maxmemory'.");
        assert_starts(eval(&mut client, "redis.call('set', 'k', 1)"), "-OOM");
        assert_starts(eval(&mut client, "#!lua\nreturn 1"), "-OOM");
        let finish = "return redis.call('set', 'done', redis.call('lpop', 'q'))";
        assert_eq!(eval(&mut client, finish), "+OK");
        assert_eq!(
            eval(&mut client, "#!lua flags=allow-oom\nreturn redis.call('incr', 'n')"),
            ":1"
        );
    });
}

#[test]
fn a_killed_script_fails_and_its_transaction_and_pipeline_go_on() {
    on_each_setup(|server| {
        server.connect().check("SCRIPT KILL", "-NOTBUSY No scripts in execution right now.");
        let spin = ["EVAL", "while true do pcall(function() while true do end end) end", "0"];
        let commands: [&[&str]; 5] = [&["MULTI"], &spin, &["INCR", "n"], &["EXEC"], &["GET", "n"]];
        let (mut runner, mut other) = make_busy(server, &commands);
        server.connect().check("GET n", BUSY);
        other.check("SCRIPT KILL", "+OK");
        runner.expect_all(["+OK", "+QUEUED", "+QUEUED"]);
        let replies = runner.read();
        assert_starts(&replies.items()[0], "-ERR Script killed by user with SCRIPT KILL...");
        assert_eq!(replies.items()[1], Reply::Line(":1".into()));
        runner.expect("1");
        other.check("PING", "+PONG");
    });
}

#[test]
fn a_busy_script_outlives_its_client() {
    on_each_setup(|server| {
        let (runner, mut other) = make_busy(server, &[&["EVAL", "while true do end", "0"]]);
        drop(runner);
        other.check("PING", BUSY);
        other.check("SCRIPT KILL", "+OK");
        other.wait_for("PING", "+PONG");
        assert_eq!(eval(&mut other, "return 1"), ":1");
    });
}

#[test]
fn a_script_that_has_written_only_ends_with_the_server() {
    on_each_setup(|server| {
        let source = "redis.call('set', 'half', 1) while true do end";
        let (_runner, mut other) = make_busy(server, &[&["EVAL", source, "0"]]);
        assert_starts(other.call("SCRIPT KILL"), "-UNKILLABLE");
        other.send("SHUTDOWN NOSAVE");
        assert!(server.wait_exit().success());
        server.respawn();
        server.wait_ready();
        server.connect().check("EXISTS half", ":0");
    });
}

#[test]
fn small_scripts_leave_little_garbage() {
    let server = Setup::new().shards(1).start();
    let mut client = server.connect();
    for round in 0..20 {
        client.send_all(["EVAL return(redis.call('incr',KEYS[1])) 1 count"; 500]);
        (1..=500).for_each(|n| client.expect(format!(":{}", round * 500 + n)));
        let heap_bytes: usize = client.info("used_memory_lua").parse().unwrap();
        assert!(heap_bytes < 100 * 1024, "{heap_bytes} bytes in round {round}");
    }
}
