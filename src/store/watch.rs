//! WATCH: a flag that a key's next change raises.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::Dict;

/// Shared by a key and every client that has watched it since it last changed. A client ends
/// its watch by dropping its clone, on whichever shard it is.
#[derive(Clone, Debug, Default)]
pub struct Watch(Arc<AtomicBool>);

impl Watch {
    /// Conclusive only on the shard that has the key: it got the key after every earlier change.
    pub fn is_broken(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    /// For a change that has been undone.
    pub(super) fn mend(&self) {
        self.0.store(false, Ordering::Relaxed);
    }

    pub(super) fn mark_broken(self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

/// The watched keys of one database.
#[derive(Debug, Default)]
pub(super) struct Watches {
    pub by_key: Dict<Watch>,
    sweep_at: usize,
}

impl Watches {
    pub fn watch(&mut self, key: &[u8]) -> Watch {
        self.sweep();
        self.by_key.get_or_insert_with(key, Watch::default).clone()
    }

    pub fn break_those_on<V>(&mut self, keys: &Dict<V>) {
        for position in (0..self.by_key.len()).rev() {
            if keys.contains(self.by_key.at(position).0) {
                self.by_key.remove_at(position).mark_broken();
            }
        }
    }

    /// Checks two entries for each one added, so abandoned ones cannot pile up.
    fn sweep(&mut self) {
        for _ in 0..self.by_key.len().min(2) {
            self.sweep_at = (self.sweep_at + 1) % self.by_key.len();
            if Arc::strong_count(&self.by_key.at(self.sweep_at).1.0) == 1 {
                self.by_key.remove_at(self.sweep_at);
            }
        }
    }
}
