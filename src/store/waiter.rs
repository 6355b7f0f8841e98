//! Clients parked on a key by a blocking command.

use std::collections::BTreeMap;
use std::ops::{Bound, Range};
use std::sync::Arc;

use super::list::NEVER_MS;
use super::{Kind, Stream, Typed, Value};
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
    /// For a *group reader*: which of `args` is its group. It fails once a source lacks that.
    pub group: Option<usize>,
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
            group: None,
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

    /// Whether its command might end, now that one of its sources holds `value`.
    pub fn could_end_on(&self, value: Option<&Value>) -> bool {
        let Wait { kind, least, group, ref args, .. } = self.wait;
        match group {
            None => value.is_some_and(|value| value.kind() == kind && value.size() >= least),
            Some(at) => value.and_then(Stream::of).is_none_or(|stream| {
                stream.groups().get(args.get(at)).is_none_or(|group| stream.has_news_for(group))
            }),
        }
    }
}

/// One key's waiters, oldest first.
#[derive(Debug, Default)]
pub struct Line {
    waiters: BTreeMap<Ticket, Arc<Waiter>>,
    spanning: usize,
    group_readers: usize,
    /// Whether the stream that its group readers wait on has expired, and they have not been told.
    pub(super) is_stranded: bool,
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

    pub fn has_group_readers(&self) -> bool {
        self.group_readers > 0
    }

    /// What the line adds to [`super::Counts::awaited_keys`].
    pub(super) fn shares(&self) -> [u64; 2] {
        [!self.is_empty(), self.has_group_readers()].map(u64::from)
    }

    /// When the key's timer has to fire for this line.
    pub(super) fn due_ms(&self) -> u64 {
        if self.is_stranded { 0 } else { NEVER_MS }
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
            self.group_readers += usize::from(waiter.wait.group.is_some());
        }
    }

    pub(super) fn leave(&mut self, waiter: &Waiter) -> bool {
        let was_here = self.waiters.remove(&waiter.ticket).is_some();
        self.spanning -= usize::from(was_here && waiter.spans_keys());
        self.group_readers -= usize::from(was_here && waiter.wait.group.is_some());
        was_here
    }
}
