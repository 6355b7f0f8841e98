//! The hash table behind the keyspace and large hashes, sets and sorted sets.
//!
//! Records sit densely in rows, found through a separate index. That gives what a plain table
//! cannot: growth in small steps, a position that a scan can resume from, a random record in
//! constant time, and an order that does not depend on the hash seed.

mod index;
mod page;
mod rows;

use std::ops::Range;

use index::{Index, hash_of};
pub use rows::Rows;

use super::record::Record;
use super::{Excerpt, Text};

/// Records with different names. They have positions `0..len`, in insertion order until a removal
/// moves the last one into the gap.
#[derive(Clone, Debug, Default)]
pub struct Table<const PAIRED: bool> {
    rows: Rows,
    index: Index,
    /// While there is a list, each edit is added to it.
    pub edits: Option<Vec<RowEdit>>,
}

/// An edit of a table, with the position and the packed record that it overwrote.
#[derive(Clone, Debug)]
pub enum RowEdit {
    Pushed,
    Replaced(usize, Text),
    Removed(usize, Text),
}

impl<const PAIRED: bool> Table<PAIRED> {
    #[inline]
    pub fn len(&self) -> usize {
        self.rows.len()
    }

    #[inline(always)]
    pub fn at(&self, position: usize) -> Record<'_, PAIRED> {
        Record::unpack(self.rows.at(position))
    }

    #[inline(always)]
    pub fn name_at(&self, position: usize) -> &[u8] {
        Record::<PAIRED>::name_in(self.rows.at(position))
    }

    pub fn position(&self, name: &[u8]) -> Option<usize> {
        self.find(hash_of(name), name)
    }

    /// Adds the record or replaces its namesake, and tells whether it is new.
    pub fn insert(&mut self, record: Record<PAIRED>) -> bool {
        let hash = hash_of(record.name);
        let found = self.find(hash, record.name);
        match found {
            Some(position) if PAIRED => self.replace(position, record),
            Some(_) => {}
            None => self.push_hashed(hash, record),
        }
        found.is_none()
    }

    /// Adds a record whose name is known to be absent.
    #[inline]
    pub fn push(&mut self, record: Record<PAIRED>) {
        self.push_hashed(hash_of(record.name), record);
    }

    /// The record must have the name of the one at `position`.
    pub fn replace(&mut self, position: usize, record: Record<PAIRED>) {
        self.note(|rows| RowEdit::Replaced(position, rows.at(position).into()));
        self.rows.replace(position, record.packed_len(), |room| record.pack(room));
    }

    /// The last record takes the position of the one removed.
    pub fn remove_at(&mut self, position: usize) {
        self.note(|rows| RowEdit::Removed(position, rows.at(position).into()));
        let last = self.len() - 1;
        self.index.remove(hash_of(self.name_at(position)), position, last);
        if position != last {
            self.index.renumber(hash_of(self.name_at(last)), last, position);
        }
        self.rows.swap_remove(position);
    }

    /// Reverses the last edit, so that every record has its old position.
    pub fn take_back(&mut self, edit: &RowEdit) {
        match *edit {
            RowEdit::Pushed => self.remove_at(self.len() - 1),
            RowEdit::Replaced(position, ref old) => self.replace(position, Record::unpack(old)),
            RowEdit::Removed(position, ref old) if position == self.len() => {
                self.push(Record::unpack(old));
            }
            RowEdit::Removed(position, ref old) => {
                let (moved, old) = (Text::from(self.rows.at(position)), Record::unpack(old));
                self.index.renumber(hash_of(self.name_at(position)), position, self.len());
                self.rows.push(moved.len(), |room| room.copy_from_slice(&moved));
                self.replace(position, old);
                self.index.insert(hash_of(old.name), position);
            }
        }
    }

    pub fn rows(&self) -> &Rows {
        &self.rows
    }

    /// A table to read by position only.
    pub fn unindexed(rows: Rows) -> Self {
        Self { rows, ..Self::default() }
    }

    /// Like [`scan_step`], but in the order of the hashes, so that it also meets a record that is
    /// removed and put back between steps, as a lent key is. A step gives about `count` positions
    /// and reads a whole leaf of the index.
    pub fn scan_by_hash(&self, cursor: u32, count: usize) -> (Vec<usize>, u32) {
        if self.len() == 0 {
            return (Vec::new(), 0);
        }
        let width = ((count.min(self.len()) as u64) << 32) / self.len() as u64;
        let last = cursor.saturating_add((width - 1) as u32);
        let mut positions = self.index.between(cursor, last);
        positions.sort_unstable();
        (positions, last.wrapping_add(1))
    }

    #[inline(always)]
    fn note(&mut self, edit: impl FnOnce(&Rows) -> RowEdit) {
        if let Some(edits) = &mut self.edits {
            edits.push(edit(&self.rows));
        }
    }

    #[inline(always)]
    fn find(&self, hash: u32, name: &[u8]) -> Option<usize> {
        self.index.find(hash, |position| self.name_at(position) == name)
    }

    #[inline(always)]
    fn push_hashed(&mut self, hash: u32, record: Record<PAIRED>) {
        self.note(|_| RowEdit::Pushed);
        self.index.insert(hash, self.len());
        self.rows.push(record.packed_len(), |room| record.pack(room));
    }
}

impl<const PAIRED: bool> Excerpt for Table<PAIRED> {
    fn excerpt(&self, positions: Range<usize>) -> (Self, usize) {
        let (rows, skipped) = self.rows.excerpt(positions);
        (Self::unindexed(rows), skipped)
    }
}

/// The positions below `len` for one step of a scan. Their start is the next cursor, and a scan
/// starts and ends with cursor 0. It walks downwards, the only way that removals move records, so
/// it meets every one that is present throughout.
pub fn scan_step(len: usize, cursor: usize, count: usize) -> Range<usize> {
    let end = if cursor == 0 { len } else { cursor.min(len) };
    end.saturating_sub(count)..end
}
