//! Each member takes its own checkpoints. One counts only once the log up to its cut is committed,
//! for a leader's data may hold writes that never will be.

use super::Member;
use super::forming::Standing;
use crate::group::entry::{Base, Position};
use crate::group::workers::{CheckpointJob, Errand, LogJob};
use crate::log::{CheckpointId, Generation, Outlook};
use crate::persist::Schedule;
use crate::shard::Order;

#[derive(Default)]
pub struct Checkpoints {
    pub next_generation: u64,
    schedule: Schedule,
    job: Option<Job>,
}

#[derive(Default)]
struct Job {
    generation: u64,
    /// Its place in the log, and how far the log had grown by then.
    cut: Option<(Position, u64)>,
    /// The data has been found to differ from the log.
    is_void: bool,
    /// Its size and its count of changes.
    saved: Option<Result<(u64, u64), String>>,
    is_base: bool,
}

impl Checkpoints {
    /// Whether the hub has been told to cut, and the place of that is not known yet.
    pub fn awaits_cut(&self) -> bool {
        self.job.as_ref().is_some_and(|job| job.cut.is_none())
    }

    pub fn is_copying(&self) -> bool {
        self.job.as_ref().is_some_and(|job| job.saved.is_none())
    }

    pub fn invalidate(&mut self) {
        self.job.iter_mut().for_each(|job| job.is_void = true);
    }

    pub fn take_generation(&mut self) -> u64 {
        self.next_generation += 1;
        self.next_generation - 1
    }
}

impl Member {
    pub(super) fn advance_checkpoint(&mut self, is_tick: bool) {
        match &self.checkpoints.job {
            None if is_tick => self.begin_checkpoint_if_due(),
            Some(Job { cut: Some(_), saved: Some(_), is_base: false, .. }) => self.try_to_rebase(),
            _ => {}
        }
    }

    fn begin_checkpoint_if_due(&mut self) {
        let (control, checkpoints) = (&self.control, &mut self.checkpoints);
        let tail = self.raft.as_ref().and_then(|raft| raft.tail());
        let mut status = control.checkpoints.status();
        (status.base_bytes, status.older_log_bytes) =
            tail.map_or((0, 0), |tail| (tail.base.size_bytes, tail.grown_bytes));
        let is_requested = status.is_busy();
        drop(status);
        let is_due = || checkpoints.schedule.is_due(control, Outlook::UNLIMITED, self.now_ms);
        if self.replica.is_loaded() && (is_requested || is_due()) {
            control.checkpoints.begin(self.now_ms);
            let (generation, salt) = (checkpoints.take_generation(), self.me.group as u32);
            checkpoints.job = Some(Job { generation, ..Job::default() });
            let id = CheckpointId { generation: Generation(generation), salt };
            self.workers.checkpoints.add(CheckpointJob::Save(id));
            self.workers.server.order(Order::Cut(Vec::new()));
        }
    }

    /// The snapshot holds what has been executed so far.
    pub(super) fn handle_cut(&mut self) {
        let tail = self.raft.as_ref().and_then(|raft| raft.tail());
        let job = self.checkpoints.job.as_mut().expect("a cut is ordered");
        job.cut = Some((self.replica.executed, tail.map_or(0, |tail| tail.grown_bytes)));
        job.is_void |= !self.replica.is_loaded();
    }

    pub(super) fn handle_saved(&mut self, generation: u64, outcome: Result<(u64, u64), String>) {
        match (self.standing, outcome, &mut self.checkpoints.job) {
            (Standing::Founding { group }, Ok((size, _)), _) => self.found(group, generation, size),
            (_, outcome, job) => {
                job.as_mut().expect("a checkpoint is ordered").saved = Some(outcome)
            }
        }
    }

    fn try_to_rebase(&mut self) {
        let wanted = self.oldest_wanted_entry();
        let job = self.checkpoints.job.as_mut().expect("it has begun");
        let ((at, covered_bytes), generation) = (job.cut.expect("it is cut"), job.generation);
        let is_on_log = |raft: &&mut super::Consensus| raft.tail().is_some_and(|it| it.has(at));
        match (job.saved.as_ref().expect("it is saved"), self.raft.as_mut().filter(is_on_log)) {
            (Err(error), _) => {
                let error = error.clone();
                self.end_checkpoint(Err(error));
            }
            (Ok((size_bytes, _)), Some(raft)) if !job.is_void && at.index <= raft.settled() => {
                let roster = raft.tail().expect("it has the cut").roster_at(at.index).clone();
                let base = Base { at, roster, generation, size_bytes: *size_bytes };
                let floor = raft.rebase(base.clone(), wanted, covered_bytes);
                job.is_base = true;
                self.workers.log.add(LogJob::Rebase(base, floor));
            }
            (_, Some(_)) if !job.is_void => {}
            _ => {
                let name = Generation(generation).checkpoint_name();
                self.workers.courier.add(Errand::Remove(vec![name]));
                self.end_checkpoint(Err("its writes have not been committed".into()));
            }
        }
    }

    /// The log is kept from here for the followers that are running.
    fn oldest_wanted_entry(&self) -> u64 {
        let followers = self.raft.iter().flat_map(|raft| raft.followers());
        let running = followers.filter(|it| self.live_members().any(|(_, p)| p.sender.id == it.id));
        running.map(|it| it.offered.unwrap_or(it.synced)).min().unwrap_or(u64::MAX)
    }

    pub(super) fn handle_rebased(&mut self) {
        let job = self.checkpoints.job.as_mut().expect("a rebase is ordered");
        let saved = job.saved.take().expect("it is saved");
        self.end_checkpoint(saved.map(|(_, changes)| changes));
    }

    fn end_checkpoint(&mut self, changes: Result<u64, String>) {
        self.checkpoints.job = None;
        if let Ok(changes) = changes {
            self.control.checkpoints.status().saved_changes = changes;
        }
        self.checkpoints.schedule.end(&self.control, self.now_ms, 0, changes.err());
    }
}
