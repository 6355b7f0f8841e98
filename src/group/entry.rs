//! What the group's log holds, and what stands for the part of it that a checkpoint has replaced.

use bytes::Bytes;

use super::codec::encoded;
use super::roster::Roster;
use crate::log::Generation;

/// What an entry costs in memory beyond its records.
const OVERHEAD_BYTES: usize = 96;

encoded! {
    /// Two logs that have an entry at the same position agree up to there.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Position {
        pub index: u64,
        pub term: u64,
    }
}

encoded! {
    #[derive(Clone, Debug, PartialEq, Eq)]
    pub enum Payload {
        /// A term's first entry.
        0 => Nothing,
        /// One round's records, in format 2. Those of a large round continue in the next entry, and
        /// count only if all of them are committed.
        1 => Records { bytes: Bytes, continues: bool },
        2 => Roster { roster: Roster },
    }
}

encoded! {
    #[derive(Clone, Debug, PartialEq, Eq)]
    pub struct Entry {
        pub at: Position,
        pub payload: Payload,
    }
}

impl Entry {
    pub fn weight_bytes(&self) -> usize {
        match &self.payload {
            Payload::Records { bytes, .. } => OVERHEAD_BYTES + bytes.len(),
            _ => OVERHEAD_BYTES,
        }
    }
}

/// The entries so far of a round that has several.
#[derive(Default)]
pub struct Unfinished(Vec<Bytes>);

impl Unfinished {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Takes the log's next entry, and gives the records of the round that it ends.
    pub fn add(&mut self, payload: Payload) -> Option<Bytes> {
        let mut parts = std::mem::take(&mut self.0);
        // A round that a new term has cut short never happened.
        let Payload::Records { bytes, continues } = payload else {
            return None;
        };
        if parts.is_empty() && !continues {
            return Some(bytes);
        }
        parts.push(bytes);
        if continues {
            self.0 = parts;
            return None;
        }
        Some(parts.concat().into())
    }
}

encoded! {
    /// A checkpoint of committed data, and its place in the log.
    #[derive(Clone, Debug, PartialEq, Eq)]
    pub struct Base {
        pub at: Position,
        pub roster: Roster,
        /// The file's number in its member's directory.
        pub generation: u64,
        pub size_bytes: u64,
    }
}

impl Base {
    pub fn name(&self) -> String {
        Generation(self.generation).checkpoint_name()
    }
}

encoded! {
    /// What Raft has a member remember beside its log.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct HardState {
        pub term: u64,
        pub vote: u64,
        pub commit: u64,
    }
}

encoded! {
    /// How much a member is known to have synced, by which its peers notice an old copy of its
    /// directory.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Watermark {
        pub id: u64,
        /// Chosen at random at each start.
        pub run: u64,
        /// The count of frames that its log has ever had.
        pub frames: u64,
    }
}
