//! A large sorted set: a table that holds each member once, and the order of its positions.

use std::ops::Range;

use super::order::{Item, Last, Order, Path};
use super::{Scored, scored, with_record};
use crate::store::Excerpt;
use crate::store::table::{RowEdit, Rows, Table};

/// An excerpt copies up to this many members, so as not to keep all the others alive.
const COPIED_MEMBERS: usize = if cfg!(test) { 20 } else { 4096 };

#[derive(Clone, Debug, Default)]
pub struct Large {
    table: Table<true>,
    order: Order,
}

impl Large {
    #[inline]
    pub fn len(&self) -> usize {
        self.order.len()
    }

    #[inline]
    pub fn at(&self, position: usize) -> Scored<'_> {
        scored(self.table.at(position))
    }

    #[inline]
    pub fn position(&self, member: &[u8]) -> Option<usize> {
        self.table.position(member)
    }

    pub fn rank_at(&self, position: usize) -> usize {
        self.order.count_to(path_to(&self.table, position)) - 1
    }

    #[inline]
    pub fn walk(
        &self,
        ranks: Range<usize>,
        backwards: bool,
    ) -> impl ExactSizeIterator<Item = Scored<'_>> {
        let items = self.order.walk(ranks, backwards);
        items.map(|item| (self.table.name_at(item.position as usize), item.score))
    }

    pub fn count_by_score(&self, is_before: impl Fn(f64) -> bool) -> usize {
        self.order.count_to(Last(|item: &Item| is_before(item.score)))
    }

    pub fn count_by_name(&self, is_before: impl Fn(&[u8]) -> bool) -> usize {
        let name = |item: &Item| self.table.name_at(item.position as usize);
        self.order.count_to(Last(|item: &Item| is_before(name(item))))
    }

    /// `found` is the member's position, if it has one.
    pub fn put(&mut self, found: Option<usize>, member: &[u8], score: f64) {
        let position = found.unwrap_or(self.len());
        with_record(member, score, |record| match found {
            Some(position) => {
                self.order.remove(path_to(&self.table, position));
                self.table.replace(position, record);
            }
            None => self.table.push(record),
        });
        let item = Item { score, position: position as u32 };
        self.order.insert(path_of(&self.table, item), item);
    }

    pub fn remove_at(&mut self, position: usize) {
        self.order.remove(path_to(&self.table, position));
        self.vacate(position);
    }

    pub fn remove_rank(&mut self, rank: usize) {
        let position = self.order.remove(rank).position;
        self.vacate(position as usize);
    }

    pub fn edits(&mut self) -> &mut Option<Vec<RowEdit>> {
        &mut self.table.edits
    }

    /// Reverses the table's last edit, and what the order did along with it.
    pub fn take_back(&mut self, edit: &RowEdit) {
        let len = self.len();
        let (RowEdit::Replaced(position, _) | RowEdit::Removed(position, _)) = *edit else {
            return self.remove_at(len - 1);
        };
        if matches!(edit, RowEdit::Replaced(..)) {
            self.order.remove(path_to(&self.table, position));
        } else if position < len {
            self.order.set_position(path_to(&self.table, position), len as u32);
        }
        self.table.take_back(edit);
        let item = Item { score: self.at(position).1, position: position as u32 };
        self.order.insert(path_of(&self.table, item), item);
    }

    /// Removes from the table a member that has left the order.
    fn vacate(&mut self, position: usize) {
        let last = self.table.len() - 1;
        if position != last {
            self.order.set_position(path_to(&self.table, last), position as u32);
        }
        self.table.remove_at(position);
    }
}

/// An excerpt can only be read by rank.
impl Excerpt for Large {
    fn excerpt(&self, ranks: Range<usize>) -> (Self, usize) {
        if ranks.len() > COPIED_MEMBERS.min(self.len() / 4) {
            let (order, skipped) = self.order.excerpt(ranks);
            return (Self { table: Table::unindexed(self.table.rows().clone()), order }, skipped);
        }
        let (mut rows, mut order) = (Rows::default(), Order::default());
        for Item { score, position } in self.order.walk(ranks.clone(), false) {
            order.insert(Last(|_: &Item| true), Item { score, position: rows.len() as u32 });
            rows.push_from(self.table.rows(), position as usize);
        }
        (Self { table: Table::unindexed(rows), order }, ranks.start)
    }
}

#[inline]
fn path_to(table: &Table<true>, position: usize) -> impl Path {
    path_of(table, Item { score: scored(table.at(position)).1, position: position as u32 })
}

/// Only equal scores make it read the members.
#[inline]
fn path_of(table: &Table<true>, Item { score, position }: Item) -> impl Path {
    #[inline(never)]
    fn is_named_before(table: &Table<true>, one: u32, other: u32) -> bool {
        table.name_at(one as usize) < table.name_at(other as usize)
    }
    Last(move |item: &Item| {
        if item.score != score {
            return item.score < score;
        }
        item.position == position || is_named_before(table, item.position, position)
    })
}
