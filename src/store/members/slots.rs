//! The slots of a packed collection, and the walks over its records that they guide.
//!
//! A slot has a record's length in its low bits, and a hash of its name, the *tag*, in the others.

use std::ops::Range;

use crate::store::record::Record;

pub const SLOT_BYTES: usize = 2;
/// A search passes over this many slots at once, with vector instructions.
const RUN_SLOTS: usize = 16;

type Slot = [u8; SLOT_BYTES];

/// Only a name's ends count. A client that makes tags collide gets a walk over one small value.
#[inline(always)]
pub fn tag_of(name: &[u8]) -> u16 {
    let ends = if let (Some(first), Some(last)) = (name.first_chunk(), name.last_chunk()) {
        u64::from_le_bytes(*first).rotate_left(29) ^ u64::from_be_bytes(*last)
    } else if let (Some(first), Some(last)) = (name.first_chunk(), name.last_chunk()) {
        u64::from(u32::from_le_bytes(*first)) << 32 | u64::from(u32::from_be_bytes(*last))
    } else {
        name.iter().fold(0, |all, byte| all << 8 | u64::from(*byte))
    };
    (ends.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 48) as u16
}

#[derive(Clone, Copy)]
pub struct Slots<'a> {
    /// The last record's comes first.
    pub all: &'a [Slot],
    pub len_mask: u16,
}

impl Slots<'_> {
    #[inline(always)]
    pub fn len_in(self, slot: Slot) -> usize {
        (u16::from_le_bytes(slot) & self.len_mask).into()
    }

    #[inline(always)]
    pub fn len_at(self, position: usize) -> usize {
        self.len_in(self.all[self.all.len() - 1 - position])
    }

    #[inline(always)]
    pub fn part(self, positions: Range<usize>) -> Self {
        let len = self.all.len();
        Self { all: &self.all[len - positions.end..len - positions.start], ..self }
    }

    #[inline(always)]
    pub fn bytes_of(self, mut positions: Range<usize>) -> usize {
        let mut bytes = 0;
        while let Some(run) = self.part(positions.clone()).all.last_chunk() {
            bytes += self.bytes_in(run);
            positions.start += RUN_SLOTS;
        }
        let rest = self.part(positions).all;
        bytes + rest.iter().take(RUN_SLOTS - 1).map(|slot| self.len_in(*slot)).sum::<usize>()
    }

    /// The position and the bytes of the first record with this tag that passes `is_wanted`.
    #[inline(always)]
    pub fn find(
        self,
        tag: u16,
        is_wanted: impl Fn(Range<usize>) -> bool,
    ) -> Option<(usize, Range<usize>)> {
        let has_tag = |slot: &Slot| (u16::from_le_bytes(*slot) ^ tag) & !self.len_mask == 0;
        let (mut unread, mut end) = (self.all, 0);
        while !unread.is_empty() {
            while let Some((later, run)) = unread.split_last_chunk()
                && !run.iter().fold(false, |any, slot| any | has_tag(slot))
            {
                (unread, end) = (later, end + self.bytes_in(run));
            }
            while let Some(slot) = unread.split_off_last() {
                end += self.len_in(*slot);
                if has_tag(slot) {
                    let bytes = end - self.len_in(*slot)..end;
                    if is_wanted(bytes.clone()) {
                        return Some((self.all.len() - 1 - unread.len(), bytes));
                    }
                    break;
                }
            }
        }
        None
    }

    #[inline(always)]
    fn bytes_in(self, run: &[Slot; RUN_SLOTS]) -> usize {
        run.iter().map(|slot| u16::from_le_bytes(*slot) & self.len_mask).sum::<u16>().into()
    }
}

pub struct Iter<'a, const PAIRED: bool> {
    /// The next record is at the start of these, or at their end if it goes backwards.
    pub(super) records: &'a [u8],
    pub(super) slots: Slots<'a>,
    pub(super) backwards: bool,
}

impl<'a, const PAIRED: bool> Iterator for Iter<'a, PAIRED> {
    type Item = Record<'a, PAIRED>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        let packed = if self.backwards {
            let slot = *self.slots.all.split_off_first()?;
            self.records.split_off(self.records.len() - self.slots.len_in(slot)..)
        } else {
            let slot = *self.slots.all.split_off_last()?;
            self.records.split_off(..self.slots.len_in(slot))
        };
        Some(Record::unpack(packed?))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.slots.all.iter().size_hint()
    }
}

impl<const PAIRED: bool> ExactSizeIterator for Iter<'_, PAIRED> {}
