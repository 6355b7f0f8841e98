//! Which cores the shards' threads run on: the hub's readings for the packer, and pinning.

use std::num::NonZero;
use std::{fs, thread};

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
            let load = Load::read(control, packer.layout().socket_shards, stopwatch_ns());
            let idle_ns = packer.wants_idle_time().then(|| {
                // Where that is not known, a trial will tell.
                let stat = fs::read_to_string("/proc/stat").ok();
                let idle_ns = stat.and_then(|stat| idle_ns(&stat, &self.allowed));
                idle_ns.unwrap_or(load.elapsed_ns.wrapping_mul(self.usable as u64))
            });
            packer.review(Load { idle_ns, ..load });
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

/// How long these CPUs have been idle, or doing work of low priority, by the text of `/proc/stat`.
fn idle_ns(stat: &str, cpus: &CpuSet) -> Option<u64> {
    const TICK_NS: u64 = 10_000_000;
    let ticks_of = |line: &str| {
        let numbers = line.strip_prefix("cpu")?.split(' ').take(6).map(|it| it.parse().ok());
        let [cpu, _, nice, _, idle, iowait]: [u64; 6] =
            numbers.collect::<Option<Vec<_>>>()?.try_into().ok()?;
        cpus.is_set(cpu as usize).ok()?.then_some(nice + idle + iowait)
    };
    let ticks: u64 = stat.lines().filter_map(ticks_of).sum();
    (ticks > 0).then_some(ticks * TICK_NS)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_allowed_cpus_count_as_idle() {
        let mut cpus = CpuSet::new();
        cpus.set(1).unwrap();
        let stat = "cpu  9 9 9 9 9 9\ncpu0 9 9 9 9 9 9\ncpu1 9 1 9 20 300 9\nintr 9 9 9 9 9 9 9";
        assert_eq!(idle_ns(stat, &cpus), Some(3_210_000_000));
        assert_eq!(idle_ns("", &cpus), None);
    }
}
