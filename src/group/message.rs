//! What members say to each other. Any message may be lost, repeated or overtaken.

use bytes::Bytes;

use super::codec::encoded;
use super::consensus::RaftMessage;
use crate::config::Address;
use crate::control::Hindrances;

/// An entry, the entries of one message but for the first, and a part of a checkpoint are each
/// no larger than this.
pub const PART_BYTES: usize = 512 * 1024;
pub const MAX_MESSAGE_BYTES: usize = 4 * PART_BYTES;
/// No checkpoint has this generation, so a [`Body::Part`] of it can say something else: its offset
/// has a bit for each of the leader's [`Hindrances`]. Any build of this protocol version that does
/// not know that ignores it, where it would close the link for an unknown kind of message.
pub const HINDRANCES: u64 = 0;

encoded! {
    #[derive(Clone, Debug)]
    pub struct Message {
        pub sender: Sender,
        pub body: Body,
    }
}

encoded! {
    /// All zeros until the sender is in a group.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Sender {
        pub group: u64,
        pub id: u64,
        /// As in a [`super::entry::Watermark`], with the count that the run began at.
        pub run: u64,
        pub first_frames: u64,
        pub frames: u64,
    }
}

encoded! {
    #[derive(Clone, Debug)]
    pub enum Body {
        /// From a server that is in no group yet.
        0 => Candidacy { members: Vec<Address>, has_data: bool },
        1 => Status { status: Status },
        /// It counts only in the receiver's `run`, which the sender has found not to be outdated.
        2 => Raft { run: u64, message: RaftMessage },
        /// Asks for a part of the checkpoint that Raft has offered.
        3 => Read { generation: u64, offset: u64 },
        4 => Part { generation: u64, offset: u64, bytes: Bytes },
        /// In this run the receiver has less than it once synced, so its id is spent.
        5 => Outdated { run: u64 },
        /// An operator asks the leader to make way.
        6 => HandOver,
    }
}

encoded! {
    /// Every member tells every other, with each heartbeat.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Status {
        pub term: u64,
        pub is_leader: bool,
        /// It leads and takes clients.
        pub is_open: bool,
        /// It has its data in memory, and could lead at once.
        pub is_ready: bool,
        /// The receiver's address is in its roster.
        pub lists_receiver: bool,
        /// The last entry on its disk.
        pub synced: u64,
        pub committed: u64,
        /// The clock of leases and delays.
        pub queue_ms: u64,
        pub sentinel_port: u16,
    }
}

impl From<Hindrances> for Body {
    fn from(Hindrances { is_unwritable, is_busy, is_out_of_memory }: Hindrances) -> Self {
        let [first, second, third] = [is_unwritable, is_busy, is_out_of_memory].map(u64::from);
        let offset = first | second << 1 | third << 2;
        Self::Part { generation: HINDRANCES, offset, bytes: Bytes::new() }
    }
}

pub fn hindrances_in(offset: u64) -> Hindrances {
    let [is_unwritable, is_busy, is_out_of_memory] = [1, 2, 4].map(|bit| offset & bit != 0);
    Hindrances { is_unwritable, is_busy, is_out_of_memory }
}
