//! What shards say to each other. Messages between two shards arrive in the order sent.

use crate::client::{Connection, Session};
use crate::command::Notice;
use crate::ids::{ClientId, ShardId, Ticket};
use crate::store::{KeyBuf, Parcel, Slice};

/// A key with its database.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Key {
    pub db: usize,
    pub name: KeyBuf,
}

impl Key {
    pub fn new(db: usize, name: &[u8]) -> Self {
        Self { db, name: KeyBuf::from_slice(name) }
    }
}

pub enum Message {
    /// Run this session's next commands.
    Visit(Box<Session>),
    /// Give this session back to its connection.
    Home(Box<Session>),
    /// Reserve: an operation of this age needs the key. From an owner, this recalls a loan.
    Want(Key, Ticket),
    /// The key itself: a loan from its owner, or its return.
    Give(Key, Parcel),
    /// From the hub: bring your loans home and send your slice.
    Gather,
    /// A slice, on its way to the hub or back.
    Slice(Slice),
    Notice(Notice),
    /// A connection that is moving to the receiver.
    Adopt(Box<Connection>),
    /// To the hub: a subscriber has disconnected.
    Gone(ClientId),
}

/// One turn's messages from one shard to another.
pub struct Batch {
    pub from: ShardId,
    /// The sender's logical clock, so that tickets taken later are younger on every shard.
    pub(super) clock: u64,
    pub(super) messages: Vec<Message>,
}

/// A shard's unsent messages.
pub struct Post {
    outboxes: Vec<Vec<Message>>,
    addressees: Vec<ShardId>,
}

impl Post {
    pub fn new(shards: usize) -> Self {
        Self { outboxes: (0..shards).map(|_| Vec::new()).collect(), addressees: Vec::new() }
    }

    pub fn send(&mut self, to: ShardId, message: Message) {
        let outbox = &mut self.outboxes[to.index()];
        if outbox.is_empty() {
            self.addressees.push(to);
        }
        outbox.push(message);
    }

    /// The messages for one of the peers that `has_room` accepts.
    #[inline]
    pub fn take(&mut self, has_room: impl Fn(ShardId) -> bool) -> Option<(ShardId, Vec<Message>)> {
        let at = self.addressees.iter().rposition(|to| has_room(*to))?;
        let to = self.addressees.swap_remove(at);
        Some((to, std::mem::take(&mut self.outboxes[to.index()])))
    }

    pub fn has_backlog_of(&self, messages: usize) -> bool {
        self.addressees.iter().any(|to| self.outboxes[to.index()].len() >= messages)
    }
}
