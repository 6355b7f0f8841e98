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
    /// The keys, and the expiring keys, that were sent to other shards less those received.
    sent: (i64, i64),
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

    /// This part's shares of the database's keys and of its expiring keys. Loans do not change
    /// them, so their wrapping sum over the shards includes the keys that are in the post.
    pub(super) fn key_shares(&self) -> KeyShares {
        let [keys, expiring] = self.key_figures();
        [keys.wrapping_add_signed(self.sent.0), expiring.wrapping_add_signed(self.sent.1)]
    }

    /// The same figures, of the keys that are here.
    pub(super) fn key_figures(&self) -> KeyShares {
        [self.entries.len() as u64, self.entries.deadlines().len() as u64]
    }

    /// When the next key is to be removed.
    pub(super) fn next_expiry_ms(&self) -> Option<u64> {
        self.entries.deadlines().soonest_ms().map(|at| at.get() + 1)
    }

    /// The mean Unix time at which the keys that are here expire.
    pub fn mean_expiry_ms(&self) -> Option<u64> {
        self.entries.deadlines().mean_ms()
    }

    /// The waiters of every key that has some.
    pub fn lines(&self) -> &Dict<Line> {
        &self.lines
    }

    /// The keys that have settings, delayed jobs or deduplication ids.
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

    fn count_sent(&mut self, entry: Option<&Entry>, count: i64) {
        if let Some(entry) = entry {
            self.sent.0 += count;
            self.sent.1 += count * i64::from(entry.expires_at_ms.is_some());
        }
    }
}
