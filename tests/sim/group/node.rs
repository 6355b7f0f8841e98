//! One machine of a group: its disk, and the server that runs on it now.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;
use fastrand::Rng;
use shuntd::config::Address;
use shuntd::control::View;
use shuntd::group::{self, Member, Step, Tuning, Worker};
use shuntd::log::Disk;
use shuntd::resp::OwnedArgs;

use crate::clocks;
use crate::disk::SimDisk;
use crate::world::{World, listen_to, pick};

/// Each machine's own is up to a fifth longer, as if its clock were slow.
pub const TIMEOUT_MS: u64 = 100;

pub struct Node {
    pub address: Address,
    pub disk: SimDisk,
    /// Its `--members`.
    pub members: Vec<Address>,
    /// Its `queue` lines.
    pub queues: Vec<OwnedArgs>,
    pub process: Option<Process>,
    /// Counts the processes.
    pub starts: u64,
    /// Until these times it is down, it is frozen, and its log's disk hangs.
    pub down_until_ms: u64,
    pub frozen_until_ms: u64,
    pub stalled_until_ms: u64,
}

pub struct Process {
    pub world: World,
    pub member: Member,
    workers: [Box<dyn Worker>; 3],
    pub inbox: VecDeque<(Address, Bytes)>,
    rung: Arc<AtomicBool>,
    /// The shards have stopped, as after SIGTERM.
    pub is_stopping: bool,
    /// When they have sent their last replies.
    stopped_at_ms: u64,
    /// When the shards are next due, as of their last chance of a turn.
    shards_due_ms: u64,
    /// Whether the shards, and each worker, have found nothing to do since any thread last ran.
    is_idle: [bool; 4],
}

impl Node {
    pub fn new(address: Address, members: &[Address], rng: Rng) -> Self {
        Self {
            address,
            disk: SimDisk::new(rng),
            members: members.to_vec(),
            queues: Vec::new(),
            process: None,
            starts: 0,
            down_until_ms: 0,
            frozen_until_ms: 0,
            stalled_until_ms: 0,
        }
    }

    /// Each start has other shards, and a wall clock that may be far off.
    pub fn start(&mut self, now_ms: u64, tuning: Tuning, rng: &mut Rng) {
        let mut world = World::stormy_with(pick(rng, &[1, 1, 2, 2, 3, 5]), rng.u64(..), rng.fork());
        (world.now_ms, world.odds.tick) = (now_ms, 0);
        // A new world has set it back, and the other machines read it too.
        clocks::set_stopwatch(now_ms);
        let control = world.control.clone();
        let Ok(()) = control.edit_config(|config| {
            (config.members, config.announce) = (self.members.clone(), Some(self.address.clone()));
            config.failover_timeout_ms = TIMEOUT_MS + pick(rng, &[0, 0, 20]);
            config.auto_aof_rewrite_min_size = pick(rng, &[0, 1 << 20]);
            (config.appendonly, config.queues) = (true, self.queues.clone());
            Ok::<(), std::convert::Infallible>(())
        });
        let skew_ms = pick(rng, &[0, 0, -50, 50, -500_000, 500_000]);
        control.clocks.step_wall(now_ms, now_ms.saturating_add_signed(skew_ms));
        let rung = listen_to(&control.group.doorbell);
        let parts = group::connect(control, Arc::new(self.disk.clone()), tuning, rng.u64(..));
        let (member, workers, link) = parts.expect("no crash leaves a manifest that is refused");
        world.shards.iter_mut().for_each(|shard| shard.attach_log(link.clone()));
        self.process = Some(Process {
            world,
            member,
            workers,
            inbox: VecDeque::new(),
            rung,
            is_stopping: false,
            stopped_at_ms: u64::MAX,
            shards_due_ms: 0,
            is_idle: [false; 4],
        });
        self.starts += 1;
    }

    pub fn crash(&mut self, loses_power: bool, until_ms: u64) {
        self.disk.revive(loses_power);
        (self.process, self.down_until_ms, self.frozen_until_ms) = (None, until_ms, 0);
    }

    /// As a snapshot of the file system would be.
    pub fn copy_of_disk(&self, rng: Rng) -> SimDisk {
        let copy = SimDisk::new(rng);
        for name in self.disk.list().unwrap() {
            let (from, to) = (self.disk.open(&name).unwrap(), copy.create(&name).unwrap());
            let mut bytes = vec![0; from.size_bytes().unwrap() as usize];
            from.read_at(0, &mut bytes).and_then(|()| to.write_at(0, &bytes)).unwrap();
            to.sync().unwrap();
        }
        copy.sync_names().unwrap();
        copy
    }

    pub fn view(&self) -> Option<Arc<View>> {
        self.process.as_ref()?.world.control.group.view()
    }

    pub fn is_open(&self) -> bool {
        self.process.as_ref().is_some_and(|it| !it.is_stopping && it.world.control.group.is_open())
    }
}

impl Process {
    /// Gives a shard a turn, if one is awake.
    pub fn step_shards(&mut self, now_ms: u64) -> bool {
        let (before, world) = (self.world.moment, &mut self.world);
        world.now_ms = now_ms;
        if self.is_idle[3] && now_ms < self.shards_due_ms {
            return false;
        }
        let has_future = !self.is_stopping && world.step();
        let due_ms = std::mem::replace(&mut world.now_ms, now_ms);
        self.shards_due_ms = if has_future { due_ms } else { u64::MAX };
        let has_run = world.moment > before;
        self.note_run(3, has_run)
    }

    /// Gives the member a turn only when its driver would, so a missing ring shows as a delay.
    pub fn step_member(&mut self, now_ms: u64) -> bool {
        let is_due = self.member.next_deadline_ms() <= now_ms;
        if !is_due && self.inbox.is_empty() && !self.rung.load(Relaxed) {
            return false;
        }
        let doorbell = &self.world.control.group.doorbell;
        doorbell.rise();
        self.member.set_time(now_ms);
        for (from, bytes) in self.inbox.drain(..) {
            assert!(self.member.handle_message(&from, bytes), "{from} sent a malformed message");
        }
        if self.stopped_at_ms <= now_ms {
            self.stopped_at_ms = u64::MAX;
            self.member.stop();
        }
        self.member.advance();
        self.rung.store(!doorbell.may_sleep(), Relaxed);
        self.stir();
        true
    }

    /// The first worker is the log's.
    pub fn step_worker(&mut self, at: usize) -> bool {
        let has_run = !self.is_idle[at] && self.workers[at].step() == Step::Worked;
        self.note_run(at, has_run)
    }

    /// Something has happened that may give any thread work.
    pub fn stir(&mut self) {
        self.is_idle = [false; 4];
    }

    fn note_run(&mut self, thread: usize, has_run: bool) -> bool {
        self.is_idle[thread] = true;
        if has_run {
            self.stir();
        }
        has_run
    }

    pub fn stop(&mut self, stopped_at_ms: u64) {
        if !std::mem::replace(&mut self.is_stopping, true) {
            self.world.control.stopping.set(true);
            self.stopped_at_ms = stopped_at_ms;
            self.rung.store(true, Relaxed);
        }
    }

    pub fn next_deadline_ms(&self) -> u64 {
        self.member.next_deadline_ms().min(self.shards_due_ms)
    }
}
