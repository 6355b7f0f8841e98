//! Finds a table's positions by the hashes of their names.

use std::sync::{Arc, LazyLock};

use ahash::RandomState;
use hashbrown::HashTable;
use hashbrown::hash_table::OccupiedEntry;

/// At this size the index splits into parts, so that no rehash is ever large, and nor is the copy
/// that a change makes of a part which a clone shares.
const SPLIT_AT_ENTRIES: usize = 28_000;
const PART_BITS: u32 = 10;

/// Random for each process, so that clients cannot choose names that collide.
static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::new);

#[inline]
pub fn hash_of(name: &[u8]) -> u32 {
    HASHER.hash_one(name) as u32
}

#[derive(Clone, Copy, Debug)]
pub struct Slot {
    hash: u32,
    position: u32,
}

#[derive(Clone, Debug)]
pub enum Index {
    Whole(HashTable<Slot>),
    /// By the high bits of the hash.
    Parts(Box<[Arc<HashTable<Slot>>; 1 << PART_BITS]>),
}

impl Default for Index {
    fn default() -> Self {
        Self::Whole(HashTable::new())
    }
}

impl Index {
    #[inline(always)]
    pub fn find(&self, hash: u32, is_at: impl Fn(usize) -> bool) -> Option<usize> {
        let part = match self {
            Self::Whole(whole) => whole,
            Self::Parts(parts) => &parts[part_of(hash)],
        };
        let slot =
            part.find(widen(hash), |slot| slot.hash == hash && is_at(slot.position as usize));
        slot.map(|slot| slot.position as usize)
    }

    /// Adds the position after the last.
    #[inline]
    pub fn push(&mut self, hash: u32, position: usize) {
        if position == SPLIT_AT_ENTRIES && matches!(self, Self::Whole(_)) {
            self.rebuild(Self::Parts(Box::new(std::array::from_fn(|_| Arc::default()))));
        }
        let position = u32::try_from(position).expect("a table holds under 2^32 entries");
        self.insert(Slot { hash, position });
    }

    /// Removes a position from an index that then has `left` of them.
    #[inline]
    pub fn remove(&mut self, hash: u32, position: usize, left: usize) {
        self.slot(hash, position).remove();
        if left < SPLIT_AT_ENTRIES / 8 && matches!(self, Self::Parts(_)) {
            self.rebuild(Self::Whole(HashTable::with_capacity(left)));
        }
    }

    #[inline]
    pub fn renumber(&mut self, hash: u32, from: usize, to: usize) {
        self.slot(hash, from).get_mut().position = to as u32;
    }

    /// The positions whose hashes are from `first` to `last`. It reads whole parts.
    pub fn between(&self, first: u32, last: u32) -> Vec<usize> {
        let mut positions = Vec::new();
        self.for_each_near(first, last, |slot| {
            if (first..=last).contains(&slot.hash) {
                positions.push(slot.position as usize);
            }
        });
        positions
    }

    fn for_each_near(&self, first: u32, last: u32, visit: impl FnMut(&Slot)) {
        match self {
            Self::Whole(whole) => whole.iter().for_each(visit),
            Self::Parts(parts) => {
                let near = &parts[part_of(first)..=part_of(last)];
                near.iter().flat_map(|part| part.iter()).for_each(visit);
            }
        }
    }

    #[inline(always)]
    fn part_mut(&mut self, hash: u32) -> &mut HashTable<Slot> {
        match self {
            Self::Whole(whole) => whole,
            Self::Parts(parts) => Arc::make_mut(&mut parts[part_of(hash)]),
        }
    }

    #[inline(always)]
    fn insert(&mut self, slot: Slot) {
        self.part_mut(slot.hash).insert_unique(widen(slot.hash), slot, |slot| widen(slot.hash));
    }

    #[inline(always)]
    fn slot(&mut self, hash: u32, position: usize) -> OccupiedEntry<'_, Slot> {
        self.part_mut(hash)
            .find_entry(widen(hash), |slot| slot.position as usize == position)
            .unwrap_or_else(|_| unreachable!("every entry is indexed"))
    }

    #[cold]
    fn rebuild(&mut self, empty: Self) {
        std::mem::replace(self, empty).for_each_near(0, u32::MAX, |slot| self.insert(*slot));
    }
}

#[inline]
fn part_of(hash: u32) -> usize {
    (hash >> (32 - PART_BITS)) as usize
}

/// A hash table takes its bucket from the low bits and its tag from the high ones.
#[inline]
fn widen(hash: u32) -> u64 {
    u64::from(hash).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}
