//! A short list in one allocation of the least size: a header, and then elements as in a chunk.

use std::ops::{ControlFlow, Range};

use smallvec::SmallVec;

use super::edit::is_same;
use super::element::{Element, End, elements};
use crate::store::buffer::{is_roomy, with_room_between};

const HEADER_BYTES: usize = 4;
/// As much as Redis keeps in one listpack.
const MAX_BYTES: usize = 8192;
/// After this many pops, a list counts as a queue in use.
const BUSY_POPS: usize = 31;

/// None of its elements has a tag. It takes no memory until it has one.
#[derive(Clone, Debug, Default)]
pub(super) struct Packed(Box<[u8]>);

#[derive(Clone, Copy)]
struct Header {
    used_bytes: usize,
    len: usize,
    pops: usize,
}

impl Packed {
    #[inline]
    pub fn len(&self) -> usize {
        self.header().len
    }

    #[inline]
    pub fn packed(&self) -> &[u8] {
        self.0.get(HEADER_BYTES..HEADER_BYTES + self.header().used_bytes).unwrap_or_default()
    }

    #[inline]
    pub fn has_room_for(&self, packed_bytes: usize) -> bool {
        self.header().used_bytes + packed_bytes <= MAX_BYTES
    }

    #[inline]
    pub fn is_busy(&self) -> bool {
        self.header().pops == BUSY_POPS
    }

    pub fn push(&mut self, end: End, bytes: &[u8]) {
        self.insert(if end == End::Left { 0 } else { self.header().used_bytes }, bytes);
    }

    pub fn pop<R>(&mut self, end: End, take: impl FnOnce(&[u8]) -> R) -> Option<R> {
        let (packed, element) = (self.packed(), Element::unpack(self.packed(), end)?);
        let offset = if end == End::Left { 0 } else { packed.len() - element.packed_len() };
        let (span, taken) = (offset..offset + element.packed_len(), take(element.bytes));
        self.cut(span, 1, 1);
        Some(taken)
    }

    pub fn trim(&mut self, end: End, count: usize) {
        let (count, used) = (count.min(self.len()), self.header().used_bytes);
        if let Some((offset, innermost)) = elements(self.packed(), end).take(count).last() {
            let span =
                if end == End::Left { 0..offset + innermost.packed_len() } else { offset..used };
            self.cut(span, count, 0);
        }
    }

    pub fn remove(&mut self, value: &[u8], from: End, most: usize) -> usize {
        let mut offsets: SmallVec<[usize; 4]> = self.offsets_of(value, from).take(most).collect();
        if from == End::Left {
            offsets.reverse();
        }
        for offset in &offsets {
            self.cut(*offset..offset + Element::plain(value).packed_len(), 1, 1);
        }
        offsets.len()
    }

    pub fn positions(
        &self,
        value: &[u8],
        from: End,
        within: usize,
        visit: impl FnMut(usize) -> ControlFlow<()>,
    ) {
        let near = elements(self.packed(), from).take(within).enumerate();
        let found = near.filter(|(_, (_, element))| is_same(element.bytes, value));
        let position = |(nth, _)| if from == End::Left { nth } else { self.len() - 1 - nth };
        let _ = found.map(position).try_for_each(visit);
    }

    pub fn insert_beside(&mut self, pivot: &[u8], side: End, bytes: &[u8]) -> bool {
        let past = if side == End::Left { 0 } else { Element::plain(pivot).packed_len() };
        let found = self.offsets_of(pivot, End::Left).next();
        found.map(|offset| self.insert(offset + past, bytes)).is_some()
    }

    pub fn set(&mut self, position: usize, bytes: &[u8]) -> bool {
        let Some((offset, old)) = elements(self.packed(), End::Left).nth(position) else {
            return false;
        };
        let (span, new) = (offset..offset + old.packed_len(), Element::plain(bytes));
        new.pack(self.splice(span, new.packed_len(), 0));
        true
    }

    /// Adds `count` elements that are packed already.
    pub fn append(&mut self, packed: &[u8], count: usize) {
        let used_bytes = self.header().used_bytes;
        self.splice(used_bytes..used_bytes, packed.len(), count).copy_from_slice(packed);
    }

    fn offsets_of(&self, value: &[u8], from: End) -> impl Iterator<Item = usize> {
        let all = elements(self.packed(), from);
        all.filter(move |(_, element)| is_same(element.bytes, value)).map(|(offset, _)| offset)
    }

    #[inline]
    fn insert(&mut self, offset: usize, bytes: &[u8]) {
        let element = Element::plain(bytes);
        element.pack(self.splice(offset..offset, element.packed_len(), 1));
    }

    /// Removes `count` neighbouring elements, which counts as so many `pops`.
    #[inline]
    fn cut(&mut self, span: Range<usize>, count: usize, pops: usize) {
        let old = self.header();
        let (used_bytes, len) = (old.used_bytes - span.len(), old.len - count);
        self.set_header(Header { used_bytes, len, pops: BUSY_POPS.min(old.pops + pops) });
        if span.end < old.used_bytes {
            self.0[HEADER_BYTES..].copy_within(span.end..old.used_bytes, span.start);
        }
        let total_bytes = HEADER_BYTES + used_bytes;
        if len > 0 && is_roomy(&self.0, total_bytes) {
            self.0 = with_room_between(&self.0[..total_bytes], &[], total_bytes);
        }
    }

    /// Replaces `span` with room for `bytes`, which hold `added` elements more than it did.
    #[inline(always)]
    fn splice(&mut self, span: Range<usize>, bytes: usize, added: usize) -> &mut [u8] {
        let old = self.header();
        let used_bytes = old.used_bytes - span.len() + bytes;
        if HEADER_BYTES + used_bytes > self.0.len() {
            self.0 = with_room_between(&self.0, &[], HEADER_BYTES + used_bytes);
        }
        self.set_header(Header { used_bytes, len: old.len + added, ..old });
        let body = &mut self.0[HEADER_BYTES..];
        if span.end < old.used_bytes {
            body.copy_within(span.end..old.used_bytes, span.start + bytes);
        }
        &mut body[span.start..span.start + bytes]
    }

    #[inline(always)]
    fn header(&self) -> Header {
        let bits = self.0.first_chunk().map_or(0, |bytes| u32::from_le_bytes(*bytes)) as usize;
        Header { used_bytes: bits >> 18, len: bits >> 5 & 0x1fff, pops: bits & 0x1f }
    }

    #[inline(always)]
    fn set_header(&mut self, Header { used_bytes, len, pops }: Header) {
        let bits = (used_bytes << 18 | len << 5 | pops) as u32;
        self.0[..HEADER_BYTES].copy_from_slice(&bits.to_le_bytes());
    }
}
