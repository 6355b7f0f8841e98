//! Brings jobs to their queue: those whose delay has passed and those whose lease has ended.
//!
//! What happens here depends only on the keys and the time, so the journal can repeat it.

use super::timers::BATCH_JOBS;
use super::{Delayed, Queue};
use crate::control::Figures;
use crate::store::list::{End, Leased, List, Tag, Terms};
use crate::store::{Store, Typed, WrongType};

/// How long a job waits when its target holds another type.
const RETRY_MS: u64 = 1000;

impl Store {
    /// The first time at which `span_ms` has surely passed: the clock is somewhat past `queue_ms`.
    #[inline]
    pub fn after_ms(&self, span_ms: u64) -> u64 {
        self.queue_ms + span_ms + 1
    }

    /// Needs every slice, since leased jobs may be in any list.
    pub fn queue_stats(&mut self, key: &[u8]) -> Figures {
        let queue_ms = self.queue_ms;
        let list = self.read::<List>(key).ok().flatten();
        let (ready, oldest_ms) = list.map_or((0, 0), |list| (list.len(), list.oldest_ms(queue_ms)));
        let dead_letter = self.dead_letter_of(self.db, key).and_then(|it| self.peek(self.db, it));
        let dead_letter = dead_letter.filter(|entry| !entry.is_expired(self.now_ms));
        let dead_letters = dead_letter.and_then(|entry| List::of(entry.value)).map_or(0, List::len);
        let leases = self.leases().filter(|(_, terms, _)| terms.queue == key);
        Figures {
            ready: ready as u64,
            leased: leases.map(|(.., open)| open as u64).sum(),
            waiters: self.line(self.db, key).map_or(0, |line| line.len() as u64),
            oldest_ms,
            dead_letters: dead_letters as u64,
            ..self.queue(key).map(Queue::figures).unwrap_or_default()
        }
    }

    /// The selected database's leases: a list, terms, and how many are open on them in that list.
    pub fn leases(&self) -> impl Iterator<Item = (&[u8], &Terms, usize)> {
        let armed = self.parts(self.db).flat_map(|part| {
            part.timers.keys().filter_map(|name| Some((name, part.entries.entry(name)?)))
        });
        armed
            .filter(|(_, entry)| !entry.is_expired(self.now_ms))
            .filter_map(|(name, entry)| Some((name, List::of(entry.value)?)))
            .flat_map(|(name, list)| list.terms().map(move |(terms, open)| (name, terms, open)))
            .filter(|(.., open)| *open > 0)
    }

    /// Makes the lease on `element` last `lease_ms` from now, or as long as it first did.
    pub fn touch(
        &mut self,
        processing: &[u8],
        element: &[u8],
        lease_ms: Option<u64>,
    ) -> Result<bool, WrongType> {
        let Some(job) = self.look_into(processing, |list| list.find_leased(element))? else {
            return Ok(false);
        };
        let lease_ms = lease_ms.unwrap_or(job.terms.lease_ms);
        self.renew(processing, &[job], lease_ms);
        Ok(true)
    }

    /// The keys that [`Self::nack`] may hand a job of this list to.
    pub fn lease_targets(&self, db: usize, processing: &[u8]) -> impl Iterator<Item = &[u8]> {
        let list = self.peek(db, processing).and_then(|entry| List::of(entry.value));
        let open = list.into_iter().flat_map(List::terms).filter(|(_, open)| *open > 0);
        open.flat_map(|(terms, _)| {
            let dead_letter = terms.dead_letter.as_ref().map(|(_, key)| &key[..]);
            dead_letter.into_iter().chain([&terms.queue[..]])
        })
    }

    /// Ends the lease on `element` early. A delay takes the place of the queue's backoff.
    pub fn nack(
        &mut self,
        processing: &[u8],
        element: &[u8],
        delay_ms: Option<u64>,
    ) -> Result<bool, WrongType> {
        let Some(job) = self.look_into(processing, |list| list.find_leased(element))? else {
            return Ok(false);
        };
        self.hand_back(processing, &[job], delay_ms).map(|()| true)
    }

    /// Carries out a [`super::DueWork::Redeliver`].
    pub fn redeliver(&mut self, processing: &[u8], queue: &[u8], target: &[u8], most: usize) {
        let now_ms = self.queue_ms;
        let overdue = self.look_into(processing, |list| Some(list.overdue(now_ms, BATCH_JOBS)));
        let mut jobs = overdue.ok().flatten().unwrap_or_default();
        jobs.retain(|job| job.route() == (queue, target));
        jobs.truncate(most);
        if self.hand_back(processing, &jobs, None).is_err() {
            self.renew(processing, &jobs, RETRY_MS);
            self.note_fault(target);
        }
        self.rearm(processing);
    }

    /// Carries out a [`super::DueWork::Release`].
    pub fn release(&mut self, key: &[u8], most: usize) {
        let (now_ms, is_list) = (self.queue_ms, self.read::<List>(key).is_ok());
        let jobs: Vec<_> = self.edit_queue(key, |queue| {
            std::iter::from_fn(|| queue.forget_one(now_ms)).take(BATCH_JOBS).for_each(drop);
            queue.retry_at_ms = if is_list { 0 } else { now_ms + RETRY_MS };
            let due = || queue.delayed.pop_first_if(|(due_ms, _)| is_list && *due_ms <= now_ms);
            std::iter::from_fn(due).take(most).collect()
        });
        if is_list {
            let jobs = jobs.iter().map(|(_, job)| job);
            self.deliver(
                key,
                jobs.map(|job| (job.end, &*job.bytes, Tag::returned(job.deliveries))),
            );
        } else if most > 0 {
            self.note_fault(key);
        }
        self.rearm(key);
    }

    /// Takes jobs that share a route out of `processing`, where they stand in this order.
    fn hand_back(
        &mut self,
        processing: &[u8],
        jobs: &[Leased],
        delay_ms: Option<u64>,
    ) -> Result<(), WrongType> {
        let Some((queue, target)) = jobs.first().map(Leased::route) else {
            return Ok(());
        };
        self.read::<List>(target)?;
        self.change_each(processing, jobs, List::remove_leased);
        let mut oldest_first: Vec<_> = (0isize..).zip(jobs).collect();
        oldest_first.sort_by_key(|(at, job)| {
            (job.lease.due_ms, if job.lease.to == End::Left { -at } else { *at })
        });
        let oldest_first = oldest_first.into_iter().map(|(_, job)| job);
        if target != queue {
            let dead = |job: &Leased| Tag { has_died: true, ..Tag::returned(job.deliveries) };
            self.deliver(target, oldest_first.map(|job| (End::Left, &*job.bytes, dead(job))));
            self.edit_queue(queue, |queue| queue.dead += jobs.len() as u64);
            return Ok(());
        }
        let mut at_once = Vec::new();
        for Leased { bytes, lease, deliveries, terms, .. } in oldest_first {
            let (end, deliveries) = (lease.from, *deliveries);
            match delay_ms.or(terms.backoff.map(|backoff| backoff.delay_ms(deliveries))) {
                None | Some(0) => at_once.push((end, &bytes[..], Tag::returned(deliveries))),
                Some(delay_ms) => {
                    let (due_ms, bytes) = (self.after_ms(delay_ms), bytes.clone());
                    self.edit_queue(queue, |it| {
                        it.delay(due_ms, Delayed { bytes, end, deliveries })
                    });
                }
            }
        }
        if !at_once.is_empty() {
            // The oldest is pushed last, so it is the next to be taken.
            self.deliver(queue, at_once.into_iter().rev());
        }
        self.edit_queue(queue, |queue| queue.redelivered += jobs.len() as u64);
        Ok(())
    }

    /// Pushes each job at its end, with its count of deliveries.
    fn deliver<'a>(&mut self, key: &[u8], jobs: impl Iterator<Item = (End, &'a [u8], Tag)>) {
        let now = self.tick();
        let push = |list: &mut List| {
            jobs.map(|(end, bytes, tag)| list.push_tagged(end, bytes, tag, now)).count()
        };
        self.upsert(key, push).expect("the type was checked");
    }

    fn renew(&mut self, processing: &[u8], jobs: &[Leased], lease_ms: u64) {
        let due_ms = self.after_ms(lease_ms);
        self.change_each(processing, jobs, |list, job| list.renew(job, due_ms));
        self.part_mut(self.db, processing).arm(processing, due_ms);
    }

    /// Works from the right, so that each change leaves the jobs still to come in place.
    fn change_each(&mut self, key: &[u8], jobs: &[Leased], change: impl Fn(&mut List, &Leased)) {
        let change_all = |list: &mut List| {
            jobs.iter().rev().for_each(|job| change(list, job));
            true
        };
        self.update(key, change_all).expect("the jobs were found in this list");
    }

    fn rearm(&mut self, key: &[u8]) {
        let part = self.part_mut(self.db, key);
        part.arm(key, part.due_ms(key));
    }

    fn note_fault(&mut self, target: &[u8]) {
        if !self.replaying {
            self.counts.queue_faults += 1;
            let (db, key) = (self.db, target.escape_ascii());
            tracing::warn!(db, %key, "jobs are waiting because their target is not a list");
        }
    }
}
