//! What makes a list a queue: settings, a pause, delayed jobs and deduplication ids.
//!
//! They belong to the key's name, not to its value, so they outlive an empty list. The leases
//! that a queue gives are kept by the lists its jobs are moved to.

mod delivery;
mod operator;
#[cfg(test)]
mod tests;
mod timers;

use std::sync::Arc;

pub use timers::{DueWork, Timers};

use super::list::{Backoff, End, NEVER_MS, Terms};
use super::tree::Tree;
use super::{Db, Store};
use crate::control::Figures;

/// Expired ids are forgotten together, this often.
const FORGET_EVERY_MS: u64 = 1000;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Settings {
    pub lease_ms: Option<u64>,
    /// After this many deliveries a job goes to this key.
    pub dead_letter: Option<(u32, Vec<u8>)>,
    pub max_len: Option<usize>,
    pub backoff: Option<Backoff>,
}

/// A job that is not in the list yet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Delayed {
    pub bytes: Vec<u8>,
    pub end: End,
    pub deliveries: u32,
}

/// Cheap to clone, however many jobs and ids it has.
#[derive(Clone, Debug, Default)]
pub struct Queue {
    /// How many jobs have come back, and how many have gone to the dead-letter list.
    pub redelivered: u64,
    pub dead: u64,
    is_paused: bool,
    settings: Option<Settings>,
    terms: Option<Arc<Terms>>,
    /// By due time, then by arrival.
    delayed: Tree<(u64, u64), Arc<Delayed>>,
    arrivals: u64,
    /// When each id expires, and the same soonest first.
    ids: Tree<Arc<[u8]>, u64>,
    id_expiries: Tree<(u64, Arc<[u8]>), ()>,
    /// After a fault, delayed jobs are not tried again before this.
    retry_at_ms: u64,
}

impl Queue {
    /// The share of the queue's figures that belongs to its name and not to any list.
    pub fn figures(&self) -> Figures {
        Figures {
            has_settings: self.settings.is_some(),
            is_paused: self.is_paused,
            delayed: self.delayed_len() as u64,
            redelivered: self.redelivered,
            dead: self.dead,
            ..Figures::default()
        }
    }

    #[inline]
    pub fn is_paused(&self) -> bool {
        self.is_paused
    }

    /// For a queue that is being loaded, and so has no waiters.
    pub fn start_paused(&mut self) {
        self.is_paused = true;
    }

    pub fn settings(&self) -> Option<&Settings> {
        self.settings.as_ref()
    }

    /// Replaces the settings of the queue called `name`. Taking them away resets the counters.
    pub fn configure(&mut self, name: &[u8], settings: Option<Settings>) {
        self.terms = settings.as_ref().and_then(|settings| {
            let (lease_ms, dead_letter) = (settings.lease_ms?, settings.dead_letter.clone());
            let backoff = settings.backoff;
            Some(Arc::new(Terms { queue: name.to_vec(), lease_ms, dead_letter, backoff }))
        });
        if settings.is_none() {
            (self.redelivered, self.dead) = (0, 0);
        }
        self.settings = settings;
    }

    /// The terms of the leases that it gives, if it gives any.
    #[inline]
    pub fn terms(&self) -> Option<&Arc<Terms>> {
        self.terms.as_ref()
    }

    /// The delayed jobs with their due times, in the order they will be pushed.
    pub fn delayed(&self) -> impl Iterator<Item = (u64, &Delayed)> {
        self.delayed_from(0)
    }

    /// The same, after the first `skipped`.
    pub fn delayed_from(&self, skipped: usize) -> impl Iterator<Item = (u64, &Delayed)> {
        self.delayed.iter_skipping(skipped).map(|((due_ms, _), job)| (*due_ms, &**job))
    }

    pub fn delayed_len(&self) -> usize {
        self.delayed.len()
    }

    pub fn delay(&mut self, due_ms: u64, job: Delayed) {
        self.arrivals += 1;
        self.delayed.insert((due_ms, self.arrivals), job.into());
    }

    /// The deduplication ids, each with the time it expires.
    pub fn ids(&self) -> impl Iterator<Item = (&[u8], u64)> {
        self.ids.iter().map(|(id, until_ms)| (&**id, *until_ms))
    }

    pub fn remembers(&self, id: &[u8], now_ms: u64) -> bool {
        self.ids.get(id).is_some_and(|until_ms| *until_ms > now_ms)
    }

    pub fn remember(&mut self, id: &[u8], until_ms: u64) {
        let id = Arc::<[u8]>::from(id);
        if let Some(old_ms) = self.ids.insert(id.clone(), until_ms) {
            self.id_expiries.remove(&(old_ms, id.clone()));
        }
        self.id_expiries.insert((until_ms, id), ());
    }

    pub fn remembers_any(&self, now_ms: u64) -> bool {
        self.ids().any(|(_, until_ms)| until_ms > now_ms)
    }

    /// Whether it has more than deduplication ids.
    pub fn is_listed(&self) -> bool {
        self.settings.is_some() || self.is_paused || !self.delayed.is_empty()
    }

    /// Forgets the id that expired first, if one has.
    fn forget_one(&mut self, now_ms: u64) -> Option<u64> {
        let ((_, id), ()) = self.id_expiries.pop_first_if(|(until_ms, _)| *until_ms <= now_ms)?;
        self.ids.remove(&id)
    }

    /// When a delayed job is to be pushed, or an id forgotten.
    pub(super) fn due_ms(&self) -> u64 {
        let job = self.delayed.first().map(|((due_ms, _), _)| self.retry_at_ms.max(*due_ms));
        let id = self.id_expiries.first().map(|((until_ms, _), ())| *until_ms);
        let id = id.and_then(|until_ms| until_ms.checked_next_multiple_of(FORGET_EVERY_MS));
        job.unwrap_or(NEVER_MS).min(id.unwrap_or(NEVER_MS))
    }

    fn is_blank(&self) -> bool {
        !self.is_listed() && self.ids.is_empty()
    }
}

impl Store {
    #[inline(always)]
    pub fn queue(&self, key: &[u8]) -> Option<&Queue> {
        self.part(self.db, key).queues.get(key).map(Box::as_ref)
    }

    pub fn dead_letter_of(&self, db: usize, key: &[u8]) -> Option<&[u8]> {
        let settings = self.part(db, key).queues.get(key)?.settings()?;
        settings.dead_letter.as_ref().map(|(_, name)| &name[..])
    }

    /// Changes the key's queue, which exists for as long as it has anything to remember.
    pub fn edit_queue<R>(&mut self, key: &[u8], edit: impl FnOnce(&mut Queue) -> R) -> R {
        let Db { queues, .. } = self.part_mut(self.db, key);
        let queue = queues.get_or_insert_default(key);
        let result = edit(queue);
        let due_ms = queue.due_ms();
        if queue.is_blank() {
            queues.remove(key);
        }
        self.part_mut(self.db, key).arm(key, due_ms);
        self.unjournaled = true;
        self.counts.changes += 1;
        result
    }
}
