//! A map from byte strings to values: a [`Table`] of names, with a column of values beside it.

use std::ops::Range;

use super::column::Column;
use super::record::Record;
use super::table::{Rows, Table, scan_step};

/// Entries have positions `0..len`, in insertion order until a removal moves the last entry into
/// the gap.
#[derive(Debug)]
pub struct Dict<V> {
    names: Table<false>,
    values: Column<V>,
}

impl<V> Default for Dict<V> {
    fn default() -> Self {
        Self { names: Table::default(), values: Column::default() }
    }
}

impl<V> Dict<V> {
    #[inline]
    pub fn len(&self) -> usize {
        self.values.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Most tables that a request consults are empty, and cost it no call.
    #[inline(always)]
    pub fn position(&self, key: &[u8]) -> Option<usize> {
        if self.is_empty() { None } else { self.names.position(key) }
    }

    #[inline(always)]
    pub fn at(&self, position: usize) -> (&[u8], &V) {
        (self.name_at(position), self.value_at(position))
    }

    #[inline(always)]
    pub fn name_at(&self, position: usize) -> &[u8] {
        self.names.name_at(position)
    }

    #[inline(always)]
    pub fn value_at(&self, position: usize) -> &V {
        &self.values[position]
    }

    #[inline(always)]
    pub fn at_mut(&mut self, position: usize) -> &mut V {
        &mut self.values[position]
    }

    pub(super) fn names(&self) -> &Rows {
        self.names.rows()
    }

    #[inline]
    pub fn contains(&self, key: &[u8]) -> bool {
        self.position(key).is_some()
    }

    #[inline(always)]
    pub fn get(&self, key: &[u8]) -> Option<&V> {
        self.position(key).map(|position| self.value_at(position))
    }

    #[inline(always)]
    pub fn get_mut(&mut self, key: &[u8]) -> Option<&mut V> {
        self.position(key).map(|position| self.at_mut(position))
    }

    pub fn get_or_insert_with(&mut self, key: &[u8], make: impl FnOnce() -> V) -> &mut V {
        let position = self.position(key).unwrap_or_else(|| self.push(key, make()));
        self.at_mut(position)
    }

    /// Sets `key`, and returns the value it had.
    pub fn insert(&mut self, key: &[u8], value: V) -> Option<V> {
        if let Some(old) = self.get_mut(key) {
            return Some(std::mem::replace(old, value));
        }
        self.push(key, value);
        None
    }

    /// Adds a key that is known to be absent, and returns its position.
    #[inline]
    pub fn push(&mut self, key: &[u8], value: V) -> usize {
        self.names.push(Record::named(key));
        self.values.push(value);
        self.len() - 1
    }

    #[inline(always)]
    pub fn remove(&mut self, key: &[u8]) -> Option<V> {
        self.position(key).map(|position| self.remove_at(position))
    }

    /// Removes an entry. The last entry takes its position.
    #[inline]
    pub fn remove_at(&mut self, position: usize) -> V {
        self.names.remove_at(position);
        self.values.swap_remove(position)
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (&[u8], &V)> + ExactSizeIterator {
        (0..self.len()).map(|position| self.at(position))
    }

    /// The positions for one [step of a scan](scan_step), and the next cursor.
    pub fn scan(&self, cursor: usize, count: usize) -> (Range<usize>, usize) {
        let positions = scan_step(self.len(), cursor, count);
        (positions.clone(), positions.start)
    }

    /// See [`Table::scan_by_hash`].
    pub fn scan_by_hash(&self, cursor: u32, count: usize) -> (Vec<usize>, u32) {
        self.names.scan_by_hash(cursor, count)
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
