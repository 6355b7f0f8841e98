//! Tells a shard when a key has leases, delayed jobs or stranded group readers to see to.
//!
//! A timer is a hint: it may fire early or for a key that has gone, and is never late. So most
//! leases only find that their list's timer is set already, and acknowledgements never touch it.

use std::collections::BTreeSet;

use crate::store::list::{List, NEVER_MS};
use crate::store::{Db, Dict, KeyBuf, Line, Store, Typed, Value};

/// The most jobs that one task moves.
pub(super) const BATCH_JOBS: usize = 256;
/// A timer that has started a task fires again after this, unless the task sets it sooner.
const SNOOZE_MS: u64 = 1000;
/// How many timers a database may have for keys that have gone, beyond one for each key.
const SPARE_TIMERS: usize = 4096;

#[derive(Debug, Default)]
pub struct Timers {
    pub(in crate::store) by_key: Dict<u64>,
    by_time: BTreeSet<(u64, KeyBuf)>,
    /// The position last checked for a key that has gone.
    swept: usize,
}

impl Timers {
    /// Includes every list with a lease.
    pub fn keys(&self) -> impl Iterator<Item = &[u8]> {
        self.by_key.iter().map(|(key, _)| key)
    }

    pub(in crate::store) fn first_ms(&self) -> Option<u64> {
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
pub enum DueWork {
    /// Push the queue's delayed jobs, and forget its expired ids.
    Release { queue: KeyBuf, jobs: usize },
    /// Move the queue's overdue jobs to `target`: the queue itself, or its dead-letter list.
    Redeliver { processing: KeyBuf, queue: KeyBuf, target: KeyBuf, jobs: usize },
    /// Fail the group readers of a stream that has expired.
    Wake { stream: KeyBuf },
}

impl Db {
    /// Makes sure that the key's timer fires by `due_ms`.
    #[inline]
    pub(in crate::store) fn arm(&mut self, key: &[u8], due_ms: u64) {
        if due_ms != NEVER_MS && self.timers.by_key.get(key).is_none_or(|set_ms| due_ms < *set_ms) {
            self.drop_idle_timers();
            self.timers.set(key, due_ms);
        }
    }

    /// For a value that has come to the key from elsewhere.
    #[inline]
    pub(in crate::store) fn arm_for(&mut self, key: &[u8], value: &Value) {
        self.arm(key, List::of(value).map_or(NEVER_MS, List::due_ms));
    }

    /// Keeps long leases on short-lived lists from piling their timers up.
    fn drop_idle_timers(&mut self) {
        if self.timers.by_key.len() > SPARE_TIMERS + self.entries.len() + self.queues.len() {
            for _ in 0..4 {
                self.timers.swept = (self.timers.swept + 1) % self.timers.by_key.len();
                let key = KeyBuf::from(self.timers.by_key.at(self.timers.swept).0);
                if self.due_ms(&key) == NEVER_MS {
                    self.timers.set(&key, NEVER_MS);
                }
            }
        }
    }

    pub(super) fn due_ms(&self, key: &[u8]) -> u64 {
        let list = self.entries.get(key).and_then(List::of);
        let queue_ms = self.queues.get(key).map_or(NEVER_MS, |queue| queue.due_ms());
        let line_ms = self.lines.get(key).map_or(NEVER_MS, Line::due_ms);
        list.map_or(NEVER_MS, List::due_ms).min(queue_ms).min(line_ms)
    }

    /// Looks at a key whose timer has fired, and changes nothing that a command can see.
    fn due_work(&mut self, key: KeyBuf, now_ms: u64) -> Option<DueWork> {
        if self.lines.get(&key).is_some_and(|line| line.due_ms() <= now_ms) {
            return Some(DueWork::Wake { stream: key });
        }
        if let Some(queue) = self.queues.get(&key).filter(|queue| queue.due_ms() <= now_ms) {
            let due = queue.delayed().take(BATCH_JOBS).take_while(|(due_ms, _)| *due_ms <= now_ms);
            return Some(DueWork::Release { jobs: due.count(), queue: key });
        }
        let list = List::of_mut(self.entries.get_mut(&key)?)?;
        let overdue = list.overdue(now_ms, BATCH_JOBS);
        let (queue, target) = overdue.first()?.route();
        let jobs = overdue.iter().filter(|job| job.route() == (queue, target)).count();
        Some(DueWork::Redeliver {
            processing: key,
            queue: queue.into(),
            target: target.into(),
            jobs,
        })
    }
}

impl Store {
    /// Answers the earliest timer if it is due, with its database and the work it calls for.
    pub fn fire_timer(&mut self) -> Option<(usize, Option<DueWork>)> {
        let now_ms = self.queue_ms;
        self.slices.summarize();
        let first_ms = Some(self.slices.timer_ms()).filter(|first_ms| *first_ms <= now_ms);
        let slice = first_ms.and_then(|_| self.slices.first_with_timer())?;
        let mut parts = self.slices[slice].dbs.numbered_mut();
        let (db, part) = parts.find(|(_, it)| it.timers.first_ms() == first_ms)?;
        let key = part.timers.by_time.first()?.1.clone();
        let work = part.due_work(key.clone(), now_ms);
        let next_ms = if work.is_some() { now_ms + SNOOZE_MS } else { part.due_ms(&key) };
        part.timers.set(&key, next_ms);
        Some((db, work))
    }
}
