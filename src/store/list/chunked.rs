//! A list in chunks, of which only the two at its ends are touched by pushes and pops.
//!
//! A short one is those two chunks alone. A chunk that fills is sealed into the middle, where
//! clones share it and an index may cover it.

use std::ops::Range;

use super::arrivals::Arrivals;
use super::index::Index;
use super::lease::Ledger;
use super::middle::Middle;
use super::{Chunk, ChunkId, Element, End, Malformed, Packed, Tick};
use crate::store::{Excerpt, Garbage};

/// The largest buffer that an emptied list keeps for its next use.
const KEPT_BYTES: usize = 2048;
/// A removal of more elements than this drops the index instead of updating it.
const INDEXED_TRIM_ELEMENTS: usize = 16_384;

#[derive(Clone, Debug, Default)]
pub(super) struct Chunked {
    pub len: usize,
    /// By [`End`]. Either may be empty.
    pub ends: [Chunk; 2],
    pub middle: Option<Box<Middle>>,
    pub ledger: Ledger,
    pub arrivals: Arrivals,
}

impl Excerpt for Chunked {
    fn excerpt(&self, positions: Range<usize>) -> (Self, usize) {
        let (left_len, right_start) = (self.ends[0].len(), self.len - self.ends[1].len());
        let (mut excerpt, mut skipped) = (Self::default(), left_len);
        if let Some(middle) = &self.middle {
            let inner = |position: usize| position.saturating_sub(left_len);
            let (spine, held) = middle.spine.excerpt(inner(positions.start)..inner(positions.end));
            excerpt.middle_mut().spine = spine;
            (excerpt.len, skipped) = (held.len(), left_len + held.start);
        }
        if positions.start < left_len {
            (excerpt.ends[0], skipped) = (self.ends[0].clone(), 0);
        }
        if positions.end > right_start {
            excerpt.ends[1] = self.ends[1].clone();
        }
        excerpt.len += excerpt.ends[0].len() + excerpt.ends[1].len();
        (excerpt, skipped)
    }
}

impl Chunked {
    /// The `packed` elements, as if they had been pushed at `end`.
    #[cold]
    pub fn of(packed: &Packed, end: End) -> Self {
        let mut list = Self { arrivals: Arrivals(packed.runs().collect()), ..Self::default() };
        for word in packed.iter(end.opposite()) {
            word.with(|bytes| list.push_element(end, Element::plain(bytes)));
        }
        list
    }

    pub fn allocations(&self) -> usize {
        2 + self.middle.as_ref().map_or(0, |middle| {
            middle.spine.chunk_count() * 2 + middle.index.as_ref().map_or(0, |it| it.allocations())
        })
    }

    /// For an element without a lease.
    #[inline(always)]
    pub fn push(&mut self, end: End, element: Element, now: Tick) {
        self.push_element(end, element);
        self.arrivals.push(end, 1, now);
    }

    #[inline]
    pub fn pop<R>(&mut self, end: End, take: impl FnOnce(&[u8]) -> R) -> Option<R> {
        let (taken, tag) = self.pop_element(end, |element| (take(element.bytes), element.tag()))?;
        self.ledger.close(tag);
        self.arrivals.pop(end, 1);
        self.reset_if_empty();
        Some(taken)
    }

    pub fn trim(&mut self, end: End, count: usize) -> Option<Garbage> {
        let kept = self.len.saturating_sub(count);
        let index = self.take_index_before(count);
        let mut chunks = Vec::new();
        while self.len > kept {
            if self.ends[end as usize].is_empty()
                && let Some(middle) = &mut self.middle
                && let Some((id, len)) = middle.spine.outermost(end)
                && len < self.len - kept
            {
                let chunk = middle.remove_chunk(id);
                self.ledger.close_all(&chunk);
                self.arrivals.pop(end, len);
                self.len -= len;
                chunks.push(chunk);
            } else {
                self.pop(end, |_| ());
            }
        }
        (count > INDEXED_TRIM_ELEMENTS).then(|| Box::new((chunks, index)) as Garbage)
    }

    /// Gives up the index if `count` elements are too many to take out of it.
    pub fn take_index_before(&mut self, count: usize) -> Option<Index> {
        self.middle.as_mut().filter(|_| count > INDEXED_TRIM_ELEMENTS)?.index.take()
    }

    pub fn append_chunk(&mut self, packed: &[u8], now: Tick) -> Result<(), Malformed> {
        let is_known = |element: Element| self.ledger.knows(element.tag());
        let chunk = Chunk::from_packed(packed, is_known).ok_or(Malformed)?;
        self.ledger.open_all(&chunk);
        if !self.ends[1].is_empty() {
            self.middle.get_or_insert_default().seal(End::Right, &mut self.ends[1]);
        }
        if !chunk.is_empty() {
            self.arrivals.push(End::Right, chunk.len(), now);
        }
        self.len += chunk.len();
        self.ends[1] = chunk;
        Ok(())
    }

    /// Leaves the ledger and the arrivals to the caller.
    #[inline(always)]
    pub fn push_element(&mut self, end: End, element: Element) {
        if self.ends[end as usize].is_full_for(element.packed_len()) {
            self.start_chunk(end, element.packed_len());
        }
        self.ends[end as usize].push(end, element);
        self.len += 1;
    }

    /// Leaves the ledger, the arrivals and the reset to the caller.
    #[inline(always)]
    pub fn pop_element<R>(&mut self, end: End, take: impl FnOnce(Element) -> R) -> Option<R> {
        self.len = self.len.checked_sub(1)?;
        let near = &mut self.ends[end as usize];
        if near.is_empty()
            && let Some(middle) = &mut self.middle
        {
            middle.unseal(end, near);
        }
        let side = if near.is_empty() { end.opposite() } else { end };
        self.ends[side as usize].pop(end, take)
    }

    #[cold]
    fn start_chunk(&mut self, end: End, element_bytes: usize) {
        let chunk = &mut self.ends[end as usize];
        self.middle.get_or_insert_default().seal(end, chunk);
        chunk.reserve_full(element_bytes);
    }

    #[inline]
    pub fn reset_if_empty(&mut self) {
        if self.len == 0 {
            self.middle = None;
            self.ends.iter_mut().for_each(|chunk| chunk.release_above(KEPT_BYTES));
            self.ledger.reset();
            self.arrivals.reset();
        }
    }

    /// The chunk that holds `position`, and the position within it.
    pub fn seek(&self, position: usize) -> (ChunkId, usize) {
        let (left_len, right_start) = (self.ends[0].len(), self.len - self.ends[1].len());
        if position >= right_start {
            (ChunkId::RIGHT, position - right_start)
        } else if position < left_len {
            (ChunkId::LEFT, position)
        } else {
            self.middle().spine.seek(position - left_len)
        }
    }

    pub fn chunks_from(&self, id: ChunkId) -> impl Iterator<Item = &Chunk> {
        let left = (id == ChunkId::LEFT).then_some(&self.ends[0]);
        let middle = self.middle.iter().flat_map(move |middle| middle.spine.chunks_from(id));
        left.into_iter().chain(middle).chain([&self.ends[1]])
    }

    #[inline]
    pub fn chunk(&self, id: ChunkId) -> &Chunk {
        match id.end() {
            Some(end) => &self.ends[end as usize],
            None => self.middle().spine.get(id),
        }
    }

    pub fn middle(&self) -> &Middle {
        self.middle.as_ref().expect("an element between the ends is in the middle")
    }

    pub fn middle_mut(&mut self) -> &mut Middle {
        self.middle.get_or_insert_default()
    }
}
