//! A stream: entries of fields and values in the order of their ids, and its consumer groups.
//!
//! A clone shares nearly everything with the original, and a change to either copies one block
//! of entries and a few tree nodes.

mod batches;
mod block;
mod entries;
mod group;
mod id;
#[cfg(test)]
mod tests;

use std::sync::Arc;

pub use batches::BatchLimits;
use batches::Batches;
pub use block::StreamEntry;
pub use entries::{Entries, Span};
use group::Name;
pub use group::{Consumer, Delivery, Group, Pending};
pub use id::StreamId;

use super::Contents;
use super::tree::Tree;
use crate::resp::Args;

/// About what a pending entry and a consumer take.
const PENDING_BYTES: usize = 70;
const CONSUMER_BYTES: usize = 160;

/// To rebuild one, [`Self::push`] its entries and then set the three public fields.
#[derive(Clone, Debug, Default)]
pub struct Stream {
    entries: Entries,
    batches: Batches,
    groups: Tree<Name, Arc<Group>>,
    /// New ids must be above this one, even if its entry is gone.
    pub last_id: StreamId,
    /// The highest id that XDEL has removed.
    pub max_deleted_id: StreamId,
    /// How many entries it has ever had.
    pub entries_added: u64,
}

impl Contents for Stream {
    const OUTLIVES_EMPTINESS: bool = true;

    fn size(&self) -> usize {
        self.entries.len()
    }

    fn allocations(&self) -> usize {
        let of_group =
            |group: &Group| 3 * (1 + group.consumers().len()) + group.pending().len() / 8;
        3 * self.entries.blocks() + self.groups.iter().map(|(_, it)| of_group(it)).sum::<usize>()
    }
}

impl Stream {
    #[inline]
    pub fn entries(&self) -> &Entries {
        &self.entries
    }

    pub fn batches(&self) -> &Batches {
        &self.batches
    }

    /// About how much memory it takes.
    pub fn size_bytes(&self) -> usize {
        let groups = self.groups.iter().map(|(_, group)| {
            group.pending().len() * PENDING_BYTES + (1 + group.consumers().len()) * CONSUMER_BYTES
        });
        size_of::<Self>() + self.entries.size_bytes() + groups.sum::<usize>()
    }

    /// The id of the oldest entry, or the least id if there is none.
    pub fn first_id(&self) -> StreamId {
        self.entries.first().map_or(StreamId::MIN, |entry| entry.id)
    }

    /// Adds an entry whose id is above every other. It has at least one field.
    #[inline]
    pub fn push(&mut self, id: StreamId, words: Args, limits: BatchLimits) {
        self.entries.push(id, words);
        self.batches.add(id, words, limits);
        self.last_id = id;
        self.entries_added += 1;
    }

    pub fn remove(&mut self, id: StreamId) -> bool {
        let was_here = self.entries.remove(id);
        if was_here {
            self.batches.remove(id);
            self.max_deleted_id = self.max_deleted_id.max(id);
        }
        was_here
    }

    pub fn remove_oldest(&mut self, count: usize) {
        self.entries.remove_oldest(count);
        self.batches.remove_oldest(count);
    }

    #[inline]
    pub fn groups(&self) -> &Tree<Name, Arc<Group>> {
        &self.groups
    }

    /// A group to change, with the entries to read meanwhile.
    #[inline]
    pub fn group_mut(&mut self, name: &[u8]) -> Option<(&mut Group, &Entries)> {
        Some((Arc::make_mut(self.groups.get_mut(name)?), &self.entries))
    }

    /// Returns false, and changes nothing, if the name is taken.
    pub fn add_group(&mut self, name: &[u8], group: Group) -> bool {
        self.groups.get(name).is_none() && self.groups.insert(name.into(), group.into()).is_none()
    }

    pub fn remove_group(&mut self, name: &[u8]) -> Option<Arc<Group>> {
        self.groups.remove(name)
    }

    /// Whether there is an entry that the group has not been given.
    #[inline]
    pub fn has_news_for(&self, group: &Group) -> bool {
        group.last_id < self.last_id && self.entries.last().is_some_and(|it| it.id > group.last_id)
    }

    /// A group's count of entries read, once it has gone on to the entry `next`.
    #[inline]
    pub fn count_read(&self, entries_read: Option<u64>, next: StreamId) -> Option<u64> {
        match entries_read {
            Some(count) if !self.has_gap_from(next) => Some(count.wrapping_add(1)),
            _ => self.added_up_to(next),
        }
    }

    /// How many entries the group has yet to read, if the counts can tell.
    pub fn lag(&self, group: &Group) -> Option<i64> {
        let counted = group.entries_read.filter(|_| self.entries_added > 0);
        let counted = counted.filter(|_| !self.has_gap_from(group.last_id));
        let read = counted.or_else(|| self.added_up_to(group.last_id))?;
        Some(self.entries_added.wrapping_sub(read) as i64)
    }

    /// Whether XDEL has removed an entry that was neither below `id` nor below all that are left.
    #[inline]
    fn has_gap_from(&self, id: StreamId) -> bool {
        let deleted = self.max_deleted_id;
        id <= deleted && self.entries.first().is_some_and(|first| first.id <= deleted)
    }

    /// How many entries the stream had ever had up to `id`, which is known only at its ends.
    fn added_up_to(&self, id: StreamId) -> Option<u64> {
        let is_at_end = id == self.last_id || (id < self.last_id && self.entries.is_empty());
        if is_at_end || self.entries_added == 0 {
            return Some(self.entries_added);
        }
        let (first, gone) = (self.first_id(), self.entries_added.wrapping_sub(self.size() as u64));
        let is_known = id < self.last_id && id <= first && self.max_deleted_id < first;
        is_known.then(|| gone.wrapping_add((id == first).into()))
    }
}
