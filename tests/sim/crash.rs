//! The machine dies at a random change to the disk. What is recovered, on any number of shards,
//! must be the model's state at some moment, and not an earlier one than the mode promises.

use fastrand::Rng;
use shuntd::config::{Config, Fsync};
use shuntd::log::Disk;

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

    note("a recovery after a failed sync", machine.follows_a_failed_sync());
    let lives_again = machine.follows_a_failed_sync() || machine.rng.u8(..8) == 0;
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

/// The copy of the backup is in the cache, and its sync has mostly failed. A start is killed at one
/// of its steps, the next one serves, and then the power goes.
#[test]
fn a_restored_checkpoint_is_on_the_disk_before_it_is_served() {
    let boot = |disk: &SimDisk, seed| {
        let mut world = World::calm(seed, 2, Config::default());
        world.attach_disk(disk, Fsync::Always).then(|| {
            while world.step() {}
            (world.connect(), world)
        })
    };
    let source = SimDisk::new(Rng::with_seed(0));
    let (client, mut world) = boot(&source, 0).unwrap();
    world.ask(client, &format!("SET key {}", "v".repeat(3000)));
    world.ask(client, "SAVE");
    let name = source.list().unwrap().into_iter().find(|it| it.ends_with(".checkpoint")).unwrap();
    let file = source.open(&name).unwrap();
    let mut backup = vec![0; file.size_bytes().unwrap() as usize];
    file.read_at(0, &mut backup).unwrap();

    for seed in 0..200 {
        let disk = SimDisk::new(Rng::with_seed(seed));
        let copy = disk.create(&name).unwrap();
        copy.write_at(0, &backup).unwrap();
        disk.die_after(0);
        copy.sync().unwrap_err();
        disk.keep_cache();
        disk.die_after(seed % 20);
        boot(&disk, seed);
        for loses_power in [false, true] {
            disk.revive(loses_power);
            let (client, mut world) = boot(&disk, seed).unwrap();
            assert_eq!(world.ask(client, "STRLEN key"), Reply::Int(3000), "seed {seed}");
        }
    }
}
