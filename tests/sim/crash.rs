//! The machine dies at a random change to the disk. What is recovered, on another number of
//! shards, must be the model's state at some moment, and not an earlier one than the mode promises.

use fastrand::Rng;
use shuntd::config::{Config, Fsync};

use crate::check::{Track, is_linearizable};
use crate::disk::SimDisk;
use crate::history::{audit, describe, play};
use crate::model::Op;
use crate::reply::Reply;
use crate::workload::Workload;
use crate::world::{Moment, World, pick};

/// Longer than any key of the workload lives.
const DOWNTIME_MS: u64 = 100_000;

/// One disk, and the servers that run on it one after another.
struct Machine {
    rng: Rng,
    disk: SimDisk,
    mode: Fsync,
    now_ms: u64,
    moment: Moment,
    /// Since the last server crashed.
    has_lost_power: bool,
}

pub fn run(seed: u64) {
    let mut rng = Rng::with_seed(seed);
    let mode = pick(&mut rng, &[Fsync::Always, Fsync::EverySec]);
    let mut workload = Workload::new(rng.fork());
    let mut machine = Machine {
        disk: SimDisk::new(rng.fork()),
        rng,
        mode,
        now_ms: 0,
        moment: 0,
        has_lost_power: false,
    };

    let mut world = machine.boot();
    machine.light_fuse(&mut world, 150);
    let actors = play(&mut world, &mut workload);
    let tracks: Vec<Track> = actors.into_iter().map(|actor| actor.track).collect();
    let synced_through = world.storage.as_ref().expect("the log is on").synced_through;
    machine.crash(&world);

    let mut world = machine.boot();
    let keeps_answered = machine.keeps_answered();
    let seen = audit(&mut world, &workload).track;
    let answered = tracks.iter().flat_map(|track| &track.records).filter(|it| it.reply.is_some());
    let last_answered = answered.filter_map(|record| record.ran_at).max().unwrap_or(0);
    let floor = synced_through.max(if keeps_answered { last_answered } else { 0 });
    let ran = tracks.iter().flat_map(|track| &track.records).filter_map(|record| record.ran_at);
    let mut cuts: Vec<Moment> = ran.filter(|at| *at > floor).chain([floor]).collect();
    cuts.sort_unstable();
    cuts.dedup();
    let explains = |cut: &Moment| {
        let before = tracks.iter().map(|track| until(track, *cut, keeps_answered));
        is_linearizable(&before.chain([seen.clone()]).collect::<Vec<_>>())
    };
    let (history, state) = (describe(&tracks), describe(std::slice::from_ref(&seen)));
    assert!(cuts.iter().rev().any(explains), "no moment from {floor} on of\n{history}has\n{state}");

    for _ in 0..2 {
        world = machine.live_again(world, &workload, &seen);
    }
}

/// The track of a client whose connection was reset right after `cut`.
fn until(track: &Track, cut: Moment, keeps_answered: bool) -> Track {
    let mut track = track.clone();
    let answered = |reply: &Option<Reply>, at| reply.is_some() && (keeps_answered || at <= cut);
    for record in &mut track.records {
        record.ran_at = record.ran_at.filter(|at| *at <= cut);
        if !answered(&record.reply, record.done_at) {
            (record.reply, record.done_at) = (None, cut + 1);
            record.sent_at = record.sent_at.min(cut + 1);
        }
    }
    let hung_up_at = track.hung_up_at.unwrap_or(Moment::MAX).min(cut + 1);
    Track { hung_up_at: Some(hung_up_at), was_reset: true, ..track }
}

impl Machine {
    /// Starts a server. Some attempts crash during recovery.
    fn boot(&mut self) -> World {
        loop {
            let mut world = World::stormy(self.rng.u64(..));
            (world.now_ms, world.moment) = (world.now_ms.max(self.now_ms), self.moment);
            if self.rng.u8(..4) == 0 {
                self.disk.die_after(self.rng.u64(..12 + 3 * world.shards.len() as u64));
            }
            if world.attach_disk(&self.disk, self.mode) {
                self.disk.revive(false);
                while world.step() {}
                return world;
            }
            self.revive();
        }
    }

    /// Starts the background work, and has the disk die within so many changes.
    fn light_fuse(&mut self, world: &mut World, most_changes: u64) {
        let storage = world.storage.as_mut().expect("the log is on");
        storage.unasked_per_mille = [[0, 5, 50], [0, 10, 100]].map(|it| pick(&mut self.rng, &it));
        let most_changes = self.rng.u64(1..=most_changes);
        self.disk.die_after(self.rng.u64(..most_changes));
    }

    fn crash(&mut self, world: &World) {
        self.has_lost_power = false;
        self.revive();
        (self.now_ms, self.moment) = (world.now_ms + DOWNTIME_MS, world.moment + 2);
    }

    /// Decides whether it was `kill -9` or a power loss.
    fn revive(&mut self) {
        let loses_power = self.rng.u8(..3) > 0;
        self.disk.revive(loses_power);
        self.has_lost_power |= loses_power;
    }

    fn keeps_answered(&self) -> bool {
        self.mode == Fsync::Always || !self.has_lost_power
    }

    /// Counts on other keys until the next crash. What was `seen` must neither change nor come
    /// back, and the counters, raised in turn, must stay in step.
    fn live_again(&mut self, mut world: World, workload: &Workload, seen: &Track) -> World {
        let client = world.connect();
        let before = counted(&mut world, client);
        self.light_fuse(&mut world, 100);
        for count in before..before + 30 {
            // Long arguments spread the frames over many sectors.
            let padding = "x".repeat(self.rng.usize(1..400));
            world.send(client, &["LPUSH", COUNTERS[count % COUNTERS.len()], &padding]);
            (0..self.rng.usize(..12)).for_each(|_| _ = world.step());
        }
        while world.step() {}
        let answered = world.clients[client].replies.len();
        self.crash(&world);

        let mut world = self.boot();
        let least = before + if self.keeps_answered() { answered } else { 0 };
        let client = world.connect();
        let (kept, allowed) = (counted(&mut world, client), least..=before + 30);
        assert!(allowed.contains(&kept), "{kept} pushes were kept, not {allowed:?}");
        let replies = |track: &Track| -> Vec<(Op, Option<Reply>)> {
            track.records.iter().map(|record| (record.op.clone(), record.reply.clone())).collect()
        };
        assert_eq!(replies(&audit(&mut world, workload).track), replies(seen));
        world
    }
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
