//! The machine dies at a random change to the disk. What is recovered, on any number of shards,
//! must be the model's state at some moment, and not an earlier one than the mode promises.

use fastrand::Rng;
use shuntd::config::{Config, Fsync};

use crate::check::{Track, describe, passes_through};
use crate::coverage::note;
use crate::disk::SimDisk;
use crate::history::audit;
use crate::machine::Machine;
use crate::model::Model;
use crate::reply::Reply;
use crate::workload::Workload;
use crate::world::{Moment, World};

/// Compares the `world` that has recovered with the `tracks` from before the crash. Some runs go
/// on through two more crashes.
pub fn check_recovery(
    mut machine: Machine,
    mut world: World,
    workload: &Workload,
    tracks: &[Track],
    synced_through: Moment,
) {
    let seen = audit(&mut world, workload);
    let fits = |model: &Model| {
        let mut model = model.after_downtime();
        seen.records.iter().all(|it| Some(&model.apply(0, &it.op)[0].1) == it.reply.as_ref())
    };
    assert!(
        passes_through(tracks, synced_through, machine.keeps_answered(), fits),
        "no moment from {synced_through} on of\n{}has\n{}",
        describe(tracks),
        describe(std::slice::from_ref(&seen))
    );

    let lives_again = machine.rng.u8(..8) == 0;
    note("three crashes in a row", lives_again);
    for _ in 0..2 * u8::from(lives_again) {
        world = live_again(&mut machine, world, workload, &seen);
    }
    world.shut_down();
}

/// Counts on other keys until the next crash. What was `seen` must neither change nor come
/// back, and the counters, raised in turn, must stay in step.
fn live_again(machine: &mut Machine, mut world: World, workload: &Workload, seen: &Track) -> World {
    let client = world.connect();
    let before = counted(&mut world, client);
    machine.light_fuse(&mut world, 100);
    for count in before..before + 30 {
        // Long arguments spread the frames over many sectors.
        let padding = "x".repeat(machine.rng.usize(1..400));
        world.send(client, &["LPUSH", COUNTERS[count % COUNTERS.len()], &padding]);
        (0..machine.rng.usize(..12)).for_each(|_| _ = world.step());
    }
    while world.step() {}
    let answered = world.clients[client].replies.len();
    machine.crash(&world);

    let mut world = machine.boot();
    let least = before + if machine.keeps_answered() { answered } else { 0 };
    let client = world.connect();
    let (kept, allowed) = (counted(&mut world, client), least..=before + 30);
    assert!(allowed.contains(&kept), "{kept} pushes were kept, not {allowed:?}");
    let replies = |track: &Track| -> Vec<Option<Reply>> {
        track.records.iter().map(|record| record.reply.clone()).collect()
    };
    assert_eq!(replies(&audit(&mut world, workload)), replies(seen));
    world
}

const COUNTERS: [&str; 5] = ["c0", "c1", "c2", "c3", "c4"];

/// How many pushes the counters have had, which must have been the first so many.
fn counted(world: &mut World, client: usize) -> usize {
    let lengths = COUNTERS.map(|key| world.ask(client, &format!("LLEN {key}")));
    let lengths_after = |count: usize| {
        std::array::from_fn(|at| Reply::count((count + COUNTERS.len() - 1 - at) / COUNTERS.len()))
    };
    let count = (0..=60).find(|count| lengths_after(*count) == lengths);
    count.unwrap_or_else(|| panic!("a push survived without an earlier one: {lengths:?}"))
}

/// Each start is killed at one of its steps, and the next loses power at one of its own.
#[test]
fn a_first_start_may_be_interrupted_twice() {
    for seed in 0..1000 {
        let disk = SimDisk::new(Rng::with_seed(seed));
        let start = || World::calm(seed, 1, Config::default()).attach_disk(&disk, Fsync::Always);
        for (changes, loses_power) in [(seed % 10, false), (seed / 10 % 10, true)] {
            disk.die_after(changes);
            start();
            disk.revive(loses_power);
        }
        assert!(start());
    }
}
