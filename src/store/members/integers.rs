//! A small set of integers: sorted, and each as wide as the widest needs.

use super::packed::{Header, Layout, Packed};
use crate::store::record::{int_len, pack_int, unpack_int};

#[derive(Clone, Copy)]
pub struct Integers<'a> {
    packed: &'a [u8],
    width: usize,
}

impl Integers<'_> {
    #[inline(always)]
    pub fn at(self, position: usize) -> i64 {
        unpack_int(&self.packed[position * self.width..][..self.width])
    }
}

/// These need the [`Layout::Integers`], which an empty one takes with its first integer.
impl<const PAIRED: bool> Packed<PAIRED> {
    #[inline]
    pub(super) fn integers(&self) -> Integers<'_> {
        Integers { packed: self.records(), width: self.width() }
    }

    /// Its position, or the one that it would have.
    #[inline(always)]
    pub(super) fn find_integer(&self, number: i64) -> Result<usize, usize> {
        let Integers { packed, width } = self.integers();
        match width {
            1 => search::<1>(packed, number),
            2 => search::<2>(packed, number),
            3 => search::<3>(packed, number),
            4 => search::<4>(packed, number),
            5 => search::<5>(packed, number),
            6 => search::<6>(packed, number),
            7 => search::<7>(packed, number),
            _ => search::<8>(packed, number),
        }
    }

    pub(super) fn insert_integer(&mut self, position: usize, number: i64) {
        let (len, old_width) = (self.len(), self.width());
        let width = old_width.max(int_len(number));
        self.set_integers(len + 1, width);
        let body = self.body_mut();
        if width > old_width {
            for at in (0..len).rev() {
                let other = unpack_int(&body[at * old_width..][..old_width]);
                pack_int(other, &mut body[at * width..][..width]);
            }
        }
        body.copy_within(position * width..len * width, (position + 1) * width);
        pack_int(number, &mut body[position * width..][..width]);
    }

    pub(super) fn remove_integer(&mut self, position: usize) {
        let (len, width) = (self.len(), self.width());
        self.body_mut().copy_within((position + 1) * width..len * width, position * width);
        self.set_integers(len - 1, width);
        self.shrink();
    }

    #[inline]
    fn width(&self) -> usize {
        self.header().used_bytes.checked_div(self.len()).unwrap_or(0)
    }

    #[inline]
    fn set_integers(&mut self, len: usize, width: usize) {
        self.set_header(Header { used_bytes: len * width, len, layout: Layout::Integers });
    }
}

/// With a fixed width, reading an integer takes no branch.
fn search<const WIDTH: usize>(packed: &[u8], number: i64) -> Result<usize, usize> {
    packed.as_chunks::<WIDTH>().0.binary_search_by_key(&number, |bytes| unpack_int(bytes))
}
