//! A disk that takes no more, played by the limit on the size of a file.

use std::process::Command;

use super::{crash_into, files, logged};
use crate::harness::{Client, Server, wait_until};

fn limit_files(server: &Server, size_bytes: &str) {
    let flags = [format!("--pid={}", server.pid()), format!("--fsize={size_bytes}:")];
    assert!(Command::new("prlimit").args(flags).status().unwrap().success());
}

#[track_caller]
fn assert_misconf(client: &mut Client, args: &[&str]) {
    let reply = client.call_args(args).to_string();
    assert!(reply.contains("MISCONF "), "{reply}");
}

#[test]
fn a_full_disk_refuses_writes_serves_reads_and_recovers_by_itself() {
    for (mode, shards) in [("always", 4), ("everysec", 1)] {
        let mut server = logged(mode).shards(shards).start();
        limit_files(&server, "400000");
        let mut client = server.connect();
        let push = format!("RPUSH q {}", "j".repeat(5000));
        let accepted = (0..100).take_while(|_| client.call(&push).to_string().starts_with(':'));
        let accepted = accepted.count();
        assert!((50..80).contains(&accepted), "{accepted}");
        let refusal = client.call(&push).to_string();
        assert!(
            refusal.starts_with("-MISCONF writes are refused until the log has room: File too")
        );
        client.check("LLEN q", format!(":{accepted}"));
        assert_eq!(client.info("aof_last_write_status"), "err");
        assert!(!server.output().contains("can be written again"), "{}", server.output());
        limit_files(&server, "unlimited");
        client.check(&push, format!(":{}", accepted + 1));
        wait_until("the log is well", || client.info("aof_last_write_status") == "ok");
        crash_into(&mut server, 2).check("LLEN q", format!(":{}", accepted + 1));
    }
}

#[test]
fn without_room_transactions_and_scripts_are_refused_before_they_change_anything() {
    let server = logged("everysec").start();
    limit_files(&server, "10000");
    let mut client = server.connect();
    assert_misconf(&mut client, &["EVAL", "return redis.call('SET', 'k', 'v')", "0"]);
    client.check("MULTI", "+OK");
    assert_misconf(&mut client, &["SET", "k", "v"]);
    client.check("EXEC", "-EXECABORT Transaction discarded because of previous errors.");
    client.check("DBSIZE", ":0");
    assert_eq!(client.info("aof_last_write_status"), "err");
}

#[test]
fn a_value_larger_than_the_room_left_is_refused_alone() {
    let server = logged("everysec").start();
    limit_files(&server, "400000");
    let (mut client, value) = (server.connect(), "v".repeat(500_000));
    assert_misconf(&mut client, &["SET", "k", &value]);
    assert_misconf(&mut client, &["EVAL", "return redis.call('SET', 'k', ARGV[1])", "0", &value]);
    client.check("SET k small", "+OK");
}

#[test]
fn a_write_that_fails_is_never_acknowledged_or_shown_until_it_succeeds() {
    for shards in [1, 4] {
        let mut server = logged("everysec").shards(shards).start();
        let (mut writer, mut reader) = (server.connect(), server.connect());
        writer.check("RPUSH q a", ":1");
        limit_files(&server, "20");
        assert_misconf(&mut writer, &["RPUSH", "q", "b"]);
        writer.expect_closed();
        assert_misconf(&mut reader, &["LLEN", "q"]);
        // A reader that had to wait on the stuck shard has been closed too.
        let mut reader = server.connect();
        assert_eq!(reader.info("aof_last_write_status"), "err");
        limit_files(&server, "unlimited");
        wait_until("the log is well", || reader.info("aof_last_write_status") == "ok");
        reader.wait_for("LRANGE q 0 -1", "[a b]");
        reader.check("RPUSH q c", ":3");
        crash_into(&mut server, 2).check_list("q", "[a b c]");
    }
}

#[test]
fn a_checkpoint_that_fails_says_so_and_loses_nothing() {
    let mut server = logged("everysec").start();
    let mut client = server.connect();
    client.check("SETRANGE large 500000 x", ":500001");
    limit_files(&server, "400000");
    client.check("SAVE", "-ERR the checkpoint failed; see the server's output");
    assert_eq!(client.info("rdb_last_bgsave_status"), "err");
    assert!(files(&server, ".tmp").is_empty());
    client.check("APPEND large y", ":500002");
    let mut client = crash_into(&mut server, 2);
    client.check("GETRANGE large -2 -1", "xy");
    client.check("SAVE", "+OK");
}
