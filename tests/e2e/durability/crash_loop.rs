//! `kill -9` again and again under cross-shard load, with every job accounted for.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use super::{MODES, crash_into, logged};
use crate::harness::{Client, Reply, wait_until};

const LANES: usize = 3;
const ROUNDS: usize = 12;

/// What one producer and one worker have been told.
#[derive(Default)]
struct Lane {
    sent: usize,
    acknowledged: Vec<String>,
    completed: Vec<String>,
}

/// `None` once the server has gone.
fn call(client: &mut Client, command: String) -> Option<Reply> {
    let reply = client.try_call(&command).ok()?;
    assert!(!reply.to_string().starts_with('-'), "{command} gave {reply}");
    Some(reply)
}

/// Produces a job, and takes one of another lane through a processing list to `done`.
fn work(client: &mut Client, number: usize, lane: &mut Lane) -> Option<()> {
    lane.sent += 1;
    let job = format!("{number}-{}", lane.sent);
    call(client, format!("SET body:{job} x"))?;
    call(client, format!("LPUSH queue:{number} {job}"))?;
    lane.acknowledged.push(job);
    let (source, processing) = ((number + 1) % LANES, format!("processing:{number}"));
    let taken = call(client, format!("BRPOPLPUSH queue:{source} {processing} 0.01"))?;
    if !taken.is_nil() {
        let job = taken.text();
        call(client, "MULTI".into())?;
        call(client, format!("LREM {processing} 1 {job}"))?;
        call(client, format!("LPUSH done {job}"))?;
        call(client, "INCR done:count".into())?;
        call(client, "EXEC".into())?;
        lane.completed.push(job);
    }
    Some(())
}

fn audit(client: &mut Client, lanes: &[Lane]) {
    let mut places = BTreeMap::new();
    let lists = (0..LANES).flat_map(|n| [format!("queue:{n}"), format!("processing:{n}")]);
    for list in lists.chain(["done".into()]) {
        for job in client.call(format!("LRANGE {list} 0 -1")).texts() {
            assert_eq!(places.insert(job.clone(), list.clone()), None, "{job} is doubled");
        }
    }
    for lane in lanes {
        lane.acknowledged.iter().for_each(|job| assert!(places.contains_key(job), "{job} is lost"));
        lane.completed.iter().for_each(|job| assert_eq!(places[job], "done", "{job}"));
    }
    let bodies: Vec<_> = places.keys().map(|job| format!("body:{job}")).collect();
    client.check(format!("EXISTS {}", bodies.join(" ")), format!(":{}", bodies.len()));
    assert_eq!(client.call("INCRBY done:count 0"), client.call("LLEN done"));
}

#[test]
fn every_job_is_in_exactly_one_list_after_each_crash() {
    let mut rng = fastrand::Rng::with_seed(4);
    let mut server = logged("everysec").start();
    let mut lanes: [Lane; LANES] = Default::default();
    for round in 0..ROUNDS {
        let mut admin = server.connect();
        admin.check(format!("CONFIG SET appendfsync {}", MODES[round % 3]), "+OK");
        let jobs = AtomicUsize::new(0);
        let wait_for_jobs = |more| {
            let enough = jobs.load(Relaxed) + more;
            wait_until("jobs are done", || jobs.load(Relaxed) >= enough);
        };
        thread::scope(|scope| {
            for (number, lane) in lanes.iter_mut().enumerate() {
                let (mut client, jobs) = (server.connect(), &jobs);
                scope.spawn(move || {
                    while jobs.fetch_add(1, Relaxed) < 100_000
                        && work(&mut client, number, lane).is_some()
                    {}
                });
            }
            wait_for_jobs(rng.usize(20..100));
            if rng.bool() {
                admin.call("BGSAVE SCHEDULE");
                wait_for_jobs(rng.usize(..30));
            }
            server.kill();
        });
        audit(&mut crash_into(&mut server, rng.usize(1..=6)), &lanes);
    }
}
