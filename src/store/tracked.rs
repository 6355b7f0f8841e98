//! A table that can be saved as it was at one instant, while it keeps changing.
//!
//! It is walked from its last position down. An entry that the walk has not reached is copied just
//! before it changes or leaves, and the walk then passes over it.

use std::num::NonZeroU64;
use std::ops::Deref;

use super::queue::Queue;
use super::{Dict, Entries, Entry, Garbage, Kind, Value};

/// A guess at the memory behind a key or an element, where counting would take too long.
const ITEM_BYTES: usize = 128;

/// A part of a snapshot.
pub struct Saved {
    pub db: usize,
    pub key: Vec<u8>,
    pub item: Item,
}

pub enum Item {
    Entry(Entry),
    Queue(Box<Queue>),
}

impl Saved {
    /// About how much memory it may keep alive.
    pub fn weight_bytes(&self) -> usize {
        let of_value = |value: &Value| match value.kind() {
            Kind::String => value.size(),
            _ => value.size() * ITEM_BYTES,
        };
        let contents = match &self.item {
            Item::Entry(entry) => of_value(&entry.value),
            Item::Queue(queue) => queue.delayed_len() * ITEM_BYTES,
        };
        ITEM_BYTES + self.key.len() + contents
    }
}

/// A table whose entries have positions, of which the last moves into the gap that a removal leaves.
pub trait Savable: Default + Send + 'static {
    fn count(&self) -> usize;
    fn copy(&self, position: usize) -> (&[u8], Item);
}

impl Savable for Entries {
    fn count(&self) -> usize {
        self.len()
    }

    fn copy(&self, position: usize) -> (&[u8], Item) {
        (self.name_at(position), Item::Entry(self.entry_at(position).cloned()))
    }
}

impl Savable for Dict<Box<Queue>> {
    fn count(&self) -> usize {
        self.len()
    }

    fn copy(&self, position: usize) -> (&[u8], Item) {
        (self.name_at(position), Item::Queue(self.value_at(position).clone()))
    }
}

/// A table that can be saved. It reads as the table, and every change goes through its methods.
#[derive(Default)]
pub struct Tracked<T> {
    table: T,
    owed: Option<Box<Owed<T>>>,
}

/// What a snapshot has yet to get from a table.
struct Owed<T> {
    /// The table's number when the snapshot began.
    db: usize,
    /// The positions below this are owed, except those whose bit is set.
    below: usize,
    settled: Vec<u64>,
    copies: Vec<Saved>,
    /// The entries, if they have been flushed. They no longer change.
    flushed: Option<T>,
}

impl<T: std::fmt::Debug> std::fmt::Debug for Tracked<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.table.fmt(f)
    }
}

impl<T> Deref for Tracked<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.table
    }
}

impl Tracked<Entries> {
    #[inline(always)]
    pub fn at_mut(&mut self, position: usize) -> &mut Value {
        self.before_change(position).at_mut(position)
    }

    #[inline]
    pub fn get_mut(&mut self, key: &[u8]) -> Option<&mut Value> {
        self.position(key).map(|position| self.at_mut(position))
    }

    #[inline]
    pub fn set_expiry(&mut self, position: usize, at_ms: Option<NonZeroU64>) {
        self.before_change(position).set_expiry(position, at_ms);
    }

    #[inline]
    pub fn push(&mut self, key: &[u8], entry: Entry) -> usize {
        self.table.push(key, entry)
    }

    #[inline]
    pub fn remove_at(&mut self, position: usize) -> Entry {
        self.before_removal(position).remove_at(position)
    }
}

impl Tracked<Dict<Box<Queue>>> {
    pub fn get_or_insert_default(&mut self, key: &[u8]) -> &mut Queue {
        let position = self.position(key).unwrap_or_else(|| self.push(key, Box::default()));
        self.before_change(position).at_mut(position)
    }

    pub fn push(&mut self, key: &[u8], queue: Box<Queue>) -> usize {
        self.table.push(key, queue)
    }

    #[inline]
    pub fn remove(&mut self, key: &[u8]) -> Option<Box<Queue>> {
        self.position(key).map(|position| self.before_removal(position).remove_at(position))
    }
}

impl<T: Savable> Tracked<T> {
    #[inline(always)]
    fn before_change(&mut self, position: usize) -> &mut T {
        if let Some(owed) = self.owed.as_mut().filter(|owed| owed.flushed.is_none()) {
            owed.copy(&self.table, position);
        }
        &mut self.table
    }

    #[inline(always)]
    fn before_removal(&mut self, position: usize) -> &mut T {
        if let Some(owed) = self.owed.as_mut().filter(|owed| owed.flushed.is_none()) {
            owed.remove(&self.table, position);
        }
        &mut self.table
    }

    /// Empties the table, and returns what nothing needs any more.
    pub fn flush(&mut self) -> Option<T> {
        let table = std::mem::take(&mut self.table);
        match self.owed.as_mut().filter(|owed| owed.flushed.is_none()) {
            Some(owed) => owed.flushed.replace(table),
            None => Some(table),
        }
    }

    pub(super) fn begin(&mut self, db: usize) {
        assert!(self.owed.is_none(), "one snapshot is taken at a time");
        let (below, copies) = (self.table.count(), Vec::new());
        let settled = vec![0; below.div_ceil(64)];
        self.owed = Some(Box::new(Owed { db, below, settled, copies, flushed: None }));
    }

    /// Returns whether the table owes nothing more.
    pub(super) fn save_step(&mut self, step: &mut SaveStep) -> bool {
        let Some(owed) = &mut self.owed else {
            return true;
        };
        let flushed = owed.flushed.take();
        while owed.below > 0 && step.budget_bytes > 0 {
            let copied = owed.copy(flushed.as_ref().unwrap_or(&self.table), owed.below - 1);
            step.budget_bytes = step.budget_bytes.saturating_sub(copied.max(1));
            owed.below -= 1;
        }
        step.saved.append(&mut owed.copies);
        if owed.below > 0 {
            owed.flushed = flushed;
            return false;
        }
        step.garbage.extend(flushed.map(|table| Box::new(table) as Garbage));
        self.owed = None;
        true
    }
}

impl<T: Savable> Owed<T> {
    fn is_owed(&self, position: usize) -> bool {
        position < self.below && self.settled[position / 64] & 1 << (position % 64) == 0
    }

    /// Copies the entry if it is owed, and returns the copy's weight.
    #[inline(never)]
    fn copy(&mut self, table: &T, position: usize) -> usize {
        if !self.is_owed(position) {
            return 0;
        }
        self.settled[position / 64] |= 1 << (position % 64);
        let (key, item) = table.copy(position);
        let saved = Saved { db: self.db, key: key.to_vec(), item };
        let weight_bytes = saved.weight_bytes();
        self.copies.push(saved);
        weight_bytes
    }

    /// The last entry is about to take this position.
    #[inline(never)]
    fn remove(&mut self, table: &T, position: usize) {
        self.copy(table, position);
        let last = table.count() - 1;
        if self.is_owed(last) {
            self.settled[position / 64] &= !(1 << (position % 64));
        }
        self.below = self.below.min(last);
    }
}

/// One turn's share of a snapshot.
#[derive(Default)]
pub struct SaveStep {
    /// How much more to copy. What was copied because it changed comes on top.
    pub budget_bytes: usize,
    pub saved: Vec<Saved>,
    pub garbage: Vec<Garbage>,
}
