//! An ordered map whose clones share its pages, so that a checkpoint can take one at once.

use std::borrow::Borrow;
use std::collections::BTreeMap;
use std::ops::Bound::{Included, Unbounded};
use std::sync::Arc;

const PAGE_ENTRIES: usize = if cfg!(test) { 4 } else { 512 };

#[derive(Clone, Debug)]
pub struct PagedMap<K, V> {
    /// Each page is under a key no greater than its own and greater than the last page's.
    pages: BTreeMap<K, Arc<BTreeMap<K, V>>>,
    len: usize,
}

impl<K, V> Default for PagedMap<K, V> {
    fn default() -> Self {
        Self { pages: BTreeMap::new(), len: 0 }
    }
}

impl<K: Ord + Clone, V: Clone> PagedMap<K, V> {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn iter(&self) -> impl Iterator<Item = (&K, &V)> {
        self.pages.values().flat_map(|page| page.iter())
    }

    pub fn first_key(&self) -> Option<&K> {
        self.iter().next().map(|(key, _)| key)
    }

    pub fn get<Q: Ord + ?Sized>(&self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
    {
        self.pages.range((Unbounded, Included(key))).next_back()?.1.get(key)
    }

    pub fn insert(&mut self, key: K, value: V) -> Option<V> {
        if self.pages.first_key_value().is_none_or(|(floor, _)| key < *floor) {
            let first = self.pages.pop_first().map(|(_, page)| page);
            self.pages.insert(key.clone(), first.unwrap_or_default());
        }
        let (_, page) = self.pages.range_mut(..=&key).next_back().expect("a page starts by now");
        let page = Arc::make_mut(page);
        let old = page.insert(key, value);
        self.len += usize::from(old.is_none());
        if page.len() > PAGE_ENTRIES
            && let Some(middle) = page.keys().nth(PAGE_ENTRIES / 2).cloned()
        {
            let upper = page.split_off(&middle);
            self.pages.insert(middle, Arc::new(upper));
        }
        old
    }

    pub fn remove(&mut self, key: &K) -> Option<V> {
        let (floor, page) = self.pages.range_mut(..=key).next_back()?;
        let value = Arc::make_mut(page).remove(key)?;
        if let Some(floor) = page.is_empty().then(|| floor.clone()) {
            self.pages.remove(&floor);
        }
        self.len -= 1;
        Some(value)
    }

    pub fn pop_first_if(&mut self, test: impl FnOnce(&K) -> bool) -> Option<(K, V)> {
        let key = self.first_key().filter(|key| test(key))?.clone();
        self.remove(&key).map(|value| (key, value))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn behaves_as_an_ordered_map_and_leaves_its_clones_alone() {
        let mut rng = fastrand::Rng::with_seed(7);
        let (mut map, mut model) = (PagedMap::default(), BTreeMap::new());
        for _ in 0..50 {
            let (clone, model_then) = (map.clone(), model.clone());
            for value in 0..100 {
                let key = rng.u8(..100);
                assert_eq!(map.get(&key), model.get(&key));
                match rng.u8(..4) {
                    0 => assert_eq!(map.remove(&key), model.remove(&key)),
                    1 => assert_eq!(map.pop_first_if(|_| true), model.pop_first()),
                    _ => assert_eq!(map.insert(key, value), model.insert(key, value)),
                }
            }
            assert!(map.iter().eq(&model) && map.len() == model.len());
            assert!(clone.iter().eq(&model_then));
        }
    }
}
