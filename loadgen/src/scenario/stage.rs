//! What all the threads of a run share: its clock and the supply of jobs.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use super::job::{self, Job};
use super::ledger::Ledger;
use super::options::Scenario;
use super::plan::Plan;
use crate::timing::Clock;

pub struct Stage<'a> {
    pub plan: &'a Plan,
    /// The order in which `deep-ack` takes the jobs of a list.
    pub shuffle: Vec<usize>,
    pub clock: Clock,
    next_id: AtomicU64,
    /// Per queue, how many of the preloaded jobs are spoken for.
    claimed: Vec<AtomicUsize>,
}

impl<'a> Stage<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        let mut shuffle = Vec::new();
        if plan.options.scenario == Scenario::DeepAck {
            shuffle.extend(0..plan.preload);
            fastrand::shuffle(&mut shuffle);
        }
        Self {
            plan,
            shuffle,
            clock: Clock::default(),
            next_id: AtomicU64::new(0),
            claimed: (0..plan.queues).map(|_| AtomicUsize::new(0)).collect(),
        }
    }

    /// Appends `count` new jobs as bulk strings.
    pub fn put_new_jobs(&self, out: &mut Vec<u8>, count: usize, due_ns: u64) {
        let first = self.next_id.fetch_add(count as u64, Ordering::SeqCst);
        for id in first..first + count as u64 {
            self.plan.format.put(out, Job { id, due_ns });
        }
    }

    pub fn jobs_issued(&self) -> u64 {
        self.next_id.load(Ordering::SeqCst)
    }

    /// Up to `count` positions among the jobs preloaded for `queue` that nobody else will get.
    pub fn claim(&self, queue: usize, count: usize) -> Range<usize> {
        let first = self.claimed[queue].fetch_add(count, Ordering::Relaxed);
        first.min(self.plan.preload)..(first + count).min(self.plan.preload)
    }

    /// The job in a list element. Anything else but a filler is entered as damage.
    pub fn identify(&self, element: &[u8], ledger: &mut Ledger) -> Option<Job> {
        let job = self.plan.format.parse(element).filter(|job| job.id < self.jobs_issued());
        ledger.account.damaged += u64::from(job.is_none() && element != job::FILLER);
        job
    }
}
