//! Removes expired keys, when they are looked up and when their time comes.

use super::access::Place;
use super::{KeyBuf, Store};

impl Store {
    /// Removes up to `most` expired keys.
    pub fn expire_due(&mut self, mut most: usize) {
        self.slices.summarize();
        if self.slices.expiry_ms() > self.now_ms {
            return;
        }
        for slice in 0..self.slices.len() {
            if !self.slices.has_expired_keys(slice, self.now_ms) {
                continue;
            }
            let mut next = 0;
            while let Some(db) = self.slices[slice].dbs.first_from(next) {
                (self.db, next) = (db, db + 1);
                while most > 0
                    && let part = &self.slices[slice].dbs[db]
                    && let Some(position) = part.entries.deadlines().first_passed(self.now_ms)
                {
                    self.expire(Place { slice, position });
                    most -= 1;
                }
            }
        }
    }

    #[cold]
    pub(super) fn expire(&mut self, place: Place) {
        let part = self.selected(place.slice);
        let key = KeyBuf::from_slice(part.entries.name_at(place.position));
        let entry = part.entries.remove_at(place.position);
        if let Some(watch) = part.watches.by_key.remove(&key) {
            watch.mark_broken();
        }
        part.note_expiry(&key, &entry.value);
        self.journal.record(self.db, self.time(), &[b"DEL", &key]);
        self.counts.expired += 1;
        self.trail.keep(self.db, &key, &entry.value);
        self.discard(entry.value);
    }
}
