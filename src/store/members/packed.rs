//! A small collection in one allocation, laid out as a slotted page.
//!
//! The bytes are `header records room slots`. Each record has a slot of two bytes with its length,
//! and the slots run backwards from the end, so adding a last record moves nothing.

use std::ops::Range;

use super::slots::{Iter, SLOT_BYTES, Slots, tag_of};
use crate::store::buffer::{is_roomy, size_class, with_room_between};
use crate::store::record::Record;

const HEADER_BYTES: usize = 4;
/// Up to this many records, reading them all is faster than hashing a name.
const WALKED_RECORDS: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    /// No record is over 255 bytes, and the other byte of its slot is a hash of its name.
    Short,
    /// A length takes the whole slot.
    Long,
    /// Sorted integers of one width, without slots.
    Integers,
}

#[derive(Clone, Copy)]
pub(super) struct Header {
    /// By the records. It is below 2^20.
    pub used_bytes: usize,
    /// It is below 2^10.
    pub len: usize,
    pub layout: Layout,
}

impl Header {
    #[inline]
    fn slots_bytes(self) -> usize {
        if self.layout == Layout::Integers { 0 } else { self.len * SLOT_BYTES }
    }

    #[inline]
    fn total_bytes(self) -> usize {
        HEADER_BYTES + self.used_bytes + self.slots_bytes()
    }
}

/// Some neighbouring records, or the place between two.
#[derive(Clone, Debug)]
pub struct Span {
    pub positions: Range<usize>,
    bytes: Range<usize>,
}

/// It takes no memory until it has a record. Its user keeps it within the bounds of the header
/// and the layout.
#[derive(Clone, Debug, Default)]
pub struct Packed<const PAIRED: bool>(Box<[u8]>);

impl<const PAIRED: bool> Packed<PAIRED> {
    #[inline]
    pub fn len(&self) -> usize {
        self.header().len
    }

    #[inline(always)]
    pub fn find(&self, name: &[u8]) -> Option<(Span, Record<'_, PAIRED>)> {
        let (position, bytes) = self.search(name)?;
        let record = Record::unpack(&self.records()[bytes.clone()]);
        Some((Span { positions: position..position + 1, bytes }, record))
    }

    #[inline]
    pub fn span(&self, positions: Range<usize>) -> Span {
        let slots = self.slots();
        let start = slots.bytes_of(0..positions.start);
        Span { bytes: start..start + slots.bytes_of(positions.clone()), positions }
    }

    /// The place before the first record that fails `is_before`. All that pass come before it.
    pub fn partition(&self, is_before: impl Fn(Record<PAIRED>) -> bool) -> Span {
        let (slots, records) = (self.slots(), self.records());
        let (mut left, mut start) = (0..slots.all.len(), 0);
        while !left.is_empty() {
            let middle = left.start.midpoint(left.end);
            let at = start + slots.bytes_of(left.start..middle);
            let end = at + slots.bytes_of(middle..middle + 1);
            if is_before(Record::unpack(&records[at..end])) {
                (left.start, start) = (middle + 1, end);
            } else {
                left.end = middle;
            }
        }
        Span { positions: left, bytes: start..start }
    }

    /// The place after the last record.
    #[inline]
    pub fn end(&self) -> Span {
        let Header { used_bytes, len, .. } = self.header();
        Span { positions: len..len, bytes: used_bytes..used_bytes }
    }

    #[inline]
    pub fn range(&self, positions: Range<usize>) -> Iter<'_, PAIRED> {
        let (slots, records) = (self.slots(), self.records());
        let bytes = if positions.len() == slots.all.len() {
            0..records.len()
        } else {
            self.span(positions.clone()).bytes
        };
        Iter { records: &records[bytes], slots: slots.part(positions) }
    }

    /// Puts `record` in the place of one record, or between two.
    pub fn put(&mut self, place: Span, record: Record<PAIRED>) {
        let (len, position, start) =
            (record.packed_len(), place.positions.start, place.bytes.start);
        let (is_new, shrinks) = (place.positions.is_empty(), len < place.bytes.len());
        self.splice(place, 1, len);
        record.pack(&mut self.0[HEADER_BYTES + start..][..len]);
        let (layout, slot) = (self.header().layout, self.0.len() - (position + 1) * SLOT_BYTES);
        self.0[slot] = len as u8;
        if layout == Layout::Long {
            self.0[slot + 1] = (len >> 8) as u8;
        } else if is_new {
            self.0[slot + 1] = tag_of(record.name);
        }
        if shrinks {
            self.shrink();
        }
    }

    pub fn remove(&mut self, span: Span) {
        self.cut(span);
        self.shrink();
    }

    pub fn remove_named(&mut self, name: &[u8]) -> bool {
        self.find(name).map(|(span, _)| span).map(|span| self.remove(span)).is_some()
    }

    /// Removes records and keeps their room.
    pub fn cut(&mut self, span: Span) {
        self.splice(span, 0, 0);
    }

    /// Changes to the [`Layout::Long`].
    pub fn allow_long(&mut self) {
        let header = self.header();
        if header.layout == Layout::Short {
            self.set_header(Header { layout: Layout::Long, ..header });
            let slots = self.0.len() - header.slots_bytes();
            self.0[slots..].iter_mut().skip(1).step_by(SLOT_BYTES).for_each(|tag| *tag = 0);
        }
    }

    /// An empty one with room for `len` records of `bytes` in all.
    pub fn with_room(len: usize, bytes: usize) -> Self {
        Self(with_room_between(&[], &[], HEADER_BYTES + bytes + len * SLOT_BYTES))
    }

    /// Gives the unused room back if there is much.
    #[inline]
    pub fn shrink(&mut self) {
        let header = self.header();
        if header.len > 0 && is_roomy(&self.0, header.total_bytes()) {
            self.reallocate(header.total_bytes());
        }
    }

    /// Gives all the unused room back.
    pub fn fit(&mut self) {
        let total_bytes = self.header().total_bytes();
        if size_class(total_bytes) < self.0.len() {
            self.reallocate(total_bytes);
        }
    }

    #[inline(always)]
    pub(super) fn header(&self) -> Header {
        let bits = self.0.first_chunk().map_or(0, |bytes| u32::from_le_bytes(*bytes)) as usize;
        let layout = match bits >> 30 {
            0 => Layout::Short,
            1 => Layout::Long,
            _ => Layout::Integers,
        };
        Header { used_bytes: bits >> 10 & 0xf_ffff, len: bits & 0x3ff, layout }
    }

    /// Grows the buffer if the header needs that. Only the header changes in it.
    #[inline]
    pub(super) fn set_header(&mut self, header: Header) {
        if header.total_bytes() > self.0.len() {
            self.reallocate(header.total_bytes());
        }
        let bits = (header.layout as usize) << 30 | header.used_bytes << 10 | header.len;
        self.0[..HEADER_BYTES].copy_from_slice(&(bits as u32).to_le_bytes());
    }

    #[inline(always)]
    pub(super) fn records(&self) -> &[u8] {
        self.0.get(HEADER_BYTES..HEADER_BYTES + self.header().used_bytes).unwrap_or_default()
    }

    /// The records and the room after them.
    #[inline]
    pub(super) fn body_mut(&mut self) -> &mut [u8] {
        &mut self.0[HEADER_BYTES..]
    }

    #[inline(always)]
    fn slots(&self) -> Slots<'_> {
        let header = self.header();
        let all = self.0[self.0.len() - header.len * SLOT_BYTES..].as_chunks().0;
        Slots { all, len_mask: if header.layout == Layout::Long { 0xffff } else { 0xff } }
    }

    fn search(&self, name: &[u8]) -> Option<(usize, Range<usize>)> {
        let (slots, records) = (self.slots(), self.records());
        if slots.all.len() > WALKED_RECORDS && self.header().layout == Layout::Short {
            return self.search_tags(name);
        }
        let mut end = 0;
        slots.all.iter().rev().enumerate().find_map(|(position, slot)| {
            let bytes = end..end + slots.len_in(*slot);
            end = bytes.end;
            Record::<PAIRED>::is_named(&records[bytes.clone()], name).then_some((position, bytes))
        })
    }

    #[inline(never)]
    fn search_tags(&self, name: &[u8]) -> Option<(usize, Range<usize>)> {
        let (slots, records) = (self.slots(), self.records());
        let (mut passed, mut start) = (0, 0);
        let hits = memchr::memrchr_iter(tag_of(name), slots.all.as_flattened());
        hits.filter(|at| at % SLOT_BYTES == 1).find_map(|at| {
            let position = slots.all.len() - 1 - at / SLOT_BYTES;
            start += slots.bytes_of(std::mem::replace(&mut passed, position)..position);
            let bytes = start..start + slots.len_in(slots.all[at / SLOT_BYTES]);
            Record::<PAIRED>::is_named(&records[bytes.clone()], name).then_some((position, bytes))
        })
    }

    /// Replaces `span` with room for `len` records of `bytes` in all.
    #[inline(always)]
    fn splice(&mut self, span: Span, len: usize, bytes: usize) {
        let old = self.header();
        let used_bytes = old.used_bytes - span.bytes.len() + bytes;
        self.set_header(Header { used_bytes, len: old.len - span.positions.len() + len, ..old });
        if span.positions.end == old.len {
            return;
        }
        let body = self.body_mut();
        if bytes != span.bytes.len() {
            body.copy_within(span.bytes.end..old.used_bytes, span.bytes.start + bytes);
        }
        if len != span.positions.len() {
            let start = body.len() - old.slots_bytes();
            let later = start..body.len() - span.positions.end * SLOT_BYTES;
            body.copy_within(later, start + span.positions.len() * SLOT_BYTES - len * SLOT_BYTES);
        }
    }

    fn reallocate(&mut self, least_bytes: usize) {
        let header = self.header();
        let front = self.0.get(..HEADER_BYTES + header.used_bytes).unwrap_or_default();
        let slots = &self.0[self.0.len() - header.slots_bytes()..];
        self.0 = with_room_between(front, slots, least_bytes);
    }
}
