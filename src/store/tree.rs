//! An ordered map whose clones share their nodes until they change them.
//!
//! It is a B+ tree. Keys mostly come in rising order, and that leaves its nodes nearly full.

use std::borrow::Borrow;
use std::iter::successors;
use std::sync::Arc;

/// The most items in a leaf, and the most children of a branch.
const MAX_WIDTH: usize = 32;

#[derive(Clone, Debug)]
pub struct Tree<K, V> {
    len: usize,
    root: Node<K, V>,
}

/// Only the root may be empty.
#[derive(Clone, Debug)]
enum Node<K, V> {
    Leaf(Vec<(K, V)>),
    /// A child's key parts it from those before it, so the first child's means nothing.
    Branch(Vec<(K, Arc<Self>)>),
}

impl<K, V> Default for Tree<K, V> {
    fn default() -> Self {
        Self { len: 0, root: Node::Leaf(Vec::new()) }
    }
}

impl<K: Clone + Ord, V: Clone> Tree<K, V> {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    #[inline]
    pub fn get<Q: Ord + ?Sized>(&self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
    {
        let mut node = &self.root;
        loop {
            match node {
                Node::Leaf(items) => return Some(&items[search(items, key).ok()?].1),
                Node::Branch(children) => node = &children[child_for(children, key)].1,
            }
        }
    }

    #[inline]
    pub fn get_mut<Q: Ord + ?Sized>(&mut self, key: &Q) -> Option<&mut V>
    where
        K: Borrow<Q>,
    {
        let items = self.leaf_mut(|children| child_for(children, key));
        search(items, key).ok().map(|at| &mut items[at].1)
    }

    #[inline]
    pub fn first(&self) -> Option<&(K, V)> {
        self.root.run_after(&|_| false).first()
    }

    #[inline]
    pub fn last(&self) -> Option<&(K, V)> {
        self.last_where(|_| true)
    }

    #[inline]
    pub fn last_mut(&mut self) -> Option<&mut V> {
        self.leaf_mut(|children| children.len() - 1).last_mut().map(|(_, value)| value)
    }

    /// The last item whose key passes `is_before`. Those that do must come before all others.
    #[inline]
    pub fn last_where(&self, is_before: impl Fn(&K) -> bool) -> Option<&(K, V)> {
        self.root.last_where(&is_before)
    }

    pub fn iter(&self) -> impl Iterator<Item = &(K, V)> {
        self.iter_on(self.root.run_after(&|_| false))
    }

    #[inline]
    pub fn iter_from(&self, first: K) -> impl Iterator<Item = &(K, V)> {
        self.iter_on(self.root.run_after(&|key| *key < first))
    }

    /// The items after the first `skipped`, whose leaves it only counts.
    pub fn iter_skipping(&self, mut skipped: usize) -> impl Iterator<Item = &(K, V)> {
        self.iter_on(self.root.run_skipping(&mut skipped).unwrap_or_default())
    }

    /// Returns the value that the key had.
    #[inline]
    pub fn insert(&mut self, key: K, value: V) -> Option<V> {
        let mut old = None;
        if let Some((least, upper)) = self.root.insert(key, value, &mut old) {
            let lower = std::mem::replace(&mut self.root, Node::Leaf(Vec::new()));
            self.root = Node::Branch(vec![(least.clone(), lower.into()), (least, upper.into())]);
        }
        self.len += usize::from(old.is_none());
        old
    }

    #[inline]
    pub fn remove<Q: Ord + ?Sized>(&mut self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        let value = self.root.remove(key)?;
        self.len -= 1;
        while let Node::Branch(children) = &mut self.root
            && children.len() == 1
        {
            self.root = Arc::unwrap_or_clone(children.remove(0).1);
        }
        Some(value)
    }

    pub fn pop_first_if(&mut self, test: impl FnOnce(&K) -> bool) -> Option<(K, V)> {
        let key = self.first().filter(|(key, _)| test(key))?.0.clone();
        self.remove(&key).map(|value| (key, value))
    }

    /// The items of `run`, which ends a leaf, and all after them.
    #[inline]
    fn iter_on<'a>(&'a self, mut run: &'a [(K, V)]) -> impl Iterator<Item = &'a (K, V)> {
        successors(run.split_off_first(), move |(last, _)| {
            if run.is_empty() {
                run = self.root.run_after(&|key| key <= last);
            }
            run.split_off_first()
        })
    }

    #[inline]
    fn leaf_mut(&mut self, choose: impl Fn(&[(K, Arc<Node<K, V>>)]) -> usize) -> &mut [(K, V)] {
        let mut node = &mut self.root;
        loop {
            match node {
                Node::Leaf(items) => return items,
                Node::Branch(children) => {
                    let at = choose(children);
                    node = Arc::make_mut(&mut children[at].1);
                }
            }
        }
    }
}

impl<K: Clone + Ord, V: Clone> Node<K, V> {
    fn width(&self) -> usize {
        match self {
            Self::Leaf(items) => items.len(),
            Self::Branch(children) => children.len(),
        }
    }

    /// From the first item that is not before, to the end of its leaf.
    fn run_after(&self, is_before: &impl Fn(&K) -> bool) -> &[(K, V)] {
        match self {
            Self::Leaf(items) => &items[count_before(items, is_before)..],
            Self::Branch(children) => {
                let later = children[count_before(&children[1..], is_before)..].iter();
                let mut runs = later.map(|(_, child)| child.run_after(is_before));
                runs.find(|run| !run.is_empty()).unwrap_or_default()
            }
        }
    }

    fn run_skipping(&self, skipped: &mut usize) -> Option<&[(K, V)]> {
        match self {
            Self::Leaf(items) if *skipped < items.len() => Some(&items[*skipped..]),
            Self::Leaf(items) => {
                *skipped -= items.len();
                None
            }
            Self::Branch(children) => children.iter().find_map(|(_, it)| it.run_skipping(skipped)),
        }
    }

    fn last_where(&self, is_before: &impl Fn(&K) -> bool) -> Option<&(K, V)> {
        match self {
            Self::Leaf(items) => items[..count_before(items, is_before)].last(),
            Self::Branch(children) => {
                let earlier = children[..=count_before(&children[1..], is_before)].iter();
                earlier.rev().find_map(|(_, child)| child.last_where(is_before))
            }
        }
    }

    /// Returns the upper part of this node, with its least key, if it had to split.
    fn insert(&mut self, key: K, value: V, old: &mut Option<V>) -> Option<(K, Self)> {
        match self {
            Self::Leaf(items) => match search(items, &key) {
                Ok(at) => {
                    *old = Some(std::mem::replace(&mut items[at].1, value));
                    None
                }
                Err(at) => {
                    let upper = insert_or_split(items, at, (key, value), MAX_WIDTH)?;
                    Some((upper[0].0.clone(), Self::Leaf(upper)))
                }
            },
            Self::Branch(children) => {
                let at = child_for(children, &key);
                let (least, upper) = Arc::make_mut(&mut children[at].1).insert(key, value, old)?;
                let upper = insert_or_split(children, at + 1, (least, upper.into()), MAX_WIDTH)?;
                Some((upper[0].0.clone(), Self::Branch(upper)))
            }
        }
    }

    fn remove<Q: Ord + ?Sized>(&mut self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        let children = match self {
            Self::Leaf(items) => return search(items, key).ok().map(|at| items.remove(at).1),
            Self::Branch(children) => children,
        };
        let at = child_for(children, key);
        let value = Arc::make_mut(&mut children[at].1).remove(key)?;
        let lower = at.saturating_sub(1);
        if children[at].1.width() == 0 {
            children.remove(at);
        } else if let [(_, one), (_, other), ..] = &children[lower..]
            && one.width() + other.width() <= MAX_WIDTH * 3 / 4
        {
            let (least, upper) = children.remove(lower + 1);
            Arc::make_mut(&mut children[lower].1).absorb(least, Arc::unwrap_or_clone(upper));
        }
        Some(value)
    }

    fn absorb(&mut self, least: K, upper: Self) {
        match (self, upper) {
            (Self::Leaf(ours), Self::Leaf(theirs)) => ours.extend(theirs),
            (Self::Branch(ours), Self::Branch(mut theirs)) => {
                theirs[0].0 = least;
                ours.extend(theirs);
            }
            _ => unreachable!("siblings have the same height"),
        }
    }
}

/// The ends are tried first, since that is where a queue works.
#[inline]
fn count_before<K, T>(items: &[(K, T)], is_before: impl Fn(&K) -> bool) -> usize {
    match items {
        [.., (last, _)] if is_before(last) => items.len(),
        [(first, _), _, ..] if is_before(first) => items.partition_point(|(key, _)| is_before(key)),
        _ => 0,
    }
}

#[inline]
fn search<K: Borrow<Q>, Q: Ord + ?Sized, T>(items: &[(K, T)], key: &Q) -> Result<usize, usize> {
    items.binary_search_by(|(other, _)| other.borrow().cmp(key))
}

#[inline]
fn child_for<K: Borrow<Q>, Q: Ord + ?Sized, T>(children: &[(K, T)], key: &Q) -> usize {
    count_before(&children[1..], |least| least.borrow() <= key)
}

/// Adds an item to a node, and returns the node's upper part if it already had `max_width`.
///
/// Appending, the usual case for times, leaves the node nearly full. Its last item goes along, so
/// that keys which then fall reach the new node, and do not each split the old one again.
#[inline]
pub fn insert_or_split<T>(
    items: &mut Vec<T>,
    at: usize,
    item: T,
    max_width: usize,
) -> Option<Vec<T>> {
    if items.len() < max_width {
        items.reserve_exact((items.len() + 1).next_power_of_two() - items.len());
        items.insert(at, item);
        return None;
    }
    let middle = if at == max_width { max_width - 1 } else { max_width / 2 };
    let mut upper = Vec::with_capacity(max_width);
    upper.extend(items.drain(middle..));
    match at.checked_sub(middle) {
        Some(at) => upper.insert(at, item),
        None => items.insert(at, item),
    }
    Some(upper)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use fastrand::Rng;

    use super::*;

    #[test]
    fn agrees_with_a_map_and_leaves_its_clones_alone() {
        let (mut rng, mut tree, mut model) = (Rng::with_seed(1), Tree::default(), BTreeMap::new());
        for (insert_percent, rises) in [(90, false), (5, false), (80, true), (30, false), (0, true)]
        {
            let (old_tree, old_model) = (tree.clone(), model.clone());
            for step in 0..8000 {
                let key = if rises { step } else { rng.u32(..8000) };
                match rng.u8(..100) < insert_percent {
                    true => assert_eq!(tree.insert(key, step), model.insert(key, step)),
                    false => assert_eq!(tree.remove(&key), model.remove(&key)),
                }
                let key = rng.u32(..8000);
                assert_eq!(
                    tree.get_mut(&key).map(|it| *it += 1),
                    model.get_mut(&key).map(|it| *it += 1)
                );
                assert_eq!((tree.get(&key), tree.len()), (model.get(&key), model.len()));
                let pair = |(key, value): (&u32, &u32)| (*key, *value);
                let below = model.range(..key).next_back().map(pair);
                assert_eq!(tree.last_where(|other| *other < key).copied(), below);
                assert!(
                    tree.iter_from(key).copied().take(3).eq(model.range(key..).map(pair).take(3))
                );
            }
            assert!(tree.iter().copied().eq(model.clone()));
            for skipped in [0, 1, MAX_WIDTH, 999, model.len()] {
                assert!(tree.iter_skipping(skipped).eq(tree.iter().skip(skipped)));
            }
            assert!(old_tree.iter().copied().eq(old_model));
        }
        assert!(tree.is_empty());
    }

    #[test]
    fn leaves_are_at_least_half_full_when_keys_rise_and_then_fall() {
        fn leaves(node: &Node<usize, ()>) -> usize {
            match node {
                Node::Leaf(_) => 1,
                Node::Branch(children) => children.iter().map(|(_, child)| leaves(child)).sum(),
            }
        }
        for rising in 0..3 * MAX_WIDTH {
            let mut tree = Tree::default();
            (0..rising).chain((1000..2000).rev()).for_each(|key| _ = tree.insert(key, ()));
            assert!(leaves(&tree.root) <= 2 + tree.len() / (MAX_WIDTH / 2), "after {rising}");
        }
    }
}
