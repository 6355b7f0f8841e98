//! A vector in blocks, so that growing never moves more than one of them.

use std::ops::{Index, IndexMut};

pub const BLOCK_ITEMS: usize = 1024;

#[derive(Debug)]
pub struct Column<T> {
    blocks: Vec<Vec<T>>,
    len: usize,
}

impl<T> Default for Column<T> {
    fn default() -> Self {
        Self { blocks: Vec::new(), len: 0 }
    }
}

impl<T> Column<T> {
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn get(&self, at: usize) -> Option<&T> {
        self.blocks.get(at / BLOCK_ITEMS)?.get(at % BLOCK_ITEMS)
    }

    /// The items from `at` to the end of its block.
    #[inline]
    pub fn run_from(&self, at: usize) -> &[T] {
        let block = self.blocks.get(at / BLOCK_ITEMS);
        block.and_then(|block| block.get(at % BLOCK_ITEMS..)).unwrap_or_default()
    }

    #[inline]
    pub fn push(&mut self, item: T) {
        if self.len / BLOCK_ITEMS == self.blocks.len() {
            self.add_block();
        }
        self.blocks[self.len / BLOCK_ITEMS].push(item);
        self.len += 1;
    }

    /// The last item takes the place of the one removed.
    #[inline]
    pub fn swap_remove(&mut self, at: usize) -> T {
        self.len -= 1;
        let last = self.blocks[self.len / BLOCK_ITEMS].pop().expect("the block has the last item");
        // One empty block stays, so that a length that hovers at a boundary does not allocate.
        if self.blocks.len() > self.len / BLOCK_ITEMS + 2 {
            self.blocks.pop();
        }
        if at == self.len { last } else { std::mem::replace(&mut self[at], last) }
    }

    #[cold]
    fn add_block(&mut self) {
        self.blocks.push(Vec::with_capacity(self.len.min(BLOCK_ITEMS)));
    }
}

impl<T> Index<usize> for Column<T> {
    type Output = T;

    #[inline(always)]
    fn index(&self, at: usize) -> &T {
        &self.blocks[at / BLOCK_ITEMS][at % BLOCK_ITEMS]
    }
}

impl<T> IndexMut<usize> for Column<T> {
    #[inline(always)]
    fn index_mut(&mut self, at: usize) -> &mut T {
        &mut self.blocks[at / BLOCK_ITEMS][at % BLOCK_ITEMS]
    }
}
