//! A stream's entries, in blocks that it shares with its clones until one of them changes.

use std::iter::successors;
use std::ops::Range;
use std::sync::Arc;

use smallvec::SmallVec;

use super::StreamId;
use super::block::{Block, StreamEntry};
use crate::resp::Args;
use crate::store::tree::Tree;

#[derive(Clone, Debug, Default)]
pub struct Entries {
    /// By the first id that each has had. None is empty.
    blocks: Tree<StreamId, Arc<Block>>,
    len: usize,
}

/// Some entries as they were when it was made. It keeps only their blocks alive.
#[derive(Default)]
pub struct Span {
    /// The last of these is read first.
    parts: SmallVec<[(Arc<Block>, Range<usize>); 2]>,
    len: usize,
    newest_first: bool,
}

impl Entries {
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn size_bytes(&self) -> usize {
        self.blocks.iter().map(|(_, block)| block.size_bytes()).sum()
    }

    /// Oldest first.
    pub fn iter(&self) -> impl Iterator<Item = StreamEntry<'_>> {
        self.blocks.iter().flat_map(|(_, block)| (0..block.len()).map(|at| block.entry(at)))
    }

    pub fn first(&self) -> Option<StreamEntry<'_>> {
        self.blocks.first().map(|(_, block)| block.entry(0))
    }

    #[inline]
    pub fn last(&self) -> Option<StreamEntry<'_>> {
        self.blocks.last().map(|(_, block)| block.entry(block.len() - 1))
    }

    pub fn get(&self, id: StreamId) -> Option<StreamEntry<'_>> {
        self.find(id).map(|(_, block, at)| block.entry(at))
    }

    /// The oldest `most` of the entries after `seen`.
    #[inline]
    pub fn after(&self, seen: StreamId, most: usize) -> Span {
        seen.offset(1).map_or_else(Span::default, |id| self.span(id, StreamId::MAX, most, false))
    }

    /// The oldest, or the newest, `most` of the entries from `first` to `last`, both included.
    #[inline]
    pub fn span(&self, first: StreamId, last: StreamId, most: usize, newest_first: bool) -> Span {
        let mut span = Span { newest_first, ..Span::default() };
        let mut add = |(base, block): &(StreamId, Arc<Block>)| {
            let Range { start, end } = block.positions(first, last);
            let count = (end - start).min(most - span.len);
            if count > 0 {
                let taken = if newest_first { end - count..end } else { start..start + count };
                span.parts.push((block.clone(), taken));
                span.len += count;
            }
            span.len < most && if newest_first { *base > first } else { *base < last }
        };
        let at_or_before = |id| self.blocks.last_where(|base| *base <= id);
        if newest_first {
            let before = |(id, _): &&(StreamId, _)| self.blocks.last_where(|base| base < id);
            successors(at_or_before(last), before).all(add);
        } else {
            // Most reads end in the block in which they start.
            match at_or_before(first) {
                Some(block) if !add(block) => {}
                _ => _ = first.offset(1).map(|next| self.blocks.iter_from(next).all(add)),
            }
        }
        span.parts.reverse();
        span
    }

    pub(super) fn blocks(&self) -> usize {
        self.blocks.len()
    }

    /// Adds an entry whose id is above every other.
    #[inline]
    pub(super) fn push(&mut self, id: StreamId, words: Args) {
        self.len += 1;
        if let Some(block) = self.blocks.last_mut() {
            if block.may_take(words) && Arc::make_mut(block).push(id, words) {
                return;
            }
            Arc::get_mut(block).map(Block::shrink);
        }
        self.blocks.insert(id, Block::new(id, words, !self.blocks.is_empty()).into());
    }

    pub(super) fn remove(&mut self, id: StreamId) -> bool {
        let found = self.find(id).map(|(base, _, at)| (base, at));
        found.map(|(base, at)| self.remove_in(base, at..at + 1)).is_some()
    }

    pub(super) fn remove_oldest(&mut self, mut count: usize) {
        while count > 0
            && let Some((base, block)) = self.blocks.first()
        {
            let here = count.min(block.len());
            self.remove_in(*base, 0..here);
            count -= here;
        }
    }

    fn find(&self, id: StreamId) -> Option<(StreamId, &Block, usize)> {
        let (base, block) = self.blocks.last_where(|base| *base <= id)?;
        block.position(id).map(|at| (*base, &**block, at))
    }

    fn remove_in(&mut self, base: StreamId, positions: Range<usize>) {
        self.len -= positions.len();
        match self.blocks.get_mut(&base) {
            Some(block) if positions.len() < block.len() => Arc::make_mut(block).remove(positions),
            _ => drop(self.blocks.remove(&base)),
        }
    }
}

impl Span {
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = StreamEntry<'_>> {
        self.parts.iter().rev().flat_map(move |(block, positions)| {
            let mirrored = |at| positions.end - 1 - (at - positions.start);
            let order = move |at| if self.newest_first { mirrored(at) } else { at };
            positions.clone().map(move |at| block.entry(order(at)))
        })
    }

    /// Lets go of the first `count` entries.
    pub fn advance(&mut self, mut count: usize) {
        self.len -= count;
        while let Some(later) = self.parts.last().and_then(|(_, it)| count.checked_sub(it.len())) {
            self.parts.pop();
            count = later;
        }
        match self.parts.last_mut() {
            Some((_, positions)) if self.newest_first => positions.end -= count,
            Some((_, positions)) => positions.start += count,
            None => {}
        }
    }
}
