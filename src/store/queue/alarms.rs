//! Tells a shard when a key has leases or delayed jobs to see to.
//!
//! An alarm is a hint: it may ring early or for a key that has gone, and is never late. So most
//! leases only find that their list's alarm is set already, and acknowledgements never touch it.

use std::collections::BTreeSet;

use crate::ids::DATABASES;
use crate::store::list::{List, NEVER_MS};
use crate::store::{Db, Dict, KeyBuf, Store, Typed, Value};

/// The most jobs that one chore moves.
pub(super) const BATCH_JOBS: usize = 256;
/// An alarm that has started a chore rings again after this, unless the chore sets it sooner.
const SNOOZE_MS: u64 = 1000;
/// How many alarms a database may have for keys that have gone, beyond one for each key.
const SPARE_ALARMS: usize = 4096;

#[derive(Debug, Default)]
pub struct Alarms {
    by_key: Dict<u64>,
    by_time: BTreeSet<(u64, KeyBuf)>,
    /// The position last checked for a key that has gone.
    swept: usize,
}

impl Alarms {
    /// Includes every list with a lease.
    pub fn keys(&self) -> impl Iterator<Item = &[u8]> {
        self.by_key.iter().map(|(key, _)| key)
    }

    fn first_ms(&self) -> Option<u64> {
        self.by_time.first().map(|(due_ms, _)| *due_ms)
    }

    fn set(&mut self, key: &[u8], due_ms: u64) {
        let old_ms = match due_ms {
            NEVER_MS => self.by_key.remove(key),
            _ => self.by_key.insert(key, due_ms),
        };
        old_ms.map(|old_ms| self.by_time.remove(&(old_ms, key.into())));
        self.by_time.extend((due_ms != NEVER_MS).then(|| (due_ms, key.into())));
    }
}

/// Work that has fallen due, on up to `jobs` jobs.
#[derive(Debug)]
pub enum Chore {
    /// Push the queue's delayed jobs, and forget its expired ids.
    Release { queue: KeyBuf, jobs: usize },
    /// Move the queue's overdue jobs to `target`: the queue itself, or its dead-letter list.
    Redeliver { processing: KeyBuf, queue: KeyBuf, target: KeyBuf, jobs: usize },
}

impl Db {
    /// Makes sure that the key's alarm rings by `due_ms`.
    #[inline]
    pub(in crate::store) fn arm(&mut self, key: &[u8], due_ms: u64) {
        if due_ms != NEVER_MS && self.alarms.by_key.get(key).is_none_or(|set_ms| due_ms < *set_ms) {
            self.drop_idle_alarms();
            self.alarms.set(key, due_ms);
        }
    }

    /// For a value that has come to the key from elsewhere.
    #[inline]
    pub(in crate::store) fn arm_for(&mut self, key: &[u8], value: &Value) {
        self.arm(key, List::of(value).map_or(NEVER_MS, List::due_ms));
    }

    /// Keeps long leases on short-lived lists from piling their alarms up.
    fn drop_idle_alarms(&mut self) {
        if self.alarms.by_key.len() > SPARE_ALARMS + self.entries.len() + self.queues.len() {
            for _ in 0..4 {
                self.alarms.swept = (self.alarms.swept + 1) % self.alarms.by_key.len();
                let key = KeyBuf::from(self.alarms.by_key.at(self.alarms.swept).0);
                if self.due_ms(&key) == NEVER_MS {
                    self.alarms.set(&key, NEVER_MS);
                }
            }
        }
    }

    pub(super) fn due_ms(&self, key: &[u8]) -> u64 {
        let list = self.entries.get(key).and_then(|entry| List::of(&entry.value));
        let queue_ms = self.queues.get(key).map_or(NEVER_MS, |queue| queue.due_ms());
        list.map_or(NEVER_MS, List::due_ms).min(queue_ms)
    }

    /// Looks at a key whose alarm has rung, and changes nothing that a command can see.
    fn chore_for(&mut self, key: KeyBuf, now_ms: u64) -> Option<Chore> {
        if let Some(queue) = self.queues.get(&key).filter(|queue| queue.due_ms() <= now_ms) {
            let due = queue.delayed().take(BATCH_JOBS).take_while(|(due_ms, _)| *due_ms <= now_ms);
            return Some(Chore::Release { jobs: due.count(), queue: key });
        }
        let list = List::of_mut(&mut self.entries.get_mut(&key)?.value)?;
        let overdue = list.overdue(now_ms, BATCH_JOBS);
        let (queue, target) = overdue.first()?.route();
        let jobs = overdue.iter().filter(|job| job.route() == (queue, target)).count();
        Some(Chore::Redeliver { processing: key, queue: queue.into(), target: target.into(), jobs })
    }
}

impl Store {
    #[inline]
    pub fn next_alarm_ms(&self) -> Option<u64> {
        let parts = self.slices.iter().flat_map(|slice| slice.dbs.iter());
        parts.filter_map(|part| part.alarms.first_ms()).min()
    }

    /// Answers the earliest alarm if it is due, with its database and the work it calls for.
    pub fn ring(&mut self) -> Option<(usize, Option<Chore>)> {
        let now_ms = self.now_ms;
        let first_ms = self.next_alarm_ms().filter(|first_ms| *first_ms <= now_ms);
        let mut parts =
            self.slices.iter_mut().flat_map(|slice| (0..DATABASES).zip(&mut *slice.dbs));
        let (db, part) =
            first_ms.and_then(|_| parts.find(|(_, it)| it.alarms.first_ms() == first_ms))?;
        let key = part.alarms.by_time.first()?.1.clone();
        let chore = part.chore_for(key.clone(), now_ms);
        let next_ms = if chore.is_some() { now_ms + SNOOZE_MS } else { part.due_ms(&key) };
        part.alarms.set(&key, next_ms);
        Some((db, chore))
    }
}
