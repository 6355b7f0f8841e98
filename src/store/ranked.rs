//! A sequence with insertion, removal and lookup by rank in logarithmic time.
//!
//! It is a B-tree whose nodes know their size. Clones share nodes until they change them, so a
//! clone takes constant time. Sorted sets and streams keep their order in one.

use std::ops::Range;
use std::sync::Arc;

use super::Excerpt;

/// The most items in a leaf, and the most children of a branch.
const MAX_WIDTH: usize = 32;

#[derive(Clone, Debug)]
pub struct Ranked<T> {
    len: usize,
    node: Arc<Node<T>>,
}

/// Only the root may be empty.
#[derive(Clone, Debug)]
enum Node<T> {
    Leaf(Vec<T>),
    Branch(Vec<Ranked<T>>),
}

impl<T> Default for Ranked<T> {
    fn default() -> Self {
        Self::of(Node::Leaf(Vec::new()))
    }
}

impl<T> Ranked<T> {
    fn of(node: Node<T>) -> Self {
        let len = match &node {
            Node::Leaf(items) => items.len(),
            Node::Branch(children) => children.iter().map(Self::len).sum(),
        };
        Self { len, node: Arc::new(node) }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn at(&self, rank: usize) -> &T {
        match &*self.node {
            Node::Leaf(items) => &items[rank],
            Node::Branch(children) => {
                let (child, rank) = locate(children, rank);
                children[child].at(rank)
            }
        }
    }

    pub fn range(
        &self,
        ranks: Range<usize>,
    ) -> impl DoubleEndedIterator<Item = &T> + ExactSizeIterator {
        ranks.map(|rank| self.at(rank))
    }

    /// How many items pass `is_before`, all of which must come before all that do not.
    pub fn partition_point(&self, is_before: &impl Fn(&T) -> bool) -> usize {
        match &*self.node {
            Node::Leaf(items) => items.partition_point(is_before),
            Node::Branch(children) => {
                let child = children[1..].partition_point(|child| is_before(child.at(0)));
                let skipped: usize = children[..child].iter().map(Self::len).sum();
                skipped + children[child].partition_point(is_before)
            }
        }
    }

    fn width(&self) -> usize {
        match &*self.node {
            Node::Leaf(items) => items.len(),
            Node::Branch(children) => children.len(),
        }
    }
}

impl<T: Send + Sync + 'static> Excerpt for Ranked<T> {
    fn excerpt(&self, ranks: Range<usize>) -> (Self, usize) {
        let children = match &*self.node {
            Node::Branch(children) if ranks.len() < self.len => children,
            _ => return (Self { len: self.len, node: self.node.clone() }, 0),
        };
        let (mut kept, mut start, mut skipped) = (Vec::new(), 0, None);
        for child in children {
            let inside =
                ranks.start.saturating_sub(start)..ranks.end.saturating_sub(start).min(child.len);
            if !inside.is_empty() {
                let (part, before) = child.excerpt(inside);
                kept.push(part);
                skipped.get_or_insert(start + before);
            }
            start += child.len;
        }
        (Self::of(Node::Branch(kept)), skipped.unwrap_or(0))
    }
}

impl<T: Clone> Ranked<T> {
    pub fn insert(&mut self, rank: usize, item: T) {
        if let Some(upper) = self.insert_below(rank, item) {
            *self = Self::of(Node::Branch(vec![std::mem::take(self), upper]));
        }
    }

    pub fn remove(&mut self, rank: usize) -> T {
        let item = self.remove_below(rank);
        while let Node::Branch(children) = &*self.node
            && children.len() < 2
        {
            *self = children.first().cloned().unwrap_or_default();
        }
        item
    }

    /// Returns the upper half of this node if it had to split.
    fn insert_below(&mut self, rank: usize, item: T) -> Option<Self> {
        self.len += 1;
        let upper = Self::of(match Arc::make_mut(&mut self.node) {
            Node::Leaf(items) => Node::Leaf(insert_or_split(items, rank, item)?),
            Node::Branch(children) => {
                let (child, rank) = locate(children, rank);
                let upper = children[child].insert_below(rank, item)?;
                Node::Branch(insert_or_split(children, child + 1, upper)?)
            }
        });
        self.len -= upper.len;
        Some(upper)
    }

    fn remove_below(&mut self, rank: usize) -> T {
        self.len -= 1;
        let children = match Arc::make_mut(&mut self.node) {
            Node::Leaf(items) => return items.remove(rank),
            Node::Branch(children) => children,
        };
        let (child, rank) = locate(children, rank);
        let item = children[child].remove_below(rank);
        let lower = child.saturating_sub(1);
        if children[child].len == 0 {
            children.remove(child);
        } else if let [one, other, ..] = &children[lower..]
            && one.width() + other.width() <= MAX_WIDTH * 3 / 4
        {
            let upper = children.remove(lower + 1);
            children[lower].absorb(upper);
        }
        item
    }

    fn absorb(&mut self, upper: Self) {
        self.len += upper.len;
        match (Arc::make_mut(&mut self.node), Arc::unwrap_or_clone(upper.node)) {
            (Node::Leaf(ours), Node::Leaf(theirs)) => ours.extend(theirs),
            (Node::Branch(ours), Node::Branch(theirs)) => ours.extend(theirs),
            _ => unreachable!("siblings have the same height"),
        }
    }
}

/// The child that has `rank`, or the last one, and the rank within it.
fn locate<T>(children: &[Ranked<T>], mut rank: usize) -> (usize, usize) {
    let mut child = 0;
    while child + 1 < children.len() && rank >= children[child].len {
        rank -= children[child].len;
        child += 1;
    }
    (child, rank)
}

/// Appending, the usual case for times and ids, leaves full nodes behind.
fn insert_or_split<T>(items: &mut Vec<T>, at: usize, item: T) -> Option<Vec<T>> {
    if items.len() < MAX_WIDTH {
        items.insert(at, item);
        return None;
    }
    let middle = if at == MAX_WIDTH { MAX_WIDTH - 1 } else { MAX_WIDTH / 2 };
    let mut upper = items.split_off(middle);
    match at.checked_sub(middle) {
        Some(at) => upper.insert(at, item),
        None => items.insert(at, item),
    }
    Some(upper)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_a_sorted_vector_and_leaves_clones_alone() {
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut tree, mut model) = (Ranked::default(), Vec::new());
        for (insert_percent, ascending) in [(90, false), (0, false), (80, true), (30, false)] {
            let (old_tree, old_model) = (tree.clone(), model.clone());
            for step in 0..6000 {
                if rng.u8(..100) < insert_percent {
                    let item = if ascending { step } else { rng.u32(..6000) };
                    let rank = tree.partition_point(&|other| *other < item);
                    assert_eq!(rank, model.partition_point(|other| *other < item));
                    tree.insert(rank, item);
                    model.insert(rank, item);
                } else if let Some(rank) = rng.choice(0..model.len()) {
                    assert_eq!(tree.remove(rank), model.remove(rank));
                }
            }
            assert!(tree.range(0..tree.len()).eq(&model));
            assert!(old_tree.range(0..old_tree.len()).eq(&old_model));
        }
    }

    #[test]
    fn an_excerpt_has_the_items_of_any_range_and_few_others() {
        let (mut rng, mut all) = (fastrand::Rng::with_seed(6), Ranked::default());
        for len in 1..5000 {
            all.insert(rng.usize(..len), len);
            let start = rng.usize(..len);
            let count = rng.usize(1..=len - start).min(100);
            let (excerpt, skipped) = all.excerpt(start..start + count);
            let kept = excerpt.range(start - skipped..start - skipped + count);
            assert!(kept.eq(all.range(start..start + count)));
            assert!(excerpt.len() < count + 2 * MAX_WIDTH);
        }
    }
}
