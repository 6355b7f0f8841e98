//! Copies the keyspace as it was at one instant, a little at a time, while it keeps changing.

use super::{Db, SaveStep, Slice};

impl Db {
    fn begin_saving(&mut self, db: usize) {
        self.entries.begin(db);
        self.queues.begin(db);
    }

    fn save_step(&mut self, step: &mut SaveStep) -> bool {
        self.entries.save_step(step) & self.queues.save_step(step)
    }
}

impl Slice {
    /// Starts a snapshot of what is here now. None of the slice's keys may be on loan.
    pub fn begin_saving(&mut self) {
        self.is_saving = true;
        self.dbs.numbered_mut().for_each(|(db, part)| part.begin_saving(db));
    }

    /// Returns whether the snapshot is complete.
    pub fn save_step(&mut self, step: &mut SaveStep) -> bool {
        let unfinished =
            self.dbs.numbered_mut().map(|(_, part)| usize::from(!part.save_step(step)));
        self.is_saving = unfinished.sum::<usize>() > 0;
        !self.is_saving
    }
}

#[cfg(test)]
mod tests {
    use std::num::NonZeroU64;

    use super::*;
    use crate::store::{Entry, Item, Saved, Store, Text, Typed};

    type Row = (usize, Vec<u8>, Vec<u8>, Option<NonZeroU64>);

    fn row(db: usize, key: &[u8], entry: Entry) -> Row {
        (db, key.to_vec(), Text::of(&entry.value).unwrap().to_vec(), entry.expires_at_ms)
    }

    fn change_at_random(store: &mut Store, rng: &mut fastrand::Rng) {
        let key = [rng.u8(..100)];
        (store.db, store.now_ms) = (rng.usize(..2), store.now_ms + 1);
        match rng.u8(..200) {
            0 => store.flush(store.db),
            1..5 => store.swap(0, 1),
            5..15 => store.expire_due(3),
            15..35 => store.set_expiry(&key, NonZeroU64::new(store.now_ms + rng.u64(..200))),
            35..60 => drop(store.delete(&key)),
            60..80 => {
                let parcel = store.pack(store.db, &key);
                store.unpack(store.db, &key, parcel);
            }
            80..120 => store.put(&key, Entry::new(Text::from(vec![rng.u8(..)]).into_value())),
            _ => {
                let append = |text: &mut Text| {
                    text.edit(|bytes| bytes.push(rng.u8(..)));
                    true
                };
                store.upsert(&key, append).unwrap();
            }
        }
    }

    #[test]
    fn a_snapshot_holds_each_key_once_and_as_it_was_at_the_start() {
        let (mut store, mut rng) = (Store::new(1), fastrand::Rng::with_seed(3));
        for _ in 0..300 {
            (0..200).for_each(|_| change_at_random(&mut store, &mut rng));
            let dbs = store.slices[0].dbs.numbered();
            let rows = |(db, part): (usize, &Db)| -> Vec<Row> {
                let (keys, entry) = (part.entries.iter(), |at| part.entries.entry_at(at).cloned());
                keys.enumerate().map(|(at, (key, _))| row(db, key, entry(at))).collect()
            };
            let mut expected: Vec<_> = dbs.flat_map(rows).collect();
            let mut step = SaveStep::default();
            store.slices[0].begin_saving();
            while store.slices[0].is_saving {
                (0..rng.u8(..8)).for_each(|_| change_at_random(&mut store, &mut rng));
                step.budget_bytes = rng.usize(..400);
                store.slices[0].save_step(&mut step);
            }
            let rows = step.saved.iter().map(|Saved { db, key, item }| match item {
                Item::Entry(entry) => row(*db, key, entry.clone()),
                Item::Queue(_) => panic!("no queue was made"),
            });
            let mut saved: Vec<_> = rows.collect();
            saved.sort();
            expected.sort();
            assert_eq!(saved, expected);
        }
    }
}
