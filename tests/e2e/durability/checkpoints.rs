//! Checkpoints, asked for and automatic.

use super::{crash_into, files, logged, push_numbers, size_bytes};
use crate::harness::{Client, wait_until};

fn wait_for_checkpoint(client: &mut Client) {
    wait_until("the checkpoint ends", || client.info("aof_rewrite_in_progress") == "0");
    assert_eq!(client.info("aof_last_bgrewrite_status"), "ok");
}

#[test]
fn each_command_takes_a_checkpoint_that_replaces_the_older_files() {
    let mut server = logged("everysec").start();
    let mut client = server.connect();
    let started_s = client.call("LASTSAVE").int();
    let commands = [
        ("SAVE", "+OK"),
        ("BGSAVE", "+Background saving started"),
        ("BGREWRITEAOF", "+Background append only file rewriting started"),
    ];
    for (count, (command, reply)) in (1..).zip(commands) {
        client.check("INCR n", format!(":{count}"));
        assert_eq!(client.info("rdb_changes_since_last_save"), "1");
        client.check(command, reply);
        wait_for_checkpoint(&mut client);
        assert_eq!(client.info("rdb_changes_since_last_save"), "0");
        assert_eq!(client.info("aof_rewrites"), count.to_string());
        assert_eq!((files(&server, ".checkpoint").len(), files(&server, "").len()), (1, 6));
        let base_bytes = size_bytes(&files(&server, ".checkpoint")[0]);
        assert_eq!(client.info("aof_base_size"), base_bytes.to_string());
    }
    assert!(client.call("LASTSAVE").int() >= started_s);
    crash_into(&mut server, 3).check("GET n", "3");
}

#[test]
fn save_keeps_its_place_in_a_pipeline_and_is_refused_in_a_transaction() {
    for shards in [1, 4] {
        let server = logged("always").shards(shards).start();
        let mut client = server.connect();
        client.send_all(["INCR n", "SAVE", "INCR n", "SAVE", "GET n", "MULTI", "SAVE"]);
        client.expect_all([":1", "+OK", ":2", "+OK", "2", "+OK"]);
        client.expect("-ERR Command not allowed inside a transaction");
    }
}

#[test]
fn changes_made_during_a_checkpoint_are_replayed_exactly_once() {
    let mut server = logged("no").start();
    let mut client = server.connect();
    let pairs: Vec<_> = (0..5000).map(|n| format!("n{n} 0")).collect();
    client.check(format!("MSET {}", pairs.join(" ")), "+OK");
    push_numbers(&mut client, "ring", 50_000);
    let (mut rounds, mut saves) = (0, 0);
    while saves < 3 {
        saves += usize::from(client.call("BGSAVE").to_string().starts_with('+'));
        client.send_all((0..5000).step_by(50).map(|n| format!("INCR n{n}")));
        rounds += 1;
        client.expect_all(vec![format!(":{rounds}"); 100]);
        client.call("RPOPLPUSH ring ring");
    }
    wait_for_checkpoint(&mut client);
    let reads = ["DBSIZE", "MGET n0 n1 n50 n2500 n4950", "LRANGE ring 0 -1"];
    let before = client.exec(reads);
    assert!(crash_into(&mut server, 3).exec(reads) == before);
}

#[test]
fn the_log_stays_proportional_to_the_live_data() {
    let mut server = logged("no").args(["--auto-aof-rewrite-min-size", "64kb"]).start();
    let mut client = server.connect();
    let value = "v".repeat(4000);
    (0..200).for_each(|_| client.check(format!("SET k {value}"), "+OK"));
    wait_until("the files shrink", || {
        files(&server, "").iter().map(size_bytes).sum::<u64>() < 70_000
    });
    crash_into(&mut server, 2).check("GET k", value);
}
