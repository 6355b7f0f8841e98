//! What a queue remembers after `kill -9` and a start with another number of shards.

use crate::harness::{Client, Setup};
use crate::queue_operations::jobs;
use crate::queues::{HOUR_MS, check_stats};

fn logging(shards: usize) -> Setup {
    Setup::new().shards(shards).args(["--appendonly", "yes"])
}

/// Runs `body` with a way to crash and recover: from the log alone, then from a checkpoint.
fn across_crashes(body: impl Fn(Client, &mut dyn FnMut() -> Client)) {
    for saves in [false, true] {
        println!("checkpoints: {saves}");
        let mut server = logging(4).start();
        let mut shard_counts = [3, 1, 2].into_iter().cycle();
        body(server.connect(), &mut || {
            if saves {
                server.connect().check("SAVE", "+OK");
            }
            server.setup = logging(shard_counts.next().unwrap());
            server.restart();
            server.connect()
        });
    }
}

#[test]
fn settings_delayed_jobs_and_ids_survive() {
    across_crashes(|mut client, crash| {
        let once = format!("QUEUE.PUSH q job DELAY {HOUR_MS} DEDUP id {HOUR_MS}");
        client.check("QUEUE.SET q LEASE 50 MAXDELIVERIES 2 DEADLETTER d MAXLEN 7", "+OK");
        client.check("QUEUE.SET gone MAXLEN 1", "+OK");
        client.check("QUEUE.UNSET gone", ":1");
        client.check(&once, ":1");
        client.exec(["a", "b", "c"].map(|job| format!("QUEUE.PUSH plain {job} DELAY 300")));
        client = crash();
        client.check("QUEUE.GET q", "[lease :50 maxdeliveries :2 deadletter d maxlen :7]");
        client.check(&once, ":0");
        client.wait_for("LRANGE plain 0 -1", "[c b a]");
        client.check("QUEUE.LIST", "[q]");
        client = crash();
        check_stats(&mut client, "q", [0, 0, 1, 0, 0, 0]);
        check_stats(&mut client, "plain", [3, 0, 0, 0, 0, 0]);
    });
}

#[test]
fn leases_and_delivery_counts_survive() {
    across_crashes(|mut client, crash| {
        client.check(format!("QUEUE.SET q LEASE {HOUR_MS} MAXDELIVERIES 3 DEADLETTER d"), "+OK");
        client.check("LPUSH q job", ":1");
        client.check("RPOPLPUSH q first", "job");
        client = crash();
        check_stats(&mut client, "q", [0, 1, 0, 0, 0, 0]);
        client.check("QUEUE.TOUCH first job 1", ":1");
        client.wait_for("LLEN q", ":1");
        client = crash();
        client.check("RPOPLPUSH q second", "job");
        client.check("QUEUE.NACK second job DELAY 300", ":1");
        client = crash();
        client.check("BRPOPLPUSH q third 0", "job");
        client.check("QUEUE.TOUCH third job 300", ":1");
        client = crash();
        client.wait_for("LRANGE d 0 -1", "[job]");
        check_stats(&mut client, "q", [0, 0, 0, 0, 2, 1]);
    });
}

#[test]
fn what_an_operator_has_done_survives() {
    across_crashes(|mut client, crash| {
        client.check(format!("QUEUE.SET q LEASE {HOUR_MS} MAXDELIVERIES 1 DEADLETTER d"), "+OK");
        client.exec(["LPUSH q a b", "LMOVEM q busy RIGHT LEFT COUNT 2 OBO"]);
        client.exec(["QUEUE.NACK busy a", "QUEUE.NACK busy b", "QUEUE.REDRIVE q COUNT 1"]);
        for (queue, job) in [("q", "kept"), ("q", "cancelled"), ("purged", "later")] {
            client.check(format!("QUEUE.PUSH {queue} {job} DELAY {HOUR_MS}"), ":1");
        }
        client.exec(["QUEUE.CANCEL q cancelled", "LPUSH purged job", "QUEUE.PURGE purged"]);
        client.exec(["QUEUE.PAUSE q", "QUEUE.PAUSE bare", "QUEUE.PAUSE low", "QUEUE.RESUME low"]);
        client.check_exec(["LPUSH low job", "BRPOP q low 0"], "[:1 [low job]]");
        client = crash();
        client.check_exec(["QUEUE.LIST", "EXISTS purged low", "RPOP q"], "[[bare q] :0 $-1]");
        for (state, job) in [("READY", "a/0//q"), ("DELAYED", "kept/0/60/"), ("DEAD", "b/1//d")] {
            assert_eq!(jobs(&mut client, "q", state, 9), [job]);
        }
    });
}

#[test]
fn a_crash_amid_redeliveries_leaves_each_job_in_one_place() {
    across_crashes(|mut client, crash| {
        let jobs: Vec<_> = (0..3000).map(|n| format!("{n:064}")).collect();
        client.check("QUEUE.SET q LEASE 2", "+OK");
        client.check(format!("LPUSH q {}", jobs.join(" ")), ":3000");
        for _ in 0..3 {
            for worker in 0..30 {
                client.call(format!("LMOVEM q w{} RIGHT LEFT COUNT 400 OBO", worker % 5));
            }
            client = crash();
        }
        client.wait_for("EXISTS w0 w1 w2 w3 w4", ":0");
        let mut found = client.call("LRANGE q 0 -1").texts();
        found.sort();
        assert!(found == jobs, "{} jobs are left of {}", found.len(), jobs.len());
    });
}

#[test]
fn the_configuration_replaces_recovered_settings() {
    let mut server = logging(4).args(["--queue", "q", "LEASE", "70"]).start();
    let mut client = server.connect();
    client.check("FLUSHALL", "+OK");
    client.check("QUEUE.SET q MAXLEN 3", "+OK");
    server.restart();
    server.connect().check("QUEUE.GET q", "[lease :70]");
    server.connect().check("FLUSHALL", "+OK");
    server.setup = logging(2);
    server.restart();
    server.connect().check("QUEUE.GET q", "[lease :70]");
}
