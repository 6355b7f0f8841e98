//! Which keys make up a queue, for the dashboard and the metrics.

use serde_json::Value;

use super::Site;
use crate::harness::{Setup, wait_until};

impl Site {
    /// Waits for these rows and no others: a name, its jobs in each state, and its keys.
    #[track_caller]
    fn wait_for_rows(&self, expected: &[&str]) {
        let row = |queue: &Value| {
            let jobs =
                ["ready", "active", "delayed", "dead"].map(|it| queue["jobs"][it].to_string());
            let parts =
                queue["parts"].as_array().unwrap().iter().map(|it| it["name"].as_str().unwrap());
            let name = queue["name"].as_str().unwrap();
            format!("{name} {} [{}]", jobs.join(" "), Vec::from_iter(parts).join(" "))
        };
        self.wait_for_state("", |state| {
            let mut rows = Vec::from_iter(state["queues"].as_array().unwrap().iter().map(row));
            rows.sort();
            rows == expected
        });
    }
}

#[test]
fn processing_and_dead_letter_lists_fold_under_their_queue_and_dead_is_what_is_there_now() {
    let site = Site::start(Setup::new().shards(4));
    let mut client = site.server.connect();
    client.check("QUEUE.SET mail LEASE 600000 MAXDELIVERIES 1 DEADLETTER failed", "+OK");
    client.check("LPUSH mail a b c d", ":4");
    client.check("RPOPLPUSH mail worker", "a");
    client.check("RPOPLPUSH mail worker", "b");
    client.check("QUEUE.NACK worker a", ":1");
    site.wait_for_rows(&["mail 2 1 0 1 [mail failed worker]"]);
    site.wait_for("failed", &[("ready", 1)]);

    client.check("RPOPLPUSH failed mail", "a");
    client.check("LREM worker 1 b", ":1");
    site.wait_for_rows(&["mail 3 0 0 0 [mail failed worker]"]);
    let metrics = site.wait_for("mail", &[("dead_total", 1)]);
    assert!(metrics.contains("shuntd_queue_jobs{db=\"0\",queue=\"mail\",state=\"dead\"} 0\n"));
}

#[test]
fn each_of_many_processing_lists_has_its_series() {
    let site = Site::start(Setup::new().shards(2));
    let mut client = site.server.connect();
    client.check("QUEUE.SET mail LEASE 600000", "+OK");
    for worker in 0..50 {
        client.check("LPUSH mail job", ":1");
        client.check(format!("RPOPLPUSH mail worker:{worker}"), "job");
    }
    site.wait_for("mail", &[("leased", 50)]);
    for worker in 0..50 {
        site.wait_for(&format!("worker:{worker}"), &[("ready", 1)]);
    }
    site.wait_for_state("", |state| state["queues"][0]["more_parts"] == 31);
}

#[test]
fn without_leases_a_list_is_folded_only_if_jobs_are_acknowledged_there() {
    let site = Site::start(Setup::new().shards(2));
    let mut client = site.server.connect();
    client.check("LPUSH first a b c d e", ":5");
    for (to, job) in [("busy", "a"), ("busy", "b"), ("busy", "c"), ("second", "d")] {
        client.check(format!("RPOPLPUSH first {to}"), job);
    }
    client.check("LREM busy 1 b", ":1");
    // A job is handed back, and another cancelled.
    client.check("RPOPLPUSH busy first", "a");
    client.check("LREM first 1 e", ":1");
    site.wait_for_rows(&["first 1 1 0 0 [first busy]", "second 1 0 0 0 [second]"]);
}

#[test]
fn keys_that_are_only_named_like_a_frameworks_are_not_taken_for_its() {
    let site = Site::start(Setup::new().shards(2));
    let mut client = site.server.connect();
    client.send_all(["ZADD dead 1 x", "ZADD app:failed 1 x", "HSET app:meta paused 1"]);
    client.send_all(["LPUSH app:wait x", "LPUSH queue:mine x", "LPUSH retry x"]);
    client.expect_all([":1"; 6]);
    let plain = ["queue:mine 1 0 0 0 [queue:mine]", "retry 1 0 0 0 [retry]"];
    site.wait_for_rows(&["app:wait 1 0 0 0 [app:wait]", plain[0], plain[1]]);
    client.check("HSET app:meta opts.maxLenEvents 10000", ":1");
    site.wait_for_rows(&["app 1 0 0 1 [app:wait app:failed]", plain[0], plain[1]]);
}

#[test]
fn a_frameworks_logs_and_replies_are_not_queues() {
    let site = Site::start(Setup::new().shards(2));
    let mut client = site.server.connect();
    let _caller =
        site.server.park("BRPOP 1f.reply.celery.pidbox 1f.reply.celery.pidbox\x06\x163 0");
    client.send_all(["LPUSH 2e.reply.celery.pidbox\x06\x169 pong", "LPUSH bull:q:1:logs x"]);
    client.send("LPUSH jobs x");
    client.expect_all([":1"; 3]);
    site.wait_for_rows(&["jobs 1 0 0 0 [jobs]"]);
}

#[test]
fn the_metrics_have_a_queues_age_and_pause() {
    let site = Site::start(Setup::new());
    let mut client = site.server.connect();
    client.check("LPUSH jobs a", ":1");
    client.check("QUEUE.PAUSE jobs", "+OK");
    wait_until("the job has aged", || {
        let metrics = site.wait_for("jobs", &[("paused", 1)]);
        let (_, rest) = metrics.split_once("_oldest_seconds{db=\"0\",queue=\"jobs\"} ").unwrap();
        (1.0..300.0).contains(&rest.lines().next().unwrap().parse::<f64>().unwrap())
    });
    client.check("DEL jobs", ":1");
    site.wait_for("jobs", &[("oldest_seconds", 0), ("paused", 1)]);
}

#[test]
fn a_filter_finds_a_queue_that_is_left_out() {
    let site = Site::start(Setup::new().args(["--http-max-queues", "1"]));
    let mut client = site.server.connect();
    client.send_all(["LPUSH deep a b c", "LPUSH Mail:1 a b", "LPUSH Mail:2 a"]);
    client.expect_all([":3", ":2", ":1"]);
    site.wait_for_state("", |it| it["queues"][0]["name"] == "deep" && it["left_out"] == 2);
    site.wait_for_state("filter=mail%3A", |it| {
        it["queues"][0]["name"] == "Mail:1" && it["left_out"] == 1
    });
}
