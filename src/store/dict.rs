//! The hash table behind the keyspace, hashes and sets.
//!
//! Entries sit densely in blocks, found through a separate index. That gives what a plain table
//! cannot: growth in small steps, a position that SCAN can resume from, a random entry in
//! constant time, and an order that does not depend on the hash seed.

use std::ops::Range;
use std::sync::LazyLock;

use ahash::RandomState;
use hashbrown::HashTable;

use super::block::{Block, Name, Shared, Split};
use super::{Contents, Excerpt};

pub(super) const BLOCK_ENTRIES: usize = 1024;
/// At this size the index splits into `PARTS` tables, so that no rehash is ever large.
const SPLIT_AT_ENTRIES: usize = 28_000;
const PARTS: usize = 1024;

/// Random for each process, so that clients cannot choose keys that collide.
static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::new);

#[derive(Clone, Copy, Debug)]
struct Slot {
    hash: u32,
    position: u32,
}

/// Maps byte strings to values. Entries have positions `0..len`, in insertion order until a
/// removal moves the last entry into the gap.
#[derive(Clone, Debug, Default)]
pub struct Table<B> {
    rows: Rows<B>,
    index: Vec<HashTable<Slot>>,
    len: usize,
}

/// A table's entries without its index, which is the only part that is slow to clone.
#[derive(Clone, Debug, Default)]
pub struct Rows<B>(Vec<B>);

/// A table of things that are never cloned together.
pub type Dict<V> = Table<Split<V>>;

/// The members of a collection, each with a `V`.
pub type Members<V> = Table<Shared<V>>;

/// Fields and their values.
pub type Hash = Members<Vec<u8>>;

pub type Set = Members<()>;

impl<V: Clone> Contents for Members<V> {
    fn size(&self) -> usize {
        self.len()
    }
}

impl<B: Block> Rows<B> {
    #[inline(always)]
    pub fn at(&self, position: usize) -> (&[u8], &B::Value) {
        let block = &self.0[position / BLOCK_ENTRIES];
        (block.name(position % BLOCK_ENTRIES), block.value(position % BLOCK_ENTRIES))
    }
}

impl<V: Clone + Send + Sync + 'static> Excerpt for Rows<Shared<V>> {
    fn excerpt(&self, positions: Range<usize>) -> (Self, usize) {
        let blocks = positions.start / BLOCK_ENTRIES..positions.end.div_ceil(BLOCK_ENTRIES);
        (Self(self.0[blocks.clone()].to_vec()), blocks.start * BLOCK_ENTRIES)
    }
}

#[inline]
fn hash_of(key: &[u8]) -> u32 {
    HASHER.hash_one(key) as u32
}

/// A table takes its bucket from the low bits and its tag from the high ones.
#[inline]
fn widen(hash: u32) -> u64 {
    u64::from(hash).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

impl<B: Block> Table<B> {
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Most tables that a request consults are empty, and cost it no call.
    #[inline(always)]
    pub fn position(&self, key: &[u8]) -> Option<usize> {
        if self.len == 0 { None } else { self.search(key) }
    }

    fn search(&self, key: &[u8]) -> Option<usize> {
        if !self.is_indexed() {
            let is_key =
                |name: &[u8]| name.len() == key.len() && name.last() == key.last() && name == key;
            return (0..self.len).find(|at| is_key(self.rows.0[0].name(*at)));
        }
        let hash = hash_of(key);
        let is_key = |slot: &Slot| slot.hash == hash && self.name_at(slot.position as usize) == key;
        let slot = self.index[self.part(hash)].find(widen(hash), is_key)?;
        Some(slot.position as usize)
    }

    #[inline(always)]
    pub fn at(&self, position: usize) -> (&[u8], &B::Value) {
        self.rows.at(position)
    }

    #[inline(always)]
    pub fn name_at(&self, position: usize) -> &[u8] {
        self.rows.0[position / BLOCK_ENTRIES].name(position % BLOCK_ENTRIES)
    }

    #[inline(always)]
    pub fn value_at(&self, position: usize) -> &B::Value {
        self.rows.0[position / BLOCK_ENTRIES].value(position % BLOCK_ENTRIES)
    }

    #[inline(always)]
    pub fn at_mut(&mut self, position: usize) -> &mut B::Value {
        self.block_of(position).value_mut(position % BLOCK_ENTRIES)
    }

    pub fn rows(&self) -> &Rows<B> {
        &self.rows
    }

    pub(super) fn blocks(&self) -> &[B] {
        &self.rows.0
    }

    #[inline]
    pub fn contains(&self, key: &[u8]) -> bool {
        self.position(key).is_some()
    }

    #[inline(always)]
    pub fn get(&self, key: &[u8]) -> Option<&B::Value> {
        self.position(key).map(|position| self.value_at(position))
    }

    #[inline(always)]
    pub fn get_mut(&mut self, key: &[u8]) -> Option<&mut B::Value> {
        self.position(key).map(|position| self.at_mut(position))
    }

    pub fn get_or_insert_with(
        &mut self,
        key: &[u8],
        make: impl FnOnce() -> B::Value,
    ) -> &mut B::Value {
        let position = match self.position(key) {
            Some(position) => position,
            None => self.push(Name::from_slice(key), make()),
        };
        self.at_mut(position)
    }

    /// Sets `key`, and returns the value it had.
    pub fn insert(&mut self, key: &[u8], value: B::Value) -> Option<B::Value> {
        if let Some(old) = self.get_mut(key) {
            return Some(std::mem::replace(old, value));
        }
        self.push(Name::from_slice(key), value);
        None
    }

    /// Adds a key that is known to be absent, and returns its position.
    pub fn push(&mut self, key: Name, value: B::Value) -> usize {
        let position = self.len;
        let blocks = &mut self.rows.0;
        if position / BLOCK_ENTRIES == blocks.len() {
            blocks.reserve_exact(blocks.is_empty().into());
            blocks.push(B::default());
        }
        self.block_of(position).push(key, value);
        self.len += 1;
        match self.index.len() {
            0 if self.len <= B::UNINDEXED_ENTRIES => {}
            0 => {
                self.index = vec![HashTable::with_capacity(self.len)];
                (0..self.len).for_each(|position| self.index_entry(position));
            }
            parts => {
                self.index_entry(position);
                if parts == 1 && self.len > SPLIT_AT_ENTRIES {
                    self.reindex(PARTS);
                }
            }
        }
        position
    }

    #[inline(always)]
    pub fn remove(&mut self, key: &[u8]) -> Option<B::Value> {
        self.position(key).map(|position| self.remove_at(position).1)
    }

    /// Removes a key from a table of one block and keeps the order of the rest, in linear time.
    pub fn remove_in_order(&mut self, key: &[u8]) -> Option<B::Value> {
        assert!(self.len <= BLOCK_ENTRIES);
        let position = self.position(key)?;
        if self.is_indexed() {
            self.slot_of(position).remove();
        }
        for slot in self.index.iter_mut().flatten() {
            slot.position -= u32::from(slot.position as usize > position);
        }
        self.len -= 1;
        Some(self.block_of(position).remove(position).1)
    }

    /// Removes an entry. The last entry takes its position.
    pub fn remove_at(&mut self, position: usize) -> (Name, B::Value) {
        let last = self.len - 1;
        if self.is_indexed() {
            self.slot_of(position).remove();
            if position != last {
                self.slot_of(last).get_mut().position = position as u32;
            }
        }
        let mut entry = self.block_of(last).remove(last % BLOCK_ENTRIES);
        if position != last {
            self.block_of(position).swap(position % BLOCK_ENTRIES, &mut entry);
        }
        self.len = last;
        // One empty block stays, so that a size that hovers at a boundary does not allocate.
        self.rows.0.truncate(last / BLOCK_ENTRIES + 2);
        if self.index.len() > 1 && self.len < SPLIT_AT_ENTRIES / 8 {
            self.reindex(1);
        }
        entry
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (&[u8], &B::Value)> + ExactSizeIterator {
        (0..self.len).map(|position| self.rows.at(position))
    }

    /// The positions for one step of a scan, and the next cursor. A scan starts and ends with
    /// cursor 0. It walks downwards, the only way that removals move entries, so it meets every
    /// entry that is present throughout.
    pub fn scan(&self, cursor: usize, count: usize) -> (Range<usize>, usize) {
        let end = if cursor == 0 { self.len } else { cursor.min(self.len) };
        let start = end.saturating_sub(count);
        (start..end, start)
    }

    #[inline]
    fn block_of(&mut self, position: usize) -> &mut B {
        &mut self.rows.0[position / BLOCK_ENTRIES]
    }

    #[inline]
    fn part(&self, hash: u32) -> usize {
        (hash >> 22) as usize & (self.index.len() - 1)
    }

    #[inline]
    fn is_indexed(&self) -> bool {
        B::UNINDEXED_ENTRIES == 0 || !self.index.is_empty()
    }

    fn index_entry(&mut self, position: usize) {
        self.index_slot(Slot {
            hash: hash_of(self.name_at(position)),
            position: u32::try_from(position).expect("a table holds under 2^32 entries"),
        });
    }

    fn index_slot(&mut self, slot: Slot) {
        let part = self.part(slot.hash);
        self.index[part].insert_unique(widen(slot.hash), slot, |slot| widen(slot.hash));
    }

    fn slot_of(&mut self, position: usize) -> hashbrown::hash_table::OccupiedEntry<'_, Slot> {
        let hash = hash_of(self.name_at(position));
        let part = self.part(hash);
        self.index[part]
            .find_entry(widen(hash), |slot| slot.position as usize == position)
            .expect("every entry is indexed")
    }

    fn reindex(&mut self, parts: usize) {
        let empty = vec![HashTable::with_capacity(self.len / parts); parts];
        for slot in std::mem::replace(&mut self.index, empty).into_iter().flatten() {
            self.index_slot(slot);
        }
    }
}

impl<V> Dict<V> {
    /// Like [`Self::scan`], but in the order of the hashes, so that it also meets an entry that
    /// is removed and put back between steps, as a lent key is. A step gives about `count`
    /// positions and reads a whole part of the index.
    pub fn scan_by_hash(&self, cursor: u32, count: usize) -> (Vec<usize>, u32) {
        if self.len == 0 {
            return (Vec::new(), 0);
        }
        let width = ((count.min(self.len) as u64) << 32) / self.len as u64;
        let last = cursor.saturating_add((width - 1) as u32);
        let slots = self.index[self.part(cursor)..=self.part(last)].iter().flatten();
        let inside = slots.filter(|slot| (cursor..=last).contains(&slot.hash));
        let mut positions: Vec<_> = inside.map(|slot| slot.position as usize).collect();
        positions.sort_unstable();
        (positions, last.wrapping_add(1))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::{HashMap, HashSet};

    use super::*;

    #[test]
    fn agrees_with_a_plain_map_while_growing_and_shrinking() {
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut dict, mut model) = (Dict::default(), HashMap::new());
        for insert_percent in [95, 0, 50] {
            for step in 0..120_000 {
                let key = rng.u32(..36_000).to_le_bytes();
                if rng.u8(..100) < insert_percent {
                    assert_eq!(dict.insert(&key, step), model.insert(key, step));
                } else {
                    assert_eq!(dict.remove(&key), model.remove(&key));
                }
            }
            assert_eq!(dict.len(), model.len());
            assert!(dict.iter().all(|(key, value)| model[key] == *value));
        }
    }

    #[test]
    fn a_collection_keeps_its_members_as_it_gets_an_index() {
        let mut rng = fastrand::Rng::with_seed(2);
        for _ in 0..200 {
            let (mut members, mut model) = (Members::default(), HashMap::new());
            for step in 0..100 {
                let name = [rng.u8(..24), b'x'];
                match rng.u8(..6) {
                    0 => assert_eq!(members.remove(&name), model.remove(&name)),
                    1 => assert_eq!(members.remove_in_order(&name), model.remove(&name)),
                    _ => assert_eq!(members.insert(&name, step), model.insert(name, step)),
                }
            }
            assert_eq!(members.len(), model.len());
        }
    }

    #[test]
    fn a_clone_does_not_see_later_changes() {
        let mut hash = Hash::default();
        for n in 0..3000u32 {
            hash.insert(&n.to_le_bytes(), vec![1]);
        }
        let clone = hash.clone();
        hash.insert(&7u32.to_le_bytes(), vec![2]);
        hash.remove(&2000u32.to_le_bytes());
        assert!((0..3000u32).all(|n| clone.get(&n.to_le_bytes()) == Some(&vec![1])));
    }

    #[test]
    fn a_scan_meets_every_entry_that_stays() {
        let mut dict = Dict::default();
        for n in 0..3000u32 {
            dict.insert(&n.to_le_bytes(), n);
        }
        let (mut seen, mut cursor) = (HashSet::new(), 0);
        for step in 0u32.. {
            let (positions, next) = dict.scan(cursor, 7);
            seen.extend(positions.map(|position| *dict.at(position).1));
            dict.remove(&(step * 6 + 1).to_le_bytes());
            dict.remove(&(step * 6 + 3).to_le_bytes());
            dict.insert(&(step + 9000).to_le_bytes(), 1);
            cursor = next;
            if cursor == 0 {
                break;
            }
        }
        assert!((0..3000).step_by(2).all(|n| seen.contains(&n)));
    }
}
