//! The order of a large sorted set: a B-tree of scores whose nodes know their size.
//!
//! It knows a member only by its position in the set's table. Clones share nodes until they change
//! them, so a clone takes constant time. Unlike a [`Tree`](crate::store::tree::Tree) it owns no
//! keys, and is searched by rank or by a test that reads the table.

use std::ops::Range;
use std::sync::Arc;

use crate::store::Excerpt;
use crate::store::tree::insert_or_split;

/// The most items in a leaf, and the most children of a branch.
const MAX_WIDTH: usize = if cfg!(test) { 8 } else { 64 };

#[derive(Clone, Copy, Debug, Default)]
#[repr(C, packed(4))]
pub struct Item {
    pub score: f64,
    pub position: u32,
}

#[derive(Clone, Debug)]
pub struct Order {
    len: u32,
    /// A copy, so that a search enters no other child than the one it wants.
    first: Item,
    node: Arc<Node>,
}

/// Only the root may be empty.
#[derive(Clone, Debug)]
enum Node {
    Leaf(Vec<Item>),
    Branch(Vec<Order>),
}

/// A way down the tree to one item.
pub trait Path: Copy {
    /// The child to enter, and the way on from there.
    fn child(self, children: &[Order]) -> (usize, Self);
    /// How many of a leaf's items are not after the one wanted.
    fn reach(self, items: &[Item]) -> usize;
}

/// The way to a rank.
impl Path for usize {
    #[inline]
    fn child(mut self, children: &[Order]) -> (usize, Self) {
        let mut holds = |len| self.checked_sub(len).map(|rest| self = rest).is_none();
        let child = children.iter().position(|child| holds(child.len()));
        (child.expect("the rank is in the tree"), self)
    }

    #[inline]
    fn reach(self, _: &[Item]) -> usize {
        self + 1
    }
}

/// The way to the last item that passes a test. All that pass come before all that do not.
#[derive(Clone, Copy)]
pub struct Last<F>(pub F);

impl<F: Fn(&Item) -> bool + Copy> Path for Last<F> {
    #[inline]
    fn child(self, children: &[Order]) -> (usize, Self) {
        (children[1..].partition_point(|child| self.0(&child.first)), self)
    }

    #[inline]
    fn reach(self, items: &[Item]) -> usize {
        items.partition_point(self.0)
    }
}

impl Default for Order {
    fn default() -> Self {
        Self::of(Node::Leaf(Vec::new()))
    }
}

impl Node {
    #[inline]
    fn first(&self) -> Item {
        match self {
            Self::Leaf(items) => items.first().copied(),
            Self::Branch(children) => children.first().map(|child| child.first),
        }
        .unwrap_or_default()
    }

    fn width(&self) -> usize {
        match self {
            Self::Leaf(items) => items.len(),
            Self::Branch(children) => children.len(),
        }
    }
}

impl Order {
    fn of(node: Node) -> Self {
        let len = match &node {
            Node::Leaf(items) => items.len() as u32,
            Node::Branch(children) => children.iter().map(|child| child.len).sum(),
        };
        Self { len, first: node.first(), node: Arc::new(node) }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len as usize
    }

    /// It goes down the tree once for each leaf, in either direction.
    #[inline]
    pub fn walk(
        &self,
        ranks: Range<usize>,
        backwards: bool,
    ) -> impl ExactSizeIterator<Item = Item> {
        let (mut leaf, mut start) = (&[][..], 0);
        ranks.clone().map(move |rank| {
            let rank = if backwards { ranks.end - 1 - (rank - ranks.start) } else { rank };
            if rank.wrapping_sub(start) >= leaf.len() {
                (leaf, start) = self.leaf_of(rank);
            }
            leaf[rank - start]
        })
    }

    /// How many items are not after the end of `path`.
    pub fn count_to(&self, path: impl Path) -> usize {
        match &*self.node {
            Node::Leaf(items) => path.reach(items),
            Node::Branch(children) => {
                let (child, path) = path.child(children);
                let skipped: usize = children[..child].iter().map(Self::len).sum();
                skipped + children[child].count_to(path)
            }
        }
    }

    /// Adds an item after the end of `path`.
    pub fn insert(&mut self, path: impl Path, item: Item) {
        if let Some(upper) = self.insert_below(path, item) {
            *self = Self::of(Node::Branch(vec![std::mem::take(self), upper]));
        }
    }

    pub fn remove(&mut self, path: impl Path) -> Item {
        let item = self.remove_below(path);
        while let Node::Branch(children) = &*self.node
            && children.len() < 2
        {
            *self = children.first().cloned().unwrap_or_default();
        }
        item
    }

    pub fn set_position(&mut self, path: impl Path, position: u32) {
        let node = Arc::make_mut(&mut self.node);
        match node {
            Node::Leaf(items) => {
                let at = path.reach(items) - 1;
                items[at].position = position;
            }
            Node::Branch(children) => {
                let (child, path) = path.child(children);
                children[child].set_position(path, position);
            }
        }
        self.first = node.first();
    }

    /// The leaf that has `rank`, and the rank of its first item.
    fn leaf_of(&self, rank: usize) -> (&[Item], usize) {
        let (mut tree, mut inner) = (self, rank);
        loop {
            match &*tree.node {
                Node::Leaf(items) => return (items, rank - inner),
                Node::Branch(children) => {
                    let child;
                    (child, inner) = inner.child(children);
                    tree = &children[child];
                }
            }
        }
    }

    /// Returns the upper half of this node if it had to split.
    fn insert_below(&mut self, path: impl Path, item: Item) -> Option<Self> {
        let node = Arc::make_mut(&mut self.node);
        let upper = match node {
            Node::Leaf(items) => {
                insert_or_split(items, path.reach(items), item, MAX_WIDTH).map(Node::Leaf)
            }
            Node::Branch(children) => {
                let (child, path) = path.child(children);
                let upper = children[child].insert_below(path, item);
                let add = |upper| insert_or_split(children, child + 1, upper, MAX_WIDTH);
                upper.and_then(add).map(Node::Branch)
            }
        };
        let upper = upper.map(Self::of);
        self.first = node.first();
        self.len = self.len + 1 - upper.as_ref().map_or(0, |upper| upper.len);
        upper
    }

    fn remove_below(&mut self, path: impl Path) -> Item {
        let node = Arc::make_mut(&mut self.node);
        let item = match node {
            Node::Leaf(items) => items.remove(path.reach(items) - 1),
            Node::Branch(children) => {
                let (child, path) = path.child(children);
                let item = children[child].remove_below(path);
                tidy(children, child);
                item
            }
        };
        (self.first, self.len) = (node.first(), self.len - 1);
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

impl Excerpt for Order {
    fn excerpt(&self, ranks: Range<usize>) -> (Self, usize) {
        let children = match &*self.node {
            Node::Branch(children) if ranks.len() < self.len() => children,
            _ => return (self.clone(), 0),
        };
        let (mut kept, mut start, mut skipped) = (Vec::new(), 0, None);
        for child in children {
            let end = ranks.end.saturating_sub(start).min(child.len());
            let inside = ranks.start.saturating_sub(start)..end;
            if !inside.is_empty() {
                let (part, before) = child.excerpt(inside);
                kept.push(part);
                skipped.get_or_insert(start + before);
            }
            start += child.len();
        }
        (Self::of(Node::Branch(kept)), skipped.unwrap_or(0))
    }
}

/// Drops a child that has become empty, or joins it to a neighbour if both are small.
#[inline]
fn tidy(children: &mut Vec<Order>, child: usize) {
    let lower = child.saturating_sub(1);
    if children[child].len == 0 {
        children.remove(child);
    } else if let [one, other, ..] = &children[lower..]
        && one.node.width() + other.node.width() <= MAX_WIDTH * 3 / 4
    {
        let upper = children.remove(lower + 1);
        children[lower].absorb(upper);
    }
}
