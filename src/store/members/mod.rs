//! Hashes and sets: packed into one allocation while they are small, and then in a table.
//!
//! They leave a packed layout where Redis by default leaves the listpack or the intset, and never
//! go back. So the order of the members, and whether a scan comes in pages, are as in Redis.

mod integers;
mod packed;
mod slots;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::sync::Arc;

use integers::Integers;
pub(super) use packed::Packed;
use packed::{LONG_BYTES, Layout};
pub(super) use slots::Iter as Records;

use super::record::{Record, Word};
use super::table::{RowEdit, Table};
use super::{Contents, Excerpt};
use crate::resp::number::parse_int;

/// Redis's limits: on a name or value in a listpack, on the members of a set or sorted set in one,
/// on the fields of a hash in one, and on an intset.
pub(super) const SHORT_BYTES: usize = 64;
pub(super) const SHORT_MEMBERS: usize = 128;
const SHORT_FIELDS: usize = 512;
const INTEGERS: usize = 512;
/// With a longer name or value, a collection stays packed up to this size.
const LONG_MEMBERS: usize = 32;

/// Fields and their values.
pub type Hash = Members<true>;
/// Members whose values are all empty.
pub type Set = Members<false>;

/// The encoding that Redis would have for a collection with the same history.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    Intset,
    Listpack,
    Table,
}

/// Members have positions `0..len`. Unless the encoding is an intset, a change only ever moves
/// them to a lower one.
#[derive(Clone, Debug)]
pub struct Members<const PAIRED: bool>(Form<PAIRED>);

#[derive(Clone, Debug)]
enum Form<const PAIRED: bool> {
    Packed(Packed<PAIRED>),
    Table(Arc<Table<PAIRED>>),
}

impl<const PAIRED: bool> Default for Members<PAIRED> {
    fn default() -> Self {
        Self(Form::Packed(Packed::default()))
    }
}

impl<const PAIRED: bool> Contents for Members<PAIRED> {
    #[inline]
    fn size(&self) -> usize {
        match &self.0 {
            Form::Packed(packed) => packed.len(),
            Form::Table(table) => table.len(),
        }
    }

    fn allocations(&self) -> usize {
        if self.is_large() { self.size() } else { 1 }
    }

    fn row_edits(&mut self) -> Option<&mut Option<Vec<RowEdit>>> {
        if let Form::Table(table) = &mut self.0 {
            Some(&mut Arc::make_mut(table).edits)
        } else {
            None
        }
    }
}

impl<const PAIRED: bool> Excerpt for Members<PAIRED> {
    fn excerpt(&self, positions: Range<usize>) -> (Self, usize) {
        let Form::Table(table) = &self.0 else {
            return (self.clone(), 0);
        };
        let (table, skipped) = table.excerpt(positions);
        (Self(Form::Table(table.into())), skipped)
    }
}

impl<const PAIRED: bool> Members<PAIRED> {
    const MOST_SHORT: usize = if PAIRED { SHORT_FIELDS } else { SHORT_MEMBERS };

    pub fn encoding(&self) -> Encoding {
        match &self.0 {
            Form::Packed(packed) if is_integers(packed) => Encoding::Intset,
            Form::Packed(packed) if packed.header().layout == Layout::Short => Encoding::Listpack,
            _ => Encoding::Table,
        }
    }

    #[inline(always)]
    pub fn get(&self, name: &[u8]) -> Option<Word<'_>> {
        match &self.0 {
            Form::Packed(packed) if is_integers(packed) => {
                packed.find_integer(parse_int(name)?).ok().map(|_| Word::EMPTY)
            }
            Form::Packed(packed) => Some(packed.find(name)?.1.value),
            Form::Table(table) if PAIRED => Some(table.at(table.position(name)?).value),
            Form::Table(table) => table.position(name).map(|_| Word::EMPTY),
        }
    }

    #[inline]
    pub fn contains(&self, name: &[u8]) -> bool {
        self.get(name).is_some()
    }

    /// Names and values.
    #[inline]
    pub fn range(
        &self,
        positions: Range<usize>,
    ) -> impl ExactSizeIterator<Item = (Word<'_>, Word<'_>)> {
        let source = match &self.0 {
            Form::Packed(packed) if is_integers(packed) => Source::Integers(packed.integers()),
            Form::Packed(packed) => Source::Packed(packed.walk(positions.clone(), false)),
            Form::Table(table) => Source::Table(table),
        };
        Iter { source, positions }
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = (Word<'_>, Word<'_>)> {
        self.range(0..self.size())
    }

    pub fn remove(&mut self, name: &[u8]) -> bool {
        match &mut self.0 {
            Form::Packed(packed) if is_integers(packed) => {
                let found = parse_int(name).and_then(|number| packed.find_integer(number).ok());
                found.map(|position| packed.remove_integer(position))
            }
            Form::Packed(packed) => return packed.remove_named(name),
            Form::Table(table) => table.position(name).map(|at| Arc::make_mut(table).remove_at(at)),
        }
        .is_some()
    }

    pub(super) fn is_large(&self) -> bool {
        matches!(self.0, Form::Table(_))
    }

    pub(super) fn take_back(&mut self, edits: Vec<RowEdit>) {
        let Form::Table(table) = &mut self.0 else { unreachable!("only a table lists edits") };
        edits.iter().rev().for_each(|edit| Arc::make_mut(table).take_back(edit));
    }

    /// Adds the record or replaces its namesake, and tells whether it is new.
    fn put(&mut self, record: Record<PAIRED>) -> bool {
        let packed = match &mut self.0 {
            Form::Packed(packed) => packed,
            Form::Table(table) => return Arc::make_mut(table).insert(record),
        };
        let found = packed.find(record.name).map(|(span, _)| span);
        let (header, is_new) = (packed.header(), found.is_none());
        if !PAIRED && !is_new {
            return false;
        }
        let len = header.len + usize::from(is_new);
        let is_short = header.layout == Layout::Short
            && record.name.len().max(record.value.packed_len()) <= SHORT_BYTES;
        if !is_short || len > Self::MOST_SHORT {
            if len > LONG_MEMBERS || header.used_bytes + record.packed_len() > LONG_BYTES {
                self.repack(Form::Table(Arc::default()));
                return self.put(record);
            }
            packed.allow_long();
        }
        match found {
            Some(span) => packed.put(span, record),
            None => packed.push(record),
        }
        is_new
    }

    #[cold]
    fn repack(&mut self, empty: Form<PAIRED>) {
        for (name, value) in std::mem::replace(self, Self(empty)).iter() {
            name.with(|name| self.put(Record { name, value }));
        }
    }
}

impl Hash {
    /// Sets a field, and tells whether it is new.
    #[inline]
    pub fn insert(&mut self, name: &[u8], value: Word) -> bool {
        self.put(Record { name, value })
    }

    /// Sets fields, and returns how many of them are new.
    #[inline]
    pub fn insert_all(&mut self, pairs: &[[&[u8]; 2]]) -> usize {
        let is_fresh = pairs.len() > 1 && self.size() == 0;
        if is_fresh {
            let bytes = pairs.iter().map(|[name, value]| 1 + name.len() + value.len()).sum();
            let room = Packed::with_room(pairs.len().min(SHORT_FIELDS), LONG_BYTES.min(bytes));
            self.0 = Form::Packed(room);
        }
        let added = pairs.iter().filter(|[name, value]| self.insert(name, Word::of(value))).count();
        if is_fresh && let Form::Packed(packed) = &mut self.0 {
            packed.fit();
        }
        added
    }
}

impl Set {
    /// Adds a member, and tells whether it is new.
    pub fn insert(&mut self, name: &[u8]) -> bool {
        if let Form::Packed(packed) = &mut self.0
            && (is_integers(packed) || packed.len() == 0)
        {
            match parse_int(name).map(|number| (number, packed.find_integer(number))) {
                Some((_, Ok(_))) => return false,
                Some((number, Err(position))) if packed.len() < INTEGERS => {
                    packed.insert_integer(position, number);
                    return true;
                }
                _ if !is_integers(packed) => {}
                _ => self.repack(Self::default().0),
            }
        }
        self.put(Record::named(name))
    }
}

#[inline(always)]
fn is_integers<const PAIRED: bool>(packed: &Packed<PAIRED>) -> bool {
    !PAIRED && packed.header().layout == Layout::Integers
}

struct Iter<'a, const PAIRED: bool> {
    source: Source<'a, PAIRED>,
    positions: Range<usize>,
}

enum Source<'a, const PAIRED: bool> {
    Integers(Integers<'a>),
    Packed(Records<'a, PAIRED>),
    Table(&'a Table<PAIRED>),
}

impl<'a, const PAIRED: bool> Iterator for Iter<'a, PAIRED> {
    type Item = (Word<'a>, Word<'a>);

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        let position = self.positions.next()?;
        let record = match &mut self.source {
            Source::Integers(all) => return Some((Word::Int(all.at(position)), Word::EMPTY)),
            Source::Packed(records) => records.next()?,
            Source::Table(table) => table.at(position),
        };
        Some((Word::Bytes(record.name), record.value))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.positions.size_hint()
    }
}

impl<const PAIRED: bool> ExactSizeIterator for Iter<'_, PAIRED> {}
