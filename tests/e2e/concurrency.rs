//! The promises that only show with several clients at work at once.

use std::thread;

use crate::harness::{Client, Server, on_each_placement};

/// Runs `work` on `count` connections at once, each told its number.
fn in_parallel<T: Send>(
    server: &Server,
    count: usize,
    work: impl Fn(usize, Client) -> T + Sync,
) -> Vec<T> {
    thread::scope(|scope| {
        let work = &work;
        let start = |n| scope.spawn(move || work(n, server.connect()));
        let threads: Vec<_> = (0..count).map(start).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

fn fill(client: &mut Client, key: &str, count: usize) {
    let jobs: Vec<_> = (0..count).map(|n| n.to_string()).collect();
    client.check(format!("LPUSH {key} {}", jobs.join(" ")), format!(":{count}"));
}

fn numbers_in(client: &mut Client, key: &str) -> Vec<usize> {
    let elements = client.call(format!("LRANGE {key} 0 -1")).texts();
    elements.iter().map(|text| text.parse().unwrap()).collect()
}

#[track_caller]
fn assert_each_once(mut jobs: Vec<usize>, count: usize) {
    jobs.sort_unstable();
    assert_eq!(jobs, Vec::from_iter(0..count));
}

#[test]
fn opposed_and_cyclic_moves_conserve_every_element_at_every_instant() {
    on_each_placement(|server, keys: [String; 3]| {
        let mut client = server.connect();
        fill(&mut client, &keys[0], 20);
        let routes = [(0, 1), (1, 0), (1, 2), (2, 1), (2, 0), (0, 2)];
        in_parallel(server, routes.len() + 1, |n, mut client| {
            for _ in 0..100 {
                if let Some(&(src, dst)) = routes.get(n) {
                    client.send_all([&format!("RPOPLPUSH {} {}", keys[src], keys[dst]); 8]);
                    for _ in 0..8 {
                        let reply = client.read();
                        assert!(reply.is_nil() || reply.text().parse::<u8>().is_ok());
                    }
                } else {
                    let lengths = client.exec(keys.iter().map(|key| format!("LLEN {key}")));
                    assert_eq!(lengths.items().iter().map(|n| n.int()).sum::<i64>(), 20);
                }
            }
        });
        let jobs = keys.iter().flat_map(|key| numbers_in(&mut client, key));
        assert_each_once(jobs.collect(), 20);
    });
}

#[test]
fn one_element_in_opposed_blocking_moves_is_always_in_exactly_one_list() {
    on_each_placement(|server, [a, b]| {
        server.connect().check(format!("LPUSH {a} job"), ":1");
        let steps = [
            (format!("BRPOPLPUSH {a} {b} 0"), "job"),
            (format!("BRPOPLPUSH {b} {a} 0"), "job"),
            (format!("EXISTS {a} {b}"), ":1"),
        ];
        in_parallel(server, 6, |n, mut client| {
            let (command, reply) = &steps[n % 3];
            for _ in 0..200 {
                client.check(command, reply);
            }
        });
        server.connect().check_list(&a, "[job]");
    });
}

#[test]
fn a_hot_queue_gives_each_job_to_one_worker_in_order() {
    on_each_placement(|server, [q, lists @ ..]: [String; 5]| {
        fill(&mut server.connect(), &q, 2000);
        let taken = in_parallel(server, 4, |n, mut client| {
            client.send_all([&format!("LMOVE {q} {} RIGHT RIGHT", lists[n]); 500]);
            let jobs: Vec<usize> =
                (0..500).map(|_| client.read().text().parse().unwrap()).collect();
            assert!(jobs.is_sorted());
            assert_eq!(numbers_in(&mut client, &lists[n]), jobs);
            jobs
        });
        assert_each_once(taken.concat(), 2000);
    });
}

#[test]
fn a_worker_finds_what_the_producer_wrote_before_the_push() {
    on_each_placement(|server, [q, busy]| {
        in_parallel(server, 5, |n, mut client| {
            if n == 0 {
                for batch in (0..1000).step_by(10) {
                    let enqueue = |id| [format!("SET job:{id} {id}"), format!("LPUSH {q} {id}")];
                    client.send_all((batch..batch + 10).flat_map(enqueue));
                    for _ in 0..10 {
                        client.expect("+OK");
                        assert!(client.read().int() > 0);
                    }
                }
                return;
            }
            for _ in 0..250 {
                let id = client.call(format!("BRPOPLPUSH {q} {busy} 0")).text();
                client.send_all([format!("GET job:{id}"), format!("LREM {busy} 1 {id}")]);
                client.expect_all([&id, ":1"]);
            }
        });
        server.connect().check(format!("EXISTS {q} {busy}"), ":0");
    });
}

#[test]
fn whoever_sees_a_later_pipelined_write_sees_the_earlier_one() {
    on_each_placement(|server, [earlier, later]| {
        in_parallel(server, 4, |n, mut client| {
            for _ in 0..200 {
                if n == 0 {
                    let writes = [format!("RPUSH {earlier} x"), format!("RPUSH {later} x")];
                    client.send_all(writes.iter().cycle().take(16));
                    for _ in 0..8 {
                        assert_eq!(client.read().int(), client.read().int());
                    }
                } else {
                    client.send_all([format!("LLEN {later}"), format!("LLEN {earlier}")]);
                    let (seen_later, seen_earlier) = (client.read().int(), client.read().int());
                    assert!(seen_earlier >= seen_later, "{seen_earlier} < {seen_later}");
                }
            }
        });
    });
}

#[test]
fn timeouts_and_unblocks_that_race_with_pushes_lose_no_job() {
    on_each_placement(|server, [a, b]| {
        let (mut worker, mut client) = (server.connect(), server.connect());
        let id = worker.call("CLIENT ID").int();
        let mut jobs = Vec::new();
        let mut rival = server.connect();
        for round in 0..150 {
            // CLIENT UNBLOCK gathers the keyspace, so the first rounds go without it.
            let unblock =
                if round < 100 { "EXISTS none".to_owned() } else { format!("CLIENT UNBLOCK {id}") };
            worker.send(format!("BLPOP {a} {b} 0.001"));
            rival.send_all([unblock, format!("LPUSH {b} {}", 2 * round)]);
            client.check(format!("LPUSH {a} {}", 2 * round + 1), ":1");
            let unblocked = rival.read().int() == 1;
            rival.expect(":1");
            let reply = worker.read();
            if !reply.is_nil() {
                assert!(!unblocked, "unblocked, yet served {reply}");
                jobs.push(reply.texts()[1].parse().unwrap());
            }
            jobs.extend(numbers_in(&mut client, &a));
            jobs.extend(numbers_in(&mut client, &b));
            client.call(format!("DEL {a} {b}"));
        }
        assert_each_once(jobs, 300);
    });
}

#[test]
fn disconnects_that_race_with_woken_moves_lose_no_job() {
    on_each_placement(|server, [q, busy]| {
        let mut client = server.connect();
        for job in 0..60 {
            drop(server.park(format!("BRPOPLPUSH {q} {busy} 0")));
            client.check(format!("LPUSH {q} {job}"), ":1");
            client.call(format!("RPOPLPUSH {q} {busy}"));
            server.wait_blocked(0);
        }
        assert_each_once(numbers_in(&mut client, &busy), 60);
    });
}

#[test]
fn optimistic_transactions_lose_no_update() {
    on_each_placement(|server, [counter, copy]| {
        server.connect().check(format!("SET {counter} 0"), "+OK");
        in_parallel(server, 4, |_, mut client| {
            let mut committed = 0;
            while committed < 40 {
                client.check(format!("WATCH {counter}"), "+OK");
                let next = client.call(format!("GET {counter}")).text().parse::<u32>().unwrap() + 1;
                let writes = [format!("SET {copy} {next}"), format!("SET {counter} {next}")];
                committed += usize::from(!client.exec(writes).is_nil());
            }
        });
        server.connect().check(format!("MGET {counter} {copy}"), "[160 160]");
    });
}

#[test]
fn scripts_on_undeclared_keys_are_atomic_beside_opposed_moves() {
    const SCRIPT: &str = "
        redis.call('rpoplpush', ARGV[1], ARGV[2])
        return redis.call('llen', ARGV[2]) + redis.call('llen', ARGV[1])";
    on_each_placement(|server, keys: [String; 2]| {
        fill(&mut server.connect(), &keys[0], 10);
        in_parallel(server, 6, |n, mut client| {
            let (src, dst) = (&keys[n % 2], &keys[1 - n % 2]);
            for _ in 0..100 {
                if n < 4 {
                    assert_eq!(client.call_args(&["EVAL", SCRIPT, "0", src, dst]).int(), 10);
                } else {
                    client.call(format!("RPOPLPUSH {src} {dst}"));
                }
            }
        });
        let jobs = keys.iter().flat_map(|key| numbers_in(&mut server.connect(), key));
        assert_each_once(jobs.collect(), 10);
    });
}
