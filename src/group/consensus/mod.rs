//! Raft, by TiKV's `raft` crate, which no other module names. It does no I/O: messages and ticks
//! go in, and messages and writes come out.

mod ready;
mod storage;
mod wire;

use std::collections::VecDeque;

use bytes::Bytes;
use fastrand::Rng;
use raft::eraftpb::{self, MessageType};
use raft::{ProgressState, RawNode, SnapshotStatus, StateRole};

use self::ready::Unsynced;
pub use self::ready::{Output, Write};
use self::storage::Storage;
pub use self::wire::RaftMessage;
use super::Tuning;
use super::entry::{Base, Entry, HardState, Payload, Position};
use super::message::PART_BYTES;
use super::roster::Roster;
use super::tail::Tail;

/// The failover timeout. A follower waits for up to half as long again, at random.
pub const TIMEOUT_TICKS: usize = 20;
pub const HEARTBEAT_TICKS: usize = 3;
const LONGEST_WAIT_TICKS: usize = TIMEOUT_TICKS * 3 / 2;
/// With [`PART_BYTES`], this bounds what is on its way to one follower.
const MESSAGES_IN_FLIGHT: usize = 32;
/// A follower takes no more entries while this much waits for its disk.
const MAX_UNSYNCED_BYTES: usize = 64 << 20;
/// The committed entries in memory take no more than one in so many bytes of `maxmemory`.
const MAXMEMORY_PER_TAIL_BYTE: u64 = 16;

pub struct Consensus {
    node: RawNode<Storage>,
    tuning: Tuning,
    rng: Rng,
    /// The roster that Raft counts its majorities by.
    roster: Roster,
    /// The last entry that Raft has handed out as committed.
    handed: u64,
    unsynced: VecDeque<Unsynced>,
    /// The last confirmation of leadership that was asked for, and the last that came.
    asked: u64,
    confirmed: u64,
    wait_ticks: usize,
    /// A member that could not serve at once does not stand for election.
    pub may_lead: bool,
    /// The setting.
    pub maxmemory: u64,
}

/// What the leader knows of another member.
pub struct Follower {
    pub id: u64,
    /// The last entry that is known to be on its disk.
    pub synced: u64,
    /// The index of the checkpoint that it has been offered.
    pub offered: Option<u64>,
}

impl Consensus {
    pub fn new(id: u64, tail: Option<Tail>, start: HardState, tuning: Tuning, rng: Rng) -> Self {
        let config = raft::Config {
            id,
            applied: start.commit,
            election_tick: TIMEOUT_TICKS,
            max_election_tick: LONGEST_WAIT_TICKS,
            heartbeat_tick: HEARTBEAT_TICKS,
            max_size_per_msg: tuning.part_bytes as u64,
            max_inflight_msgs: MESSAGES_IN_FLIGHT,
            check_quorum: true,
            pre_vote: true,
            skip_bcast_commit: true,
            ..raft::Config::default()
        };
        let roster = tail.as_ref().map(|tail| tail.roster_at(start.commit).clone());
        let quiet = slog::Logger::root(slog::Discard, slog::o!());
        let node = RawNode::new(&config, Storage::new(tail, start), &quiet);
        Self {
            node: node.expect("the settings and the roster are valid"),
            tuning,
            rng,
            roster: roster.unwrap_or_default(),
            handed: start.commit,
            unsynced: VecDeque::new(),
            asked: 0,
            confirmed: 0,
            wait_ticks: TIMEOUT_TICKS,
            may_lead: false,
            maxmemory: 0,
        }
    }

    pub fn term(&self) -> u64 {
        self.node.raft.term
    }

    pub fn is_leader(&self) -> bool {
        self.node.raft.state == StateRole::Leader
    }

    /// Whether it leads and has committed an entry of its own term, and so all earlier ones.
    pub fn is_established(&self) -> bool {
        self.is_leader() && self.node.raft.commit_to_current_term()
    }

    pub fn committed(&self) -> u64 {
        self.node.raft.raft_log.committed
    }

    /// The last entry on this member's disk.
    pub fn synced(&self) -> u64 {
        self.node.raft.raft_log.persisted
    }

    /// The last entry that is both committed and on this member's disk.
    pub fn settled(&self) -> u64 {
        self.committed().min(self.synced())
    }

    pub fn last_index(&self) -> u64 {
        self.node.raft.raft_log.last_index()
    }

    /// Empty until the member has its first checkpoint.
    pub fn roster(&self) -> &Roster {
        &self.roster
    }

    /// As of the last [`Self::poll`].
    pub fn tail(&self) -> Option<&Tail> {
        self.node.store().tail.as_ref()
    }

    pub fn followers(&self) -> impl Iterator<Item = Follower> {
        let raft = &self.node.raft;
        let others = raft.prs().iter().filter(|(id, _)| **id != raft.id && self.is_leader());
        others.map(|(id, it)| Follower {
            id: *id,
            synced: it.matched,
            offered: (it.state == ProgressState::Snapshot).then_some(it.pending_snapshot),
        })
    }

    pub fn tick(&mut self) {
        let may_stand = self.may_stand();
        let is_alone = self.roster.voters().map(|seat| seat.id).eq([self.node.raft.id]);
        let raft = &mut self.node.raft;
        if raft.state != StateRole::Leader && !may_stand {
            raft.election_elapsed = (raft.election_elapsed + 1).min(TIMEOUT_TICKS);
            return;
        }
        // Raft would draw from an unseeded generator, and the simulator could not repeat a run.
        if raft.election_elapsed == 0 {
            self.wait_ticks = self.rng.usize(TIMEOUT_TICKS..LONGEST_WAIT_TICKS);
        }
        raft.set_randomized_election_timeout(self.wait_ticks);
        if is_alone && raft.state != StateRole::Leader {
            raft.election_elapsed = LONGEST_WAIT_TICKS;
        }
        self.node.tick();
    }

    /// The message must be well formed. Those that Raft would panic on are dropped.
    pub fn step(&mut self, from: u64, message: RaftMessage) {
        let message = message.into_raft(from);
        let is_fit = match message.msg_type {
            MessageType::MsgAppend => self.unsynced_bytes() < MAX_UNSYNCED_BYTES,
            MessageType::MsgAppendResponse => message.index <= self.last_index(),
            MessageType::MsgHeartbeat => message.commit <= self.last_index(),
            MessageType::MsgTimeoutNow
            | MessageType::MsgRequestPreVoteResponse
            | MessageType::MsgRequestVoteResponse => self.may_stand(),
            _ => true,
        };
        let id = self.node.raft.id;
        if is_fit && message.to == id && from != id {
            // It refuses only the responses of members that have been removed.
            self.node.step(message).ok();
        }
    }

    /// Adds the records to the log of the leader of `term`, and says where they end. Anyone else
    /// gives `None`: the records may stem from data that a later leader has changed.
    pub fn propose(&mut self, term: u64, mut records: Bytes) -> Option<Position> {
        let mut payloads = Vec::new();
        while !records.is_empty() {
            let bytes = records.split_to(records.len().min(self.tuning.part_bytes));
            payloads.push(Payload::Records { bytes, continues: !records.is_empty() });
        }
        (self.term() == term && self.append(payloads))
            .then(|| Position { index: self.last_index(), term })
    }

    /// Whether [`Self::propose_roster`] may be called: the last change has taken effect.
    pub fn may_change_roster(&self) -> bool {
        let raft = &self.node.raft;
        self.is_established() && !raft.has_pending_conf() && raft.lead_transferee.is_none()
    }

    /// It may differ from the present one by one voter at most.
    pub fn propose_roster(&mut self, roster: Roster) {
        self.append(vec![Payload::Roster { roster }]);
    }

    /// Asks a majority whether this member still leads, and gives the question's number.
    pub fn confirm(&mut self) -> u64 {
        self.asked += 1;
        self.node.read_index(self.asked.to_le_bytes().into());
        self.asked
    }

    pub fn confirmed(&self) -> u64 {
        self.confirmed
    }

    /// Has `id` stand for election as soon as it has the whole log.
    pub fn hand_over(&mut self, id: u64) {
        self.node.transfer_leader(id);
    }

    pub fn step_down(&mut self) {
        let term = self.term();
        self.node.raft.become_follower(term, raft::INVALID_ID);
    }

    /// Messages to `id` may have been lost.
    pub fn report_loss(&mut self, id: u64) {
        self.node.report_unreachable(id);
    }

    /// Gives up waiting for `id` to fetch the checkpoint, so that it is offered one again.
    pub fn withdraw_offer(&mut self, id: u64) {
        self.node.report_snapshot(id, SnapshotStatus::Failure);
    }

    /// Some committed entries from `index` on, or none while they are read from the disk.
    pub fn committed_from(&self, index: u64) -> Vec<Entry> {
        let most_bytes = 2 * PART_BYTES as u64;
        self.node.store().read(index, self.committed() + 1, most_bytes).unwrap_or_default()
    }

    /// An index to read entries from, for [`Self::handle_fetched`].
    pub fn poll_fetch(&mut self) -> Option<u64> {
        self.node.mut_store().poll_fetch()
    }

    pub fn handle_fetched(&mut self, index: u64, entries: Vec<Entry>) {
        self.node.mut_store().handle_fetched(index, entries);
        let waits = |id: &u64| self.node.raft.prs().get(*id).is_some_and(|it| it.next_idx == index);
        for id in self.followers().map(|it| it.id).filter(waits).collect::<Vec<_>>() {
            self.node.raft.send_append(id);
        }
    }

    /// As [`Tail::rebase`]. `covered_bytes` of the log's growth are in the checkpoint.
    pub fn rebase(&mut self, base: Base, wanted: u64, covered_bytes: u64) -> u64 {
        let tail = self.node.mut_store().tail.as_mut().expect("a checkpoint follows another");
        tail.rebase(base, wanted);
        tail.grown_bytes -= covered_bytes;
        tail.floor()
    }

    fn append(&mut self, payloads: Vec<Payload>) -> bool {
        let entry = |payload| wire::entry_to_raft(&Entry { at: Position::default(), payload });
        let proposal = eraftpb::Message {
            msg_type: MessageType::MsgPropose,
            from: self.node.raft.id,
            entries: payloads.into_iter().map(entry).collect(),
            ..Default::default()
        };
        self.is_leader() && self.node.raft.step(proposal).is_ok()
    }

    /// Raft asserts that a new leader's whole log is on its disk, and that a candidate can read all
    /// that it has not applied. Just after a checkpoint has come, it cannot.
    fn may_stand(&self) -> bool {
        let applied = self.node.raft.raft_log.applied;
        self.may_lead
            && self.synced() == self.last_index()
            && self.unsynced_bytes() == 0
            && self.tail().is_some_and(|tail| tail.first_at_hand() <= applied + 1)
    }

    /// How much of the committed entries stays in memory. Those that leave are read from the disk.
    fn tail_bytes(&self) -> usize {
        match self.maxmemory {
            0 => self.tuning.tail_bytes,
            bytes => self.tuning.tail_bytes.min((bytes / MAXMEMORY_PER_TAIL_BYTE) as usize),
        }
    }

    fn unsynced_bytes(&self) -> usize {
        self.unsynced.iter().map(|it| it.weight_bytes).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Address;
    use crate::group::roster::Seat;

    #[test]
    fn an_election_that_is_due_as_a_checkpoint_is_synced_waits_a_turn() {
        let address = |id| Address { host: "a".into(), port: id as u16 };
        let seats = (1..=3).map(|id| Seat { address: address(id), id, is_voter: true }).collect();
        let (at, roster) = (Position { index: 5, term: 2 }, Roster { seats, is_forming: false });
        let mut offer = eraftpb::Message { to: 2, term: 2, ..Default::default() };
        offer.msg_type = MessageType::MsgSnapshot;
        offer.set_snapshot(wire::snapshot_of(&Base { at, roster, generation: 1, size_bytes: 1 }));

        let (start, mut output) = (HardState::default(), Output::default());
        let mut raft = Consensus::new(2, None, start, Tuning::default(), Rng::with_seed(1));
        raft.may_lead = true;
        raft.step(1, RaftMessage::from_raft(offer).unwrap());
        raft.poll(&mut output);
        raft.handle_synced(output.writes[0].number, &mut output);
        for state in [StateRole::Follower, StateRole::PreCandidate] {
            (0..LONGEST_WAIT_TICKS).for_each(|_| raft.tick());
            assert_eq!(raft.node.raft.state, state);
            raft.poll(&mut output);
        }
    }
}
