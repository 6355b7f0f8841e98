//! A few rows side by side in one buffer, without gaps.

use std::ops::Range;

use crate::store::Text;
use crate::store::buffer::{size_class, with_room_between};

pub const PAGE_ROWS: usize = 32;
/// A longer row has an allocation of its own, so a change never moves many bytes.
pub const PACKED_ROW_BYTES: usize = 512;

/// Rows that are not in use are empty.
#[derive(Clone, Debug)]
pub struct Page {
    /// Where each row starts in `bytes`, and where the last one ends.
    bounds: [u16; PAGE_ROWS + 1],
    bytes: Box<[u8]>,
    /// The long rows, which take no room in `bytes`.
    #[expect(clippy::box_collection, reason = "few pages have any, and a box is smaller")]
    long: Option<Box<Vec<(usize, Text)>>>,
}

impl Default for Page {
    fn default() -> Self {
        Self { bounds: [0; PAGE_ROWS + 1], bytes: Box::default(), long: None }
    }
}

impl Page {
    #[inline(always)]
    pub fn at(&self, row: usize) -> &[u8] {
        let span = self.span(row);
        if span.is_empty() { self.long(row).map_or(&[], Text::as_ref) } else { &self.bytes[span] }
    }

    /// If it has to grow, it makes room for `rows_to_come` more of the average length.
    #[inline(always)]
    pub fn set(
        &mut self,
        row: usize,
        len: usize,
        rows_to_come: usize,
        fill: impl FnOnce(&mut [u8]),
    ) {
        if self.long.is_some() {
            self.take_long(row);
        }
        if len <= PACKED_ROW_BYTES {
            return fill(self.resize_row(row, len, rows_to_come));
        }
        self.resize_row(row, 0, 0);
        let mut long = vec![0; len];
        fill(&mut long);
        self.put_long(row, long.into());
    }

    #[inline(always)]
    fn resize_row(&mut self, row: usize, len: usize, rows_to_come: usize) -> &mut [u8] {
        let (Range { start, end }, used) = (self.span(row), self.used());
        if start + len != end {
            let needed = used + start + len - end;
            if needed > self.bytes.len() {
                self.reallocate(needed + needed / (row + 1) * rows_to_come);
            }
            if end < used {
                self.bytes.copy_within(end..used, start + len);
            }
            self.move_ends(row, (start + len).wrapping_sub(end) as u16);
        }
        &mut self.bytes[start..start + len]
    }

    /// Gives the unused room back if less than `eighths` of the buffer is in use.
    #[inline]
    pub fn shrink_below(&mut self, eighths: usize) {
        if self.used() * 8 < self.bytes.len() * eighths
            && size_class(self.used()) < self.bytes.len()
        {
            self.reallocate(self.used());
        }
    }

    /// Adds `growth` to the end of `row` and of those after it, in a few vector instructions.
    #[inline(always)]
    fn move_ends(&mut self, row: usize, growth: u16) {
        static MASKS: [[u16; PAGE_ROWS]; 2] = [[0; PAGE_ROWS], [u16::MAX; PAGE_ROWS]];
        let masks = &MASKS.as_flattened()[PAGE_ROWS - row..][..PAGE_ROWS];
        let [_, ends @ ..] = &mut self.bounds;
        *ends = std::array::from_fn(|at| ends[at].wrapping_add(growth & masks[at]));
    }

    #[cold]
    fn reallocate(&mut self, least_bytes: usize) {
        self.bytes = with_room_between(&self.bytes[..self.used()], &[], least_bytes);
    }

    #[inline(always)]
    fn span(&self, row: usize) -> Range<usize> {
        self.bounds[row].into()..self.bounds[row + 1].into()
    }

    #[inline(always)]
    fn used(&self) -> usize {
        self.bounds[PAGE_ROWS].into()
    }

    #[cold]
    pub fn long(&self, row: usize) -> Option<&Text> {
        self.long.as_ref()?.iter().find(|(at, _)| *at == row).map(|(_, bytes)| bytes)
    }

    pub fn put_long(&mut self, row: usize, bytes: Text) {
        self.long.get_or_insert_default().push((row, bytes));
    }

    #[cold]
    pub fn take_long(&mut self, row: usize) -> Option<Text> {
        let all = self.long.as_mut()?;
        let (_, bytes) = all.swap_remove(all.iter().position(|(at, _)| *at == row)?);
        self.long.take_if(|all| all.is_empty());
        Some(bytes)
    }
}
