//! A small collection in one allocation, laid out as a slotted page.
//!
//! The bytes are `header records room slots`. Each record has a slot with its length,
//! and the slots run backwards from the end, so adding a last record moves nothing.

use std::ops::Range;

use super::slots::{Iter, SLOT_BYTES, Slots, tag_of};
use crate::store::buffer::{is_roomy, size_class, with_room_between};
use crate::store::record::Record;

const HEADER_BYTES: usize = 4;
/// The most bytes of records in the [`Layout::Long`], which is all ones.
pub(super) const LONG_BYTES: usize = 0x1fff;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    /// No record is over 255 bytes, which leaves half of a slot for the tag.
    Short,
    /// A length takes most of the slot.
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
    #[inline(always)]
    fn len_mask(self) -> u16 {
        if self.layout == Layout::Long { LONG_BYTES as u16 } else { 0xff }
    }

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
        let records = self.records();
        let is_named = |bytes| Record::<PAIRED>::name_in(&records[bytes]) == name;
        let (position, bytes) = self.slots().find(tag_of(name), is_named)?;
        let record = Record::unpack(&records[bytes.clone()]);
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
        // A queue is added to at the back and read at the front, so those are tried first.
        if self.walk(left.clone(), true).next().is_none_or(&is_before) {
            return Span { positions: left.end..left.end, bytes: records.len()..records.len() };
        }
        let mut middle = 0;
        left.end -= 1;
        while !left.is_empty() {
            let at = start + slots.bytes_of(left.start..middle);
            let end = at + slots.len_at(middle);
            if is_before(Record::unpack(&records[at..end])) {
                (left.start, start) = (middle + 1, end);
            } else {
                left.end = middle;
            }
            middle = left.start.midpoint(left.end);
        }
        Span { positions: left, bytes: start..start }
    }

    /// The records at `positions`, from the last down if `backwards`.
    #[inline(always)]
    pub fn walk(&self, positions: Range<usize>, backwards: bool) -> Iter<'_, PAIRED> {
        let (slots, records) = (self.slots(), self.records());
        let passed = if backwards { positions.end..slots.all.len() } else { 0..positions.start };
        let bytes = if passed.is_empty() { 0 } else { slots.bytes_of(passed) };
        let records = if backwards { &records[..records.len() - bytes] } else { &records[bytes..] };
        Iter { records, slots: slots.part(positions), backwards }
    }

    /// Adds a last record.
    #[inline(always)]
    pub fn push(&mut self, record: Record<PAIRED>) {
        let old = self.header();
        let used_bytes = old.used_bytes + record.packed_len();
        self.set_header(Header { used_bytes, len: old.len + 1, ..old });
        self.write(old.len, old.used_bytes..used_bytes, old.len_mask(), record);
    }

    /// Puts `record` in the place of one record, or between two.
    pub fn put(&mut self, place: Span, record: Record<PAIRED>) {
        let (len, position, start) =
            (record.packed_len(), place.positions.start, place.bytes.start);
        let (len_mask, old_len) = (self.header().len_mask(), place.bytes.len());
        if len != old_len || place.positions.is_empty() {
            self.splice(place, 1, len);
        }
        self.write(position, start..start + len, len_mask, record);
        if len < old_len {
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
            for [_, high] in self.0[slots..].as_chunks_mut().0 {
                *high &= !(LONG_BYTES >> 8) as u8;
            }
        }
    }

    /// An empty one with room for `len` records of `bytes` in all.
    pub fn with_room(len: usize, bytes: usize) -> Self {
        Self(with_room_between(&[0; HEADER_BYTES], &[], HEADER_BYTES + bytes + len * SLOT_BYTES))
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
    #[inline(always)]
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
        Slots { all, len_mask: header.len_mask() }
    }

    #[inline(always)]
    fn write(
        &mut self,
        position: usize,
        bytes: Range<usize>,
        len_mask: u16,
        record: Record<PAIRED>,
    ) {
        let slot = tag_of(record.name) & !len_mask | bytes.len() as u16;
        let at = self.0.len() - (position + 1) * SLOT_BYTES;
        self.0[at..at + SLOT_BYTES].copy_from_slice(&slot.to_le_bytes());
        record.pack(&mut self.body_mut()[bytes]);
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

    #[inline(never)]
    fn reallocate(&mut self, least_bytes: usize) {
        let header = self.header();
        let front = self.0.get(..HEADER_BYTES + header.used_bytes).unwrap_or(&[]);
        let slots = &self.0[self.0.len() - header.slots_bytes()..];
        self.0 = with_room_between(front, slots, least_bytes);
    }
}
