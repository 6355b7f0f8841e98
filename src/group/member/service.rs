//! The leader's service: it opens the shards to clients, commits their rounds, and closes again.
//!
//! Every reply waits for a round that begins after it was made. A round with records ends when
//! they are committed, and one without when a majority has confirmed the leader. Either way no
//! later leader existed when the reply was made.

use std::collections::VecDeque;

use bytes::Bytes;

use super::Member;
use crate::control::Admission;
use crate::log::{OpenRound, Round, Taken};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Phase {
    /// Only replays change the data.
    #[default]
    Following,
    Open,
    /// Waits for the clients to be gone. Until this time they may take their replies.
    Closing(u64),
    /// Waits for the hub to pass on what the shards have written last.
    Settling,
}

/// A round that has begun.
struct Pending {
    round: OpenRound,
    /// It ends when this entry is committed and this question answered.
    index: u64,
    question: u64,
    /// A reply that waits for it may be to an operator's request that is still to be proposed.
    awaits_requests: bool,
}

#[derive(Default)]
pub struct Service {
    phase: Phase,
    /// The term in which it last opened.
    term: u64,
    rounds: VecDeque<Pending>,
    /// Rounds with the last entry that each covers, until all followers have that.
    uncopied: VecDeque<(Round, u64)>,
    pub committed_at_tick: u64,
}

/// How many rounds WAIT can tell apart, while a follower is far behind.
const MAX_UNCOPIED: usize = 1024;

impl Service {
    pub fn is_following(&self) -> bool {
        self.phase == Phase::Following
    }

    pub fn is_open(&self) -> bool {
        self.phase == Phase::Open
    }
}

impl Member {
    pub(super) fn advance_service(&mut self, is_tick: bool) {
        if self.leads() {
            self.end_rounds();
            self.begin_rounds(is_tick);
            self.count_copies();
        } else {
            self.take_outbox();
            self.grant_requests();
        }
        let is_sound = self.leads() && self.failure.is_none();
        match self.service.phase {
            Phase::Following => self.try_to_open(),
            Phase::Open if is_sound => {}
            Phase::Open => self.close(0),
            Phase::Closing(_) if self.control.clients.count() == 0 => {
                self.admit(Admission::Closed);
                self.service.phase = Phase::Settling;
                self.wait_for_hub();
            }
            Phase::Closing(until_ms) if is_sound && self.now_ms < until_ms => {}
            Phase::Closing(_) => self.admit(Admission::Closed),
            Phase::Settling if self.replica.replays == 0 => self.settle(),
            Phase::Settling => {}
        }
    }

    pub(super) fn service_deadline_ms(&self) -> Option<u64> {
        matches!(self.service.phase, Phase::Closing(_)).then_some(self.now_ms + 1)
    }

    /// Stops serving. Clients have `grace_ms` to take the replies that they are owed.
    pub(super) fn close(&mut self, grace_ms: u64) {
        if self.service.is_open() {
            self.service.phase = Phase::Closing(self.now_ms + grace_ms);
            self.admit(if grace_ms > 0 { Admission::Draining } else { Admission::Closed });
        }
    }

    /// For when the shards write no more. No client is left to get what the open rounds held back.
    pub(super) fn settle(&mut self) {
        self.take_outbox();
        for pending in self.service.rounds.drain(..) {
            self.control.logs.end_round(pending.round, |_| ());
        }
        self.service.uncopied.clear();
        self.replica.leader_time =
            Some((self.control.clocks.at(self.now_ms).queue_ms, self.now_ms));
        self.service.phase = Phase::Following;
        self.admit(Admission::Closed);
    }

    /// Whether this member still leads in the term whose writes the shards hold.
    fn leads(&self) -> bool {
        let is_leader =
            |raft: &super::Consensus| raft.is_leader() && raft.term() == self.service.term;
        !self.service.is_following()
            && self.replica.is_loaded()
            && self.raft.as_ref().is_some_and(is_leader)
    }

    fn try_to_open(&mut self) {
        let Some(raft) = self.raft.as_ref().filter(|raft| raft.is_established()) else {
            return;
        };
        let is_free = !self.handover.is_under_way() && !self.checkpoints.awaits_cut();
        let has_all = self.replica.has_replayed(raft.committed());
        if is_free && has_all && self.is_ready() && !raft.roster().is_forming {
            tracing::info!(term = raft.term(), "leading the group");
            (self.service.phase, self.service.term) = (Phase::Open, raft.term());
            self.admit(Admission::Open);
        }
    }

    fn admit(&self, admission: Admission) {
        if self.control.group.admission() != admission {
            self.control.group.set_admission(admission);
            self.control.ring_all();
        }
    }

    /// What no reply waits for, such as a lease that has run out, is proposed at the next tick.
    fn begin_rounds(&mut self, is_tick: bool) {
        let logs = self.control.logs.clone();
        let outbox = logs.outbox().expect("a member has an outbox");
        let is_wanted = logs.is_next_round_wanted()
            || (is_tick || self.checkpoints.awaits_cut()) && !outbox.is_empty();
        if is_wanted && self.service.rounds.len() < self.tuning.open_rounds {
            let round = logs.begin_round();
            let has_records = self.take_outbox();
            let raft = self.raft.as_mut().expect("it leads");
            let question = if has_records { 0 } else { raft.confirm() };
            let index = raft.last_index();
            self.service.rounds.push_back(Pending {
                round,
                index,
                question,
                awaits_requests: true,
            });
        }
        self.grant_requests();
        if self.control.group.requests().is_empty() {
            let index = self.raft.as_ref().expect("it leads").last_index();
            for pending in self.service.rounds.iter_mut().filter(|it| it.awaits_requests) {
                (pending.index, pending.awaits_requests) = (index, false);
            }
        }
    }

    fn end_rounds(&mut self) {
        let raft = self.raft.as_ref().expect("it leads");
        let is_over = |it: &mut Pending| {
            !it.awaits_requests && it.index <= raft.settled() && it.question <= raft.confirmed()
        };
        let Service { rounds, uncopied, .. } = &mut self.service;
        while let Some(Pending { round, index, .. }) = rounds.pop_front_if(is_over) {
            if uncopied.len() >= MAX_UNCOPIED || uncopied.back().is_some_and(|it| it.1 == index) {
                uncopied.pop_back();
            }
            uncopied.push_back((round.number(), index));
            self.control.logs.end_round(round, |shard| self.control.doorbells[shard].ring());
        }
    }

    /// Tells WAIT how far each follower is.
    fn count_copies(&mut self) {
        let (raft, uncopied) = (self.raft.as_ref().expect("it leads"), &mut self.service.uncopied);
        if !self.control.group.has_copy_waiters() {
            return uncopied.clear();
        }
        let held = |synced| uncopied.partition_point(|(_, index)| *index <= synced).checked_sub(1);
        let places: Vec<_> = raft.followers().filter_map(|it| held(it.synced)).collect();
        let copies = places.iter().map(|at| uncopied[*at].0).collect();
        // A round that is this old is of use only to a follower that is hopelessly behind.
        let oldest = uncopied.len().saturating_sub(MAX_UNCOPIED / 2);
        uncopied.drain(..places.into_iter().min().unwrap_or(0).max(oldest));
        if self.control.group.set_copies(copies) {
            self.control.ring_all();
        }
    }

    /// Proposes what the shards have written, and returns whether there was any. If that cannot
    /// be done, the data has effects that the log never will.
    fn take_outbox(&mut self) -> bool {
        let Taken { records, cut } = self.control.logs.outbox().expect("a member has one").take();
        // Entries stay in memory, and their weight does not count a buffer's spare room.
        let mut records = Bytes::from(records.into_boxed_slice());
        let has_records = !records.is_empty();
        if let Some(cut) = cut {
            self.propose(records.split_to(cut));
            self.handle_cut();
        }
        self.propose(records);
        has_records
    }

    fn propose(&mut self, records: Bytes) {
        if records.is_empty() {
            return;
        }
        let (leads, term) = (self.leads(), self.service.term);
        match self.raft.as_mut().filter(|_| leads).and_then(|raft| raft.propose(term, records)) {
            Some(end) => self.replica.advance_to(end),
            None => self.replica.invalidate(),
        }
        self.flush();
    }
}
