//! What shards say to each other. Messages between two shards arrive in the order sent.

use std::sync::Arc;

use super::Layout;
use crate::client::{Connection, Session};
use crate::command::Notice;
use crate::ids::{ClientId, ShardId, Ticket};
use crate::store::{Key, Parcel, Slice};

pub enum Message {
    /// Run this session's next commands.
    Visit(Box<Session>),
    /// Give this session back to its connection.
    Home(Box<Session>),
    Want(Want),
    /// The key itself: a loan from its owner, or its return.
    Give(Key, Parcel),
    /// From the hub: bring your loans home and send your slices.
    Gather,
    Slices(Vec<Slice>),
    Deal(Box<Deal>),
    Notice(Notice),
    /// A connection that is moving to the receiver.
    Adopt(Box<Connection>),
    /// To the hub: a subscriber has disconnected.
    Gone(ClientId),
}

/// Reserve: an operation of this age needs the key. From an owner, this recalls a loan.
pub struct Want {
    pub key: Key,
    pub ticket: Ticket,
    pub epoch: u64,
}

/// From the hub: the end of a gather, with the receiver's slices.
pub struct Deal {
    pub layout: Arc<Layout>,
    pub layout_number: u64,
    pub epoch: u64,
    pub slices: Vec<Slice>,
}

/// One turn's messages from one shard to another.
pub struct Batch {
    pub from: ShardId,
    /// The sender's logical clock, so that tickets taken later are younger on every shard.
    pub(super) clock: u64,
    pub(super) messages: Vec<Message>,
}

impl Batch {
    pub fn count(&self) -> usize {
        self.messages.len()
    }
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
