//! What the whole process shares: settings, counters and the list of clients.
//!
//! No keys or values are here. Its locks are taken when a client comes or goes and by
//! administrative commands. A data command waits for one only to record an error, a slow call or
//! a line for MONITOR.

mod cells;
mod checkpoints;
mod clients;
mod clocks;
mod denials;
mod doorbell;
mod group;
mod meter;
mod process;
mod queue_report;
mod rate;
mod scripts;
mod stats;
mod survey;
mod totals;
mod traces;

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

pub use cells::{Counter, Switch, lock};
use checkpoints::Checkpoints;
pub use clients::{ClientInfo, Clients, Peer};
use clocks::Clocks;
use denials::Denials;
pub use denials::{Denial, DenialEntry};
pub use doorbell::Doorbell;
use group::Group;
pub use group::{Admission, Hindrances, MemberView, Request, Role, View};
pub use meter::MAX_COMMANDS;
pub use process::Usage;
pub use queue_report::{Figures, Finding, QueueId, QueueReport};
use scripts::ScriptCache;
pub use scripts::{Keep, Sha, Source};
pub use stats::ShardStats;
use stats::ShardsInUse;
pub use survey::{Pass, Survey, Walk};
use totals::Baseline;
pub use totals::CommandTotals;
pub use traces::SlowCall;
use traces::{Monitors, SlowLog};

use crate::config::Config;
use crate::ids::slice_count;
use crate::log::Logs;

pub struct Control {
    pub shards: usize,
    pub shards_in_use: ShardsInUse,
    pub started_at_ms: u64,
    pub clocks: Clocks,
    pub clients: Clients,
    /// One for each shard.
    pub stats: Box<[ShardStats]>,
    /// One for each shard.
    pub doorbells: Box<[Doorbell]>,
    /// The main thread's doorbell.
    pub supervisor: Doorbell,
    pub logs: Arc<Logs>,
    pub checkpoints: Checkpoints,
    pub group: Group,
    pub survey: Survey,
    /// Recovery is still running.
    pub loading: Switch,
    /// A script has run past the busy threshold.
    pub busy: Switch,
    /// The process uses more than `maxmemory`.
    pub out_of_memory: Switch,
    /// The server has been asked to stop.
    pub stopping: Switch,
    /// The name of the socket driver, once it is chosen.
    pub io_driver: OnceLock<&'static str>,
    /// Reads the allocator's count of bytes in use.
    pub memory_gauge: OnceLock<fn() -> u64>,
    pub slow_log: Mutex<SlowLog>,
    pub denials: Mutex<Denials>,
    pub monitors: Monitors,
    pub scripts: ScriptCache,
    peak_memory_bytes: AtomicU64,
    baseline: Mutex<Baseline>,
    config: Mutex<Arc<Config>>,
    config_version: AtomicU64,
}

impl Control {
    pub fn new(config: Config, shards: usize, now_ms: u64) -> Self {
        let shards_in_use = ShardsInUse::default();
        shards_in_use.set(if config.shard_packing { 1 } else { shards }, 1);
        Self {
            shards,
            shards_in_use,
            started_at_ms: now_ms,
            clocks: Clocks::default(),
            clients: Clients::default(),
            stats: (0..shards)
                .map(|_| ShardStats::new(config.databases, slice_count(shards)))
                .collect(),
            doorbells: (0..shards).map(|_| Doorbell::default()).collect(),
            supervisor: Doorbell::default(),
            logs: Arc::new(Logs::new(shards)),
            checkpoints: Checkpoints::default(),
            group: Group::default(),
            survey: Survey::default(),
            loading: Switch::default(),
            busy: Switch::default(),
            out_of_memory: Switch::default(),
            stopping: Switch::default(),
            io_driver: OnceLock::new(),
            memory_gauge: OnceLock::new(),
            slow_log: Mutex::default(),
            denials: Mutex::default(),
            monitors: Monitors::default(),
            scripts: ScriptCache::default(),
            peak_memory_bytes: AtomicU64::new(0),
            baseline: Mutex::default(),
            config: Mutex::new(Arc::new(config)),
            config_version: AtomicU64::new(0),
        }
    }

    pub fn config(&self) -> Arc<Config> {
        lock(&self.config).clone()
    }

    /// Grows with each change of settings, so that shards can keep a copy.
    #[inline]
    pub fn config_version(&self) -> u64 {
        self.config_version.load(Ordering::Acquire)
    }

    /// Applies `edit` to a copy of the settings, which replaces them unless the edit fails.
    pub fn edit_config<E>(&self, edit: impl FnOnce(&mut Config) -> Result<(), E>) -> Result<(), E> {
        let mut current = lock(&self.config);
        let mut edited = Config::clone(&current);
        edit(&mut edited)?;
        self.out_of_memory.set(self.uses_more_than(edited.maxmemory));
        *current = Arc::new(edited);
        self.config_version.fetch_add(1, Ordering::Release);
        Ok(())
    }

    /// Makes every thread look at the switches and settings again.
    pub fn ring_all(&self) {
        self.doorbells.iter().chain([&self.supervisor]).for_each(Doorbell::ring);
    }

    /// One counter, summed over the shards.
    pub fn total(&self, counter: impl Fn(&ShardStats) -> &Counter) -> u64 {
        self.stats.iter().map(|stats| counter(stats).get()).sum()
    }

    /// The bytes allocated and not yet freed, by all threads. Zero where nothing counts them.
    pub fn used_memory_bytes(&self) -> u64 {
        let used_bytes = self.memory_gauge.get().map_or(0, |gauge| gauge());
        if used_bytes > self.peak_memory_bytes() {
            self.peak_memory_bytes.fetch_max(used_bytes, Ordering::Relaxed);
        }
        used_bytes
    }

    /// The most that [`Self::used_memory_bytes`] has given.
    pub fn peak_memory_bytes(&self) -> u64 {
        self.peak_memory_bytes.load(Ordering::Relaxed)
    }

    /// Brings `out_of_memory` and the peak up to date. The caller's `maxmemory` may be old, so it
    /// only decides whether to look at the setting.
    pub fn review_memory(&self, maxmemory: u64) {
        if self.out_of_memory.is_on() != self.uses_more_than(maxmemory) {
            let config = lock(&self.config);
            self.out_of_memory.set(self.uses_more_than(config.maxmemory));
        }
    }

    fn uses_more_than(&self, maxmemory: u64) -> bool {
        self.used_memory_bytes() > maxmemory && maxmemory > 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_thread_with_an_old_maxmemory_does_not_undo_a_change() {
        let control = Control::new(Config::default(), 1, 0);
        control.memory_gauge.set(|| 100).unwrap();
        for (old, new) in [(0, 1), (1, 0), (1, 200), (200, 1)] {
            let Ok(()) = control.edit_config(|config| {
                config.maxmemory = new;
                Ok::<(), std::convert::Infallible>(())
            });
            control.review_memory(old);
            assert_eq!(control.out_of_memory.is_on(), new == 1);
        }
    }
}
