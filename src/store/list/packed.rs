//! A short list in one allocation of the least size: a header, and then its elements.
//!
//! An element is `mark [low] body [low] mark`, so it reads from either side. A mark below `INTEGER`
//! is the body's length. From there on it has the length of an integer, and from `LONG` on the high
//! bits of a length whose `low` byte is beside it.
//!
//! If the elements are all of one run, the header says when that began. Otherwise it says how many
//! runs there are, and those lie at the end of the allocation.

use std::ops::{ControlFlow, Range};

use smallvec::SmallVec;

use super::arrivals::{Run, Runs, Tick};
use super::edit::is_same;
use super::element::{Element, End};
use crate::store::buffer::{is_roomy, with_room_between};
use crate::store::record::{Word, pack_int, unpack_int};

const HEADER_BYTES: usize = 8;
/// A run's length in two bytes, and its first tick in four.
const RUN_BYTES: usize = 6;
/// About as much as Redis keeps in one listpack.
const MAX_BYTES: usize = 8191;
/// After this many pops, a list counts as a queue in use.
const BUSY_POPS: usize = 31;
const INTEGER: u8 = 0x80;
const LONG: u8 = 0xc0;
/// What an element takes at most beside its text.
const EDGES_BYTES: usize = 4;

/// None of its elements has a tag. It takes no memory until it has one.
#[derive(Clone, Debug, Default)]
pub(super) struct Packed(Box<[u8]>);

#[derive(Clone, Copy)]
struct Header {
    used_bytes: usize,
    len: usize,
    pops: usize,
    has_runs: bool,
    /// The count of its runs, or else the first tick of the only one.
    stamp: u32,
}

impl Packed {
    #[inline]
    pub fn len(&self) -> usize {
        self.header().len
    }

    #[inline]
    pub fn has_room_for(&self, bytes: &[u8]) -> bool {
        self.header().used_bytes + bytes.len() + EDGES_BYTES <= MAX_BYTES
    }

    #[inline]
    pub fn is_busy(&self) -> bool {
        self.header().pops == BUSY_POPS
    }

    #[inline]
    pub fn iter(&self, from: End) -> impl Iterator<Item = Word<'_>> {
        self.spans(from).map(|(_, word)| word)
    }

    /// The elements as a chunk has them.
    pub fn to_chunk(&self) -> Vec<u8> {
        let mut chunk = Vec::with_capacity(self.0.len());
        for word in self.iter(End::Left) {
            word.with(|bytes| {
                let (start, element) = (chunk.len(), Element::plain(bytes));
                chunk.resize(start + element.packed_len(), 0);
                element.pack(&mut chunk[start..]);
            });
        }
        chunk
    }

    pub fn runs(&self) -> impl Iterator<Item = Run> {
        let Header { len, has_runs, stamp, .. } = self.header();
        let only = (!has_runs && len > 0).then(|| Run::new(len, Tick(stamp)));
        only.into_iter().chain((0..self.run_count()).map(|at| self.run(at)))
    }

    /// Takes runs that fit its elements, and of which none is merged.
    pub fn set_runs(&mut self, mut runs: impl ExactSizeIterator<Item = Run>) {
        let (has_runs, header) = (runs.len() > 1, self.header());
        let only = if has_runs { None } else { runs.next() };
        self.set_header(Header { has_runs, stamp: only.map_or(0, |run| run.first.0), ..header });
        runs.for_each(|run| self.insert_run(self.run_count(), run));
    }

    pub fn push(&mut self, end: End, bytes: &[u8], now: Tick) {
        let offset = if end == End::Left { 0 } else { self.header().used_bytes };
        self.put(offset..offset, bytes);
        if self.needs_runs_for(1, now) {
            self.arrive(end, 1, now);
        }
    }

    pub fn pop<R>(&mut self, end: End, take: impl FnOnce(&[u8]) -> R) -> Option<R> {
        let (span, word) = self.spans(end).next()?;
        let taken = word.with(take);
        self.note_departure(end, 0, 1);
        self.cut(span, 1, 1);
        Some(taken)
    }

    pub fn trim(&mut self, end: End, count: usize) {
        let (count, used) = (count.min(self.len()), self.header().used_bytes);
        if let Some(innermost) = self.spans(end).take(count).last().map(|(span, _)| span) {
            let span = if end == End::Left { 0..innermost.end } else { innermost.start..used };
            self.note_departure(end, 0, count);
            self.cut(span, count, 0);
        }
    }

    pub fn remove(&mut self, value: &[u8], from: End, most: usize) -> usize {
        let mut spots: SmallVec<[_; 4]> = self.find(value, from, usize::MAX).take(most).collect();
        if from == End::Left {
            spots.reverse();
        }
        for (position, span) in &spots {
            self.note_departure(End::Left, *position, 1);
            self.cut(span.clone(), 1, 1);
        }
        spots.len()
    }

    pub fn positions(
        &self,
        value: &[u8],
        from: End,
        within: usize,
        visit: impl FnMut(usize) -> ControlFlow<()>,
    ) {
        let _ = self.find(value, from, within).map(|spot| spot.0).try_for_each(visit);
    }

    pub fn insert_beside(&mut self, pivot: &[u8], side: End, bytes: &[u8], now: Tick) -> bool {
        let Some((position, span)) = self.find(pivot, End::Left, usize::MAX).next() else {
            return false;
        };
        let offset = if side == End::Left { span.start } else { span.end };
        self.put(offset..offset, bytes);
        if self.needs_runs_for(1, now) {
            self.arrive_inside(position + side as usize, now);
        }
        true
    }

    pub fn set(&mut self, position: usize, bytes: &[u8]) -> bool {
        let span = self.spans(End::Left).nth(position).map(|(span, _)| span);
        span.map(|span| self.put(span, bytes)).is_some()
    }

    /// Adds elements at the right end if there is room for all of them.
    pub fn append<'a>(&mut self, elements: impl Iterator<Item = &'a [u8]>, now: Tick) -> bool {
        let words = Vec::from_iter(elements.map(Word::of));
        let (used, bytes) = (self.header().used_bytes, words.iter().map(packed_len).sum());
        if bytes > MAX_BYTES - used {
            return false;
        }
        let mut room = self.splice(used..used, bytes, words.len());
        for word in &words {
            pack(word, room.split_off_mut(..packed_len(word)).expect("each was counted"));
        }
        if !words.is_empty() && self.needs_runs_for(words.len(), now) {
            self.arrive(End::Right, words.len(), now);
        }
        true
    }

    /// The elements, each with the bytes that it takes.
    #[inline(always)]
    fn spans(&self, from: End) -> impl Iterator<Item = (Range<usize>, Word<'_>)> {
        let body = self.0.get(HEADER_BYTES..).unwrap_or_default();
        let mut unread = 0..self.header().used_bytes;
        std::iter::from_fn(move || {
            let (word, size) = unpack(&body[unread.clone()], from)?;
            if from == End::Left {
                unread.start += size;
                Some((unread.start - size..unread.start, word))
            } else {
                unread.end -= size;
                Some((unread.end..unread.end + size, word))
            }
        })
    }

    /// Those of the `within` elements nearest to `from` that equal `value`: the position of
    /// each, and the bytes that it takes.
    #[inline]
    fn find(
        &self,
        value: &[u8],
        from: End,
        within: usize,
    ) -> impl Iterator<Item = (usize, Range<usize>)> {
        let wanted = Word::of(value);
        let is_wanted = move |word| match word {
            Word::Bytes(bytes) => is_same(bytes, value),
            Word::Int(_) => word == wanted,
        };
        let near = self.spans(from).take(within).enumerate();
        let position = move |nth| if from == End::Left { nth } else { self.len() - 1 - nth };
        near.filter_map(move |(nth, (span, word))| is_wanted(word).then(|| (position(nth), span)))
    }

    /// Puts an element in the place of one, or between two.
    #[inline]
    fn put(&mut self, span: Range<usize>, bytes: &[u8]) {
        let (word, added) = (Word::of(bytes), span.is_empty().into());
        pack(&word, self.splice(span, packed_len(&word), added));
    }

    /// Whether the `count` elements that have just been added are to be entered in its runs.
    #[inline]
    fn needs_runs_for(&mut self, count: usize, now: Tick) -> bool {
        let header = self.header();
        let only = Run::new(header.len - count, Tick(header.stamp));
        if only.len == 0 {
            self.set_header(Header { stamp: now.0, ..header });
        } else if !header.has_runs && !only.is_open(now) {
            self.set_header(Header { has_runs: true, stamp: 0, ..header });
            self.insert_run(0, only);
        }
        self.header().has_runs
    }

    #[inline]
    fn note_departure(&mut self, from: End, skipped: usize, count: usize) {
        if self.header().has_runs {
            self.depart(from, skipped, count);
            if self.run_count() <= 1 {
                let stamp = self.runs().next().map_or(0, |only| only.first.0);
                self.set_header(Header { has_runs: false, stamp, ..self.header() });
            }
        }
    }

    /// Removes `count` neighbouring elements, which counts as so many `pops`.
    #[inline]
    fn cut(&mut self, span: Range<usize>, count: usize, pops: usize) {
        let old = self.header();
        let (used_bytes, len) = (old.used_bytes - span.len(), old.len - count);
        self.set_header(Header { used_bytes, len, pops: BUSY_POPS.min(old.pops + pops), ..old });
        if span.end < old.used_bytes {
            self.0[HEADER_BYTES..].copy_within(span.end..old.used_bytes, span.start);
        }
        if len > 0 && is_roomy(&self.0, self.filled_bytes()) {
            self.reallocate(self.filled_bytes());
        }
    }

    /// Replaces `span` with room for `bytes`, which hold `added` elements more than it did.
    #[inline(always)]
    fn splice(&mut self, span: Range<usize>, bytes: usize, added: usize) -> &mut [u8] {
        let old = self.header();
        let used_bytes = old.used_bytes - span.len() + bytes;
        self.reserve(bytes.saturating_sub(span.len()));
        self.set_header(Header { used_bytes, len: old.len + added, ..old });
        let body = &mut self.0[HEADER_BYTES..];
        if span.end < old.used_bytes {
            body.copy_within(span.end..old.used_bytes, span.start + bytes);
        }
        &mut body[span.start..span.start + bytes]
    }

    #[inline(always)]
    fn reserve(&mut self, more_bytes: usize) {
        if self.filled_bytes() + more_bytes > self.0.len() {
            self.reallocate(self.filled_bytes() + more_bytes);
        }
    }

    fn reallocate(&mut self, least_bytes: usize) {
        let front = self.0.get(..HEADER_BYTES + self.header().used_bytes);
        let runs = &self.0[self.run_offset(0)..];
        self.0 = with_room_between(front.unwrap_or(&[0; HEADER_BYTES]), runs, least_bytes);
    }

    #[inline(always)]
    fn filled_bytes(&self) -> usize {
        HEADER_BYTES + self.header().used_bytes + self.run_count() * RUN_BYTES
    }

    #[inline]
    fn run_offset(&self, at: usize) -> usize {
        self.0.len() - (self.run_count() - at) * RUN_BYTES
    }

    #[inline(always)]
    fn header(&self) -> Header {
        let bits = self.0.first_chunk().map_or(0, |bytes| u64::from_le_bytes(*bytes)) as usize;
        Header {
            stamp: (bits >> 32) as u32,
            used_bytes: bits >> 19 & 0x1fff,
            len: bits >> 6 & 0x1fff,
            has_runs: bits & 0x20 != 0,
            pops: bits & 0x1f,
        }
    }

    #[inline(always)]
    fn set_header(&mut self, Header { used_bytes, len, pops, has_runs, stamp }: Header) {
        let bits = used_bytes << 19 | len << 6 | usize::from(has_runs) << 5 | pops;
        let bits = u64::from(stamp) << 32 | bits as u64;
        self.0[..HEADER_BYTES].copy_from_slice(&bits.to_le_bytes());
    }
}

/// The runs at the end of the allocation, which are none while the header has the only one.
impl Runs for Packed {
    #[inline(always)]
    fn run_count(&self) -> usize {
        let Header { has_runs, stamp, .. } = self.header();
        if has_runs { stamp as usize } else { 0 }
    }

    #[inline]
    fn run(&self, at: usize) -> Run {
        let bytes = self.0[self.run_offset(at)..].first_chunk().expect("a run is here");
        let [low, high, first @ ..]: [u8; RUN_BYTES] = *bytes;
        Run::new(u16::from_le_bytes([low, high]).into(), Tick(u32::from_le_bytes(first)))
    }

    #[inline]
    fn set_run(&mut self, at: usize, run: Run) {
        let (offset, bits) = (self.run_offset(at), u64::from(run.first.0) << 16 | run.len as u64);
        self.0[offset..][..RUN_BYTES].copy_from_slice(&bits.to_le_bytes()[..RUN_BYTES]);
    }

    fn insert_run(&mut self, at: usize, run: Run) {
        self.reserve(RUN_BYTES);
        let (header, start, stop) = (self.header(), self.run_offset(0), self.run_offset(at));
        self.0.copy_within(start..stop, start - RUN_BYTES);
        self.set_header(Header { stamp: header.stamp + 1, ..header });
        self.set_run(at, run);
    }

    fn remove_run(&mut self, at: usize) {
        let (header, start, stop) = (self.header(), self.run_offset(0), self.run_offset(at));
        self.0.copy_within(start..stop, start + RUN_BYTES);
        self.set_header(Header { stamp: header.stamp - 1, ..header });
    }
}

#[inline(always)]
fn edge_len(body_len: usize) -> usize {
    if body_len < INTEGER.into() { 1 } else { 2 }
}

#[inline(always)]
fn packed_len(word: &Word) -> usize {
    word.packed_len() + 2 * edge_len(word.packed_len())
}

/// Fills `room`, which is [`packed_len`] long.
#[inline(always)]
fn pack(word: &Word, room: &mut [u8]) {
    let (len, last) = (word.packed_len(), room.len() - 1);
    let mark = match *word {
        Word::Int(number) => {
            pack_int(number, &mut room[1..last]);
            INTEGER | len as u8
        }
        Word::Bytes(bytes) if edge_len(len) == 1 => {
            room[1..last].copy_from_slice(bytes);
            len as u8
        }
        Word::Bytes(bytes) => {
            room[2..last - 1].copy_from_slice(bytes);
            (room[1], room[last - 1]) = (len as u8, len as u8);
            LONG | (len >> 8) as u8
        }
    };
    (room[0], room[last]) = (mark, mark);
}

/// The element at one end of `packed`, and how many bytes it takes.
#[inline(always)]
fn unpack(packed: &[u8], end: End) -> Option<(Word<'_>, usize)> {
    let is_left = end == End::Left;
    let body = |edge: usize, len: usize| {
        &packed[if is_left { edge } else { packed.len() - edge - len }..][..len]
    };
    Some(match *if is_left { packed.first() } else { packed.last() }? {
        len @ ..INTEGER => (Word::Bytes(body(1, len.into())), usize::from(len) + 2),
        mark @ INTEGER..LONG => {
            let len = usize::from(mark - INTEGER);
            (Word::Int(unpack_int(body(1, len))), len + 2)
        }
        mark @ LONG.. => {
            let len = usize::from(mark - LONG) << 8 | usize::from(body(1, 1)[0]);
            (Word::Bytes(body(2, len)), len + EDGES_BYTES)
        }
    })
}
