//! Packs and spreads the work at seeded moments, in place of the packer's judgement.

use fastrand::Rng;
use shuntd::config::Config;
use shuntd::ids::ShardId;
use shuntd::shard::Layout;

use crate::coverage::note;
use crate::reply::Reply;
use crate::world::{World, pick};

#[derive(Default)]
pub struct Layouts {
    /// The odds of a change in each of the hub's turns.
    per_mille: u32,
    changes_left: u32,
}

impl Layouts {
    pub fn new(rng: &mut Rng) -> Self {
        Self { per_mille: pick(rng, &[0, 5, 30, 200]), changes_left: 60 }
    }
}

pub fn change_at_random(world: &mut World) {
    let World { layouts, rng, control, shards, .. } = world;
    // A server that has no client yet keeps its changes for when it has work.
    let is_due = layouts.per_mille > 0 && rng.u32(..1000) < layouts.per_mille;
    if !is_due || layouts.changes_left == 0 || control.clients.count() == 0 {
        return;
    }
    layouts.changes_left -= 1;
    let width = rng.usize(1..=shards.len());
    let hub = &mut shards[ShardId::HUB.index()];
    let loads: Vec<u64> = (0..hub.layout().slices()).map(|_| rng.u64(..10)).collect();
    if control.config().appendonly {
        note("a change of layout in a checkpoint", control.checkpoints.status().is_busy());
    }
    hub.set_layout(match rng.u8(..6) {
        0 => Layout::packed(loads.len(), 1),
        1 => Layout::packed(loads.len(), width),
        _ => Layout::balanced(&loads, width),
    });
}

#[test]
fn commands_of_a_client_that_does_not_read_run_though_its_socket_is_to_move() {
    let mut world = World::calm(1, 4, Config { appendonly: false, ..Config::default() });
    let (producers, reader) = ([(); 4].map(|()| world.connect()), world.connect());
    for producer in producers {
        world.clients[producer].rest_ms = 3_600_000;
        world.ask(producer, "PING");
        world.send_line(producer, "PING");
    }
    let hub = &mut world.shards[ShardId::HUB.index()];
    hub.set_layout(Layout::packed(hub.layout().slices(), 4));
    world.control.ring_all();
    for round in 1..=3 {
        producers.iter().for_each(|producer| world.send_line(*producer, "LPUSH jobs job"));
        assert_eq!(world.ask(reader, "BLPOP nothing 1"), Reply::Nil);
        assert_eq!(world.ask(reader, "LLEN jobs"), Reply::Int(4 * round));
    }
    world.shut_down();
}
