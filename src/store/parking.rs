//! Puts waiters in their keys' lines, takes them out, and finds the next one to serve.

use std::sync::Arc;

use super::{KeyBuf, Line, Store, Waiter};
use crate::ids::Ticket;

impl Store {
    pub fn line(&self, db: usize, key: &[u8]) -> Option<&Line> {
        self.part(db, key).lines.get(key)
    }

    pub fn park(&mut self, waiter: &Arc<Waiter>) {
        for key in waiter.sources() {
            let lines = &mut self.part_mut(waiter.db, key).lines;
            lines.get_or_insert_with(key, Line::default).join(waiter);
        }
        self.counts.parked += 1;
    }

    /// Takes the waiter out of every line. Only the first claim on a waiter returns true: each
    /// needs all of the waiter's sources, and a key is on one shard at a time.
    pub fn claim(&mut self, waiter: &Waiter) -> bool {
        // A waiter without sources is in no line, so only its own client ever claims it.
        let mut claimed = waiter.wait.sources.is_empty();
        for key in waiter.sources() {
            let lines = &mut self.part_mut(waiter.db, key).lines;
            if let Some(position) = lines.position(key) {
                claimed |= lines.at_mut(position).leave(waiter);
                if lines.at(position).1.is_empty() {
                    lines.remove_at(position);
                }
            }
        }
        self.counts.unparked += u64::from(claimed);
        claimed
    }

    #[inline]
    pub fn has_ready(&self) -> bool {
        !self.ready.is_empty()
    }

    /// The next key that changed while it had waiters. Until [`Self::end_serving`], its changes
    /// do not list it again.
    pub fn pop_ready(&mut self) -> Option<(usize, KeyBuf)> {
        self.ready.pop_front()
    }

    pub fn end_serving(&mut self, db: usize, key: &[u8]) {
        if let Some(line) = self.part_mut(db, key).lines.get_mut(key) {
            line.ready = false;
        }
    }

    /// The oldest waiter younger than `after` that the key's value could serve.
    pub fn next_to_serve(
        &self,
        db: usize,
        key: &[u8],
        after: Option<Ticket>,
    ) -> Option<Arc<Waiter>> {
        let part = self.part(db, key);
        let value = &part.entries.get(key)?.value;
        let mut waiters = part.lines.get(key)?.after(after);
        waiters.find(|waiter| waiter.could_take_from(value)).cloned()
    }
}
