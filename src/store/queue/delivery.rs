//! Brings jobs to their queue: those whose delay has passed and those whose lease has ended.
//!
//! What happens here depends only on the keys and the time, so the journal can repeat it.

use super::timers::BATCH_JOBS;
use super::{Delayed, Queue};
use crate::control::Figures;
use crate::store::list::{End, Leased, List, Terms};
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
        let ready = self.read(key).ok().flatten().map_or(0, List::len);
        let leases = self.leases().filter(|(terms, _)| terms.queue == key);
        Figures {
            ready: ready as u64,
            leased: leases.map(|(_, open)| open as u64).sum(),
            waiters: self.line(self.db, key).map_or(0, |line| line.len() as u64),
            ..self.queue(key).map(Queue::figures).unwrap_or_default()
        }
    }

    /// The terms of the selected database's leases, each with a number that are open on them.
    pub fn leases(&self) -> impl Iterator<Item = (&Terms, usize)> {
        let armed = self.parts(self.db).flat_map(|part| {
            part.timers.keys().filter_map(|processing| part.entries.entry(processing))
        });
        let lists = armed.filter(|entry| !entry.is_expired(self.now_ms));
        lists
            .filter_map(|entry| List::of(entry.value))
            .flat_map(List::terms)
            .filter(|(_, open)| *open > 0)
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

    /// Ends the lease on `element` early.
    pub fn nack(
        &mut self,
        processing: &[u8],
        element: &[u8],
        delay_ms: u64,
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
        if self.hand_back(processing, &jobs, 0).is_err() {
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
            self.deliver(key, jobs.iter().map(|(_, job)| (job.end, &*job.bytes, job.deliveries)));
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
        delay_ms: u64,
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
            self.deliver(target, oldest_first.map(|job| (End::Left, &*job.bytes, 0)));
            self.edit_queue(queue, |queue| queue.dead += jobs.len() as u64);
            return Ok(());
        }
        if delay_ms == 0 {
            // The oldest is pushed last, so it is the next to be taken.
            let returning = oldest_first.rev();
            self.deliver(queue, returning.map(|job| (job.lease.from, &*job.bytes, job.deliveries)));
        } else {
            let due_ms = self.after_ms(delay_ms);
            for Leased { bytes, lease, deliveries, .. } in oldest_first {
                let job =
                    Delayed { bytes: bytes.clone(), end: lease.from, deliveries: *deliveries };
                self.edit_queue(queue, |queue| queue.delay(due_ms, job));
            }
        }
        self.edit_queue(queue, |queue| queue.redelivered += jobs.len() as u64);
        Ok(())
    }

    /// Pushes each job at its end, with its count of deliveries.
    fn deliver<'a>(&mut self, key: &[u8], jobs: impl Iterator<Item = (End, &'a [u8], u32)>) {
        let push = |list: &mut List| {
            jobs.map(|(end, bytes, deliveries)| list.push_delivered(end, bytes, deliveries)).count()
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
