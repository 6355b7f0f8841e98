//! What a restart brings back.

use std::{fs, thread};

use super::{MODES, crash_into, files, logged, size_bytes};
use crate::harness::{Client, Setup, encode, wait_until};

#[test]
fn what_was_acknowledged_survives_kill_9_in_every_mode() {
    for mode in MODES {
        let mut server = logged(mode).start();
        let [queue, processing, other] = server.keys_apart();
        let mut client = server.connect();
        let mut worker = server.park(format!("BRPOPLPUSH {queue} {processing} 0"));
        client.check(format!("LPUSH {queue} a b c"), ":3");
        worker.expect("a");
        client.check_exec([format!("RPOPLPUSH {queue} {other}"), "INCR moved".into()], "[b :1]");
        let script = "return redis.call('RPUSH', 'undeclared', ARGV[1])";
        assert_eq!(client.call_args(&["EVAL", script, "0", "x"]).int(), 1);
        for shards in [3, 1, 5] {
            let mut client = crash_into(&mut server, shards);
            client.check_list(&queue, "[c]");
            client.check_list(&processing, "[a]");
            client.check_list(&other, "[b]");
            client.check_list("undeclared", "[x]");
            client.check("GET moved", "1");
        }
    }
}

#[test]
fn with_always_each_write_waits_for_its_own_sync_and_reads_wait_for_none() {
    let server = logged("always").start();
    let mut client = server.connect();
    for count in 1..=20 {
        client.check("INCR n", format!(":{count}"));
        client.check("GET n", count.to_string());
        assert_eq!(client.info("aof_syncs"), count.to_string());
    }
}

#[test]
fn a_busy_log_is_padded_with_zeros_that_hide_no_write() {
    let mut server = logged("no").shards(1).start();
    let (mut client, push) = (server.connect(), format!("RPUSH q {}", "j".repeat(150)));
    (1..=4200).for_each(|count| client.check(&push, format!(":{count}")));
    client.check("CONFIG SET appendfsync always", "+OK");
    let log = files(&server, ".log").remove(0);
    (4201..=4210).for_each(|count| client.check(&push, format!(":{count}")));
    assert!(size_bytes(&log) > client.info("aof_current_size").parse().unwrap());
    crash_into(&mut server, 2).check("LLEN q", ":4210");
}

#[test]
fn with_everysec_the_log_is_synced_without_being_asked() {
    let server = logged("everysec").start();
    let mut client = server.connect();
    client.check("SET k v", "+OK");
    wait_until("the log is synced", || client.info("aof_syncs") == "1");
}

#[test]
fn the_mode_can_change_under_a_pipeline_without_reordering_replies() {
    let server = logged("always").start();
    let (mut client, mut admin) = (server.connect(), server.connect());
    for round in 0..30 {
        client.send_all(["INCR n"; 50]);
        admin.check(format!("CONFIG SET appendfsync {}", MODES[round % 3]), "+OK");
        client.send_all(["INCR n"; 50]);
        client.expect_all((1..=100).map(|n| format!(":{}", round * 100 + n)));
    }
}

#[test]
fn held_replies_are_sent_before_a_connection_closes() {
    let server = logged("always").start();
    let mut client = server.connect();
    client.send_all(["SET k v", "GET k", "QUIT"]);
    client.expect_all(["+OK", "v", "+OK"]);
    client.expect_closed();
}

#[test]
fn random_and_timed_commands_replay_with_the_results_they_had() {
    let mut server = logged("no").start();
    let mut client = server.connect();
    client.check("SADD set a b c d e f g h", ":8");
    for command in ["SPOP set 4", "XADD stream * f v", "SET ttl v EX 1000", "INCRBYFLOAT f 0.1"] {
        client.call(command);
    }
    client.check("SET brief 5 PX 1", "+OK");
    client.wait_for("EXISTS brief", ":0");
    client.check("INCR brief", ":1");
    let reads = ["SORT set ALPHA", "XRANGE stream - +", "PEXPIRETIME ttl", "GET f", "GET brief"];
    let before = client.exec(reads);
    assert_eq!(crash_into(&mut server, 2).exec(reads), before);
}

#[test]
fn a_key_that_expires_while_the_server_is_down_does_not_come_back() {
    let mut server = logged("no").start();
    server.connect().check_exec(["SET k 1 PX 300", "INCR k"], "[+OK :2]");
    crash_into(&mut server, 2).wait_for("EXISTS k", ":0");
}

#[test]
fn a_script_that_has_not_ended_leaves_nothing_in_the_log() {
    let mut server = logged("always").args(["--busy-reply-threshold", "10"]).start();
    let mut client = server.connect();
    let script = "redis.call('SET', 'half', 1) while true do end";
    client.check("SET before 1", "+OK");
    // The log may or may not hold the unanswered write, but never the script's with it.
    let commands = [vec!["SET", "unanswered", "1"], vec!["EVAL", script, "0"]];
    client.send_raw(commands.map(|args| encode(&args)).concat());
    let mut other = server.connect();
    wait_until("the script is busy", || other.call("PING").to_string().starts_with("-BUSY"));
    crash_into(&mut server, 2).check("MGET before half", "[1 $-1]");
}

#[test]
fn a_clean_stop_under_load_exits_zero_and_keeps_every_job() {
    for (mode, by_command) in [("always", false), ("everysec", true)] {
        let mut server = logged(mode).start();
        let [left, right] = server.keys_apart();
        let mut client = server.connect();
        super::push_numbers(&mut client, &left, 100);
        let movers = [(&left, &right), (&right, &left)].map(|(from, to)| {
            let (mut client, command) = (server.connect(), format!("RPOPLPUSH {from} {to}"));
            thread::spawn(move || while client.try_call(&command).is_ok() {})
        });
        let changes = |client: &mut Client| client.info("rdb_changes_since_last_save").len();
        wait_until("jobs are moving", || changes(&mut client) > 2);
        if by_command {
            client.send("SHUTDOWN");
        }
        let exit = if by_command { server.wait_exit() } else { server.terminate() };
        assert_eq!(exit.code(), Some(0));
        movers.into_iter().for_each(|mover| mover.join().unwrap());
        let lengths =
            crash_into(&mut server, 3).exec([left, right].map(|key| format!("LLEN {key}")));
        assert_eq!(lengths.items().iter().map(|length| length.int()).sum::<i64>(), 100);
        assert!(!server.output().contains("dropped"), "{}", server.output());
    }
}

#[test]
fn a_second_server_on_the_same_directory_is_refused() {
    let server = logged("no").start();
    let mut second = logged("no").args(["--dir".as_ref(), server.dir().as_os_str()]).spawn();
    assert_eq!(second.wait_exit().code(), Some(1));
    assert!(second.output().contains("in use by another shuntd"), "{}", second.output());
    server.connect().check("SET k v", "+OK");
}

#[test]
fn restarts_do_not_pile_files_up() {
    let mut server = logged("no").shards(2).start();
    for count in 1..=24 {
        let mut client = crash_into(&mut server, 2);
        client.check("INCR starts", format!(":{count}"));
        wait_until("no checkpoint runs", || client.info("aof_rewrite_in_progress") == "0");
        assert!(files(&server, "").len() <= 2 + 2 * 8);
    }
}

#[test]
fn without_the_log_nothing_is_written_and_save_says_so() {
    let server = Setup::new().start();
    let mut client = server.connect();
    client.check("SET k v", "+OK");
    for command in ["SAVE", "BGSAVE", "BGREWRITEAOF"] {
        client.check(command, "-ERR nothing is saved: the server runs with --appendonly no");
    }
    assert_eq!(fs::read_dir(server.dir()).unwrap().count(), 0);
}

/// A quick start hides the state, so the log grows until its replay is slow enough to show it.
#[test]
fn clients_get_loading_until_recovery_ends() {
    let mut server = logged("no").start();
    let mut client = server.connect();
    super::push_numbers(&mut client, "numbers", 20_000);
    let mut is_slow_enough = false;
    for _ in 0..10 {
        let mut client = server.connect();
        let sorts = client.call("INCRBY sorts 4").int();
        (0..sorts * sorts / 4).for_each(|_| client.check("SORT numbers STORE sorted", ":20000"));
        server.respawn();
        wait_until("the server listens", || {
            Client::connect(([127, 0, 0, 1], server.port()).into()).is_ok()
        });
        let mut client = server.connect();
        client.send_all(["INFO persistence", "LLEN sorted"]);
        let (info, length) = (client.read().text(), client.read().to_string());
        is_slow_enough = length != ":20000";
        if is_slow_enough {
            assert_eq!(length, "-LOADING Redis is loading the dataset in memory");
            assert!(info.contains("loading:1") && info.contains("loading_loaded_perc:"), "{info}");
            client.wait_for("LLEN sorted", ":20000");
            break;
        }
    }
    assert!(is_slow_enough, "no recovery took long enough to be seen");
}
