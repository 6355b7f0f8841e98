//! Which cores the shards' threads run on: the hub's readings for the packer, and pinning.

use std::num::NonZero;
use std::thread;

use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::Pid;

use super::clock::stopwatch_ns;
use crate::control::Control;
use crate::ids::ShardId;
use crate::shard::{Load, Packer, Shard};

const THIS_THREAD: Pid = Pid::from_raw(0);

/// The cores that the CPU set and the cgroup allow.
pub fn available() -> usize {
    thread::available_parallelism().map_or(1, NonZero::get)
}

/// One shard's view of the cores.
pub struct Cores {
    /// How many shards can run at once, on the hub; one elsewhere.
    usable: usize,
    packer: Option<Packer>,
    allowed: CpuSet,
    cpus: usize,
    own: CpuSet,
    is_pinned: bool,
}

impl Cores {
    /// Call this on the shard's thread.
    pub fn new(id: ShardId, shards: usize) -> Self {
        let allowed = sched_getaffinity(THIS_THREAD).unwrap_or_default();
        let cpus =
            Vec::from_iter((0..CpuSet::count()).filter(|it| allowed.is_set(*it) == Ok(true)));
        let mut own = CpuSet::new();
        if let Some(cpu) = cpus.iter().cycle().nth(id.index()) {
            own.set(*cpu).expect("it came from such a set");
        }
        let usable = if id == ShardId::HUB { shards.min(available()) } else { 1 };
        Self { usable, packer: None, allowed, cpus: cpus.len(), own, is_pinned: false }
    }

    /// Call this at the end of each turn.
    #[inline]
    pub fn review(&mut self, shard: &mut Shard, control: &Control, now_ms: u64) {
        // With cores to spare, the scheduler knows best which of them are free.
        if self.is_pinned != (shard.layout().socket_shards >= self.cpus) {
            self.switch_pinning();
        }
        if self.usable == 1 || !shard.is_packing() {
            self.packer = None;
            return;
        }
        let new = || Packer::new(shard.layout().slices(), self.usable);
        let packer = self.packer.get_or_insert_with(new);
        if packer.due_ns() / 1_000_000 <= now_ms {
            packer.review(Load::read(control, packer.layout().socket_shards, stopwatch_ns()));
            if packer.layout() != shard.intended_layout() {
                shard.set_layout(packer.layout().clone());
            }
        }
    }

    #[inline]
    pub fn deadline_ms(&self) -> Option<u64> {
        let packer = self.packer.as_ref().filter(|packer| !packer.is_packed())?;
        Some(packer.due_ns() / 1_000_000)
    }

    #[cold]
    fn switch_pinning(&mut self) {
        self.is_pinned = !self.is_pinned;
        let cpus = if self.is_pinned { &self.own } else { &self.allowed };
        if let Err(error) = sched_setaffinity(THIS_THREAD, cpus) {
            tracing::warn!(%error, "cannot choose a shard's core");
        }
    }
}
