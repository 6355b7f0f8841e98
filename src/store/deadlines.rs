//! When the keys of a table expire: a heap that knows each key by its position, not by its name.
//!
//! A key that does not expire takes no room here, unless it is in a block with some that do.

use std::num::NonZeroU64;
use std::ops::Range;

use super::column::{BLOCK_ITEMS, Column};

/// The children of a node in the heap.
const ARITY: usize = 4;

#[derive(Clone, Copy, Debug)]
#[repr(C, packed(4))]
struct Deadline {
    at_ms: NonZeroU64,
    position: u32,
}

#[derive(Debug, Default)]
pub struct Deadlines {
    heap: Column<Deadline>,
    /// By position: one more than the key's node in the heap, or zero.
    nodes: Vec<Option<Box<[u32; BLOCK_ITEMS]>>>,
    /// The time at the top of the heap, which every lookup of a key reads.
    soonest_ms: Option<NonZeroU64>,
    sum_ms: u128,
}

impl Deadlines {
    pub fn len(&self) -> usize {
        self.heap.len()
    }

    #[inline]
    pub fn soonest_ms(&self) -> Option<NonZeroU64> {
        self.soonest_ms
    }

    pub fn sum_ms(&self) -> u128 {
        self.sum_ms
    }

    #[inline]
    pub fn get(&self, position: usize) -> Option<NonZeroU64> {
        Some(self.heap.get(self.node_of(position)?)?.at_ms)
    }

    #[inline(always)]
    pub fn has_passed(&self, position: usize, now_ms: u64) -> bool {
        let is_past = |at_ms: NonZeroU64| at_ms.get() < now_ms;
        self.soonest_ms.is_some_and(is_past) && self.get(position).is_some_and(is_past)
    }

    /// The position whose time is the soonest, if that is before `now_ms`.
    #[inline]
    pub fn first_passed(&self, now_ms: u64) -> Option<usize> {
        self.soonest_ms.filter(|at_ms| at_ms.get() < now_ms).map(|_| self.heap[0].position as usize)
    }

    /// Every position whose time is before `now_ms`.
    pub fn passed(&self, now_ms: u64) -> impl Iterator<Item = usize> {
        let mut unvisited = smallvec::SmallVec::<[usize; 8]>::from_slice(&[0]);
        std::iter::from_fn(move || {
            loop {
                let node = unvisited.pop()?;
                if let Some(deadline) = self.heap.get(node).filter(|it| { it.at_ms }.get() < now_ms)
                {
                    unvisited.extend(children_of(node));
                    return Some(deadline.position as usize);
                }
            }
        })
    }

    /// Returns the time that the position had.
    #[inline]
    pub fn set(&mut self, position: usize, at_ms: Option<NonZeroU64>) -> Option<NonZeroU64> {
        if at_ms.is_none() && self.soonest_ms.is_none() {
            None
        } else {
            self.change(position, at_ms)
        }
    }

    /// Follows the table, whose `last` key takes the position of one that is removed. Returns the
    /// time that the removed one had.
    #[inline]
    pub fn swap_remove(&mut self, position: usize, last: usize) -> Option<NonZeroU64> {
        if self.nodes.is_empty() {
            return None;
        }
        let old_ms = self.set(position, None);
        if let Some(node) = self.node_of(last) {
            *self.link(last) = 0;
            self.place(node, Deadline { position: position as u32, ..self.heap[node] });
        }
        self.nodes.truncate(last / BLOCK_ITEMS + 2);
        old_ms
    }

    fn change(&mut self, position: usize, at_ms: Option<NonZeroU64>) -> Option<NonZeroU64> {
        let node = self.node_of(position);
        let old_ms = node.map(|node| self.heap[node].at_ms);
        match (node, at_ms.map(|at_ms| Deadline { at_ms, position: position as u32 })) {
            (None, None) => return None,
            (Some(node), Some(deadline)) => self.settle(node, deadline),
            (None, Some(deadline)) => {
                self.heap.push(deadline);
                self.settle(self.len() - 1, deadline);
            }
            (Some(node), None) => {
                *self.link(position) = 0;
                self.heap.swap_remove(node);
                if let Some(moved) = self.heap.get(node) {
                    self.settle(node, *moved);
                }
            }
        }
        let amount = |at_ms: Option<NonZeroU64>| u128::from(at_ms.map_or(0, NonZeroU64::get));
        self.sum_ms = self.sum_ms + amount(at_ms) - amount(old_ms);
        self.soonest_ms = self.heap.get(0).map(|first| first.at_ms);
        old_ms
    }

    /// Puts `deadline` in the heap, as far above or below the vacant `node` as order demands.
    fn settle(&mut self, mut node: usize, deadline: Deadline) {
        let at_ms = deadline.at_ms;
        while node > 0 && at_ms < { self.heap[node / ARITY].at_ms } {
            self.place(node, self.heap[node / ARITY]);
            node /= ARITY;
        }
        loop {
            let (children, mut soonest) = (children_of(node), (node, deadline));
            for (child, other) in children.clone().zip(self.heap.run_from(children.start)) {
                if { other.at_ms } < { soonest.1.at_ms } {
                    soonest = (child, *other);
                }
            }
            self.place(node, soonest.1);
            if std::mem::replace(&mut node, soonest.0) == soonest.0 {
                return;
            }
        }
    }

    #[inline]
    fn place(&mut self, node: usize, deadline: Deadline) {
        self.heap[node] = deadline;
        *self.link(deadline.position as usize) = node as u32 + 1;
    }

    #[inline]
    fn node_of(&self, position: usize) -> Option<usize> {
        let block = self.nodes.get(position / BLOCK_ITEMS)?.as_ref()?;
        (block[position % BLOCK_ITEMS] as usize).checked_sub(1)
    }

    #[inline]
    fn link(&mut self, position: usize) -> &mut u32 {
        let block = position / BLOCK_ITEMS;
        if block >= self.nodes.len() {
            self.nodes.resize(block + 1, None);
        }
        &mut self.nodes[block].get_or_insert_with(|| Box::new([0; _]))[position % BLOCK_ITEMS]
    }
}

/// The root has one child less, so that siblings are always in one block.
#[inline]
fn children_of(node: usize) -> Range<usize> {
    (node * ARITY).max(1)..(node + 1) * ARITY
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn follow_a_table_as_it_grows_and_shrinks() {
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut deadlines, mut model) = (Deadlines::default(), Vec::new());
        for push_percent in [70, 35, 0, 70, 0] {
            for step in 0..6000 {
                let at_ms = NonZeroU64::new(rng.u64(..500)).filter(|_| rng.u8(..4) > 0);
                match (rng.u8(..100), rng.choice(0..model.len())) {
                    (draw, _) if draw < push_percent => {
                        assert_eq!(deadlines.set(model.len(), at_ms), None);
                        model.push(at_ms);
                    }
                    (80.., Some(at)) => {
                        assert_eq!(deadlines.set(at, at_ms), model[at]);
                        model[at] = at_ms;
                    }
                    (_, Some(at)) => {
                        let last = model.len() - 1;
                        assert_eq!(deadlines.swap_remove(at, last), model.swap_remove(at));
                    }
                    (_, None) => {}
                }
                if step % 100 == 0 {
                    check(&deadlines, &model, rng.u64(..500));
                }
            }
        }
    }

    fn check(deadlines: &Deadlines, model: &[Option<NonZeroU64>], now_ms: u64) {
        assert!((0..model.len()).all(|at| deadlines.get(at) == model[at]));
        let times = || model.iter().flatten().map(|at_ms| at_ms.get());
        assert_eq!(deadlines.soonest_ms().map(NonZeroU64::get), times().min());
        assert_eq!(deadlines.sum_ms(), times().map(u128::from).sum());
        let expected = (0..model.len()).filter(|at| model[*at].is_some_and(|it| it.get() < now_ms));
        let mut passed: Vec<_> = deadlines.passed(now_ms).collect();
        passed.sort_unstable();
        assert_eq!(passed, Vec::from_iter(expected));
        assert!((0..model.len()).filter(|at| deadlines.has_passed(*at, now_ms)).eq(passed));
    }
}
