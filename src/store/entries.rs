//! A database's keys with their values and expiry times.

use std::num::NonZeroU64;
use std::ops::Deref;

use super::deadlines::Deadlines;
use super::{Dict, Entry, Value};

/// It reads as a [`Dict`] of the values. The times are apart, since most keys have none.
#[derive(Debug, Default)]
pub struct Entries {
    values: Dict<Value>,
    deadlines: Deadlines,
}

impl Deref for Entries {
    type Target = Dict<Value>;

    #[inline]
    fn deref(&self) -> &Dict<Value> {
        &self.values
    }
}

impl Entries {
    #[inline(always)]
    pub fn entry_at(&self, position: usize) -> Entry<&Value> {
        Entry { value: self.value_at(position), expires_at_ms: self.deadlines.get(position) }
    }

    #[inline]
    pub fn entry(&self, key: &[u8]) -> Option<Entry<&Value>> {
        self.position(key).map(|position| self.entry_at(position))
    }

    #[inline]
    pub(super) fn deadlines(&self) -> &Deadlines {
        &self.deadlines
    }

    #[inline(always)]
    pub(super) fn at_mut(&mut self, position: usize) -> &mut Value {
        self.values.at_mut(position)
    }

    #[inline]
    pub(super) fn set_expiry(&mut self, position: usize, at_ms: Option<NonZeroU64>) {
        self.deadlines.set(position, at_ms);
    }

    #[inline]
    pub(super) fn push(&mut self, key: &[u8], entry: Entry) -> usize {
        let position = self.values.push(key, entry.value);
        if entry.expires_at_ms.is_some() {
            self.set_expiry(position, entry.expires_at_ms);
        }
        position
    }

    #[inline]
    pub(super) fn remove_at(&mut self, position: usize) -> Entry {
        let expires_at_ms = self.deadlines.swap_remove(position, self.len() - 1);
        Entry { value: self.values.remove_at(position), expires_at_ms }
    }
}
