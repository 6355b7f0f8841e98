//! Clients parked on a key by a blocking command.

use std::collections::BTreeMap;
use std::ops::{Bound, Range};
use std::sync::Arc;

use super::{Kind, Value};
use crate::control::ClientInfo;
use crate::ids::Ticket;
use crate::resp::{OwnedArgs, Protocol, Reply};

/// What a blocking command that found nothing is waiting for.
#[derive(Debug)]
pub struct Wait {
    /// The command to run again at the wake.
    pub args: OwnedArgs,
    /// Which of `args` are the keys to watch.
    pub sources: Range<usize>,
    /// For a move: which of `args` is the destination, and the most elements it may get.
    pub destination: Option<(usize, usize)>,
    /// The command can succeed once a source has this type and at least `least` elements.
    pub kind: Kind,
    pub least: usize,
    /// Zero waits for ever.
    pub timeout_ms: u64,
    /// Writes the reply to a timeout.
    pub timed_out: fn(&mut Reply),
}

impl Wait {
    /// A wait for any element of a `kind` of value in one of `sources`.
    #[inline]
    pub fn new(args: OwnedArgs, sources: Range<usize>, kind: Kind, timeout_ms: u64) -> Self {
        Self {
            args,
            sources,
            destination: None,
            kind,
            least: 1,
            timeout_ms,
            timed_out: Reply::null_array,
        }
    }

    /// A wait on no key, which only its timeout or its client's departure ends.
    pub fn idle(timeout_ms: u64, timed_out: fn(&mut Reply)) -> Self {
        Self { timed_out, ..Self::new(OwnedArgs::default(), 0..0, Kind::List, timeout_ms) }
    }
}

/// A parked command. It is in the line of each of its sources, or of none.
#[derive(Debug)]
pub struct Waiter {
    pub wait: Wait,
    pub ticket: Ticket,
    pub client: Arc<ClientInfo>,
    pub db: usize,
    pub protocol: Protocol,
}

impl Waiter {
    pub fn sources(&self) -> impl Iterator<Item = &[u8]> {
        self.wait.sources.clone().map(|at| self.wait.args.get(at))
    }

    pub fn destination(&self) -> Option<(&[u8], usize)> {
        let (at, most) = self.wait.destination?;
        Some((self.wait.args.get(at), most))
    }

    /// Whether serving the waiter involves a key other than the one that woke it.
    pub fn spans_keys(&self) -> bool {
        self.wait.sources.len() > 1 || self.wait.destination.is_some()
    }

    pub fn could_take_from(&self, value: &Value) -> bool {
        value.kind() == self.wait.kind && value.size() >= self.wait.least
    }
}

/// One key's waiters, oldest first.
#[derive(Debug, Default)]
pub struct Line {
    waiters: BTreeMap<Ticket, Arc<Waiter>>,
    spanning: usize,
    /// Whether the key is already listed to have its waiters served.
    pub(super) ready: bool,
}

impl Line {
    pub fn len(&self) -> usize {
        self.waiters.len()
    }

    pub fn is_empty(&self) -> bool {
        self.waiters.is_empty()
    }

    /// Whether any waiter here involves another key.
    pub fn spans_keys(&self) -> bool {
        self.spanning > 0
    }

    pub fn iter(&self) -> impl Iterator<Item = &Arc<Waiter>> {
        self.waiters.values()
    }

    /// The waiters younger than `ticket`, or all of them.
    pub fn after(&self, ticket: Option<Ticket>) -> impl Iterator<Item = &Arc<Waiter>> {
        let from = ticket.map_or(Bound::Unbounded, Bound::Excluded);
        let later = self.waiters.range((from, Bound::Unbounded));
        later.map(|(_, waiter)| waiter)
    }

    pub(super) fn join(&mut self, waiter: &Arc<Waiter>) {
        if self.waiters.insert(waiter.ticket, waiter.clone()).is_none() {
            self.spanning += usize::from(waiter.spans_keys());
        }
    }

    pub(super) fn leave(&mut self, waiter: &Waiter) -> bool {
        let was_here = self.waiters.remove(&waiter.ticket).is_some();
        self.spanning -= usize::from(was_here && waiter.spans_keys());
        was_here
    }
}
