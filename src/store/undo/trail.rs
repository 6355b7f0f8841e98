//! What has happened to large values since an [`Undo`](super::Undo) began, to be taken back.
//!
//! The first write to a cloned value copies some of it, and more of a larger one. So a hash, set,
//! sorted set or string that is large is not cloned. Each edit leaves what it overwrote here, and
//! the whole value comes here if it leaves its key. That relies on a table never going back to a
//! packed form, and on [`Store::edit_bytes`] never shortening a string.

use std::ops::Range;

use crate::store::table::RowEdit;
use crate::store::{Change, Entry, Key, Store, Text, Value, WrongType};

/// Room for more steps than this is given back after use.
const KEPT_STEPS: usize = 256;

#[derive(Default)]
pub struct Trail {
    pub is_on: bool,
    steps: Vec<(Key, Step)>,
}

enum Step {
    Left(Value),
    Rows(Vec<RowEdit>),
    /// A string had this length, and these bytes at this offset.
    Bytes {
        len: usize,
        offset: usize,
        bytes: Text,
    },
}

impl Value {
    /// Whether the trail has all changes to it.
    pub(super) fn leaves_a_trail(&self) -> bool {
        match self {
            Self::String(text) => text.is_long(),
            Self::Hash(hash) => hash.is_large(),
            Self::Set(set) => set.is_large(),
            Self::Zset(zset) => zset.is_large(),
            Self::List(_) | Self::Stream(_) => false,
        }
    }
}

impl Trail {
    /// For a value that leaves its key, or is about to change in any way.
    #[inline]
    pub fn keep(&mut self, db: usize, key: &[u8], value: &Value) {
        if self.is_on && value.leaves_a_trail() {
            self.add(db, key, Step::Left(value.clone()));
        }
    }

    pub fn add_rows(&mut self, db: usize, key: &[u8], edits: Vec<RowEdit>) {
        if !edits.is_empty() {
            self.add(db, key, Step::Rows(edits));
        }
    }

    #[inline(never)]
    fn add(&mut self, db: usize, key: &[u8], step: Step) {
        self.steps.push((Key::new(db, key), step));
    }

    /// Turns it off, and gives its steps from the last to the first.
    fn pop(&mut self) -> Option<(Key, Step)> {
        self.is_on = false;
        if self.steps.is_empty() {
            self.steps.shrink_to(KEPT_STEPS);
        }
        self.steps.pop()
    }
}

impl Store {
    /// Like [`Self::upsert`], for an edit that may lengthen a string and changes no other bytes of
    /// it than those in `span`.
    pub fn edit_bytes<R: Change>(
        &mut self,
        key: &[u8],
        span: Range<usize>,
        edit: impl FnOnce(&mut Vec<u8>) -> R,
    ) -> Result<R, WrongType> {
        let was_on = self.trail.is_on;
        if was_on && let Some(text) = self.read::<Text>(key)?.filter(|text| text.is_long()) {
            let (len, offset) = (text.len(), span.start.min(text.len()));
            let bytes = text[offset..span.end.min(len)].into();
            self.trail.add(self.db, key, Step::Bytes { len, offset, bytes });
            self.trail.is_on = false;
        }
        let result = self.upsert(key, |text: &mut Text| text.edit(edit));
        self.trail.is_on = was_on;
        result
    }

    pub(super) fn forget_trail(&mut self) {
        while let Some((_, step)) = self.trail.pop() {
            if let Step::Left(value) = step {
                self.discard(value);
            }
        }
    }

    /// Leaves each key that had a large value with that value, but not with its expiry.
    pub(super) fn retrace_trail(&mut self) {
        while let Some((Key { db, name }, step)) = self.trail.pop() {
            let entries = &mut self.part_mut(db, &name).entries;
            match (step, entries.get_mut(&name)) {
                (Step::Left(value), None) => drop(entries.push(&name, Entry::new(value))),
                (Step::Left(value), Some(newer)) => {
                    let newer = std::mem::replace(newer, value);
                    self.discard(newer);
                }
                (Step::Rows(edits), Some(Value::Hash(hash))) => hash.take_back(edits),
                (Step::Rows(edits), Some(Value::Set(set))) => set.take_back(edits),
                (Step::Rows(edits), Some(Value::Zset(zset))) => zset.take_back(edits),
                (Step::Bytes { len, offset, bytes }, Some(Value::String(text))) => {
                    text.edit(|text| {
                        text.truncate(len);
                        text[offset..][..bytes.len()].copy_from_slice(&bytes);
                    })
                }
                _ => unreachable!("the later steps have put the edited value back"),
            }
        }
    }
}
