//! Counts what shards say to each other, to show that it does not grow with their number.
//! With `--nocapture` the first test prints messages / wake-ups for each request.

use shuntd::config::Config;

use crate::reply::Reply;
use crate::world::World;

const QUEUES: usize = 64;
const CLIENTS: usize = 128;
const WARM_UP_ROUNDS: usize = 6;
const ROUNDS: usize = 10;

/// The requests of one client in one round, each sent when the one before has been answered.
type Pattern = fn(client: usize, round: usize) -> Vec<String>;

fn job(queue: usize, list: &str) -> Vec<String> {
    let take = format!("BRPOPLPUSH q{queue} {list} 0");
    vec![format!("LPUSH q{queue} job"), take, format!("LREM {list} 1 job")]
}

/// Each workload with the most messages per request that it may need.
const WORKLOADS: [(&str, Pattern, f64); 5] = [
    ("A queue and a processing list per worker", |c, _| job(c % QUEUES, &format!("p{c}")), 0.05),
    ("One hot queue", |c, _| job(0, &format!("p{c}")), 0.05),
    ("A new processing list for each job", |c, r| job(c % QUEUES, &format!("p{c}.{r}")), 2.0),
    ("One processing list for all queues", |c, _| job(c % QUEUES, "p"), 5.0),
    (
        "Pushes to random queues",
        |c, r| vec![format!("LPUSH q{} job", (c * 7 + r * 13) % QUEUES)],
        2.0,
    ),
];

fn calm_world(shards: usize) -> World {
    World::calm(1, shards, Config { appendonly: false, shard_packing: false, ..Config::default() })
}

fn messages(world: &World) -> u64 {
    world.control.total(|stats| &stats.messages)
}

/// Runs the rounds on all clients at once, and returns the number of requests.
fn drive(world: &mut World, pattern: Pattern, rounds: std::ops::Range<usize>) -> usize {
    let script = |client| {
        rounds.clone().rev().flat_map(|round| pattern(client, round).into_iter().rev()).collect()
    };
    let mut unsent: Vec<Vec<String>> = (0..CLIENTS).map(script).collect();
    let requests = unsent.iter().map(Vec::len).sum();
    for (client, lines) in unsent.iter_mut().enumerate() {
        world.send_line(client, &lines.pop().expect("a round has requests"));
    }
    let mut answered = 0;
    while answered < requests {
        assert!(world.step(), "a request is never answered");
        for (client, lines) in unsent.iter_mut().enumerate() {
            if world.clients[client].replies.pop_front().is_some() {
                answered += 1;
                lines.pop().inspect(|line| world.send_line(client, line));
            }
        }
    }
    requests
}

#[test]
fn messages_per_request_stay_bounded_from_2_to_64_shards() {
    for (name, pattern, most) in WORKLOADS {
        print!("| {name} |");
        for shards in [2, 4, 16, 64] {
            let mut world = calm_world(shards);
            for _ in 0..CLIENTS {
                world.connect();
            }
            drive(&mut world, pattern, 0..WARM_UP_ROUNDS);
            let (messages_before, wake_ups_before) = (messages(&world), world.wake_ups);
            let requests =
                drive(&mut world, pattern, WARM_UP_ROUNDS..WARM_UP_ROUNDS + ROUNDS) as f64;
            let per_request = (messages(&world) - messages_before) as f64 / requests;
            print!(
                " {per_request:.2} / {:.2} |",
                (world.wake_ups - wake_ups_before) as f64 / requests
            );
            assert!(per_request <= most, "{name} on {shards} shards: {per_request}");
        }
        println!();
    }
}

/// Runs until `done`, and returns how many turns that took.
fn turns_until(world: &mut World, done: impl Fn(&World) -> bool) -> u64 {
    let start = world.moment;
    while !done(world) {
        assert!(world.step(), "it never happens");
    }
    world.moment - start
}

#[test]
fn a_push_that_wakes_a_thousand_waiters_takes_one_exchange() {
    let mut world = calm_world(2);
    let workers: Vec<usize> = (0..1000).map(|_| world.connect()).collect();
    for worker in &workers {
        world.send_line(*worker, &format!("BRPOPLPUSH q p{worker} 0"));
    }
    // By the time all is quiet, the destinations that were borrowed at parking have gone home.
    while world.step() {}
    let producer = world.connect();
    world.send_line(producer, &format!("LPUSH q{}", " job".repeat(workers.len())));
    let turns =
        turns_until(&mut world, |world| world.clients.iter().all(|c| !c.replies.is_empty()));
    assert!(turns <= 8, "{turns} turns");
    assert!(workers.iter().all(|at| world.clients[*at].replies[0].0 == Reply::text("job")));
}

#[test]
fn moves_from_one_hot_queue_overlap() {
    let mut world = calm_world(2);
    let workers: Vec<usize> = (0..200).map(|_| world.connect()).collect();
    world.ask(0, &format!("LPUSH q{}", " job".repeat(workers.len())));
    for worker in &workers {
        world.send_line(*worker, &format!("RPOPLPUSH q p{worker}"));
    }
    let turns =
        turns_until(&mut world, |world| world.clients.iter().all(|c| !c.replies.is_empty()));
    assert!(turns <= 10, "{turns} turns");
}

#[test]
fn a_pipeline_over_random_keys_does_not_take_a_round_trip_per_command() {
    let mut world = calm_world(2);
    let client = world.connect();
    (0..1000).for_each(|key| world.send_line(client, &format!("SET key:{key} value")));
    let turns = turns_until(&mut world, |world| world.clients[client].replies.len() == 1000);
    assert!(turns <= 30, "{turns} turns");
}

#[test]
fn workers_with_deep_pipelines_come_to_the_queue_and_do_not_borrow_it() {
    let mut world = calm_world(2);
    let workers: Vec<usize> = (0..16).map(|_| world.connect()).collect();
    world.ask(0, &format!("LPUSH q{}", " job".repeat(5 * 64 * workers.len())));
    let mut messages_before = 0;
    for round in 1..=5 {
        messages_before = messages(&world);
        for worker in workers.iter().flat_map(|worker| [*worker; 64]) {
            world.send_line(worker, &format!("RPOPLPUSH q p{worker}"));
        }
        turns_until(&mut world, |world| {
            world.clients.iter().all(|c| c.replies.len() == round * 64)
        });
    }
    assert_eq!(messages(&world), messages_before);
}

#[test]
fn the_count_of_keys_includes_those_in_the_post() {
    let mut world = calm_world(4);
    let client = world.connect();
    let pairs: String = (0..40).map(|key| format!(" key:{key} value")).collect();
    world.ask(client, &format!("MSET{pairs}"));
    while world.step() {
        assert_eq!(world.control.databases_in_use().collect::<Vec<_>>(), [(0, 40, 0)]);
    }
}
