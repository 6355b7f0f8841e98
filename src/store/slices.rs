//! The slices of the keyspace, with a summary that makes an unchanged slice cost a turn nothing.

use std::ops::{Deref, Index, IndexMut};

use super::{Db, PerDb};

/// The keys that hash to one part of the keyspace, in every database.
#[derive(Debug, Default)]
pub struct Slice {
    pub dbs: PerDb<Db>,
    pub(super) is_saving: bool,
    /// What the shards that have had the slice have counted of it.
    counted: PerDb<KeyShares>,
}

/// A database's keys, its expiring keys and the sum of their expiry times, in shares that may be
/// negative and add up over slices and shards.
pub type KeyShares = [i128; 3];

impl Slice {
    /// Whether it has no key, and nothing that hangs on one.
    pub fn is_empty(&self) -> bool {
        self.dbs
            .iter()
            .all(|db| db.entries.is_empty() && db.lines.is_empty() && db.queues.is_empty())
    }
}

#[derive(Clone, Copy)]
struct Summary {
    expiry_ms: u64,
    timer_ms: u64,
    keys: u64,
}

impl Default for Summary {
    fn default() -> Self {
        Self { expiry_ms: u64::MAX, timer_ms: u64::MAX, keys: 0 }
    }
}

impl Summary {
    #[inline]
    fn merge(self, other: Self) -> Self {
        Self {
            expiry_ms: self.expiry_ms.min(other.expiry_ms),
            timer_ms: self.timer_ms.min(other.timer_ms),
            keys: self.keys + other.keys,
        }
    }
}

/// Every shard has a place for every slice. Where the slice is another shard's, that place holds
/// only the keys that are borrowed from it.
#[derive(Default)]
pub struct Slices {
    each: Vec<Slice>,
    /// Bit n stands for the slices whose number is n modulo 64.
    changed: u64,
    summaries: Vec<Summary>,
    total: Summary,
    shares: PerDb<KeyShares>,
    saving: usize,
}

impl Slices {
    pub fn new(count: usize) -> Self {
        let each = (0..count).map(|_| Slice::default()).collect();
        Self { each, summaries: vec![Summary::default(); count], ..Self::default() }
    }

    /// Puts `slice` in place `at`, and returns what was there.
    pub fn replace(&mut self, at: usize, slice: Slice) -> Slice {
        self.summarize();
        self.saving = self.saving + usize::from(slice.is_saving) - usize::from(self[at].is_saving);
        std::mem::replace(&mut self[at], slice)
    }

    /// Takes other contents for the whole keyspace, which must all be here, and returns the old.
    pub fn install(&mut self, new: Self) -> Vec<Slice> {
        assert_eq!(new.len(), self.len(), "the number of slices is fixed");
        let slices = new.each.into_iter().map(|slice| Slice { counted: PerDb::default(), ..slice });
        let old: Vec<_> = slices.enumerate().map(|(at, slice)| self.replace(at, slice)).collect();
        for (db, part) in old.iter().flat_map(|slice| slice.dbs.numbered()) {
            shift(&mut self.shares[db], part.key_figures(), KeyShares::default());
        }
        old
    }

    pub fn iter_mut(&mut self) -> std::slice::IterMut<'_, Slice> {
        self.changed = u64::MAX;
        self.each.iter_mut()
    }

    /// Brings the figures below up to date.
    #[inline]
    pub fn summarize(&mut self) {
        if self.changed != 0 {
            self.summarize_changed();
        }
    }

    /// When the next key expires, or `u64::MAX`.
    #[inline]
    pub fn expiry_ms(&self) -> u64 {
        self.total.expiry_ms
    }

    /// When the next timer of a queue fires, or `u64::MAX`.
    #[inline]
    pub fn timer_ms(&self) -> u64 {
        self.total.timer_ms
    }

    /// The slice that has that timer.
    pub(super) fn first_with_timer(&self) -> Option<usize> {
        self.summaries.iter().position(|it| it.timer_ms == self.total.timer_ms)
    }

    pub(super) fn has_expired_keys(&self, at: usize, now_ms: u64) -> bool {
        self.summaries[at].expiry_ms <= now_ms
    }

    /// How many keys are here.
    pub fn keys(&self) -> u64 {
        self.total.keys
    }

    /// What this shard has added to each database. Moving a key or a slice changes nothing, so
    /// the sum over the shards includes what is in the post.
    pub fn shares(&self) -> &PerDb<KeyShares> {
        &self.shares
    }

    /// Starts a snapshot of the whole keyspace, which must all be here.
    pub fn begin_saving(&mut self) {
        self.iter_mut().for_each(Slice::begin_saving);
        self.saving = self.len();
    }

    #[inline]
    pub fn is_saving(&self) -> bool {
        self.saving > 0
    }

    /// Takes the snapshot a step further, and returns how many slices have finished theirs.
    pub fn save_step(&mut self, step: &mut super::SaveStep) -> usize {
        // Saving changes nothing that is summarized.
        let saving = self.each.iter_mut().filter(|slice| slice.is_saving);
        let finished = saving.map(|slice| usize::from(slice.save_step(step))).sum();
        self.saving -= finished;
        finished
    }

    fn summarize_changed(&mut self) {
        while self.changed != 0 {
            let first = self.changed.trailing_zeros() as usize;
            self.changed &= self.changed - 1;
            for at in (first..self.each.len()).step_by(64) {
                let Slice { dbs, counted, .. } = &mut self.each[at];
                let mut summary = Summary::default();
                for (db, part) in dbs.numbered() {
                    let shares = part.key_shares();
                    shift(
                        &mut self.shares[db],
                        std::mem::replace(&mut counted[db], shares),
                        shares,
                    );
                    summary = summary.merge(Summary {
                        expiry_ms: part.next_expiry_ms().unwrap_or(u64::MAX),
                        timer_ms: part.timers.first_ms().unwrap_or(u64::MAX),
                        keys: part.entries.len() as u64,
                    });
                }
                self.summaries[at] = summary;
            }
        }
        self.total = self.summaries.iter().copied().fold(Summary::default(), Summary::merge);
    }
}

/// Changes `sum` by as much as one of its parts has changed.
#[inline]
fn shift(sum: &mut KeyShares, from: KeyShares, to: KeyShares) {
    *sum = std::array::from_fn(|at| sum[at] + to[at] - from[at]);
}

impl Deref for Slices {
    type Target = [Slice];

    #[inline(always)]
    fn deref(&self) -> &[Slice] {
        &self.each
    }
}

impl Index<usize> for Slices {
    type Output = Slice;

    #[inline(always)]
    fn index(&self, at: usize) -> &Slice {
        &self.each[at]
    }
}

impl IndexMut<usize> for Slices {
    #[inline(always)]
    fn index_mut(&mut self, at: usize) -> &mut Slice {
        self.changed |= 1 << (at % 64);
        &mut self.each[at]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::Store;
    use crate::store::list::{End, List, Tick};

    #[test]
    fn a_slice_that_is_replaced_leaves_its_last_changes_counted() {
        let mut store = Store::new(1);
        let push = |list: &mut List| {
            list.push(End::Left, b"job", Tick::default());
            true
        };
        store.upsert(b"jobs", push).unwrap();
        store.slices.replace(0, Slice::default());
        store.slices.summarize();
        assert_eq!(store.slices.shares()[0], [1, 0, 0]);
    }
}
