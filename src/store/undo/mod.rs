//! Takes back an operation that has begun, from copies of the keys that it changed.
//!
//! A copy of a long list, a stream or a queue's state shares its memory with the original, as a
//! snapshot's does. Other large values are not copied: they leave a [`Trail`].

#[cfg(test)]
mod tests;
mod trail;

use ahash::RandomState;
use hashbrown::HashTable;
pub(super) use trail::Trail;

use super::queue::Queue;
use super::{Counts, Entry, Key, Store, Value, Watch};
use crate::log::Position;

/// Room for more images than this is given back after use.
const KEPT_IMAGES: usize = 256;

/// A key as it was. Its waiters are served only after the operation, so they need no copy.
struct Image {
    key: Key,
    /// Without the value if that leaves a trail.
    entry: Option<Entry<Option<Value>>>,
    queue: Option<Queue>,
    watch: Option<Watch>,
}

#[derive(Default)]
pub struct Undo {
    journal: Position,
    counts: Counts,
    images: Vec<Image>,
    by_key: HashTable<usize>,
    hasher: RandomState,
}

impl Undo {
    pub fn begin(&mut self, store: &mut Store) {
        store.trail.is_on = true;
        (self.journal, self.counts) = (store.journal.position(), store.counts);
    }

    /// Call this before a command uses the key. Even a read removes a key that has expired.
    pub fn note_use(&mut self, store: &Store, db: usize, name: &[u8], writes: bool) {
        let part = store.part(db, name);
        let is_expired = || part.entries.entry(name).is_some_and(|it| it.is_expired(store.now_ms));
        let may_expire = part.next_expiry_ms().is_some_and(|due_ms| due_ms <= store.now_ms);
        if !(writes || may_expire && is_expired()) {
            return;
        }
        let Self { images, by_key, hasher, .. } = self;
        let hash = hasher.hash_one(name);
        if by_key.find(hash, |at| images[*at].key.is(db, name)).is_none() {
            images.push(Image {
                key: Key::new(db, name),
                entry: part.entries.entry(name).map(|Entry { value, expires_at_ms }| Entry {
                    value: (!value.leaves_a_trail()).then(|| value.clone()),
                    expires_at_ms,
                }),
                queue: part.queues.get(name).map(|queue| Queue::clone(queue)),
                watch: part.watches.by_key.get(name).cloned(),
            });
            let rehash = |at: &usize| hasher.hash_one(&images[*at].key.name[..]);
            by_key.insert_unique(hash, images.len() - 1, rehash);
        }
    }

    /// Lets the changes stand.
    pub fn commit(&mut self, store: &mut Store) {
        store.forget_trail();
        for Image { key, entry, .. } in self.images.drain(..) {
            // The copy is all that is left of a large value that has gone.
            let left = || store.peek(key.db, &key.name).map_or(0, |now| now.value.allocations());
            if let Some(old) = entry.and_then(|old| old.value).filter(Value::is_slow_to_free)
                && old.allocations() > 2 * left()
            {
                store.discard(old);
            }
        }
        self.clear();
    }

    pub fn roll_back(&mut self, store: &mut Store) {
        while let Some((db, key)) = store.ready.pop_front() {
            store.end_serving(db, &key);
        }
        store.retrace_trail();
        for Image { key: Key { db, name }, entry, queue, watch } in self.images.drain(..) {
            let part = store.part_mut(db, &name);
            let mut changed =
                part.entries.position(&name).map(|position| part.entries.remove_at(position));
            if let Some(Entry { value, expires_at_ms }) = entry {
                let value = value.or_else(|| changed.take().map(|retraced| retraced.value));
                part.add(&name, Entry { value: value.expect("the trail had it"), expires_at_ms });
            }
            part.queues.remove(&name);
            if let Some(queue) = queue {
                part.arm(&name, queue.due_ms());
                part.queues.push(&name, Box::new(queue));
            }
            if let Some(watch) = watch {
                watch.mend();
                part.watches.by_key.insert(&name, watch);
            }
            changed.into_iter().for_each(|entry| store.discard(entry.value));
        }
        store.journal.rewind(self.journal);
        (store.counts, store.unjournaled) = (self.counts, false);
        self.clear();
    }

    fn clear(&mut self) {
        self.by_key.clear();
        if self.images.capacity() > KEPT_IMAGES {
            (self.images, self.by_key) = Default::default();
        }
    }
}
