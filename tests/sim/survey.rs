//! The survey of queues, beside clients that keep its keys on loan and a layout that changes.

use shuntd::control::{Figures, Pass, QueueId, QueueReport};

use crate::coverage::note;
use crate::world::World;

pub const EVENTS: &str = "survey: ";

/// No client uses these lists. The one numbered n has n + 1 jobs.
const IDLE: usize = 12;
/// Clients swap jobs between these, so each always has one.
const BUSY: usize = 6;
const LEASES: u64 = 4;

fn id(db: usize, name: &str) -> QueueId {
    QueueId { db, name: name.into() }
}

fn idle(n: usize) -> QueueId {
    id(n % 2 * 3, &format!("idle{n}"))
}

fn fill(world: &mut World) {
    let client = world.connect();
    let mut lines = Vec::new();
    for n in (0..IDLE).rev() {
        lines.push(format!("SELECT {}", idle(n).db));
        lines.push(format!("LPUSH idle{n}{}", " job".repeat(n + 1)));
        lines.push(format!("MSET a{n} x b{n} x"));
    }
    lines.extend((0..BUSY).map(|n| format!("LPUSH busy{n} job")));
    lines.push("QUEUE.SET leased LEASE 86400000".into());
    for n in 0..LEASES {
        lines.extend(["LPUSH leased job".into(), format!("RPOPLPUSH leased worker{n}")]);
    }
    lines.push("QUEUE.PAUSE paused".into());
    lines.iter().for_each(|line| _ = world.ask(client, line));
}

/// Gives a client that has nothing to wait for its next transaction.
fn keep_busy(world: &mut World, client: usize) {
    if world.clients[client].commands_sent == world.clients[client].replies.len() as u64 {
        let [one, other] = [(); 2].map(|()| format!("busy{}", world.rng.usize(..BUSY)));
        let swap = [format!("RPOPLPUSH {one} {other}"), format!("RPOPLPUSH {other} {one}")];
        let touch = format!("EXISTS {one} worker{}", world.rng.u64(..LEASES));
        for line in ["MULTI", &swap[0], &swap[1], &touch, "EXEC"] {
            world.send_line(client, line);
        }
    }
}

fn complete(world: &mut World, clients: &[usize], pass: &Pass, names: &[QueueId]) -> QueueReport {
    let control = world.control.clone();
    let moves = || [control.total(|it| &it.layout_changes), control.total(|it| &it.loans)];
    let before = moves();
    pass.start(names.iter().cloned().collect());
    control.ring_all();
    loop {
        if let Some(found) = pass.take() {
            note(&format!("{EVENTS}the layout changes in a pass"), moves()[0] > before[0]);
            note(&format!("{EVENTS}a key is lent in a pass"), moves()[1] > before[1]);
            return found;
        }
        clients.iter().for_each(|client| keep_busy(world, *client));
        assert!(world.step(), "the pass is never finished");
    }
}

pub fn run(seed: u64) {
    let mut world = World::stormy(seed);
    let control = world.control.clone();
    fill(&mut world);
    let clients = [(); 3].map(|()| world.connect());
    let mut expected = Vec::from_iter((0..IDLE).map(|n| (idle(n), n as u64 + 1)));
    expected.extend([(id(0, "leased"), 0), (id(0, "paused"), 0)]);
    let unused = expected.len();
    expected.extend((0..BUSY).map(|n| (id(0, &format!("busy{n}")), 1)));
    let names = Vec::from_iter(expected.iter().map(|(id, _)| id.clone()));

    for clients in [&clients[..], &clients[..], &[]] {
        let found = complete(&mut world, clients, &control.survey.search, &[]).findings;
        for id in &names[..unused] {
            assert!(found.contains_key(id), "the search misses {id:?}");
        }
        let read = complete(&mut world, clients, &control.survey.reading, &names).findings;
        let figures = |id: &QueueId| read.get(id).map_or_else(Figures::default, |it| it.figures);
        for (id, ready) in &expected {
            assert_eq!(figures(id).ready, *ready, "of {id:?}");
        }
        assert_eq!(figures(&id(0, "leased")).leased, LEASES);
        assert!(figures(&id(0, "paused")).is_paused);
    }
    world.shut_down();
}

#[test]
fn a_search_names_a_list_that_stays_on_loan() {
    let config = shuntd::config::Config { shard_packing: false, ..Default::default() };
    let mut world = World::calm(1, 4, shuntd::config::Config { appendonly: false, ..config });
    let (control, client) = (world.control.clone(), world.connect());
    for n in 0..BUSY {
        world.ask(client, "LPUSH source job");
        world.ask(client, &format!("RPOPLPUSH source busy{n}"));
    }
    assert!(!world.shards.iter().all(|shard| shard.is_at_rest()), "no list is on loan");
    let found = complete(&mut world, &[], &control.survey.search, &[]).findings;
    assert!((0..BUSY).all(|n| found.contains_key(&id(0, &format!("busy{n}")))));
}
