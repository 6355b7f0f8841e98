//! Figures on queues, which the shards collect on request for the HTTP thread.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};

use super::Switch;

/// The queues that one shard keeps figures on, beside those that it is told to keep.
const MAX_QUEUES: usize = 4096;

/// Lists with longer names are left out.
const MAX_NAME_BYTES: usize = 512;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct QueueId {
    pub db: usize,
    pub name: Vec<u8>,
}

/// What QUEUE.STATS and the dashboard say of a queue, or a share of that. The shares add up.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Figures {
    pub has_settings: bool,
    pub ready: u64,
    pub waiters: u64,
    pub leased: u64,
    pub delayed: u64,
    pub redelivered: u64,
    pub dead: u64,
    pub added: u64,
    pub removed: u64,
    /// The age of the oldest ready job.
    pub oldest_ms: u64,
    pub is_paused: bool,
    /// The length of the dead-letter list now, whereas `dead` only grows.
    pub dead_letters: u64,
}

impl Figures {
    pub fn add(&mut self, share: &Self) {
        self.has_settings |= share.has_settings;
        self.ready += share.ready;
        self.waiters += share.waiters;
        self.leased += share.leased;
        self.delayed += share.delayed;
        self.redelivered += share.redelivered;
        self.dead += share.dead;
        self.added += share.added;
        self.removed += share.removed;
        self.oldest_ms = self.oldest_ms.max(share.oldest_ms);
        self.is_paused |= share.is_paused;
        self.dead_letters += share.dead_letters;
    }

    /// Greater for a queue that is more worth showing.
    pub fn importance(&self) -> (bool, u64) {
        let load = self.ready + self.waiters + self.leased + self.delayed;
        (self.has_settings, load + self.added + self.removed)
    }
}

/// Figures on a bounded number of queues. When it is full, the less important half goes.
#[derive(Debug, Default)]
pub struct QueueReport {
    pub queues: BTreeMap<QueueId, Figures>,
    /// These stay however unimportant they are.
    kept: Arc<BTreeSet<QueueId>>,
}

impl QueueReport {
    pub fn keeping(kept: Arc<BTreeSet<QueueId>>) -> Self {
        Self { queues: BTreeMap::new(), kept }
    }

    pub fn add(&mut self, db: usize, name: &[u8], share: Figures) {
        if name.len() > MAX_NAME_BYTES {
            return;
        }
        self.queues.entry(QueueId { db, name: name.to_vec() }).or_default().add(&share);
        if self.queues.len() > MAX_QUEUES + self.kept.len() {
            let mut ranks: Vec<_> = self.queues.values().map(Figures::importance).collect();
            let (_, &mut cut, _) = ranks.select_nth_unstable(MAX_QUEUES / 2);
            self.queues.retain(|id, figures| figures.importance() > cut || self.kept.contains(id));
        }
    }
}

/// A walk through the keys that one shard has, made a step a turn.
#[derive(Debug, Default)]
pub struct Walk {
    /// Which slice is next, and which table of which of its databases.
    pub slice: usize,
    pub stage: usize,
    /// The place in that table, as for SCAN.
    pub cursor: usize,
    pub found: QueueReport,
}

#[derive(Debug, Default)]
pub struct QueueScan {
    /// Set by the reader once `walk` is fresh, and cleared by the shard that finishes it.
    pub is_wanted: Switch,
    pub walk: Mutex<Walk>,
    /// What this shard's commands have added and removed since the reader last took it.
    pub traffic: Mutex<QueueReport>,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_report_keeps_the_deepest_and_the_chosen() {
        let id = |n: u64| QueueId { db: 0, name: n.to_string().into() };
        let mut report = QueueReport::keeping(Arc::new([id(1)].into()));
        for n in 0..20_000 {
            let ready = if n == 7 { 1000 } else { n % 3 };
            report.add(0, &id(n).name, Figures { ready, ..Figures::default() });
        }
        assert!(report.queues.len() <= MAX_QUEUES + 1);
        assert_eq!((report.queues[&id(1)].ready, report.queues[&id(7)].ready), (1, 1000));
    }
}
