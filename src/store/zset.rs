//! A sorted set: members with scores, ordered by score and then by their bytes.

use std::ops::Range;

use super::ranked::Ranked;
use super::{Contents, Members};

#[derive(Clone, Debug, Default)]
pub struct Zset {
    scores: Members<f64>,
    order: Ranked<(Box<[u8]>, f64)>,
}

impl Contents for Zset {
    fn size(&self) -> usize {
        self.scores.len()
    }
}

impl<'a> FromIterator<(&'a [u8], f64)> for Zset {
    fn from_iter<I: IntoIterator<Item = (&'a [u8], f64)>>(members: I) -> Self {
        let mut zset = Self::default();
        members.into_iter().for_each(|(member, score)| zset.insert(member, score));
        zset
    }
}

impl Zset {
    pub fn scores(&self) -> &Members<f64> {
        &self.scores
    }

    /// The members by rank.
    pub fn order(&self) -> &Ranked<(Box<[u8]>, f64)> {
        &self.order
    }

    /// Sets a member's score, which must not be NaN.
    pub fn insert(&mut self, member: &[u8], score: f64) {
        // Adding zero turns a negative zero into the plain one.
        let score = score + 0.0;
        let name = match self.scores.insert(member, score) {
            Some(old) => self.order.remove(self.place(member, old)).0,
            None => member.into(),
        };
        self.order.insert(self.place(member, score), (name, score));
    }

    pub fn remove(&mut self, member: &[u8]) -> bool {
        let score = self.scores.remove(member);
        score.map(|score| self.order.remove(self.place(member, score))).is_some()
    }

    /// Returns how many members were removed.
    pub fn remove_range(&mut self, ranks: Range<usize>) -> usize {
        for rank in ranks.clone().rev() {
            self.scores.remove(&self.order.remove(rank).0);
        }
        ranks.len()
    }

    pub fn rank(&self, member: &[u8]) -> Option<usize> {
        self.scores.get(member).map(|score| self.place(member, *score))
    }

    pub fn range(
        &self,
        ranks: Range<usize>,
    ) -> impl DoubleEndedIterator<Item = (&[u8], &f64)> + ExactSizeIterator {
        self.order.range(ranks).map(|(member, score)| (&**member, score))
    }

    /// Every member, lowest first.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (&[u8], &f64)> + ExactSizeIterator {
        self.range(0..self.size())
    }

    /// The rank of the first member that fails `is_before`.
    pub fn partition_point(&self, is_before: impl Fn(&[u8], f64) -> bool) -> usize {
        self.order.partition_point(&|(member, score)| is_before(member, *score))
    }

    fn place(&self, member: &[u8], score: f64) -> usize {
        self.partition_point(|other, its_score| (its_score, other) < (score, member))
    }
}
