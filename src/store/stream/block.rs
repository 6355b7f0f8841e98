//! A run of entries packed into one buffer.
//!
//! The buffer starts with the field names of its first entry, as a count and that many words. An
//! entry is its id, relative to the block's, and its count of fields, which is zero if it has
//! those same names and only its values follow. A word is twice its length and then its bytes,
//! or an odd number that holds an integer. All numbers are varints.

use std::ops::Range;

use super::StreamId;
use crate::log::{put_varint, take_varint};
use crate::resp::Args;
use crate::resp::number::parse_int;
use crate::store::buffer::size_class;

/// A block is sized for at least this many entries, within the bounds below.
const TARGET_ENTRIES: usize = 48;
const MIN_FULL_BYTES: usize = 4096;
/// Every entry starts below this, so its offset takes two bytes.
const MAX_FULL_BYTES: usize = 1 << 16;
const MAX_SHARED_NAME_BYTES: usize = 4096;
/// What an id with its count of fields, and a word's length, seldom take more than.
const HEAD_BYTES: usize = 8;
const LENGTH_BYTES: usize = 2;

#[derive(Debug)]
pub struct Block {
    /// No id in the block is below it.
    base: StreamId,
    bytes: Vec<u8>,
    starts: Vec<u16>,
    /// How many removed entries still have their bytes here.
    removed: u32,
    full_bytes: u32,
}

/// A block is cloned in order to be changed, so the clone gets the same room to grow.
impl Clone for Block {
    fn clone(&self) -> Self {
        fn with_room<T: Copy>(items: &Vec<T>) -> Vec<T> {
            let mut copy = Vec::with_capacity(items.capacity());
            copy.extend_from_slice(items);
            copy
        }
        Self { bytes: with_room(&self.bytes), starts: with_room(&self.starts), ..*self }
    }
}

/// An entry where it lies.
#[derive(Clone, Copy)]
pub struct StreamEntry<'a> {
    pub id: StreamId,
    pub fields: usize,
    shared_names: Option<&'a [u8]>,
    words: &'a [u8],
}

impl StreamEntry<'_> {
    /// Visits its fields and values in turn.
    #[inline]
    pub fn for_each_word(mut self, mut visit: impl FnMut(&[u8])) {
        let mut digits = itoa::Buffer::new();
        for _ in 0..self.fields {
            visit(take_word(self.shared_names.as_mut().unwrap_or(&mut self.words), &mut digits));
            visit(take_word(&mut self.words, &mut digits));
        }
    }
}

impl Block {
    /// A block of one entry. One that `follows` another is likely to fill up.
    pub fn new(id: StreamId, words: Args, follows: bool) -> Self {
        let names = words.iter().step_by(2);
        let entry_bytes = most_bytes(words, false);
        let full_bytes = (entry_bytes * TARGET_ENTRIES).clamp(MIN_FULL_BYTES, MAX_FULL_BYTES);
        let mut block = Self {
            base: id,
            bytes: Vec::with_capacity(entry_bytes.max(if follows { MIN_FULL_BYTES } else { 0 })),
            starts: Vec::new(),
            removed: 0,
            full_bytes: full_bytes.next_power_of_two() as u32,
        };
        let name_bytes: usize = names.clone().map(|name| name.len() + LENGTH_BYTES).sum();
        let shares_names = name_bytes <= MAX_SHARED_NAME_BYTES;
        let shared = names.take(if shares_names { usize::MAX } else { 0 });
        put_varint(&mut block.bytes, shared.len() as u64);
        shared.for_each(|name| put_word(&mut block.bytes, name));
        block.append(id, words, shares_names);
        block
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.starts.len()
    }

    pub fn size_bytes(&self) -> usize {
        size_of::<Self>() + self.bytes.capacity() + self.starts.capacity() * size_of::<u16>()
    }

    /// Whether it may have room for the entry, which can be asked without making it unshared.
    #[inline]
    pub fn may_take(&self, words: Args) -> bool {
        self.bytes.len() + most_bytes(words, true) <= self.full_bytes as usize
    }

    /// Adds an entry whose id is above every other, if there is room.
    #[inline]
    pub fn push(&mut self, id: StreamId, words: Args) -> bool {
        let shares_names = self.has_names_of(words);
        let wanted = self.bytes.len() + most_bytes(words, shares_names);
        if wanted > self.full_bytes as usize {
            return false;
        }
        if wanted > self.bytes.capacity() {
            self.bytes.reserve_exact(size_class(wanted) - self.bytes.len());
        }
        self.append(id, words, shares_names);
        true
    }

    pub fn shrink(&mut self) {
        self.bytes.shrink_to_fit();
        self.starts.shrink_to_fit();
    }

    #[inline]
    pub fn entry(&self, at: usize) -> StreamEntry<'_> {
        let mut words = &self.bytes[self.starts[at].into()..];
        let id = self.take_id(&mut words);
        let mut names = &self.bytes[..];
        match take_number(&mut words) as usize {
            0 => {
                let fields = take_number(&mut names) as usize;
                StreamEntry { id, fields, shared_names: Some(names), words }
            }
            fields => StreamEntry { id, fields, shared_names: None, words },
        }
    }

    pub fn position(&self, id: StreamId) -> Option<usize> {
        self.starts.binary_search_by_key(&id, |start| self.id_at(*start)).ok()
    }

    /// Where the entries from `first` to `last` are, both included.
    #[inline]
    pub fn positions(&self, first: StreamId, last: StreamId) -> Range<usize> {
        let start = self.count_before(|id| id < first);
        start..self.count_before(|id| id <= last).max(start)
    }

    /// Bytes are given back once half of the entries are gone.
    pub fn remove(&mut self, positions: Range<usize>) {
        let mut old_rest = &self.bytes[..];
        self.removed += self.starts.drain(positions).len() as u32;
        if (self.removed as usize) < self.len() {
            return;
        }
        let names = take_number(&mut old_rest) as usize;
        let mut bytes = self.bytes[..self.end_of(old_rest, names)].to_vec();
        for at in 0..self.len() {
            let StreamEntry { fields, shared_names, words, .. } = self.entry(at);
            let end = self.end_of(words, if shared_names.is_some() { fields } else { fields * 2 });
            let start = std::mem::replace(&mut self.starts[at], bytes.len() as u16);
            bytes.extend_from_slice(&self.bytes[start.into()..end]);
        }
        (self.bytes, self.removed) = (bytes, 0);
        self.shrink();
    }

    /// The offset after the first `words` words of `rest`, which ends the buffer.
    fn end_of(&self, mut rest: &[u8], words: usize) -> usize {
        let mut digits = itoa::Buffer::new();
        (0..words).for_each(|_| _ = take_word(&mut rest, &mut digits));
        self.bytes.len() - rest.len()
    }

    #[inline]
    fn count_before(&self, is_before: impl Fn(StreamId) -> bool) -> usize {
        let is_before = |start: &u16| is_before(self.id_at(*start));
        match self.starts.last() {
            Some(last) if is_before(last) => self.len(),
            _ => self.starts.partition_point(is_before),
        }
    }

    #[inline]
    fn has_names_of(&self, words: Args) -> bool {
        let (mut rest, mut digits) = (&self.bytes[..], itoa::Buffer::new());
        take_number(&mut rest) as usize * 2 == words.len()
            && words.iter().step_by(2).all(|name| take_word(&mut rest, &mut digits) == *name)
    }

    #[inline]
    fn append(&mut self, id: StreamId, words: Args, shares_names: bool) {
        let bytes = &mut self.bytes;
        self.starts.push(bytes.len() as u16);
        put_varint(bytes, id.ms - self.base.ms);
        put_varint(bytes, id.sequence - if id.ms == self.base.ms { self.base.sequence } else { 0 });
        put_varint(bytes, if shares_names { 0 } else { words.len() as u64 / 2 });
        for pair in words.chunks_exact(2) {
            if !shares_names {
                put_word(bytes, pair[0]);
            }
            put_word(bytes, pair[1]);
        }
    }

    #[inline]
    fn id_at(&self, start: u16) -> StreamId {
        self.take_id(&mut &self.bytes[start.into()..])
    }

    #[inline]
    fn take_id(&self, rest: &mut &[u8]) -> StreamId {
        let (later_ms, sequence) = (take_number(rest), take_number(rest));
        let from = if later_ms == 0 { self.base.sequence } else { 0 };
        StreamId { ms: self.base.ms + later_ms, sequence: from + sequence }
    }
}

/// What an entry is likely to take at most.
#[inline]
fn most_bytes(words: Args, shares_names: bool) -> usize {
    let name_bytes = |name: &[u8]| if shares_names { 0 } else { name.len() + LENGTH_BYTES };
    let pairs =
        words.chunks_exact(2).map(|pair| name_bytes(pair[0]) + pair[1].len() + LENGTH_BYTES);
    HEAD_BYTES + pairs.sum::<usize>()
}

#[inline]
fn put_word(bytes: &mut Vec<u8>, word: &[u8]) {
    match parse_int(word).filter(|int| int.unsigned_abs() < 1 << 62) {
        Some(int) => put_varint(bytes, int.unsigned_abs() << 2 | u64::from(int < 0) << 1 | 1),
        None => {
            put_varint(bytes, (word.len() as u64) << 1);
            bytes.extend_from_slice(word);
        }
    }
}

#[inline]
fn take_word<'a: 'b, 'b>(rest: &mut &'a [u8], digits: &'b mut itoa::Buffer) -> &'b [u8] {
    let head = take_number(rest);
    match head & 3 {
        1 => digits.format((head >> 2) as i64).as_bytes(),
        3 => digits.format(-((head >> 2) as i64)).as_bytes(),
        _ => rest.split_off(..(head >> 1) as usize).expect("a block holds whole words"),
    }
}

#[inline(always)]
fn take_number(rest: &mut &[u8]) -> u64 {
    take_varint(rest).expect("a block holds whole numbers")
}
