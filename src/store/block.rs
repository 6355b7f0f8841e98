//! The two ways a table lays out a run of its entries. Both share memory with their copies until
//! one of them changes, which makes a copy of a large table cheap.

use std::sync::Arc;

/// A key, field or member. Most are short enough to need no allocation.
pub type Name = smallvec::SmallVec<[u8; 24]>;

pub trait Block: Default {
    type Value;
    /// A table gets an index when it grows past this many entries.
    const UNINDEXED_ENTRIES: usize;

    fn name(&self, at: usize) -> &[u8];
    fn value(&self, at: usize) -> &Self::Value;
    fn value_mut(&mut self, at: usize) -> &mut Self::Value;
    fn push(&mut self, name: Name, value: Self::Value);
    /// Keeps the order of the rest.
    fn remove(&mut self, at: usize) -> (Name, Self::Value);
    fn swap(&mut self, at: usize, entry: &mut (Name, Self::Value));
}

/// Shares whole entries.
#[derive(Clone, Debug)]
pub struct Shared<V>(Arc<Vec<(Name, V)>>);

impl<V> Default for Shared<V> {
    fn default() -> Self {
        Self(Arc::default())
    }
}

impl<V: Clone> Block for Shared<V> {
    type Value = V;
    /// Frameworks keep each job in a hash of about a dozen fields.
    const UNINDEXED_ENTRIES: usize = 16;

    #[inline(always)]
    fn name(&self, at: usize) -> &[u8] {
        &self.0[at].0
    }

    #[inline(always)]
    fn value(&self, at: usize) -> &V {
        &self.0[at].1
    }

    #[inline]
    fn value_mut(&mut self, at: usize) -> &mut V {
        &mut Arc::make_mut(&mut self.0)[at].1
    }

    #[inline]
    fn push(&mut self, name: Name, value: V) {
        Arc::make_mut(&mut self.0).push((name, value));
    }

    fn remove(&mut self, at: usize) -> (Name, V) {
        Arc::make_mut(&mut self.0).remove(at)
    }

    fn swap(&mut self, at: usize, entry: &mut (Name, V)) {
        std::mem::swap(&mut Arc::make_mut(&mut self.0)[at], entry);
    }
}

/// Shares the names and owns the values, so a value changes without a check for copies.
#[derive(Clone, Debug)]
pub struct Split<V> {
    pub(super) names: Arc<Vec<Name>>,
    values: Vec<V>,
}

impl<V> Default for Split<V> {
    fn default() -> Self {
        Self { names: Arc::default(), values: Vec::new() }
    }
}

impl<V> Block for Split<V> {
    type Value = V;
    const UNINDEXED_ENTRIES: usize = 0;

    #[inline(always)]
    fn name(&self, at: usize) -> &[u8] {
        &self.names[at]
    }

    #[inline(always)]
    fn value(&self, at: usize) -> &V {
        &self.values[at]
    }

    #[inline(always)]
    fn value_mut(&mut self, at: usize) -> &mut V {
        &mut self.values[at]
    }

    #[inline]
    fn push(&mut self, name: Name, value: V) {
        Arc::make_mut(&mut self.names).push(name);
        self.values.push(value);
    }

    #[inline]
    fn remove(&mut self, at: usize) -> (Name, V) {
        (Arc::make_mut(&mut self.names).remove(at), self.values.remove(at))
    }

    #[inline]
    fn swap(&mut self, at: usize, (name, value): &mut (Name, V)) {
        std::mem::swap(&mut Arc::make_mut(&mut self.names)[at], name);
        std::mem::swap(&mut self.values[at], value);
    }
}
