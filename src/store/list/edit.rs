//! Finds elements by value, and changes a chunked list away from its ends.

use std::ops::ControlFlow;

use smallvec::SmallVec;

use super::index::Digest;
use super::{ChunkId, Chunked, Element, End, Runs, Tick};

/// A search that reads this many chunks without the index's help goes on to index some.
const SLOW_SEARCH_CHUNKS: usize = 3;

/// Where an element is. A change keeps only the spots left of it valid.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Spot {
    pub chunk: ChunkId,
    pub offset: usize,
    /// Its position in its chunk.
    pub nth: usize,
}

/// An element that a search found.
pub(super) struct Hit<'a> {
    pub spot: Spot,
    pub element: Element<'a>,
}

impl Chunked {
    #[inline]
    pub fn remove(&mut self, value: &[u8], from: End, most: usize) -> usize {
        let mut spots = SmallVec::<[Spot; 4]>::new();
        self.search(value, from, usize::MAX, |_, hit| {
            spots.push(hit.spot);
            if spots.len() < most { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
        if from == End::Left {
            spots.reverse();
        }
        spots.iter().for_each(|spot| self.remove_at(*spot));
        spots.len()
    }

    pub fn positions(
        &mut self,
        value: &[u8],
        from: End,
        within: usize,
        mut visit: impl FnMut(usize) -> ControlFlow<()>,
    ) {
        let mut chunk_start = (ChunkId::LEFT, 0);
        self.search(value, from, within, |list, hit| {
            if chunk_start.0 != hit.spot.chunk {
                chunk_start = (hit.spot.chunk, list.len_before(hit.spot.chunk));
            }
            let position = chunk_start.1 + hit.spot.nth;
            let distance = if from == End::Left { position } else { list.len - 1 - position };
            if distance < within { visit(position) } else { ControlFlow::Break(()) }
        });
    }

    pub fn insert_beside(&mut self, pivot: &[u8], side: End, bytes: &[u8], now: Tick) -> bool {
        let mut found = None;
        self.search(pivot, End::Left, usize::MAX, |_, hit| {
            let past = if side == End::Left { 0 } else { hit.element.packed_len() };
            let Spot { chunk, offset, nth } = hit.spot;
            found = Some(Spot { chunk, offset: offset + past, nth: nth + side as usize });
            ControlFlow::Break(())
        });
        let Some(spot) = found else {
            return false;
        };
        self.arrivals.arrive_inside(self.len_before(spot.chunk) + spot.nth, now);
        self.insert_at(spot, Element::plain(bytes));
        self.split_if_overgrown(spot.chunk);
        true
    }

    pub fn set(&mut self, position: usize, bytes: &[u8]) -> bool {
        let (chunk, nth) = self.seek(position);
        let Some((offset, _)) = self.chunk(chunk).elements(End::Left).nth(nth) else {
            return false;
        };
        self.replace_at(Spot { chunk, offset, nth }, Element::plain(bytes));
        self.split_if_overgrown(chunk);
        true
    }

    /// Visits the elements equal to `value` in order, at least as far as `within` from `from`.
    #[inline]
    pub(super) fn search(
        &mut self,
        value: &[u8],
        from: End,
        within: usize,
        mut visit: impl FnMut(&Self, Hit) -> ControlFlow<()>,
    ) {
        let (mut id, last) = (ChunkId::at(from), ChunkId::at(from.opposite()));
        let (mut read, mut unaided, mut digest) = (0, 0, None);
        while self.search_chunk(id, value, from, &mut visit).is_continue() && id != last {
            read += self.chunk(id).len();
            if read >= within {
                break;
            }
            let next = self.middle.as_ref().and_then(|middle| {
                middle.next_with(*digest.get_or_insert_with(|| Digest::of(value)), id, from)
            });
            unaided += usize::from(next.is_some_and(|(_, aided)| !aided));
            id = next.map_or(last, |(id, _)| id);
        }
        if unaided >= SLOW_SEARCH_CHUNKS {
            self.middle_mut().index_more(from, read);
        }
    }

    #[inline]
    fn search_chunk(
        &self,
        id: ChunkId,
        value: &[u8],
        from: End,
        visit: &mut impl FnMut(&Self, Hit) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let chunk = self.chunk(id);
        if id.end().is_none() {
            chunk.warm();
        }
        for (read, (offset, element)) in chunk.elements(from).enumerate() {
            if is_same(element.bytes, value) {
                let nth = if from == End::Left { read } else { chunk.len() - 1 - read };
                visit(self, Hit { spot: Spot { chunk: id, offset, nth }, element })?;
            }
        }
        ControlFlow::Continue(())
    }

    #[inline]
    pub(super) fn at(&self, spot: Spot) -> Element<'_> {
        self.chunk(spot.chunk).at(spot.offset)
    }

    #[inline]
    pub(super) fn remove_at(&mut self, spot: Spot) {
        if self.arrivals.run_count() == 1 {
            self.arrivals.pop(End::Left, 1);
        } else {
            self.note_departure(spot);
        }
        self.cut_at(spot);
    }

    #[inline(never)]
    fn note_departure(&mut self, spot: Spot) {
        let before = self.len_before(spot.chunk) + spot.nth;
        let after = self.len - 1 - before;
        let from = if before < after { End::Left } else { End::Right };
        self.arrivals.depart(from, before.min(after), 1);
    }

    /// Leaves the arrivals to the caller, as [`Self::insert_at`] does.
    #[inline]
    fn cut_at(&mut self, spot: Spot) {
        if self.ledger.is_in_use() {
            self.ledger.close(self.at(spot).tag());
        }
        match spot.chunk.end() {
            Some(end) => self.ends[end as usize].remove(spot.offset),
            None => self.middle_mut().remove(spot.chunk, spot.offset),
        }
        self.len -= 1;
        self.reset_if_empty();
    }

    pub(super) fn replace_at(&mut self, spot: Spot, element: Element) {
        let offset = spot.offset + self.at(spot).packed_len();
        self.insert_at(Spot { offset, ..spot }, element);
        self.cut_at(spot);
    }

    fn insert_at(&mut self, spot: Spot, element: Element) {
        self.ledger.open(element.tag());
        match spot.chunk.end() {
            Some(end) => self.ends[end as usize].insert(spot.offset, element),
            None => self.middle_mut().insert(spot.chunk, spot.offset, element),
        }
        self.len += 1;
    }

    fn split_if_overgrown(&mut self, id: ChunkId) {
        if !self.chunk(id).is_overgrown() {
            return;
        }
        match id.end() {
            Some(end) => {
                let mut inner = self.ends[end as usize].split_off(end.opposite());
                self.middle_mut().seal(end, &mut inner);
            }
            None => self.middle_mut().split(id),
        }
    }

    fn len_before(&self, id: ChunkId) -> usize {
        match id.end() {
            Some(End::Left) => 0,
            Some(End::Right) => self.len - self.ends[1].len(),
            None => self.ends[0].len() + self.middle().spine.len_before(id),
        }
    }
}

/// Jobs tend to have one length and to differ near an end, so the ends are compared first.
#[inline]
pub(super) fn is_same(one: &[u8], other: &[u8]) -> bool {
    one.len() == other.len()
        && one.first_chunk::<16>() == other.first_chunk()
        && one.last_chunk::<16>() == other.last_chunk()
        && one == other
}
