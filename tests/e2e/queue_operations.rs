//! What an operator does to a queue: pause it, look at its jobs, and redrive, cancel or purge them.

use crate::harness::{Client, Reply, Setup, WRONGTYPE, on_each_placement, on_each_setup};
use crate::queues::{HOUR_MS, check_stats, stat};

/// All pages of QUEUE.JOBS, with each job as `element/deliveries/minutes left/list`.
pub fn jobs(client: &mut Client, queue: &str, state: &str, count: usize) -> Vec<String> {
    let (mut found, mut cursor) = (Vec::new(), "0".to_owned());
    loop {
        let page = client.call(format!("QUEUE.JOBS {queue} {state} {cursor} COUNT {count}"));
        assert!(page.items()[1].items().len() <= count);
        for job in page.items()[1].items() {
            let [names, values] =
                [0, 1].map(|first| Vec::from_iter(job.items().iter().skip(first).step_by(2)));
            let names = names.into_iter().map(Reply::text);
            assert!(names.eq(["element", "deliveries", "left_ms", "list"]));
            let left =
                (!values[2].is_nil()).then(|| ((values[2].int() + 59_999) / 60_000).to_string());
            let list = (!values[3].is_nil()).then(|| values[3].text());
            let [left, list] = [left, list].map(Option::unwrap_or_default);
            found.push(format!("{}/{}/{left}/{list}", values[0].text(), values[1].int()));
        }
        cursor = page.items()[0].text();
        if cursor == "0" {
            return found;
        }
    }
}

/// Has each job die after its one delivery.
fn kill(client: &mut Client, queue: &str, dead: &str, jobs: &[&str]) {
    client.check(
        format!("QUEUE.SET {queue} LEASE {HOUR_MS} MAXDELIVERIES 1 DEADLETTER {dead}"),
        "+OK",
    );
    for job in jobs {
        client.call(format!("RPUSH {queue} {job}"));
        client.check(format!("RPOPLPUSH {queue} busy"), job);
        client.check(format!("QUEUE.NACK busy {job}"), ":1");
    }
}

#[test]
fn every_pop_and_move_finds_a_paused_list_empty() {
    let takers = [
        "LPOP @",
        "RPOP @ 2",
        "BLPOP @ 0.001",
        "BRPOP none @ 0.001",
        "LMPOP 1 @ LEFT",
        "BLMPOP 0.001 1 @ RIGHT COUNT 2",
        "RPOPLPUSH @ #",
        "RPOPLPUSH @ @",
        "BRPOPLPUSH @ # 0.001",
        "LMOVE @ # LEFT LEFT",
        "BLMOVE @ # LEFT LEFT 0.001",
        "LMOVEM @ # LEFT LEFT COUNT 2 BULK",
        "BLMOVEM @ # LEFT LEFT 0.001",
        "LMMOVE 1 @ # LEFT LEFT",
        "BLMMOVE 0.001 1 @ # LEFT LEFT",
    ];
    on_each_placement(|server, [queue, list]| {
        let mut client = server.connect();
        client.check(format!("QUEUE.PAUSE {queue}"), "+OK");
        client.check(format!("RPUSH {queue} a b"), ":2");
        for taker in takers {
            let [on_paused, on_empty] = [&queue[..], "empty"].map(|key| {
                let line = taker.replace('@', key).replace('#', &list);
                let script = ["EVAL", "return redis.call(unpack(ARGV))", "0"];
                let words = Vec::from_iter(script.into_iter().chain(line.split(' ')));
                [client.call(&line), client.exec([&line]), client.call_args(&words)]
                    .map(|reply| reply.to_string())
            });
            assert_eq!(on_paused, on_empty, "{taker}");
        }
        client.check(format!("RPUSH {list} other"), ":1");
        client.check(format!("BLPOP {queue} {list} 0"), format!("[{list} other]"));
        client.check(format!("LREM {queue} 1 a"), ":1");
        assert_eq!(stat(&mut client, &queue, "paused"), 1);
        client.check(format!("QUEUE.RESUME {queue}"), "+OK");
        assert_eq!(stat(&mut client, &queue, "paused"), 0);
        client.check(format!("LPOP {queue} 5"), "[b]");
    });
}

#[test]
fn workers_stay_parked_in_a_pause_and_wake_in_order() {
    on_each_placement(|server, [queue, first, second]| {
        let mut client = server.connect();
        let script = ["EVAL", "return redis.call('QUEUE.RESUME', ARGV[1])", "0", &queue];
        for round in 0..3 {
            let early = server.park(format!("BRPOPLPUSH {queue} {first} 0"));
            client.check(format!("QUEUE.PAUSE {queue}"), "+OK");
            client.check(format!("LPUSH {queue} a b c"), ":3");
            let late = ["a", "b"].map(|_| server.park(format!("BRPOPLPUSH {queue} {second} 0")));
            check_stats(&mut client, &queue, [3, 0, 0, 3, 0, 0]);
            match round {
                0 => client.call(format!("QUEUE.RESUME {queue}")),
                1 => client.exec([format!("QUEUE.RESUME {queue}")]),
                _ => client.call_args(&script),
            };
            check_stats(&mut client, &queue, [0; 6]);
            for (mut worker, job) in [early].into_iter().chain(late).zip(["a", "b", "c"]) {
                worker.expect(job);
            }
        }
    });
}

#[test]
fn a_pause_belongs_to_the_name_and_holds_only_lists() {
    let server = Setup::new().start();
    let mut client = server.connect();
    client.check("QUEUE.RESUME q", "+OK");
    client.check_exec(["QUEUE.PAUSE q", "QUEUE.PAUSE q", "QUEUE.SET q"], "[+OK +OK +OK]");
    client.check_exec(["QUEUE.UNSET q", "QUEUE.PURGE q", "EXISTS q"], "[:1 :0 :0]");
    client.check(format!("QUEUE.PUSH later job DELAY {HOUR_MS}"), ":1");
    client.check(format!("QUEUE.PUSH unlisted job DEDUP id {HOUR_MS}"), ":1");
    client.check("QUEUE.LIST", "[later q]");
    let mut worker = server.park("BZPOPMIN q 0");
    client.check("ZADD q 1 a 2 b", ":2");
    worker.expect("[q a 1]");
    for command in
        ["LPOP q", "RPOPLPUSH q p", "QUEUE.PAUSE q", "QUEUE.PURGE q", "QUEUE.JOBS q READY"]
    {
        client.check(command, WRONGTYPE);
    }
    client.check_exec(["QUEUE.RESUME q", "QUEUE.LIST"], "[+OK [later]]");
    client.check_exec(["QUEUE.PAUSE p", "FLUSHDB", "QUEUE.LIST"], "[+OK +OK []]");
}

#[test]
fn jobs_are_listed_in_pages_with_deliveries_time_left_and_list() {
    on_each_placement(|server, [queue, dead, list]| {
        let mut client = server.connect();
        client.check(format!("QUEUE.JOBS {queue} DEAD"), "[0 []]");
        kill(&mut client, &queue, &dead, &["x", "y"]);
        let settings = format!("LEASE {HOUR_MS} MAXDELIVERIES 5 DEADLETTER {dead}");
        client.check(format!("QUEUE.SET {queue} {settings} BACKOFF 600000 {HOUR_MS}"), "+OK");
        client.check(format!("QUEUE.SET other {settings}"), "+OK");
        client.check(format!("LPUSH {queue} a b c d e f"), ":6");
        client.check(format!("RPOPLPUSH {queue} {list}"), "a");
        client.exec(["LPUSH other theirs".into(), format!("RPOPLPUSH other {list}")]);
        client.check(format!("LPUSH {list} plain"), ":3");
        client.check(format!("RPOPLPUSH {queue} {list}"), "b");
        client.check(format!("LMOVEM {queue} ~ RIGHT LEFT COUNT 3 OBO"), "[e d c]");
        client.check_exec(["QUEUE.NACK ~ c", "QUEUE.NACK ~ d DELAY 0"], "[:1 :1]");
        client.check(format!("QUEUE.PUSH {queue} soon DELAY 300000"), ":1");
        for count in [1, 2, 100] {
            let mut found = |state| jobs(&mut client, &queue, state, count).join(" ");
            assert_eq!(found("READY"), format!("d/1//{queue} f/0//{queue}"));
            assert_eq!(found("LEASED"), format!("a/1/60/{list} b/1/60/{list} e/1/60/~"));
            assert_eq!(found("DELAYED"), "soon/0/5/ c/1/10/");
            assert_eq!(found("dead"), format!("x/1//{dead} y/1//{dead}"));
        }
        client.check(format!("QUEUE.JOBS {queue} DELAYED {}", i64::MAX), "[0 []]");
    });
}

#[test]
fn pages_of_a_long_list_are_bounded_and_miss_nothing_while_it_grows() {
    let server = Setup::new().start();
    let mut client = server.connect();
    let all = Vec::from_iter((0..10_300).map(|n| n.to_string()));
    client.check(format!("LPUSH q {}", all.join(" ")), ":10300");
    assert_eq!(client.call("QUEUE.JOBS q READY").items()[1].items().len(), 100);
    assert_eq!(client.call("QUEUE.JOBS q READY COUNT 99999").items()[0].text(), "10000");
    client.check("LPUSH q 10300", ":10301");
    let listed = jobs(&mut client, "q", "READY", 777);
    assert!(listed.into_iter().eq((0..=10_300).map(|n| format!("{n}/0//q"))));
}

#[test]
fn dead_letters_return_oldest_first_wake_workers_and_count_from_zero() {
    on_each_placement(|server, [queue, dead, list]| {
        let mut client = server.connect();
        kill(&mut client, &queue, &dead, &["a", "b", "c", "d"]);
        assert_eq!(stat(&mut client, &queue, "dead_letters"), 4);
        let settings = format!("LEASE {HOUR_MS} MAXDELIVERIES 2 DEADLETTER {dead} MAXLEN 1");
        client.check(format!("QUEUE.SET {queue} {settings}"), "+OK");
        let mut worker = server.park(format!("BRPOPLPUSH {queue} {list} 0"));
        client.check(format!("QUEUE.REDRIVE {queue} COUNT 2"), ":2");
        worker.expect("a");
        client.check(format!("QUEUE.NACK {list} a"), ":1");
        let redrive = format!("QUEUE.REDRIVE {queue}");
        let [pause, resume] = ["PAUSE", "RESUME"].map(|verb| format!("QUEUE.{verb} {dead}"));
        client.check_exec([&pause, &redrive, &resume, &redrive, &redrive], "[+OK :0 +OK :2 :0]");
        let ready = jobs(&mut client, &queue, "READY", 9).join(" ").replace(&queue, "");
        assert_eq!(ready, "a/1// b/0// c/0// d/0//");
        check_stats(&mut client, &queue, [4, 0, 0, 0, 1, 4]);
        assert_eq!(stat(&mut client, &queue, "dead_letters"), 0);
    });
}

#[test]
fn a_redrive_ends_the_leases_that_the_dead_letter_list_holds() {
    let server = Setup::new().start();
    let mut client = server.connect();
    let all = Vec::from_iter((0..3000).map(|n| format!("{n:064}")));
    client.check(format!("QUEUE.SET other LEASE {HOUR_MS}"), "+OK");
    client.check("QUEUE.SET q MAXDELIVERIES 1 DEADLETTER dead", "+OK");
    for (part, list) in all.chunks(1000).zip(["dead", "other", "dead"]) {
        client.call(format!("LPUSH {list} {}", part.join(" ")));
        client.call("LMOVEM other dead RIGHT LEFT COUNT 1000 OBO");
    }
    check_stats(&mut client, "other", [0, 1000, 0, 0, 0, 0]);
    client.check("QUEUE.REDRIVE q COUNT 2900", ":2900");
    check_stats(&mut client, "other", [0; 6]);
    let listed = jobs(&mut client, "q", "READY", 1000);
    assert!(listed.into_iter().eq(all[..2900].iter().map(|job| format!("{job}/0//q"))));
}

#[test]
fn cancel_takes_equal_delayed_jobs_and_purge_all_that_wait() {
    on_each_setup(|server| {
        let mut client = server.connect();
        kill(&mut client, "q", "dead", &["poison"]);
        client.exec(["a", "b", "a", "c"].map(|job| format!("QUEUE.PUSH q {job} DELAY {HOUR_MS}")));
        client.check(format!("QUEUE.PUSH q taken DEDUP id {HOUR_MS}"), ":1");
        client.check_exec(["LPUSH q a", "RPOPLPUSH q busy"], "[:2 taken]");
        client.check_exec(
            ["QUEUE.CANCEL q a", "QUEUE.CANCEL q a", "QUEUE.CANCEL no a"],
            "[:2 :0 :0]",
        );
        assert_eq!(jobs(&mut client, "q", "DELAYED", 9), ["b/0/60/", "c/0/60/"]);
        client.check_exec(["QUEUE.PURGE q", "QUEUE.PURGE q", "LLEN dead"], "[:3 :0 :1]");
        check_stats(&mut client, "q", [0, 1, 0, 0, 0, 1]);
        client.check(format!("QUEUE.PUSH q taken DEDUP id {HOUR_MS}"), ":0");
    });
}

#[test]
fn bad_arguments_are_refused_and_move_nothing() {
    let server = Setup::new().start();
    let mut client = server.connect();
    kill(&mut client, "q", "dead", &["job"]);
    let bad_count = format!("COUNT must be between 1 and {}", i64::MAX);
    for (command, error) in [
        ("QUEUE.SET q BACKOFF 5", "syntax error"),
        ("QUEUE.SET q BACKOFF 5 6 BACKOFF 5 6", "syntax error"),
        ("QUEUE.SET q BACKOFF 0 5", "BACKOFF first-ms must be between 1 and 281474976710656"),
        ("QUEUE.SET q BACKOFF 5 4", "BACKOFF most-ms must be between 5 and 281474976710656"),
        ("QUEUE.JOBS q LATE", "syntax error"),
        ("QUEUE.JOBS q DEAD -1", "invalid cursor"),
        ("QUEUE.JOBS q DEAD 0 COUNT", "syntax error"),
        ("QUEUE.JOBS q DEAD COUNT 0", &bad_count),
        ("QUEUE.REDRIVE q COUNT 0", &bad_count),
        ("QUEUE.REDRIVE q 1", "syntax error"),
        ("QUEUE.REDRIVE dead", "the queue has no DEADLETTER"),
    ] {
        client.check(command, format!("-ERR {error}"));
    }
    client.check("SET q text", "+OK");
    client.check("QUEUE.REDRIVE q", WRONGTYPE);
    client.check_list("dead", "[job]");
}
