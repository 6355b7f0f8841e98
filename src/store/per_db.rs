//! One value for each numbered database, where a database that was never used costs nothing.

use std::iter;
use std::ops::{Index, IndexMut};

/// Indexed by a database's number. Mutable indexing brings that database into use.
#[derive(Debug, Default)]
pub struct PerDb<T> {
    zero: Box<T>,
    /// The others in use, in the order of their numbers.
    others: Vec<(usize, T)>,
    /// What every unused database reads as.
    blank: Box<T>,
}

impl<T: Default> PerDb<T> {
    /// The databases in use with their numbers, lowest first.
    #[inline]
    pub fn numbered(&self) -> impl Iterator<Item = (usize, &T)> {
        iter::once((0, &*self.zero)).chain(self.others.iter().map(|(db, value)| (*db, value)))
    }

    #[inline]
    pub fn numbered_mut(&mut self) -> impl Iterator<Item = (usize, &mut T)> {
        let others = self.others.iter_mut().map(|(db, value)| (*db, value));
        iter::once((0, &mut *self.zero)).chain(others)
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.numbered().map(|(_, value)| value)
    }

    /// The lowest number in use that is at least `db`.
    #[inline]
    pub fn first_from(&self, db: usize) -> Option<usize> {
        if db == 0 {
            return Some(0);
        }
        let (Ok(position) | Err(position)) = self.search(db);
        self.others.get(position).map(|(db, _)| *db)
    }

    /// Two different databases at once.
    pub fn pair_mut(&mut self, one: usize, other: usize) -> Option<[&mut T; 2]> {
        for db in [one, other] {
            self.index_mut(db);
        }
        let mut both = self.numbered_mut().filter(|(db, _)| [one, other].contains(db));
        let (lower, higher) = (both.next()?.1, both.next()?.1);
        Some(if one < other { [lower, higher] } else { [higher, lower] })
    }

    #[inline]
    fn search(&self, db: usize) -> Result<usize, usize> {
        self.others.binary_search_by_key(&db, |(db, _)| *db)
    }

    #[inline(never)]
    fn other(&self, db: usize) -> &T {
        self.search(db).map_or(&self.blank, |position| &self.others[position].1)
    }

    #[inline(never)]
    fn other_mut(&mut self, db: usize) -> &mut T {
        let position = self.search(db).unwrap_or_else(|position| {
            self.others.insert(position, (db, T::default()));
            position
        });
        &mut self.others[position].1
    }
}

impl<T: Default> Index<usize> for PerDb<T> {
    type Output = T;

    #[inline(always)]
    fn index(&self, db: usize) -> &T {
        if db == 0 { &self.zero } else { self.other(db) }
    }
}

impl<T: Default> IndexMut<usize> for PerDb<T> {
    #[inline(always)]
    fn index_mut(&mut self, db: usize) -> &mut T {
        if db == 0 { &mut self.zero } else { self.other_mut(db) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_databases_that_were_changed_are_walked() {
        let mut dbs = PerDb::<u8>::default();
        (dbs[900], dbs[3]) = (9, 3);
        assert_eq!(dbs[500], 0);
        assert_eq!(Vec::from_iter(dbs.numbered()), [(0, &0), (3, &3), (900, &9)]);
        assert_eq!([0, 1, 3, 4].map(|db| dbs.first_from(db).unwrap()), [0, 3, 3, 900]);
        assert_eq!(dbs.first_from(901), None);
        assert_eq!(dbs.pair_mut(900, 7), Some([&mut 9, &mut 0]));
        assert_eq!(dbs.pair_mut(3, 3), None);
    }
}
