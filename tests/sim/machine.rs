//! A machine whose disk dies at a chosen change, and which then starts another server.

use fastrand::Rng;
use shuntd::config::Fsync;

use crate::disk::SimDisk;
use crate::world::{Moment, World, pick};

/// Longer than any key of the workload lives.
const DOWNTIME_MS: u64 = 100_000;

/// One disk, and the servers that run on it one after another.
pub struct Machine {
    pub rng: Rng,
    disk: SimDisk,
    mode: Fsync,
    now_ms: u64,
    moment: Moment,
    /// Since the last server crashed.
    has_lost_power: bool,
    /// The count when the last server had started, and whether it had grown since the one before.
    earlier_failed_syncs: u64,
    has_failed_to_sync: bool,
}

impl Machine {
    pub fn new(mut rng: Rng, mode: Fsync) -> Self {
        let disk = SimDisk::new(rng.fork());
        Self {
            disk,
            rng,
            mode,
            now_ms: 0,
            moment: 0,
            has_lost_power: false,
            earlier_failed_syncs: 0,
            has_failed_to_sync: false,
        }
    }

    /// Starts a server. Some attempts crash during recovery.
    pub fn boot(&mut self) -> World {
        loop {
            let mut world = World::stormy(self.rng.u64(..));
            (world.now_ms, world.moment) = (world.now_ms.max(self.now_ms), self.moment);
            if self.rng.u8(..4) == 0 {
                self.disk.die_after(self.rng.u64(..20 + 8 * world.shards.len() as u64));
            }
            if world.attach_disk(&self.disk, self.mode) {
                self.disk.revive(false);
                let earlier =
                    std::mem::replace(&mut self.earlier_failed_syncs, self.disk.failed_syncs());
                self.has_failed_to_sync = self.earlier_failed_syncs > earlier;
                while world.step() {}
                return world;
            }
            self.revive();
        }
    }

    /// Starts the background work, and has the disk die within so many changes.
    pub fn light_fuse(&mut self, world: &mut World, most_changes: u64) {
        let storage = world.storage.as_mut().expect("the log is on");
        storage.unasked_per_mille = [[0, 5, 50], [0, 10, 100]].map(|it| pick(&mut self.rng, &it));
        let most_changes = self.rng.u64(1..=most_changes);
        self.disk.die_after(self.rng.u64(..most_changes));
    }

    pub fn crash(&mut self, world: &World) {
        self.has_lost_power = false;
        self.revive();
        let unix_ms = world.control.clocks.at(world.now_ms).unix_ms;
        (self.now_ms, self.moment) = (unix_ms + DOWNTIME_MS, world.moment + 2);
    }

    /// Decides whether it was `kill -9` or a power loss.
    fn revive(&mut self) {
        let loses_power = self.rng.u8(..3) > 0;
        self.disk.revive(loses_power);
        self.has_lost_power |= loses_power;
    }

    pub fn keeps_answered(&self) -> bool {
        self.mode == Fsync::Always || !(self.has_lost_power || self.has_failed_to_sync)
    }

    /// Whether the last server may have recovered data that was in the cache alone.
    pub fn follows_a_failed_sync(&self) -> bool {
        self.has_failed_to_sync && !self.has_lost_power
    }
}
