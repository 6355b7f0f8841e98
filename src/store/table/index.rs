//! Finds a table's positions by the hashes of their names.
//!
//! It is a trie of small hash tables, by the high bits of the hash. So no rehash is ever large,
//! and nor is the copy that a change makes of what a clone shares.

use std::sync::{Arc, LazyLock};

use ahash::RandomState;
use hashbrown::HashTable;
use hashbrown::hash_table::OccupiedEntry;

/// A leaf splits rather than grow past this, which fills 4,096 buckets.
const LEAF_ENTRIES: usize = 3584;
const BRANCH_BITS: u32 = 5;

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
    Leaf(HashTable<Slot>),
    Branch(Box<[Arc<Index>; 1 << BRANCH_BITS]>),
}

impl Default for Index {
    fn default() -> Self {
        Self::Leaf(HashTable::new())
    }
}

impl Index {
    #[inline(always)]
    pub fn find(&self, hash: u32, is_at: impl Fn(usize) -> bool) -> Option<usize> {
        let (mut node, mut route) = (self, hash);
        let leaf = loop {
            match node {
                Self::Leaf(leaf) => break leaf,
                Self::Branch(children) => node = &children[next_child(&mut route)],
            }
        };
        let slot =
            leaf.find(widen(hash), |slot| slot.hash == hash && is_at(slot.position as usize));
        slot.map(|slot| slot.position as usize)
    }

    #[inline]
    pub fn insert(&mut self, hash: u32, position: usize) {
        let position = u32::try_from(position).expect("a table holds under 2^32 entries");
        let (mut node, mut route, mut depth) = (self, hash, 0);
        loop {
            match node {
                Self::Leaf(leaf) if leaf.len() == LEAF_ENTRIES => node.split(depth),
                Self::Leaf(leaf) => return put(leaf, Slot { hash, position }),
                Self::Branch(children) => {
                    (node, depth) =
                        (Arc::make_mut(&mut children[next_child(&mut route)]), depth + 1);
                }
            }
        }
    }

    /// Removes a position from an index that then has `left` of them.
    #[inline]
    pub fn remove(&mut self, hash: u32, position: usize, left: usize) {
        self.slot(hash, position).remove();
        if left == LEAF_ENTRIES / 2 && matches!(self, Self::Branch(_)) {
            self.merge();
        }
    }

    #[inline]
    pub fn renumber(&mut self, hash: u32, from: usize, to: usize) {
        self.slot(hash, from).get_mut().position = to as u32;
    }

    /// The positions whose hashes are from `first` to `last`. It reads whole leaves.
    pub fn between(&self, first: u32, last: u32) -> Vec<usize> {
        let mut positions = Vec::new();
        self.for_each_near(first, last, &mut |slot| {
            if (first..=last).contains(&slot.hash) {
                positions.push(slot.position as usize);
            }
        });
        positions
    }

    /// Visits the leaves on and between two routes.
    fn for_each_near(&self, mut first: u32, mut last: u32, visit: &mut impl FnMut(&Slot)) {
        let children = match self {
            Self::Leaf(leaf) => return leaf.iter().for_each(visit),
            Self::Branch(children) => children,
        };
        let (low, high) = (next_child(&mut first), next_child(&mut last));
        for child in low..=high {
            let first = if child == low { first } else { 0 };
            children[child].for_each_near(
                first,
                if child == high { last } else { u32::MAX },
                visit,
            );
        }
    }

    #[inline(always)]
    fn slot(&mut self, hash: u32, position: usize) -> OccupiedEntry<'_, Slot> {
        let (mut node, mut route) = (self, hash);
        let leaf = loop {
            match node {
                Self::Leaf(leaf) => break leaf,
                Self::Branch(children) => {
                    node = Arc::make_mut(&mut children[next_child(&mut route)])
                }
            }
        };
        leaf.find_entry(widen(hash), |slot| slot.position as usize == position)
            .unwrap_or_else(|_| unreachable!("every entry is indexed"))
    }

    #[cold]
    fn split(&mut self, depth: u32) {
        let mut leaves =
            std::array::from_fn(|_| HashTable::with_capacity(LEAF_ENTRIES >> BRANCH_BITS));
        self.for_each_near(0, u32::MAX, &mut |slot| {
            put(&mut leaves[next_child(&mut slot.hash.rotate_left(depth * BRANCH_BITS))], *slot);
        });
        *self = Self::Branch(Box::new(leaves.map(|leaf| Arc::new(Self::Leaf(leaf)))));
    }

    #[cold]
    fn merge(&mut self) {
        let mut leaf = HashTable::with_capacity(LEAF_ENTRIES / 2);
        self.for_each_near(0, u32::MAX, &mut |slot| put(&mut leaf, *slot));
        *self = Self::Leaf(leaf);
    }
}

/// Takes a step along a route, which starts as a hash.
#[inline(always)]
fn next_child(route: &mut u32) -> usize {
    *route = route.rotate_left(BRANCH_BITS);
    (*route % (1 << BRANCH_BITS)) as usize
}

#[inline(always)]
fn put(leaf: &mut HashTable<Slot>, slot: Slot) {
    leaf.insert_unique(widen(slot.hash), slot, |slot| widen(slot.hash));
}

/// A hash table takes its bucket from the low bits and its tag from the high ones.
#[inline]
fn widen(hash: u32) -> u64 {
    u64::from(hash).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_each_position_and_each_range_of_hashes_at_any_depth() {
        let mut rng = fastrand::Rng::with_seed(1);
        // Hashes that share their high bits make the trie deep.
        let hashes: Vec<u32> = (0..20_000).map(|_| rng.u32(..) >> rng.u8(..12)).collect();
        let mut check = |index: &Index, len: usize| {
            let is_found = |at: usize| index.find(hashes[at], |other| other == at).is_some();
            assert!((0..hashes.len()).all(|at| is_found(at) == (at < len)));
            for _ in 0..20 {
                let first = hashes[rng.usize(..len)];
                let last = first.saturating_add(rng.u32(..) >> rng.u8(..32));
                let mut found = index.between(first, last);
                found.sort_unstable();
                let inside = (0..len).filter(|at| (first..=last).contains(&hashes[*at]));
                assert_eq!(found, Vec::from_iter(inside));
            }
        };
        let mut index = Index::default();
        hashes.iter().enumerate().for_each(|(at, hash)| index.insert(*hash, at));
        let clone = index.clone();
        (100..hashes.len()).rev().for_each(|at| index.remove(hashes[at], at, at));
        assert!(matches!(index, Index::Leaf(_)));
        check(&index, 100);
        check(&clone, hashes.len());
    }
}
