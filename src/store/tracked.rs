//! A table that can be saved as it was at one instant, while it keeps changing.
//!
//! It is walked from its last position down. An entry that the walk has not reached is copied just
//! before it changes or leaves, and the walk then passes over it.

use std::ops::Deref;

use super::queue::Queue;
use super::{Dict, Entry, Garbage, Kind, Name, Value};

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

impl From<Entry> for Item {
    fn from(entry: Entry) -> Self {
        Self::Entry(entry)
    }
}

impl From<Box<Queue>> for Item {
    fn from(queue: Box<Queue>) -> Self {
        Self::Queue(queue)
    }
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

/// A table that can be saved. It reads as a [`Dict`], and every change goes through its methods.
pub struct Tracked<V> {
    dict: Dict<V>,
    owed: Option<Box<Owed<V>>>,
}

/// What a snapshot has yet to get from a table.
struct Owed<V> {
    /// The table's number when the snapshot began.
    db: usize,
    /// The positions below this are owed, except those whose bit is set.
    below: usize,
    settled: Vec<u64>,
    copies: Vec<Saved>,
    /// The entries, if they have been flushed. They no longer change.
    flushed: Option<Dict<V>>,
}

impl<V> Default for Tracked<V> {
    fn default() -> Self {
        Self { dict: Dict::default(), owed: None }
    }
}

impl<V: std::fmt::Debug> std::fmt::Debug for Tracked<V> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.dict.fmt(f)
    }
}

impl<V> Deref for Tracked<V> {
    type Target = Dict<V>;

    #[inline]
    fn deref(&self) -> &Dict<V> {
        &self.dict
    }
}

impl<V: Clone + Into<Item> + Send + 'static> Tracked<V> {
    #[inline]
    pub fn at_mut(&mut self, position: usize) -> &mut V {
        if let Some(owed) = self.owed.as_mut().filter(|owed| owed.flushed.is_none()) {
            owed.copy(&self.dict, position);
        }
        self.dict.at_mut(position)
    }

    #[inline]
    pub fn get_mut(&mut self, key: &[u8]) -> Option<&mut V> {
        self.position(key).map(|position| self.at_mut(position))
    }

    pub fn get_or_insert_with(&mut self, key: &[u8], make: impl FnOnce() -> V) -> &mut V {
        let position = self.position(key).unwrap_or_else(|| self.push(key.into(), make()));
        self.at_mut(position)
    }

    #[inline]
    pub fn remove(&mut self, key: &[u8]) -> Option<V> {
        self.position(key).map(|position| self.remove_at(position).1)
    }

    #[inline]
    pub fn push(&mut self, key: Name, value: V) -> usize {
        self.dict.push(key, value)
    }

    #[inline]
    pub fn remove_at(&mut self, position: usize) -> (Name, V) {
        if let Some(owed) = self.owed.as_mut().filter(|owed| owed.flushed.is_none()) {
            owed.remove(&self.dict, position);
        }
        self.dict.remove_at(position)
    }

    /// Empties the table, and returns what nothing needs any more.
    pub fn flush(&mut self) -> Option<Dict<V>> {
        let dict = std::mem::take(&mut self.dict);
        match self.owed.as_mut().filter(|owed| owed.flushed.is_none()) {
            Some(owed) => owed.flushed.replace(dict),
            None => Some(dict),
        }
    }

    pub(super) fn begin(&mut self, db: usize) {
        assert!(self.owed.is_none(), "one snapshot is taken at a time");
        let (below, copies) = (self.dict.len(), Vec::new());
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
            let copied = owed.copy(flushed.as_ref().unwrap_or(&self.dict), owed.below - 1);
            step.budget_bytes = step.budget_bytes.saturating_sub(copied.max(1));
            owed.below -= 1;
        }
        step.saved.append(&mut owed.copies);
        if owed.below > 0 {
            owed.flushed = flushed;
            return false;
        }
        step.garbage.extend(flushed.map(|dict| Box::new(dict) as Garbage));
        self.owed = None;
        true
    }
}

impl<V: Clone + Into<Item>> Owed<V> {
    fn is_owed(&self, position: usize) -> bool {
        position < self.below && self.settled[position / 64] & 1 << (position % 64) == 0
    }

    /// Copies the entry if it is owed, and returns the copy's weight.
    #[inline(never)]
    fn copy(&mut self, dict: &Dict<V>, position: usize) -> usize {
        if !self.is_owed(position) {
            return 0;
        }
        self.settled[position / 64] |= 1 << (position % 64);
        let (key, value) = dict.at(position);
        let saved = Saved { db: self.db, key: key.to_vec(), item: value.clone().into() };
        let weight_bytes = saved.weight_bytes();
        self.copies.push(saved);
        weight_bytes
    }

    /// The last entry is about to take this position.
    #[inline(never)]
    fn remove(&mut self, dict: &Dict<V>, position: usize) {
        self.copy(dict, position);
        let last = dict.len() - 1;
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
