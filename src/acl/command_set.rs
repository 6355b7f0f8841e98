//! Sets of commands, and the names that rules have for them.

use std::collections::BTreeMap;

const WORDS: usize = 8;

/// What `get`, `config`, `config|get` and `@read` each stand for.
pub type Catalog = BTreeMap<Vec<u8>, CommandSet>;

/// Commands by their number in the table.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CommandSet([u64; WORDS]);

impl CommandSet {
    pub const CAPACITY: usize = WORDS * 64;
    pub(super) const ALL: Self = Self([u64::MAX; WORDS]);

    pub fn insert(&mut self, id: usize) {
        self.0[id / 64] |= 1 << (id % 64);
    }

    #[inline]
    pub(super) fn contains(&self, id: usize) -> bool {
        self.0[id / 64] >> (id % 64) & 1 == 1
    }

    pub(super) fn len(&self) -> u32 {
        self.0.iter().map(|word| word.count_ones()).sum()
    }

    pub(super) fn intersects(&self, other: &Self) -> bool {
        self.0.iter().zip(other.0).any(|(ours, theirs)| ours & theirs != 0)
    }

    /// Adds the other's commands, or takes them away.
    pub(super) fn set(&mut self, other: &Self, is_in: bool) {
        for (ours, theirs) in self.0.iter_mut().zip(other.0) {
            *ours = if is_in { *ours | theirs } else { *ours & !theirs };
        }
    }
}
