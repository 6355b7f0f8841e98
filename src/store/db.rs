//! One shard's part of one numbered database: its keys, and what hangs on them.

use super::queue::{Queue, Timers};
use super::tracked::Tracked;
use super::watch::Watches;
use super::{Dict, Entries, Entry, KeyShares, Line, Watch};

/// All that a shard knows of a key. A loan moves it from one shard to another.
#[derive(Debug, Default)]
pub struct Parcel {
    entry: Option<Entry>,
    line: Option<Line>,
    watch: Option<Watch>,
    queue: Option<Box<Queue>>,
}

#[derive(Debug, Default)]
pub struct Db {
    pub(super) entries: Tracked<Entries>,
    pub(super) lines: Dict<Line>,
    pub(super) watches: Watches,
    /// The figures of the keys that were sent to other shards less those received.
    sent: KeyShares,
    pub(super) queues: Tracked<Dict<Box<Queue>>>,
    pub(super) timers: Timers,
    /// The position of the entry found last.
    recent: usize,
}

impl Db {
    /// Every key, with those that have expired but are not yet removed.
    pub fn entries(&self) -> &Entries {
        &self.entries
    }

    /// This part's shares of the database's figures. Loans do not change them, so their
    /// sum over the shards includes the keys that are in the post.
    pub(super) fn key_shares(&self) -> KeyShares {
        let here = self.key_figures();
        std::array::from_fn(|at| here[at] + self.sent[at])
    }

    /// The same figures, of the keys that are here.
    pub(super) fn key_figures(&self) -> KeyShares {
        let deadlines = self.entries.deadlines();
        [self.entries.len() as i128, deadlines.len() as i128, deadlines.sum_ms().cast_signed()]
    }

    /// When the next key is to be removed.
    pub(super) fn next_expiry_ms(&self) -> Option<u64> {
        self.entries.deadlines().soonest_ms().map(|at| at.get() + 1)
    }

    /// The waiters of every key that has some.
    pub fn lines(&self) -> &Dict<Line> {
        &self.lines
    }

    /// The keys that have settings, a pause, delayed jobs or deduplication ids.
    pub fn queues(&self) -> &Dict<Box<Queue>> {
        &self.queues
    }

    /// A pipeline tends to repeat its key, which then needs no hashing.
    #[inline(always)]
    pub(super) fn position(&mut self, key: &[u8]) -> Option<usize> {
        if self.recent >= self.entries.len() || self.entries.name_at(self.recent) != key {
            self.recent = self.entries.position(key)?;
        }
        Some(self.recent)
    }

    #[inline]
    pub(super) fn add(&mut self, key: &[u8], entry: Entry) -> usize {
        self.arm_for(key, &entry.value);
        self.entries.push(key, entry)
    }

    pub(super) fn pack(&mut self, key: &[u8]) -> Parcel {
        let position = self.entries.position(key);
        let entry = position.map(|position| self.entries.remove_at(position));
        self.count_sent(entry.as_ref(), 1);
        Parcel {
            entry,
            line: self.lines.remove(key),
            watch: self.watches.by_key.remove(key),
            queue: self.queues.remove(key),
        }
    }

    pub(super) fn unpack(&mut self, key: &[u8], parcel: Parcel) {
        self.count_sent(parcel.entry.as_ref(), -1);
        if let Some(entry) = parcel.entry {
            self.add(key, entry);
        }
        if let Some(queue) = parcel.queue {
            self.arm(key, queue.due_ms());
            self.queues.push(key, queue);
        }
        if let Some(line) = parcel.line {
            self.arm(key, line.due_ms());
            self.lines.push(key, line);
        }
        if let Some(watch) = parcel.watch {
            self.watches.by_key.push(key, watch);
        }
    }

    fn count_sent(&mut self, entry: Option<&Entry>, count: i128) {
        if let Some(entry) = entry {
            let at_ms = i128::from(entry.expires_at_ms.map_or(0, |at_ms| at_ms.get()));
            let figures = [1, at_ms.signum(), at_ms];
            self.sent = std::array::from_fn(|at| self.sent[at] + count * figures[at]);
        }
    }
}
