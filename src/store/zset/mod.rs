//! A sorted set: members with scores, ordered by score and then by their bytes.
//!
//! It is packed in that order for as long as Redis by default keeps a listpack.

mod large;
mod order;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::sync::Arc;

use large::Large;

use super::members::{Packed, Records, SHORT_BYTES, SHORT_MEMBERS};
use super::record::{Record, Word};
use super::table::RowEdit;
use super::{Contents, Encoding, Excerpt};

/// A member and its score.
pub type Scored<'a> = (&'a [u8], f64);

#[derive(Clone, Debug)]
pub struct Zset(Form);

#[derive(Clone, Debug)]
enum Form {
    Packed(Packed<true>),
    Large(Arc<Large>),
}

impl Default for Zset {
    fn default() -> Self {
        Self(Form::Packed(Packed::default()))
    }
}

impl Contents for Zset {
    #[inline]
    fn size(&self) -> usize {
        match &self.0 {
            Form::Packed(packed) => packed.len(),
            Form::Large(large) => large.len(),
        }
    }

    fn allocations(&self) -> usize {
        if self.is_large() { self.size() } else { 1 }
    }

    fn row_edits(&mut self) -> Option<&mut Option<Vec<RowEdit>>> {
        if let Form::Large(large) = &mut self.0 { Some(Arc::make_mut(large).edits()) } else { None }
    }
}

/// An excerpt is of ranks.
impl Excerpt for Zset {
    fn excerpt(&self, ranks: Range<usize>) -> (Self, usize) {
        let Form::Large(large) = &self.0 else {
            return (self.clone(), 0);
        };
        let (large, skipped) = large.excerpt(ranks);
        (Self(Form::Large(large.into())), skipped)
    }
}

impl<'a> FromIterator<Scored<'a>> for Zset {
    fn from_iter<I: IntoIterator<Item = Scored<'a>>>(members: I) -> Self {
        let mut zset = Self::default();
        members.into_iter().for_each(|(member, score)| zset.insert(member, score));
        zset
    }
}

impl Zset {
    pub fn encoding(&self) -> Encoding {
        if self.is_large() { Encoding::Table } else { Encoding::Listpack }
    }

    #[inline]
    pub fn score(&self, member: &[u8]) -> Option<f64> {
        Some(match &self.0 {
            Form::Packed(packed) => scored(packed.find(member)?.1).1,
            Form::Large(large) => large.at(large.position(member)?).1,
        })
    }

    /// The member's rank and its score.
    pub fn rank(&self, member: &[u8]) -> Option<(usize, f64)> {
        match &self.0 {
            Form::Packed(packed) => {
                packed.find(member).map(|(span, record)| (span.positions.start, scored(record).1))
            }
            Form::Large(large) => {
                large.position(member).map(|at| (large.rank_at(at), large.at(at).1))
            }
        }
    }

    /// Sets a member's score, which must not be NaN.
    pub fn insert(&mut self, member: &[u8], score: f64) {
        self.update(member, |_| Some(score));
    }

    /// Shows `choose` the member's score, and sets the one that it returns, which must not be NaN.
    #[inline]
    pub fn update(&mut self, member: &[u8], choose: impl FnOnce(Option<f64>) -> Option<f64>) {
        // Adding zero turns a negative zero into the plain one.
        let choose = |old| choose(old).map(|score| score + 0.0);
        match &mut self.0 {
            Form::Packed(packed) => {
                let found = packed.find(member).map(|(span, record)| (span, scored(record).1));
                let (span, old) = found.unzip();
                if let Some(score) = choose(old) {
                    span.into_iter().for_each(|span| packed.cut(span));
                    self.add(member, score);
                }
            }
            Form::Large(large) => {
                let found = large.position(member);
                if let Some(score) = choose(found.map(|position| large.at(position).1)) {
                    Arc::make_mut(large).put(found, member, score);
                }
            }
        }
    }

    pub fn remove(&mut self, member: &[u8]) -> bool {
        match &mut self.0 {
            Form::Packed(packed) => packed.remove_named(member),
            Form::Large(large) => {
                large.position(member).map(|at| Arc::make_mut(large).remove_at(at)).is_some()
            }
        }
    }

    /// Returns how many members were removed.
    pub fn remove_range(&mut self, ranks: Range<usize>) -> usize {
        match &mut self.0 {
            _ if ranks.is_empty() => {}
            Form::Packed(packed) => packed.remove(packed.span(ranks.clone())),
            Form::Large(large) => {
                let large = Arc::make_mut(large);
                ranks.clone().for_each(|_| large.remove_rank(ranks.start));
            }
        }
        ranks.len()
    }

    /// The members at `ranks`, from the highest down if `backwards`.
    #[inline(always)]
    pub fn walk(
        &self,
        ranks: Range<usize>,
        backwards: bool,
    ) -> impl ExactSizeIterator<Item = Scored<'_>> {
        match &self.0 {
            Form::Packed(packed) => Walk::Packed(packed.walk(ranks, backwards)),
            Form::Large(large) => Walk::Large(large.walk(ranks, backwards)),
        }
    }

    /// Every member, lowest first.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Scored<'_>> {
        self.walk(0..self.size(), false)
    }

    /// Members by their positions, `0..len`, which are faster to reach than ranks. Unless the
    /// encoding is a listpack, a change only ever moves a member to a lower one.
    #[inline]
    pub fn unsorted(&self, positions: Range<usize>) -> impl ExactSizeIterator<Item = Scored<'_>> {
        match &self.0 {
            Form::Packed(packed) => Walk::Packed(packed.walk(positions, false)),
            Form::Large(large) => Walk::Large(positions.map(|position| large.at(position))),
        }
    }

    /// The rank of the first member whose score fails `is_before`.
    pub fn count_by_score(&self, is_before: impl Fn(f64) -> bool) -> usize {
        match &self.0 {
            Form::Packed(packed) => packed.partition(|it| is_before(scored(it).1)).positions.start,
            Form::Large(large) => large.count_by_score(is_before),
        }
    }

    /// The rank of the first member whose name fails `is_before`, if all scores are equal.
    pub fn count_by_name(&self, is_before: impl Fn(&[u8]) -> bool) -> usize {
        match &self.0 {
            Form::Packed(packed) => packed.partition(|it| is_before(it.name)).positions.start,
            Form::Large(large) => large.count_by_name(is_before),
        }
    }

    pub(super) fn is_large(&self) -> bool {
        matches!(self.0, Form::Large(_))
    }

    pub(super) fn take_back(&mut self, edits: Vec<RowEdit>) {
        let Form::Large(large) = &mut self.0 else { unreachable!("only a table lists edits") };
        edits.iter().rev().for_each(|edit| Arc::make_mut(large).take_back(edit));
    }

    /// Adds a member that is known to be absent.
    fn add(&mut self, member: &[u8], score: f64) {
        match &mut self.0 {
            Form::Packed(packed) if packed.len() < SHORT_MEMBERS && member.len() <= SHORT_BYTES => {
                let place =
                    packed.partition(|other| (scored(other).1, other.name) < (score, member));
                with_record(member, score, |record| packed.put(place, record));
            }
            Form::Packed(_) => {
                let old = std::mem::replace(self, Self(Form::Large(Arc::default())));
                old.iter().chain([(member, score)]).for_each(|(name, score)| self.add(name, score));
            }
            Form::Large(large) => Arc::make_mut(large).put(None, member, score),
        }
    }
}

/// It is inlined whole, so a reader that drops the scores does not unpack them.
enum Walk<'a, L> {
    Packed(Records<'a, true>),
    Large(L),
}

impl<'a, L: Iterator<Item = Scored<'a>>> Iterator for Walk<'a, L> {
    type Item = Scored<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Scored<'a>> {
        match self {
            Self::Packed(records) => Some(scored(records.next()?)),
            Self::Large(members) => members.next(),
        }
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        match self {
            Self::Packed(records) => records.size_hint(),
            Self::Large(members) => members.size_hint(),
        }
    }
}

impl<'a, L: ExactSizeIterator<Item = Scored<'a>>> ExactSizeIterator for Walk<'a, L> {}

/// A whole score is stored as an integer, and any other as its bits.
#[inline]
fn with_record(name: &[u8], score: f64, store: impl FnOnce(Record<true>)) {
    let (whole, bits) = (score as i64, score.to_le_bytes());
    let value = if whole as f64 == score { Word::Int(whole) } else { Word::Bytes(&bits) };
    store(Record { name, value });
}

#[inline(always)]
fn scored(record: Record<'_, true>) -> Scored<'_> {
    let score = match record.value {
        Word::Int(whole) => whole as f64,
        Word::Bytes(bits) => f64::from_le_bytes(*bits.first_chunk().expect("a score has 8 bytes")),
    };
    (record.name, score)
}
