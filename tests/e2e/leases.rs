//! Leases, redelivery and dead letters.

use std::collections::BTreeSet;

use crate::harness::{Client, WRONGTYPE, on_each_placement, on_each_setup, wait_until};
use crate::queues::{HOUR_MS, check_stats};

/// Leases `elements` from a new queue, for longer than any test runs.
fn lease(client: &mut Client, queue: &str, processing: &str, elements: &[&str]) {
    client.check(format!("QUEUE.SET {queue} LEASE {HOUR_MS}"), "+OK");
    for element in elements {
        client.check(format!("LPUSH {queue} {element}"), ":1");
        client.check(format!("RPOPLPUSH {queue} {processing}"), element);
    }
}

#[test]
fn an_expired_lease_wakes_a_waiter_until_the_job_is_dead() {
    on_each_placement(|server, [queue, first, second, dead]| {
        let mut client = server.connect();
        let mut undertaker = server.park(format!("BLMOVE {dead} {dead} LEFT LEFT 0"));
        client.call(format!("QUEUE.SET {queue} LEASE 20 MAXDELIVERIES 2 DEADLETTER {dead}"));
        let mut workers =
            [&first, &second].map(|to| server.park(format!("BRPOPLPUSH {queue} {to} 0")));
        client.check(format!("LPUSH {queue} job"), ":1");
        workers.iter_mut().for_each(|worker| worker.expect("job"));
        undertaker.expect("job");
        client.check(format!("EXISTS {queue} {first} {second}"), ":0");
        check_stats(&mut client, &queue, [0, 0, 0, 0, 1, 1]);
    });
}

#[test]
fn jobs_return_in_order_to_the_end_they_came_from() {
    on_each_placement(|server, [queue, processing]| {
        let mut client = server.connect();
        client.check(format!("QUEUE.SET {queue} LEASE 1"), "+OK");
        for ends in ["LEFT LEFT", "LEFT RIGHT", "RIGHT LEFT", "RIGHT RIGHT"] {
            client.check(format!("RPUSH {queue} a b c d"), ":4");
            client.call(format!("LMOVEM {queue} {processing} {ends} COUNT 3 OBO"));
            client.wait_for(format!("EXISTS {processing}"), ":0");
            client.check(format!("LPOP {queue} 9"), "[a b c d]");
        }
    });
}

#[test]
fn a_lease_ends_however_the_element_leaves() {
    on_each_placement(|server, [queue, list, other]| {
        let mut client = server.connect();
        for leave in [
            format!("LREM {list} 1 job"),
            format!("RPOP {list}"),
            format!("LTRIM {list} 1 0"),
            format!("LSET {list} 0 changed"),
            format!("RPOPLPUSH {list} {other}"),
            format!("DEL {list}"),
            format!("PEXPIREAT {list} 1"),
            format!("SET {list} text"),
        ] {
            lease(&mut client, &queue, &list, &["job"]);
            check_stats(&mut client, &queue, [0, 1, 0, 0, 0, 0]);
            client.call(leave);
            check_stats(&mut client, &queue, [0; 6]);
            client.call(format!("DEL {list}"));
        }
    });
}

#[test]
fn rotation_neither_takes_a_lease_nor_ends_one() {
    on_each_placement(|server, [queue, list]| {
        let mut client = server.connect();
        lease(&mut client, &queue, &list, &["a", "b"]);
        client.check(format!("LPUSH {queue} c"), ":1");
        client.check(format!("RPOPLPUSH {queue} {queue}"), "c");
        client.check(format!("RPOPLPUSH {list} {list}"), "a");
        check_stats(&mut client, &queue, [1, 2, 0, 0, 0, 0]);
    });
}

#[test]
fn equal_elements_have_separate_leases() {
    on_each_placement(|server, [queue, list]| {
        let mut client = server.connect();
        lease(&mut client, &queue, &list, &["job", "job", "job"]);
        client.check(format!("LREM {list} 1 job"), ":1");
        client.check(format!("QUEUE.TOUCH {list} job 1"), ":1");
        client.wait_for(format!("LLEN {queue}"), ":1");
        check_stats(&mut client, &queue, [1, 1, 0, 0, 1, 0]);
    });
}

#[test]
fn a_touched_job_outlasts_its_first_lease() {
    on_each_placement(|server, [queue, list]| {
        let mut client = server.connect();
        client.check(format!("QUEUE.SET {queue} LEASE 1"), "+OK");
        client.check(format!("LPUSH {queue} kept lost"), ":2");
        let take = format!("RPOPLPUSH {queue} {list}");
        let touch = |job| format!("QUEUE.TOUCH {list} {job} {HOUR_MS}");
        client.check_exec([&take, &take, &touch("kept"), &touch("none")], "[kept lost :1 :0]");
        client.wait_for(format!("LRANGE {queue} 0 -1"), "[lost]");
        client.check_list(&list, "[kept]");
    });
}

#[test]
fn nack_hands_a_job_back_and_keeps_count_of_its_deliveries() {
    on_each_placement(|server, [queue, list, dead]| {
        let mut client = server.connect();
        client.call(format!("QUEUE.SET {queue} LEASE {HOUR_MS} MAXDELIVERIES 3 DEADLETTER {dead}"));
        client.check(format!("LPUSH {dead} older"), ":1");
        client.check(format!("LPUSH {queue} job"), ":1");
        for delay in ["", "DELAY 10", "DELAY 10"] {
            client.check(format!("BRPOPLPUSH {queue} {list} 0"), "job");
            client.check(format!("QUEUE.NACK {list} job {delay}"), ":1");
            client.check(format!("QUEUE.NACK {list} job"), ":0");
        }
        client.check_list(&dead, "[job older]");
        check_stats(&mut client, &queue, [0, 0, 0, 0, 2, 1]);
    });
}

#[test]
fn leases_follow_a_rename_and_stay_out_of_a_copy() {
    on_each_placement(|server, [queue, list, renamed, copy]| {
        let mut client = server.connect();
        lease(&mut client, &queue, &list, &["job"]);
        client.check(format!("SET {renamed} text"), "+OK");
        let steps = [
            format!("QUEUE.TOUCH {list} job 1"),
            format!("COPY {list} {copy}"),
            format!("RENAME {list} {renamed}"),
        ];
        client.check_exec(steps, "[:1 :1 +OK]");
        client.wait_for(format!("EXISTS {renamed}"), ":0");
        client.check_list(&copy, "[job]");
        check_stats(&mut client, &queue, [1, 0, 0, 0, 1, 0]);
    });
}

#[test]
fn a_job_stays_put_while_its_queue_is_another_type() {
    on_each_placement(|server, [queue, list]| {
        let mut client = server.connect();
        lease(&mut client, &queue, &list, &["job"]);
        client.check(format!("QUEUE.PUSH {queue} other DELAY {HOUR_MS}"), ":1");
        client.check(format!("SET {queue} text"), "+OK");
        client.check(format!("QUEUE.NACK {list} job"), WRONGTYPE);
        client.check(format!("QUEUE.TOUCH {list} job 1"), ":1");
        wait_until("the fault is counted", || client.info("queue_faults") != "0");
        wait_until("the fault is logged", || server.output().contains("is not a list"));
        client.check_list(&list, "[job]");
        client.check(format!("DEL {queue}"), ":1");
        client.wait_for(format!("LRANGE {queue} 0 -1"), "[job]");
    });
}

#[test]
fn a_script_takes_and_hands_back_leased_jobs() {
    const SCRIPT: &str = "
        redis.call('QUEUE.SET', 'q', 'LEASE', 1)
        redis.call('QUEUE.PUSH', 'q', 'a')
        redis.call('QUEUE.PUSH', 'q', 'b')
        redis.call('LMOVEM', 'q', 'p', 'RIGHT', 'LEFT', 'COUNT', 2, 'OBO')
        return {redis.call('QUEUE.NACK', 'p', 'b'), redis.call('LRANGE', 'p', 0, -1)}";
    on_each_setup(|server| {
        let mut client = server.connect();
        client.check("SELECT 3", "+OK");
        assert_eq!(client.call_args(&["EVAL", SCRIPT, "0"]).to_string(), "[:1 [a]]");
        client.wait_for("LRANGE q 0 -1", "[b a]");
    });
}

#[test]
fn a_shared_processing_list_returns_each_job_to_its_own_queue() {
    on_each_placement(|server, [one, other, list]| {
        let mut client = server.connect();
        let jobs = |queue| (0..2000).map(|n| format!("{queue}:{n}")).collect::<BTreeSet<_>>();
        let mut takes = Vec::new();
        for queue in [&one, &other] {
            client.check(format!("QUEUE.SET {queue} LEASE 5"), "+OK");
            client
                .check(format!("LPUSH {queue} {}", Vec::from_iter(jobs(queue)).join(" ")), ":2000");
            takes.push(format!("LMOVEM {queue} {list} RIGHT LEFT COUNT 50 OBO"));
        }
        client.exec(takes.iter().cycle().take(80));
        client.wait_for(format!("EXISTS {list}"), ":0");
        for queue in [&one, &other] {
            check_stats(&mut client, queue, [2000, 0, 0, 0, 2000, 0]);
            let returned = client.call(format!("LRANGE {queue} 0 -1")).texts();
            assert_eq!(BTreeSet::from_iter(returned), jobs(queue));
        }
    });
}

#[test]
fn an_acknowledgement_that_races_the_expiry_either_wins_or_loses() {
    on_each_placement(|server, [queue, list]| {
        let mut client = server.connect();
        client.check(format!("QUEUE.SET {queue} LEASE 1"), "+OK");
        for n in 0..100 {
            client.check(format!("LPUSH {queue} {n}"), ":1");
            client.check(format!("RPOPLPUSH {queue} {list}"), n.to_string());
            std::thread::sleep(std::time::Duration::from_micros(30 * n));
            let acknowledged = client.call(format!("LREM {list} 1 {n}")).int();
            let returned = client.call(format!("LREM {queue} 0 {n}")).int();
            assert_eq!(acknowledged + returned, 1);
        }
    });
}
