//! Takes Raft's output, and keeps each message behind the write that it speaks of.

use raft::eraftpb::{self, ConfChange, ConfChangeType, EntryType, MessageType};

use super::wire::entry_from_raft;
use super::{Consensus, RaftMessage};
use crate::group::codec::Codec;
use crate::group::entry::{Base, Entry, HardState};
use crate::group::roster::Roster;
use crate::group::tail::Tail;

/// To be synced in order, and then reported to [`Consensus::handle_synced`].
#[derive(Default)]
pub struct Write {
    pub number: u64,
    pub state: HardState,
    /// A checkpoint from the leader, which replaces the whole log.
    pub base: Option<Base>,
    pub entries: Vec<Entry>,
}

#[derive(Default)]
pub struct Output {
    pub messages: Vec<RaftMessage>,
    pub writes: Vec<Write>,
}

/// A write that is under way, and the messages that wait for it.
pub(super) struct Unsynced {
    number: u64,
    /// Zero if the log stays as it is.
    pub weight_bytes: usize,
    messages: Vec<eraftpb::Message>,
}

impl Output {
    fn send(&mut self, messages: impl IntoIterator<Item = eraftpb::Message>) {
        self.messages.extend(messages.into_iter().filter_map(RaftMessage::from_raft));
    }
}

impl Consensus {
    pub fn handle_synced(&mut self, number: u64, output: &mut Output) {
        while let Some(write) = self.unsynced.pop_front_if(|write| write.number <= number) {
            output.send(write.messages);
        }
        self.node.on_persist_ready(number);
    }

    /// Returns whether the roster has changed.
    pub fn poll(&mut self, output: &mut Output) -> bool {
        let mut has_new_roster = false;
        while self.node.has_ready() {
            has_new_roster |= self.take_ready(output);
        }
        let applied = self.handed.min(self.synced());
        if applied > self.node.raft.raft_log.applied {
            self.node.advance_apply_to(applied);
        }
        let most_bytes = self.tail_bytes();
        self.node.mut_store().tail.iter_mut().for_each(|tail| tail.evict(applied, most_bytes));
        has_new_roster
    }

    fn take_ready(&mut self, output: &mut Output) -> bool {
        let mut ready = self.node.ready();
        let eraftpb::HardState { term, vote, commit, .. } = self.node.raft.hard_state();
        let write = Write {
            number: ready.number(),
            state: HardState { term, vote, commit },
            base: Base::decode(ready.snapshot().data.clone()),
            entries: ready.take_entries().into_iter().map(entry_from_raft).collect(),
        };
        self.remember(&write);
        for answer in ready.read_states() {
            self.confirmed = answer.request_ctx[..].try_into().map_or(0, u64::from_le_bytes);
        }
        let mut changes = ready.take_committed_entries();
        self.handed = changes.last().map_or(self.handed, |entry| entry.index);
        changes.retain(|entry| entry.entry_type == EntryType::EntryConfChange);

        // With its commit on the disk, a change of roster stays in force across a restart.
        if ready.must_sync() || !changes.is_empty() {
            let weight_bytes = write.entries.iter().map(Entry::weight_bytes).sum::<usize>()
                + usize::from(write.base.is_some());
            self.unsynced.push_back(Unsynced {
                number: write.number,
                weight_bytes,
                messages: vec![],
            });
            output.writes.push(write);
        }
        let (mut now, mut later) = (ready.take_messages(), ready.take_persisted_messages());
        // A lone voter is elected before its term is on its disk.
        if self.roster.majority() == 1 {
            later.append(&mut now);
        }
        // These promise nothing about the disk, and a slow one must not cost an election.
        now.extend(later.extract_if(.., |it| it.msg_type == MessageType::MsgHeartbeatResponse));
        output.send(now);
        let number = ready.number();
        self.node.advance_append_async(ready);
        match self.unsynced.back_mut() {
            Some(write) => write.messages.append(&mut later),
            None => {
                output.send(later);
                self.node.on_persist_ready(number);
            }
        }
        for change in &changes {
            self.adopt(Roster::decode(change.context.clone()).expect("we encoded it"));
        }
        !changes.is_empty()
    }

    fn remember(&mut self, write: &Write) {
        let tail = &mut self.node.mut_store().tail;
        if let Some(base) = &write.base {
            *tail = Some(Tail::new(base.clone()));
            (self.roster, self.handed) = (base.roster.clone(), base.at.index);
        }
        for entry in &write.entries {
            tail.as_mut().expect("every log begins with a checkpoint").put(entry.clone());
        }
    }

    /// Brings Raft's list of members in line with `roster`.
    fn adopt(&mut self, roster: Roster) {
        let known = self.node.raft.prs().conf().to_conf_state();
        let new = |votes: bool, known: &[u64]| -> Vec<u64> {
            let ids = roster.seats.iter().filter(|it| it.is_voter == votes).map(|it| it.id);
            ids.filter(|id| *id != 0 && !known.contains(id)).collect()
        };
        let all = known.voters.iter().chain(&known.learners).copied();
        let steps = [
            (ConfChangeType::AddNode, new(true, &known.voters)),
            (ConfChangeType::AddLearnerNode, new(false, &known.learners)),
            (ConfChangeType::RemoveNode, all.filter(|id| roster.seat(*id).is_none()).collect()),
        ];
        let votes = roster.seat(self.node.raft.id).is_some_and(|seat| seat.is_voter);
        if !votes && self.node.raft.state != raft::StateRole::Follower {
            self.step_down();
        }
        for (change_type, ids) in steps {
            for node_id in ids {
                let change = ConfChange { change_type, node_id, ..Default::default() };
                self.node.apply_conf_change(&change).expect("a valid roster has a voter");
            }
        }
        self.roster = roster;
    }
}
