//! A stream: entries of fields and values, in the order of their ids.

use std::ops::Range;

use super::ranked::Ranked;
use super::{Contents, KeyBuf};
use crate::resp::OwnedArgs;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct StreamId {
    pub ms: u64,
    pub sequence: u64,
}

impl StreamId {
    pub const MIN: Self = Self { ms: 0, sequence: 0 };
    pub const MAX: Self = Self { ms: u64::MAX, sequence: u64::MAX };

    pub fn text(self) -> KeyBuf {
        let mut text = KeyBuf::from_slice(itoa::Buffer::new().format(self.ms).as_bytes());
        text.push(b'-');
        text.extend_from_slice(itoa::Buffer::new().format(self.sequence).as_bytes());
        text
    }

    /// The id that many steps later, or earlier, if there is one.
    pub fn offset(self, steps: i128) -> Option<Self> {
        let number = u128::from(self.ms) << 64 | u128::from(self.sequence);
        let number = number.checked_add_signed(steps)?;
        Some(Self { ms: (number >> 64) as u64, sequence: number as u64 })
    }
}

/// An id with its fields and values in turn.
pub type StreamEntry = (StreamId, OwnedArgs);

/// To rebuild one, [`Self::push`] its entries and then set the three public fields.
#[derive(Clone, Debug, Default)]
pub struct Stream {
    entries: Ranked<StreamEntry>,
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
}

impl Stream {
    pub fn entries(&self) -> &Ranked<StreamEntry> {
        &self.entries
    }

    /// Adds an entry whose id is above every other.
    pub fn push(&mut self, id: StreamId, fields: OwnedArgs) {
        self.entries.insert(self.size(), (id, fields));
        self.last_id = id;
        self.entries_added += 1;
    }

    pub fn remove(&mut self, id: StreamId) -> bool {
        let Some(rank) = self.ranks(id, id).next() else {
            return false;
        };
        self.entries.remove(rank);
        self.max_deleted_id = self.max_deleted_id.max(id);
        true
    }

    pub fn remove_oldest(&mut self, count: usize) {
        for _ in 0..count {
            self.entries.remove(0);
        }
    }

    /// The ranks of the entries from `first` to `last`, both included.
    pub fn ranks(&self, first: StreamId, last: StreamId) -> Range<usize> {
        let start = self.entries.partition_point(&|(id, _)| *id < first);
        start..self.entries.partition_point(&|(id, _)| *id <= last).max(start)
    }

    pub fn range(
        &self,
        ranks: Range<usize>,
    ) -> impl DoubleEndedIterator<Item = &StreamEntry> + ExactSizeIterator {
        self.entries.range(ranks)
    }

    /// Every entry, oldest first.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &StreamEntry> + ExactSizeIterator {
        self.range(0..self.size())
    }
}
