//! The half of a client that travels: its pipeline, its replies and what commands know of it.

use std::sync::Arc;

use bytes::BytesMut;

use super::affinity::Affinity;
use crate::command::{Caller, Flags, Replies};
use crate::ids::Ticket;
use crate::resp::{OwnedArgs, Parser, Reply};
use crate::store::Waiter;

/// A blocking command that has not been answered yet.
pub struct Parked {
    pub waiter: Arc<Waiter>,
    pub deadline_ms: Option<u64>,
    /// Why the session has set out to claim its own waiter. If it is still parked on its return,
    /// another claim won and that one's reply is on its way.
    pub withdrawal: Option<Withdrawal>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Withdrawal {
    Timeout,
    Disconnect,
}

pub struct Session {
    pub caller: Caller,
    /// Input that has not run yet. It starts at a frame boundary.
    pub input: BytesMut,
    pub parser: Parser,
    /// Whether `input` may hold a whole command.
    pub has_work: bool,
    /// Replies that the connection has not been given yet.
    pub out: Reply,
    pub parked: Option<Parked>,
    /// The place in the keys' queues, from when the session first has to wait until its run ends.
    pub ticket: Ticket,
    /// How many shards the next command has been passed on by.
    pub hops: u8,
    /// How many times in a row the pipeline has moved on after only a few commands.
    pub short_trips: u8,
    /// No reply can reach the client any more, so it must not be given a job.
    pub abandoned: bool,
    pub affinity: Affinity,
    /// The one command of a session that a shard started for itself. It has no connection.
    pub task: Option<Arc<OwnedArgs>>,
}

impl Session {
    pub fn new(caller: Caller) -> Self {
        Self {
            caller,
            input: BytesMut::new(),
            parser: Parser::default(),
            has_work: false,
            out: Reply::default(),
            parked: None,
            ticket: Ticket::YOUNGEST,
            hops: 0,
            short_trips: 0,
            abandoned: false,
            affinity: Affinity::new(0),
            task: None,
        }
    }

    /// Whether no further command of this client may run.
    #[inline]
    pub fn is_over(&self) -> bool {
        self.caller.quitting || self.caller.info.closed.is_on()
    }

    /// Whether the client is managing its subscriptions, and so may never read the replies.
    pub fn is_subscribing(&self) -> bool {
        self.caller.last_command.is_some_and(|last| {
            last.has(Flags::SUBSCRIBES)
                || self.caller.subscriptions > 0 && last.has(Flags::WHILE_SUBSCRIBED)
        })
    }

    /// Applies CLIENT REPLY to the reply that starts at `start`.
    #[inline]
    pub fn end_reply(&mut self, start: usize) {
        self.caller.replies = match self.caller.replies {
            Replies::On => return,
            Replies::Off => Replies::Off,
            Replies::Skip(..=1) => Replies::On,
            Replies::Skip(more) => Replies::Skip(more - 1),
        };
        self.out.bytes.truncate(start);
    }

    /// Ends the blocking command with the reply that `write` gives.
    pub fn unpark(&mut self, write: impl FnOnce(&mut Reply)) {
        let start = self.out.bytes.len();
        write(&mut self.out);
        self.end_reply(start);
        self.parked = None;
        self.caller.info.blocked.set(false);
    }
}
