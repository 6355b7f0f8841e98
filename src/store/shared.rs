//! Copy-on-write pieces, which make the clone of a large collection cheap.

use std::borrow::{Borrow, BorrowMut};
use std::sync::Arc;

use super::Contents;
use super::dict::Table;

/// A vector that clones share until one of them changes it.
#[derive(Clone, Debug)]
pub struct Shared<T>(Arc<Vec<T>>);

impl<T> Default for Shared<T> {
    fn default() -> Self {
        Self(Arc::default())
    }
}

impl<T> Borrow<Vec<T>> for Shared<T> {
    fn borrow(&self) -> &Vec<T> {
        &self.0
    }
}

impl<T: Clone> BorrowMut<Vec<T>> for Shared<T> {
    fn borrow_mut(&mut self) -> &mut Vec<T> {
        Arc::make_mut(&mut self.0)
    }
}

/// The members of a collection, each with a `V`. A clone copies only the index.
pub type Members<V> = Table<V, Shared<(Vec<u8>, V)>>;

/// Fields and their values.
pub type Hash = Members<Vec<u8>>;

pub type Set = Members<()>;

impl<V: Clone> Contents for Members<V> {
    fn size(&self) -> usize {
        self.len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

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
}
