//! How a leader makes way: when it is asked to, when it stops, and when it cannot commit.

use super::Member;
use crate::group::message::Body;

/// How long clients have to take their replies before a handover, and then the shards to settle.
const DRAIN_MS: u64 = 100;
const SETTLE_MS: u64 = 200;
/// A leader hands over when its disk has been behind the majority's for so many failover timeouts,
const SLOW_DISK_TIMEOUTS: u64 = 2;
/// and steps down when nothing has been committed for so many, or it has not been able to open.
const STALLED_TIMEOUTS: u64 = 8;

#[derive(Default)]
pub struct Handover {
    began_ms: Option<u64>,
    has_chosen: bool,
    /// Once the server has been told to stop: whether it has offered its lead to another since.
    is_leaving: Option<bool>,
    /// The shards have stopped, and the process ends by this time.
    exit_ms: Option<u64>,
    /// The last entry that the leader had both synced and committed, and when it last made progress
    /// or had none to make.
    progress: (u64, u64),
}

impl Handover {
    pub fn is_under_way(&self) -> bool {
        self.began_ms.is_some()
    }

    pub fn is_stopping(&self) -> bool {
        self.is_leaving.is_some()
    }
}

impl Member {
    /// Call it once the shards have stopped, and go on until [`Self::has_stopped`].
    pub fn stop(&mut self) {
        self.settle();
        let patience_ms = if self.leave() { self.timeout_ms() } else { 0 };
        self.handover.exit_ms = Some(self.now_ms + patience_ms);
    }

    /// Returns whether the lead is, or has been, on its way to another member.
    fn leave(&mut self) -> bool {
        self.begin_handover();
        let has_offered = self.handover.is_under_way() || self.handover.is_leaving == Some(true);
        *self.handover.is_leaving.insert(has_offered)
    }

    /// Its vote may be needed, so a leader stays until it has heard from its successor.
    pub fn has_stopped(&self) -> bool {
        let has_successor = || self.leader().is_some_and(|(leader, _)| *leader != self.address);
        self.handover.exit_ms.is_some_and(|exit_ms| exit_ms <= self.now_ms || has_successor())
    }

    pub(super) fn ask_for_handover(&mut self) {
        match self.leader().map(|(address, _)| address.clone()) {
            Some(leader) if leader != self.address => self.send(&leader, Body::HandOver),
            _ => self.begin_handover(),
        }
    }

    pub(super) fn begin_handover(&mut self) {
        if !self.handover.is_under_way() && self.successor().is_some() {
            tracing::info!("handing the lead over");
            (self.handover.began_ms, self.handover.has_chosen) = (Some(self.now_ms), false);
            self.close(DRAIN_MS);
        }
    }

    pub(super) fn advance_handover(&mut self) {
        // The shards may take seconds to stop, for the sake of a client that does not read.
        if self.control.stopping.is_on() && !self.handover.is_stopping() {
            self.leave();
        }
        let Some(since_ms) = self.handover.began_ms.map(|began_ms| self.now_ms - began_ms) else {
            return;
        };
        let (successor, patience_ms) = (self.successor(), DRAIN_MS + SETTLE_MS);
        let is_late = since_ms > patience_ms + 2 * self.timeout_ms();
        let Some(raft) = self.raft.as_mut().filter(|raft| raft.is_leader() && !is_late) else {
            self.handover.began_ms = None;
            return;
        };
        if !self.handover.has_chosen && (self.service.is_following() || since_ms >= patience_ms) {
            match successor {
                Some(id) => raft.hand_over(id),
                None => self.handover.began_ms = None,
            }
            self.handover.has_chosen = true;
        }
    }

    /// On the leader: the voter that could take over soonest.
    fn successor(&self) -> Option<u64> {
        let raft = self.raft.as_ref()?;
        let is_ready =
            |id| self.live_members().any(|(_, it)| it.sender.id == id && it.status.is_ready);
        let votes = |id| raft.roster().seat(id).is_some_and(|seat| seat.is_voter);
        let fit = raft.followers().filter(|it| is_ready(it.id) && votes(it.id));
        fit.max_by_key(|it| it.synced).map(|it| it.id)
    }

    /// Heartbeats go on whatever the disks and the shards do, so Raft alone would keep a leader
    /// that is of no use.
    pub(super) fn watch_progress(&mut self) {
        let (timeout_ms, hears_majority) = (self.timeout_ms(), self.hears_majority());
        let Some(raft) = &mut self.raft else {
            return;
        };
        // Raft would take up to twice as long, and its heartbeats may be holding off an election.
        if raft.is_leader() && !hears_majority {
            tracing::warn!("stepping down, because no majority is heard from");
            raft.step_down();
        }
        let (settled, since_ms) = &mut self.handover.progress;
        let has_moved = std::mem::replace(settled, raft.settled()) != raft.settled();
        let is_idle = raft.settled() == raft.last_index() && self.service.is_open();
        if has_moved || is_idle || !raft.is_leader() || raft.roster().is_forming {
            *since_ms = self.now_ms;
        }
        let timeouts = (self.now_ms - *since_ms) / timeout_ms;
        if timeouts >= STALLED_TIMEOUTS {
            tracing::warn!("stepping down, because this leader gets nothing done");
            raft.step_down();
        } else if timeouts >= SLOW_DISK_TIMEOUTS && raft.committed() > raft.synced() {
            self.begin_handover();
        }
    }
}
