//! Puts waiters in their keys' lines, takes them out, and finds the next one to serve.

use std::sync::Arc;

use super::{Db, KeyBuf, Kind, Line, Store, Value, Waiter};
use crate::ids::Ticket;

impl Store {
    pub fn line(&self, db: usize, key: &[u8]) -> Option<&Line> {
        self.part(db, key).lines.get(key)
    }

    pub fn park(&mut self, waiter: &Arc<Waiter>) {
        for key in waiter.sources() {
            let lines = &mut self.part_mut(waiter.db, key).lines;
            let line = lines.get_or_insert_with(key, Line::default);
            let before = line.shares();
            line.join(waiter);
            let after = line.shares();
            self.recount(before, after);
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
                let line = lines.at_mut(position);
                let before = line.shares();
                claimed |= line.leave(waiter);
                let after = line.shares();
                if line.is_empty() {
                    lines.remove_at(position);
                }
                self.recount(before, after);
            }
        }
        self.counts.unparked += u64::from(claimed);
        claimed
    }

    /// A line may end on another shard than it began on, so the shares wrap.
    fn recount(&mut self, before: [u64; 2], after: [u64; 2]) {
        for (at, share) in self.counts.awaited_keys.iter_mut().enumerate() {
            *share = share.wrapping_add(after[at]).wrapping_sub(before[at]);
        }
    }

    #[inline]
    pub fn has_ready(&self) -> bool {
        !self.ready.is_empty()
    }

    /// The keys that have changed while they had waiters, and have not been served yet.
    pub fn ready(&self) -> impl Iterator<Item = (usize, &[u8])> {
        self.ready.iter().map(|(db, key)| (*db, &key[..]))
    }

    /// The next key that changed while it had waiters. Until [`Self::end_serving`], its changes
    /// do not list it again.
    pub fn pop_ready(&mut self) -> Option<(usize, KeyBuf)> {
        let (db, key) = self.ready.pop_front()?;
        if let Some(line) = self.part_mut(db, &key).lines.get_mut(&key) {
            line.is_stranded = false;
        }
        Some((db, key))
    }

    pub fn end_serving(&mut self, db: usize, key: &[u8]) {
        if let Some(line) = self.part_mut(db, key).lines.get_mut(key) {
            line.ready = false;
        }
    }

    /// The oldest waiter younger than `after` that the key's value, or its absence, could serve.
    pub fn next_to_serve(
        &self,
        db: usize,
        key: &[u8],
        after: Option<Ticket>,
    ) -> Option<Arc<Waiter>> {
        let part = self.part(db, key);
        let is_paused = |value: &Value| value.kind() == Kind::List && part.is_paused(key);
        let value = part.entries.get(key).filter(|value| !is_paused(value));
        let line = part.lines.get(key).filter(|it| value.is_some() || it.has_group_readers())?;
        line.after(after).find(|waiter| waiter.could_end_on(value)).cloned()
    }

    /// Lists the key as ready if it has group readers, so that those whose group has gone fail.
    pub fn fail_group_readers(&mut self, key: &[u8]) {
        self.list_for_group_readers(self.db, key);
    }

    pub(super) fn fail_all_group_readers(&mut self, db: usize) {
        let lines = self.parts(db).flat_map(|part| part.lines.iter());
        let read = lines.filter(|(_, line)| line.has_group_readers());
        let keys: Vec<KeyBuf> = read.map(|(key, _)| key.into()).collect();
        keys.iter().for_each(|key| self.list_for_group_readers(db, key));
    }

    /// For a value that a command has taken from its key.
    #[inline]
    pub(super) fn note_loss(&mut self, key: &[u8], value: &Value) {
        if value.kind() == Kind::Stream {
            self.fail_group_readers(key);
        }
    }

    fn list_for_group_readers(&mut self, db: usize, key: &[u8]) {
        if let Some(line) = self.part_mut(db, key).lines.get_mut(key)
            && line.has_group_readers()
            && !std::mem::replace(&mut line.ready, true)
        {
            self.ready.push_back((db, key.into()));
        }
    }
}

impl Db {
    /// A key may expire where the other keys of its group readers are not, so a task fails them.
    pub(super) fn note_expiry(&mut self, key: &[u8], value: &Value) {
        if value.kind() == Kind::Stream
            && let Some(line) = self.lines.get_mut(key).filter(|line| line.has_group_readers())
        {
            line.is_stranded = true;
            self.arm(key, 0);
        }
    }
}
