//! One shard's part of one numbered database: its keys, and what hangs on them.

use std::collections::BTreeSet;
use std::num::NonZeroU64;

use super::queue::{Queue, Timers};
use super::tracked::Tracked;
use super::watch::Watches;
use super::{Dict, Entry, KeyShares, Line, Name, Watch};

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
    pub(super) entries: Tracked<Entry>,
    /// The keys that expire, soonest first.
    pub(super) expiries: BTreeSet<(NonZeroU64, Vec<u8>)>,
    pub(super) lines: Dict<Line>,
    pub(super) watches: Watches,
    /// The keys, and the expiring keys, that were sent to other shards less those received.
    sent: (i64, i64),
    pub(super) queues: Tracked<Box<Queue>>,
    pub(super) timers: Timers,
    /// The position of the entry found last.
    recent: usize,
}

impl Db {
    /// Every key, with those that have expired but are not yet removed.
    pub fn entries(&self) -> &Dict<Entry> {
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
        [self.entries.len() as u64, self.expiries.len() as u64]
    }

    /// When the next key is to be removed.
    pub(super) fn next_expiry_ms(&self) -> Option<u64> {
        self.expiries.first().map(|(at, _)| at.get() + 1)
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

    pub(super) fn add(&mut self, key: Name, entry: Entry) -> usize {
        self.arm_for(&key, &entry.value);
        if let Some(at) = entry.expires_at_ms {
            self.expiries.insert((at, key.to_vec()));
        }
        self.entries.push(key, entry)
    }

    pub(super) fn remove_at(&mut self, position: usize) -> (Name, Entry) {
        let (key, entry) = self.entries.remove_at(position);
        if let Some(at) = entry.expires_at_ms {
            self.expiries.remove(&(at, key.to_vec()));
        }
        (key, entry)
    }

    pub(super) fn set_expiry(&mut self, position: usize, at_ms: Option<NonZeroU64>) {
        let old = std::mem::replace(&mut self.entries.at_mut(position).expires_at_ms, at_ms);
        let key = self.entries.at(position).0;
        if let Some(old) = old {
            self.expiries.remove(&(old, key.to_vec()));
        }
        if let Some(new) = at_ms {
            self.expiries.insert((new, key.to_vec()));
        }
    }

    pub(super) fn pack(&mut self, key: &[u8]) -> Parcel {
        let position = self.entries.position(key);
        let entry = position.map(|position| self.remove_at(position).1);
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
            self.add(key.into(), entry);
        }
        if let Some(queue) = parcel.queue {
            self.arm(key, queue.due_ms());
            self.queues.push(key.into(), queue);
        }
        if let Some(line) = parcel.line {
            self.arm(key, line.due_ms());
            self.lines.push(key.into(), line);
        }
        if let Some(watch) = parcel.watch {
            self.watches.by_key.push(key.into(), watch);
        }
    }

    fn count_sent(&mut self, entry: Option<&Entry>, count: i64) {
        if let Some(entry) = entry {
            self.sent.0 += count;
            self.sent.1 += count * i64::from(entry.expires_at_ms.is_some());
        }
    }
}
