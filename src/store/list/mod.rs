//! The list: packed into one allocation, until it is long or in use as a queue, and then in chunks.

mod arrivals;
mod chunk;
mod chunked;
mod edit;
mod element;
mod index;
mod lease;
mod middle;
mod packed;
mod spares;
mod spine;
mod splice;
#[cfg(test)]
mod tests;
mod transfer;

use std::borrow::Cow;
use std::ops::{ControlFlow, Range};

pub use arrivals::Tick;
use arrivals::{Run, Runs};
use chunk::Chunk;
use chunked::Chunked;
use either::Either::{Left, Right};
use element::Element;
pub use element::{End, Lease, NEVER_MS, Tag};
pub use lease::{Backoff, Leased, Terms};
use packed::Packed;
pub(super) use spares::Spares;
use spine::ChunkId;
pub use transfer::{Order, Transfer, Transit};

use super::{Contents, Excerpt, Garbage, Word};

#[derive(Clone, Debug)]
pub struct List(Form);

#[derive(Clone, Debug)]
enum Form {
    Packed(Packed),
    Chunked(Box<Chunked>),
}

/// Bytes that are not a chunk of this list.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Malformed;

impl Default for List {
    fn default() -> Self {
        Self(Form::Packed(Packed::default()))
    }
}

impl From<Chunked> for List {
    fn from(chunked: Chunked) -> Self {
        Self(Form::Chunked(Box::new(chunked)))
    }
}

impl Contents for List {
    #[inline]
    fn size(&self) -> usize {
        self.len()
    }

    fn allocations(&self) -> usize {
        self.as_chunked().map_or(1, Chunked::allocations)
    }
}

impl Excerpt for List {
    fn excerpt(&self, positions: Range<usize>) -> (Self, usize) {
        let Form::Chunked(chunked) = &self.0 else {
            return (self.clone(), 0);
        };
        let (chunked, skipped) = chunked.excerpt(positions);
        (chunked.into(), skipped)
    }
}

impl List {
    #[inline(always)]
    pub fn len(&self) -> usize {
        match &self.0 {
            Form::Packed(packed) => packed.len(),
            Form::Chunked(chunked) => chunked.len,
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    #[inline]
    pub fn push(&mut self, end: End, bytes: &[u8], now: Tick) {
        match self.for_adding(bytes, end) {
            Form::Packed(packed) => packed.push(end, bytes, now),
            Form::Chunked(chunked) => chunked.push(end, Element::plain(bytes), now),
        }
    }

    /// Removes the element at `end` after showing it to `take`.
    #[inline]
    pub fn pop<R>(&mut self, end: End, take: impl FnOnce(&[u8]) -> R) -> Option<R> {
        match self.for_taking(end) {
            Form::Packed(packed) => packed.pop(end, take),
            Form::Chunked(chunked) => chunked.pop(end, take),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = Word<'_>> {
        self.iter_from(0)
    }

    /// The elements from `position` to the right end.
    pub fn iter_from(&self, position: usize) -> impl Iterator<Item = Word<'_>> {
        self.tagged_from(position).map(|(word, _)| word)
    }

    /// The elements from right to left, after the `skipped` ones.
    pub fn tagged_from_tail(&self, skipped: usize) -> impl Iterator<Item = (Word<'_>, Tag)> {
        const STEP: usize = 256;
        (1..self.len().saturating_sub(skipped) + 1).rev().step_by(STEP).flat_map(|stop| {
            let step = self.tagged_from(stop.saturating_sub(STEP)).take(stop.min(STEP));
            Vec::from_iter(step).into_iter().rev()
        })
    }

    /// How long its oldest element has been in it. That is never too low, and at most a second
    /// or 2% too high.
    pub fn oldest_ms(&self, queue_ms: u64) -> u64 {
        self.runs().map(|run| run.first.age_ms(queue_ms)).max().unwrap_or(0)
    }

    /// When its elements arrived, for [`Self::set_arrivals`].
    pub fn arrivals(&self) -> Vec<u8> {
        self.runs().flat_map(Run::to_bytes).collect()
    }

    /// Does nothing unless they are those of as many elements as it has.
    pub fn set_arrivals(&mut self, bytes: &[u8]) {
        let runs = || bytes.as_chunks().0.iter().map(Run::from_bytes);
        let len = runs().try_fold(0, |len, run| run.len.checked_add(len).filter(|_| run.len > 0));
        if len != Some(self.len()) || self.is_empty() {
            return;
        }
        match &mut self.0 {
            Form::Packed(packed) if !runs().any(|run| run.is_merged()) => packed.set_runs(runs()),
            _ => self.make_chunked(End::Left).arrivals.0 = runs().collect(),
        }
    }

    /// Removes up to `count` elements at `end`. If that is a lot to free, it is returned.
    pub fn trim(&mut self, end: End, count: usize) -> Option<Garbage> {
        match &mut self.0 {
            Form::Packed(packed) => packed.trim(end, count),
            Form::Chunked(chunked) => return chunked.trim(end, count),
        }
        None
    }

    /// Removes up to `most` elements equal to `value`, those nearest to `from` first.
    #[inline]
    pub fn remove(&mut self, value: &[u8], from: End, most: usize) -> usize {
        match self.for_taking(from) {
            Form::Packed(packed) => packed.remove(value, from, most),
            Form::Chunked(chunked) => chunked.remove(value, from, most),
        }
    }

    /// Shows `visit` the positions of `value` among the `within` elements nearest to `from`.
    pub fn positions(
        &mut self,
        value: &[u8],
        from: End,
        within: usize,
        visit: impl FnMut(usize) -> ControlFlow<()>,
    ) {
        match &mut self.0 {
            Form::Packed(packed) => packed.positions(value, from, within, visit),
            Form::Chunked(chunked) => chunked.positions(value, from, within, visit),
        }
    }

    /// Inserts on one `side` of the leftmost `pivot`, if there is one.
    pub fn insert_beside(&mut self, pivot: &[u8], side: End, bytes: &[u8], now: Tick) -> bool {
        match self.for_adding(bytes, side) {
            Form::Packed(packed) => packed.insert_beside(pivot, side, bytes, now),
            Form::Chunked(chunked) => chunked.insert_beside(pivot, side, bytes, now),
        }
    }

    /// Replaces the element at `position`, if there is one. The new one takes its age.
    pub fn set(&mut self, position: usize, bytes: &[u8]) -> bool {
        match self.for_adding(bytes, End::Right) {
            Form::Packed(packed) => packed.set(position, bytes),
            Form::Chunked(chunked) => chunked.set(position, bytes),
        }
    }

    /// The packed elements from left to right, in pieces that [`Self::append_chunk`] accepts.
    pub fn chunks(&self) -> impl Iterator<Item = Cow<'_, [u8]>> {
        let all = match &self.0 {
            Form::Packed(packed) => Left(std::iter::once(Cow::Owned(packed.to_chunk()))),
            Form::Chunked(chunked) => {
                Right(chunked.chunks_from(ChunkId::LEFT).map(|chunk| Cow::Borrowed(chunk.packed())))
            }
        };
        all.filter(|packed| !packed.is_empty())
    }

    /// Adds packed elements at the right end, after checking them. Leased ones need the list to
    /// have been made by [`Self::with_terms`].
    pub fn append_chunk(&mut self, bytes: &[u8], now: Tick) -> Result<(), Malformed> {
        if let Form::Packed(packed) = &mut self.0
            && let Some(chunk) = Chunk::from_packed(bytes, |it| it.tag() == Tag::default())
            && packed.append(chunk.elements(End::Left).map(|(_, element)| element.bytes), now)
        {
            return Ok(());
        }
        self.make_chunked(End::Right).append_chunk(bytes, now)
    }

    #[inline]
    fn tagged_from(&self, position: usize) -> impl Iterator<Item = (Word<'_>, Tag)> {
        match &self.0 {
            Form::Packed(packed) => {
                Left(packed.iter(End::Left).skip(position).map(|word| (word, Tag::default())))
            }
            Form::Chunked(chunked) => {
                let (id, skipped) = chunked.seek(position);
                let all = chunked.chunks_from(id).flat_map(|chunk| chunk.elements(End::Left));
                Right(all.skip(skipped).map(|(_, it)| (Word::Bytes(it.bytes), it.tag())))
            }
        }
    }

    fn runs(&self) -> impl Iterator<Item = Run> {
        match &self.0 {
            Form::Packed(packed) => Left(packed.runs()),
            Form::Chunked(chunked) => Right(chunked.arrivals.0.iter().copied()),
        }
    }

    /// The list in a form that has room for `bytes`.
    #[inline(always)]
    fn for_adding(&mut self, bytes: &[u8], end: End) -> &mut Form {
        if let Form::Packed(packed) = &self.0
            && !packed.has_room_for(bytes)
        {
            self.make_chunked(end);
        }
        &mut self.0
    }

    /// The list in chunks if it is in use as a queue, since they need no allocation to go round.
    #[inline(always)]
    fn for_taking(&mut self, end: End) -> &mut Form {
        if matches!(&self.0, Form::Packed(packed) if packed.is_busy()) {
            self.make_chunked(end.opposite());
        }
        &mut self.0
    }

    #[inline(always)]
    fn as_chunked(&self) -> Option<&Chunked> {
        if let Form::Chunked(chunked) = &self.0 { Some(chunked) } else { None }
    }

    /// The list in chunks. If it was packed, they are laid out to grow at `end`.
    #[inline]
    fn make_chunked(&mut self, end: End) -> &mut Chunked {
        if let Form::Packed(packed) = &self.0 {
            *self = Chunked::of(packed, end).into();
        }
        let Form::Chunked(chunked) = &mut self.0 else { unreachable!("it was just made so") };
        chunked
    }
}
