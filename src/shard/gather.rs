//! The gather: every shard lends its whole slice to the hub, for scripts and for commands that
//! cannot name their keys.
//!
//! The slices stay on the hub while such commands keep coming, and the other shards pass all
//! work there. A stream of scripts therefore costs one gather, not one each.

use super::Shard;
use super::message::Message;
use super::run::Stop;
use crate::client::Session;
use crate::ids::ShardId;
use crate::store::Slice;

/// The most credit that can be saved up, counted in global commands.
const MAX_SAVED_COMMANDS: u32 = 16;

pub enum Gather {
    /// Each shard has its own slice.
    Spread,
    /// On the hub: the slices so far, and the sessions that wait for the rest.
    Collecting { slices: Vec<(ShardId, Slice)>, sessions: Vec<Session> },
    /// On the hub, which has every slice. Global commands earn credit and others spend it; the
    /// slices go back when it or the time runs out.
    Gathered { credit: u32, until_ms: u64 },
    /// Off the hub: waiting for lent keys to come home, or for the slice to.
    Yielding,
}

impl Shard {
    #[inline]
    pub(super) fn route_to_gather(&mut self, global: bool) -> Option<Stop> {
        let earned = self.tuning.gather_credit;
        match &mut self.gather {
            Gather::Gathered { credit, until_ms } if global => {
                *credit = (*credit + earned).min(earned * MAX_SAVED_COMMANDS);
                *until_ms = self.now_ms + self.tuning.keep_gather_ms;
            }
            Gather::Gathered { credit, .. } => *credit = credit.saturating_sub(1),
            _ if self.node.id == ShardId::HUB => return Some(Stop::Gather),
            _ => return Some(Stop::Travel(ShardId::HUB)),
        }
        None
    }

    /// On the hub: runs the session once every slice is here.
    pub(super) fn wait_for_gather(&mut self, session: Box<Session>) {
        if let Gather::Collecting { sessions, .. } = &mut self.gather {
            return sessions.push(*session);
        }
        self.start_gather(vec![*session]);
    }

    pub(super) fn start_gather(&mut self, sessions: Vec<Session>) {
        self.node.stats().gathers.add(1);
        for shard in ShardId::all(self.shards).skip(1) {
            self.post.send(shard, Message::Gather);
        }
        self.suspend(Gather::Collecting { slices: Vec::new(), sessions });
    }

    pub(super) fn handle_gather(&mut self) {
        self.suspend(Gather::Yielding);
    }

    pub(super) fn handle_slice(&mut self, from: ShardId, slice: Slice) {
        let Gather::Collecting { slices, sessions } = &mut self.gather else {
            self.store.slices.push(slice);
            return self.spread();
        };
        // A shard returns its loans before it sends its slice, so the hub's keys are home too.
        slices.push((from, slice));
        if slices.len() + 1 < self.shards {
            return;
        }
        slices.sort_by_key(|(shard, _)| *shard);
        self.store.slices.extend(slices.drain(..).map(|(_, slice)| slice));
        let sessions = std::mem::take(sessions);
        self.gather = Gather::Gathered { credit: 0, until_ms: 0 };
        for session in sessions {
            self.resume(Box::new(session));
        }
    }

    /// Sends a slice on, to the hub or back from it, when its time has come.
    #[inline]
    pub(super) fn advance_gather(&mut self) {
        match self.gather {
            Gather::Yielding if !self.holds.has_lent_keys() => {
                if let Some(slice) = self.store.slices.pop() {
                    self.post.send(ShardId::HUB, Message::Slice(slice));
                }
            }
            Gather::Gathered { credit, until_ms } if credit == 0 || until_ms <= self.now_ms => {
                let lent = self.store.slices.split_off(1);
                for (shard, slice) in ShardId::all(self.shards).skip(1).zip(lent) {
                    self.post.send(shard, Message::Slice(slice));
                }
                self.spread();
            }
            _ => {}
        }
    }

    pub(super) fn gather_deadline_ms(&self) -> Option<u64> {
        match self.gather {
            Gather::Gathered { until_ms, .. } => Some(until_ms),
            _ => None,
        }
    }

    /// Nothing has changed for an operation that waits, so it can start again on the hub.
    fn suspend(&mut self, state: Gather) {
        self.gather = state;
        self.holds.suspend(&mut self.store, &mut self.post);
        for waiting in std::mem::take(&mut self.waiting).into_values() {
            self.resume(waiting.session);
        }
    }

    fn spread(&mut self) {
        self.gather = Gather::Spread;
        self.holds.resume();
    }
}
