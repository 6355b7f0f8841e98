//! The slots of a packed collection, and the walk over its records that they guide.

use std::ops::Range;

use crate::store::record::Record;
use crate::store::table::hash_of;

pub const SLOT_BYTES: usize = 2;

/// Its high bit keeps it from matching most lengths.
#[inline]
pub fn tag_of(name: &[u8]) -> u8 {
    hash_of(name) as u8 | 0x80
}

#[derive(Clone, Copy)]
pub struct Slots<'a> {
    /// The last record's comes first.
    pub all: &'a [[u8; SLOT_BYTES]],
    pub len_mask: u16,
}

impl Slots<'_> {
    #[inline(always)]
    pub fn len_in(self, slot: [u8; SLOT_BYTES]) -> usize {
        (u16::from_le_bytes(slot) & self.len_mask).into()
    }

    #[inline(always)]
    pub fn part(self, positions: Range<usize>) -> Self {
        let len = self.all.len();
        Self { all: &self.all[len - positions.end..len - positions.start], ..self }
    }

    #[inline]
    pub fn bytes_of(self, positions: Range<usize>) -> usize {
        self.part(positions).all.iter().map(|slot| self.len_in(*slot) as u32).sum::<u32>() as usize
    }
}

pub struct Iter<'a, const PAIRED: bool> {
    pub(super) records: &'a [u8],
    pub(super) slots: Slots<'a>,
}

impl<'a, const PAIRED: bool> Iterator for Iter<'a, PAIRED> {
    type Item = Record<'a, PAIRED>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        let slot = *self.slots.all.split_off_last()?;
        self.records.split_off(..self.slots.len_in(slot)).map(Record::unpack)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.slots.all.iter().size_hint()
    }
}

impl<const PAIRED: bool> DoubleEndedIterator for Iter<'_, PAIRED> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        let slot = *self.slots.all.split_off_first()?;
        self.records.split_off(self.records.len() - self.slots.len_in(slot)..).map(Record::unpack)
    }
}

impl<const PAIRED: bool> ExactSizeIterator for Iter<'_, PAIRED> {}
