//! Raft's messages in our own encoding, so that no protobuf parser sees the network's bytes.

use bytes::Bytes;
use raft::eraftpb::{self, ConfState, EntryType, MessageType};

use crate::group::codec::{Codec, encoded};
use crate::group::entry::{Base, Entry, Payload, Position};
use crate::group::roster::Roster;

/// A message's kind is its place here. Proposals are not among them: one that a deposed leader
/// passed on would commit the effects of stale data.
const KINDS: [MessageType; 10] = [
    MessageType::MsgAppend,
    MessageType::MsgAppendResponse,
    MessageType::MsgHeartbeat,
    MessageType::MsgHeartbeatResponse,
    MessageType::MsgRequestPreVote,
    MessageType::MsgRequestPreVoteResponse,
    MessageType::MsgRequestVote,
    MessageType::MsgRequestVoteResponse,
    MessageType::MsgSnapshot,
    MessageType::MsgTimeoutNow,
];

const CONTINUES: Bytes = Bytes::from_static(b"+");

encoded! {
    #[derive(Clone, Debug)]
    pub struct RaftMessage {
        pub kind: u64,
        pub to: u64,
        pub term: u64,
        pub log: Position,
        pub commit: Position,
        /// Present in a refusal.
        pub hint: Option<u64>,
        pub context: Bytes,
        pub entries: Vec<Entry>,
        /// The checkpoint that the receiver is to fetch before Raft sees this message.
        pub offer: Option<Base>,
    }
}

impl RaftMessage {
    pub(super) fn from_raft(mut message: eraftpb::Message) -> Option<Self> {
        let offer = message.has_snapshot().then(|| message.take_snapshot().data);
        Some(Self {
            kind: KINDS.iter().position(|kind| *kind == message.msg_type)? as u64,
            to: message.to,
            term: message.term,
            log: Position { index: message.index, term: message.log_term },
            commit: Position { index: message.commit, term: message.commit_term },
            hint: message.reject.then_some(message.reject_hint),
            entries: message.take_entries().into_iter().map(entry_from_raft).collect(),
            context: message.context,
            offer: offer.and_then(Base::decode),
        })
    }

    pub(super) fn into_raft(self, from: u64) -> eraftpb::Message {
        let mut message = eraftpb::Message {
            msg_type: KINDS[self.kind as usize],
            to: self.to,
            from,
            term: self.term,
            index: self.log.index,
            log_term: self.log.term,
            commit: self.commit.index,
            commit_term: self.commit.term,
            reject: self.hint.is_some(),
            reject_hint: self.hint.unwrap_or(0),
            context: self.context,
            entries: self.entries.iter().map(entry_to_raft).collect(),
            ..Default::default()
        };
        if let Some(base) = self.offer {
            let mut snapshot = snapshot_of(&base);
            // Raft ignores a checkpoint that is older than its receiver's seat.
            if base.roster.seat(self.to).is_none() {
                snapshot.mut_metadata().mut_conf_state().learners.push(self.to);
            }
            message.set_snapshot(snapshot);
        }
        message
    }

    /// Whether some member could have sent this. Raft takes that for granted, and panics.
    pub fn is_well_formed(&self) -> bool {
        let Some(kind) = KINDS.get(self.kind as usize) else {
            return false;
        };
        let mut last = self.log;
        let follows = |Entry { at, payload }: &Entry| {
            let before = std::mem::replace(&mut last, *at);
            at.index == before.index + 1
                && (before.term..=self.term).contains(&at.term)
                && !matches!(payload, Payload::Roster { roster } if !roster.is_valid())
        };
        let is_sound = |base: &Base| {
            base.at.index > 0 && (1..=self.term).contains(&base.at.term) && base.roster.is_valid()
        };
        self.term > 0
            && self.entries.iter().all(follows)
            && (*kind != MessageType::MsgAppend || self.log.term > 0)
            && (*kind == MessageType::MsgSnapshot) == self.offer.is_some()
            && self.offer.iter().all(is_sound)
    }
}

/// A change of roster has an empty `ConfChange` as its data, and the new roster as its context.
pub(super) fn entry_to_raft(Entry { at, payload }: &Entry) -> eraftpb::Entry {
    let mut entry = eraftpb::Entry { index: at.index, term: at.term, ..Default::default() };
    match payload {
        Payload::Nothing => {}
        Payload::Records { bytes, continues } => {
            entry.data = bytes.clone();
            entry.context = if *continues { CONTINUES } else { Bytes::new() };
        }
        Payload::Roster { roster } => {
            (entry.entry_type, entry.context) =
                (EntryType::EntryConfChange, roster.encode().into());
        }
    }
    entry
}

pub(super) fn entry_from_raft(entry: eraftpb::Entry) -> Entry {
    let payload = match entry.entry_type {
        EntryType::EntryNormal if entry.data.is_empty() => Payload::Nothing,
        EntryType::EntryNormal => {
            Payload::Records { continues: entry.context == CONTINUES, bytes: entry.data }
        }
        _ => Payload::Roster { roster: Roster::decode(entry.context).expect("we encoded it") },
    };
    Entry { at: Position { index: entry.index, term: entry.term }, payload }
}

pub(super) fn snapshot_of(base: &Base) -> eraftpb::Snapshot {
    let mut snapshot = eraftpb::Snapshot { data: base.encode().into(), ..Default::default() };
    let metadata = snapshot.mut_metadata();
    (metadata.index, metadata.term) = (base.at.index, base.at.term);
    metadata.set_conf_state(conf_state(&base.roster));
    snapshot
}

pub(super) fn conf_state(roster: &Roster) -> ConfState {
    let seats = || roster.seats.iter().filter(|seat| seat.id != 0);
    let ids = |votes| seats().filter(move |seat| seat.is_voter == votes).map(|seat| seat.id);
    ConfState::from((ids(true), ids(false)))
}
