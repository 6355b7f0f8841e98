//! Figures on queues, which the shards collect on request for the HTTP thread.

use std::sync::Arc;

use ahash::{HashMap, HashSet};

/// The queues that a report keeps figures on, beside those that it is told to keep.
const MAX_QUEUES: usize = 4096;

/// Lists with longer names are left out.
const MAX_NAME_BYTES: usize = 512;

/// In a full report, having settings, a pause or a framework counts for this many jobs.
const NOTABLE_LOAD: u64 = 1000;

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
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

    /// How much goes on in the queue.
    pub fn load(&self) -> u64 {
        let jobs = self.ready + self.leased + self.delayed + self.dead_letters;
        jobs + self.waiters + self.added + self.removed
    }
}

/// What is known of one key, or a share of that.
#[derive(Clone, Debug, Default)]
pub struct Finding {
    pub figures: Figures,
    /// Otherwise it is a key of another type that may be a framework's.
    pub is_list: bool,
    /// The framework that its value shows it to be of.
    pub framework: Option<&'static str>,
    /// The numbers among its settings.
    pub limits: Vec<(&'static str, u64)>,
    pub dead_letter: Option<Vec<u8>>,
    /// How many of its elements are on lease from a queue.
    pub held: u64,
    /// A list that its elements were moved from.
    pub source: Option<Vec<u8>>,
    /// Its elements are leased, or have been removed by LREM.
    pub is_acknowledged: bool,
    pub is_pushed_to: bool,
}

impl Finding {
    pub fn of_list(figures: Figures) -> Self {
        Self { figures, is_list: true, ..Self::default() }
    }

    pub fn add(&mut self, share: Self) {
        self.figures.add(&share.figures);
        self.held += share.held;
        if share.figures.has_settings {
            (self.limits, self.dead_letter) = (share.limits, share.dead_letter);
        }
        self.is_list |= share.is_list;
        self.framework = self.framework.or(share.framework);
        self.source = share.source.or(self.source.take());
        self.is_acknowledged |= share.is_acknowledged;
        self.is_pushed_to |= share.is_pushed_to;
    }

    /// What stays true of the key when it is empty and idle.
    pub fn lasting(self) -> Self {
        Self { figures: Figures::default(), limits: Vec::new(), dead_letter: None, held: 0, ..self }
    }

    fn importance(&self) -> u64 {
        let Figures { has_settings, is_paused, .. } = self.figures;
        let is_notable = has_settings || is_paused || self.framework.is_some();
        self.figures.load() + u64::from(is_notable) * NOTABLE_LOAD
    }

    /// Whether it looks like a queue of its own.
    fn is_queue(&self) -> bool {
        let Figures { ready, has_settings, .. } = self.figures;
        has_settings || self.is_list && ready > self.held
    }
}

/// Findings on a bounded number of keys. When it is full, the less important half goes.
#[derive(Debug, Default)]
pub struct QueueReport {
    pub findings: HashMap<QueueId, Finding>,
    /// About how many queues there was no room for.
    pub dropped: u64,
    /// These stay however unimportant they are.
    kept: Arc<HashSet<QueueId>>,
    /// Once it has been full, a key needs more importance than this to get in.
    floor: Option<u64>,
    /// The key being looked up, kept for its memory.
    probe: QueueId,
}

impl QueueReport {
    pub fn keeping(kept: Arc<HashSet<QueueId>>) -> Self {
        Self { kept, ..Self::default() }
    }

    pub fn add(&mut self, db: usize, name: &[u8], share: Finding) {
        if name.len() > MAX_NAME_BYTES {
            return self.dropped += u64::from(share.is_queue());
        }
        self.probe.db = db;
        name.clone_into(&mut self.probe.name);
        if let Some(finding) = self.findings.get_mut(&self.probe) {
            return finding.add(share);
        }
        if Some(share.importance()) <= self.floor && !self.kept.contains(&self.probe) {
            return self.dropped += u64::from(share.is_queue());
        }
        self.findings.insert(self.probe.clone(), share);
        if self.findings.len() > MAX_QUEUES + self.kept.len() {
            self.halve();
        }
    }

    fn halve(&mut self) {
        let others = self.findings.iter().filter(|(id, _)| !self.kept.contains(id));
        let mut ranks = Vec::from_iter(others.map(|(_, finding)| finding.importance()));
        let (_, &mut cut, _) = ranks.select_nth_unstable(MAX_QUEUES / 2);
        // Some equals stay, or a keyspace of like lists would show none.
        let mut equals = MAX_QUEUES / 8;
        self.findings.retain(|id, finding| {
            let rank = finding.importance();
            let stays = rank > cut
                || self.kept.contains(id)
                || rank == cut && equals.checked_sub(1).map(|left| equals = left).is_some();
            self.dropped += u64::from(!stays && finding.is_queue());
            stays
        });
        self.floor = Some(cut);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_report_keeps_the_deepest_and_the_chosen_and_counts_the_rest() {
        let id = |n: u64| QueueId { db: 0, name: n.to_string().into() };
        let mut report = QueueReport::keeping(Arc::new(HashSet::from_iter([id(15_000)])));
        for n in 0..20_000 {
            let ready = if n % 10_000 == 7 { 1000 } else { 1 + n % 3 };
            report.add(0, &id(n).name, Finding::of_list(Figures { ready, ..Figures::default() }));
        }
        assert!(report.findings.len() <= MAX_QUEUES + 1);
        assert_eq!(report.findings.len() as u64 + report.dropped, 20_000);
        let ready = |n| report.findings[&id(n)].figures.ready;
        assert_eq!([15_000, 7, 10_007].map(ready), [1, 1000, 1000]);
    }
}
