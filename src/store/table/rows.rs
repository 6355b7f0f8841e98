//! A sequence of byte strings, packed side by side in pages.
//!
//! Clones share blocks of pages until one of them changes, which makes a copy of many rows cheap.

use std::ops::Range;
use std::sync::Arc;

use super::page::{PACKED_ROW_BYTES, PAGE_ROWS, Page};
use crate::store::Excerpt;

const BLOCK_PAGES: usize = 32;
const BLOCK_ROWS: usize = PAGE_ROWS * BLOCK_PAGES;

#[derive(Clone, Debug, Default)]
pub struct Rows {
    blocks: Vec<Arc<Vec<Page>>>,
    len: usize,
}

impl Rows {
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    pub fn at(&self, position: usize) -> &[u8] {
        self.page(position).at(position % PAGE_ROWS)
    }

    /// Adds a row of `len` bytes, which `fill` writes.
    #[inline]
    pub fn push(&mut self, len: usize, fill: impl FnOnce(&mut [u8])) {
        let (position, row) = (self.len, self.len % PAGE_ROWS);
        if row == 0 && !self.has_page(position) {
            self.add_page();
        }
        self.len += 1;
        let page = self.page_mut(position);
        // After the first page, a table is likely to go on as it has begun.
        let rows_to_come = if position < PAGE_ROWS { 0 } else { PAGE_ROWS - 1 - row };
        page.set(row, len, rows_to_come, fill);
        if row == PAGE_ROWS - 1 {
            page.shrink_below(8);
        }
    }

    /// Adds one of `other`'s rows, which they share if it is long.
    pub fn push_from(&mut self, other: &Self, position: usize) {
        let Some(long) = other.page(position).long(position % PAGE_ROWS) else {
            let row = other.at(position);
            return self.push(row.len(), |room| room.copy_from_slice(row));
        };
        let last = self.len;
        self.push(0, |_| ());
        self.page_mut(last).put_long(last % PAGE_ROWS, long.clone());
    }

    #[inline]
    pub fn replace(&mut self, position: usize, len: usize, fill: impl FnOnce(&mut [u8])) {
        let is_full = position / PAGE_ROWS < self.len / PAGE_ROWS;
        let page = self.page_mut(position);
        page.set(position % PAGE_ROWS, len, 0, fill);
        if is_full {
            page.shrink_below(5);
        }
    }

    /// The last row takes the place of the one removed.
    #[inline]
    pub fn swap_remove(&mut self, position: usize) {
        let last = self.len - 1;
        if position != last {
            self.move_row(last, position);
        }
        self.page_mut(last).set(last % PAGE_ROWS, 0, 0, |_| ());
        self.len = last;
        // One empty page stays, so that a length that hovers at a boundary does not allocate.
        if last.is_multiple_of(PAGE_ROWS) && self.has_page(last + PAGE_ROWS) {
            self.drop_page();
        }
    }

    fn move_row(&mut self, from: usize, to: usize) {
        let row = self.at(from);
        if row.len() > PACKED_ROW_BYTES {
            let long = self.page_mut(from).take_long(from % PAGE_ROWS).expect("the row is long");
            self.replace(to, 0, |_| ());
            return self.page_mut(to).put_long(to % PAGE_ROWS, long);
        }
        let copy = &mut [0; PACKED_ROW_BYTES][..row.len()];
        copy.copy_from_slice(row);
        self.replace(to, copy.len(), |room| room.copy_from_slice(copy));
    }

    #[inline(always)]
    fn page(&self, position: usize) -> &Page {
        &self.blocks[position / BLOCK_ROWS][position / PAGE_ROWS % BLOCK_PAGES]
    }

    #[inline(always)]
    fn page_mut(&mut self, position: usize) -> &mut Page {
        &mut Arc::make_mut(&mut self.blocks[position / BLOCK_ROWS])
            [position / PAGE_ROWS % BLOCK_PAGES]
    }

    #[inline]
    fn has_page(&self, position: usize) -> bool {
        let block = self.blocks.get(position / BLOCK_ROWS);
        block.is_some_and(|block| position / PAGE_ROWS % BLOCK_PAGES < block.len())
    }

    #[cold]
    fn add_page(&mut self) {
        if self.len.is_multiple_of(BLOCK_ROWS) {
            let pages = if self.len == 0 { 1 } else { BLOCK_PAGES };
            self.blocks.reserve_exact(self.blocks.is_empty().into());
            self.blocks.push(Arc::new(Vec::with_capacity(pages)));
        }
        Arc::make_mut(&mut self.blocks[self.len / BLOCK_ROWS]).push(Page::default());
    }

    #[cold]
    fn drop_page(&mut self) {
        if self.blocks.pop_if(|block| block.len() == 1).is_none() {
            self.blocks.last_mut().map(|block| Arc::make_mut(block).pop());
        }
    }
}

impl Excerpt for Rows {
    fn excerpt(&self, positions: Range<usize>) -> (Self, usize) {
        let blocks = positions.start / BLOCK_ROWS..positions.end.div_ceil(BLOCK_ROWS);
        let skipped = blocks.start * BLOCK_ROWS;
        (Self { blocks: self.blocks[blocks].to_vec(), len: positions.end - skipped }, skipped)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agree_with_a_vector_and_leave_clones_and_excerpts_alone() {
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut rows, mut model) = (Rows::default(), Vec::<Vec<u8>>::new());
        let all = |rows: &Rows| Vec::from_iter((0..rows.len()).map(|at| rows.at(at).to_vec()));
        for push_percent in [80, 45, 10, 80, 0, 45] {
            let start = rng.usize(..=model.len());
            let (excerpt, skipped) = rows.excerpt(start..model.len());
            let (clone, model_then) = (rows.clone(), model.clone());
            for _ in 0..5000 {
                let len = rng.choice([0, 1, 9, 30, 200, 512, 513, 5000]).unwrap();
                let row = vec![rng.u8(..); len];
                let fill = |room: &mut [u8]| room.copy_from_slice(&row);
                match (rng.u8(..100), rng.choice(0..model.len())) {
                    (draw, _) if draw < push_percent => {
                        rows.push(len, fill);
                        model.push(row);
                    }
                    (90.., Some(at)) => {
                        rows.replace(at, len, fill);
                        model[at] = row;
                    }
                    (_, Some(at)) => {
                        rows.swap_remove(at);
                        model.swap_remove(at);
                    }
                    (_, None) => {}
                }
            }
            assert!(all(&rows) == model && all(&clone) == model_then);
            assert!(all(&excerpt) == model_then[skipped..] && skipped + BLOCK_ROWS > start);
            let pages: usize = rows.blocks.iter().map(|block| block.len()).sum();
            assert!(pages <= model.len() / PAGE_ROWS + 2);
        }
    }
}
