//! One shard as a state machine, with no sockets, threads or clock of its own.
//!
//! A driver repeats this turn:
//!
//! 1. [`Shard::set_time`];
//! 2. a `handle_*` call for each thing that has happened;
//! 3. [`Shard::advance`];
//! 4. [`Shard::write_log`], before anything leaves the shard;
//! 5. [`Shard::poll_event`] and [`Shard::poll_batch`] until each gives `None`;
//! 6. sleep until something happens or [`Shard::next_deadline_ms`] comes.

mod checkpoint;
mod durable;
mod gather;
mod holds;
mod message;
mod needs;
mod queue_scan;
mod route;
mod run;
mod sockets;
mod stop;
mod tasks;
mod time;
mod wake;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use slab::Slab;

use self::checkpoint::Checkpointing;
pub use self::checkpoint::{CheckpointLink, Order, Piece};
use self::durable::Durable;
use self::gather::Gather;
use self::holds::Holds;
pub use self::message::Batch;
use self::message::{Message, Post};
use self::run::Waiting;
pub use self::sockets::Event;
use self::tasks::Tasks;
use crate::client::{Connection, Session};
use crate::command::Node;
use crate::control::Control;
use crate::ids::{ConnId, ShardId, Ticket};
use crate::store::{Garbage, Store};

const EXPIRIES_PER_TURN: usize = 1000;
const IDLE_CHECK_EVERY_MS: u64 = 1000;

/// How long borrowed things are kept, and how much work may pile up. These only affect speed.
#[derive(Clone, Copy, Debug)]
pub struct Tuning {
    /// A move's destination, after its last use.
    pub keep_destination_ms: u64,
    /// Any other loan, after its last use beside another key.
    pub keep_loan_ms: u64,
    /// A gather, after its last global command.
    pub keep_gather_ms: u64,
    /// How many ordinary commands one global command keeps a gather for.
    pub gather_credit: u32,
    /// How much a turn copies for a checkpoint.
    pub save_step_bytes: usize,
    /// With this many messages unsent to one peer, commands that send more have to wait.
    pub congested_messages: usize,
    /// How much of a client's input may wait for its turn before reading stops.
    pub flood_bytes: u64,
}

impl Default for Tuning {
    fn default() -> Self {
        Self {
            keep_destination_ms: 2000,
            keep_loan_ms: 20,
            keep_gather_ms: 100,
            gather_credit: 256,
            save_step_bytes: 64 * 1024,
            congested_messages: 16 * 1024,
            flood_bytes: 256 * 1024,
        }
    }
}

pub struct Shard {
    pub tuning: Tuning,
    shards: usize,
    /// Never steps. The store has the wall clock and the queue clock.
    now_ms: u64,
    /// How far apart those two are, as far as the log knows.
    logged_skew_ms: u64,
    /// The logical clock behind tickets.
    clock: u64,
    node: Node,
    store: Store,
    holds: Holds,
    waiting: BTreeMap<Ticket, Waiting>,
    gather: Gather,
    tasks: Tasks,
    /// The session whose script is past the busy threshold, and where its reply starts.
    paused: Option<(Box<Session>, usize)>,
    post: Post,
    durable: Durable,
    /// `None` while the log is off.
    checkpointing: Option<Checkpointing>,
    conns: Slab<Connection>,
    /// Connections to tend in this turn, and those that have had their share of it.
    runnable: VecDeque<ConnId>,
    next_turn: Vec<ConnId>,
    /// Connections that the driver has to hear about.
    announced: VecDeque<ConnId>,
    /// When blocking commands time out.
    deadlines: BTreeSet<(u64, ConnId)>,
    next_idle_check_ms: u64,
}

impl Shard {
    /// `stopwatch` reads the clock of [`Self::set_time`] in nanoseconds, or is always zero.
    pub fn new(id: ShardId, control: Arc<Control>, stopwatch: fn() -> u64) -> Self {
        let shards = control.shards;
        Self {
            tuning: Tuning::default(),
            shards,
            now_ms: 0,
            logged_skew_ms: 0,
            clock: 0,
            node: Node::new(id, control, stopwatch),
            store: Store::new(1),
            holds: Holds::new(id, shards),
            waiting: BTreeMap::new(),
            gather: Gather::Spread,
            tasks: Tasks::default(),
            paused: None,
            post: Post::new(shards),
            durable: Durable::default(),
            checkpointing: None,
            conns: Slab::new(),
            runnable: VecDeque::new(),
            next_turn: Vec::new(),
            announced: VecDeque::new(),
            deadlines: BTreeSet::new(),
            next_idle_check_ms: 0,
        }
    }

    /// Starts a turn at this time, on a clock that never steps.
    #[inline]
    pub fn set_time(&mut self, now_ms: u64) {
        self.move_time_to(now_ms);
        self.node.refresh_config();
        self.configure_queues();
        for id in self.next_turn.drain(..) {
            if let Some(conn) = self.conns.get_mut(id.index()) {
                conn.had_share = false;
                self.runnable.push_back(id);
            }
        }
    }

    pub fn handle_batch(&mut self, batch: Batch) {
        self.clock = self.clock.max(batch.clock);
        self.read_clock();
        for message in batch.messages {
            match message {
                Message::Visit(session) => self.resume(session),
                Message::Home(session) => self.handle_home(session),
                Message::Want(key, ticket) => self.holds.handle_want(batch.from, &key, ticket),
                Message::Give(key, parcel) => {
                    self.holds.handle_give(key, parcel, &mut self.store, &mut self.post);
                }
                Message::Gather => self.handle_gather(),
                Message::Slice(slice) => self.handle_slice(batch.from, slice),
                Message::Notice(notice) => self.handle_notice(notice),
                Message::Adopt(conn) => self.handle_adopt(*conn),
                Message::Gone(client) => self.node.channels.forget(client),
            }
        }
    }

    /// Does the work that this turn's events and time have made possible.
    pub fn advance(&mut self) {
        self.run_paused();
        self.run_timers();
        loop {
            self.run_waiting();
            let Some(id) = self.runnable.pop_front() else {
                break;
            };
            self.tend(id);
        }
        if self.paused.is_none() {
            self.advance_checkpoint();
            self.advance_gather();
        }
        let lent = self.holds.review(self.now_ms, &mut self.store, &mut self.post);
        self.node.stats().loans.add(lent as u64);
        self.publish_counts();
        self.advance_queue_scan();
    }

    /// The next batch for a peer that `has_room` accepts. The others' messages wait their turn.
    #[inline]
    pub fn poll_batch(&mut self, has_room: impl Fn(ShardId) -> bool) -> Option<(ShardId, Batch)> {
        if self.store.journal.is_stuck() {
            return None;
        }
        let (to, messages) = self.post.take(has_room)?;
        self.node.stats().messages.add(messages.len() as u64);
        Some((to, Batch { from: self.node.id, clock: self.clock, messages }))
    }

    /// Values to drop on another thread.
    #[inline]
    pub fn poll_garbage(&mut self) -> Option<Garbage> {
        self.store.garbage.pop()
    }

    /// When the next turn is due even if nothing happens. It may be in the past.
    pub fn next_deadline_ms(&self) -> Option<u64> {
        let has_work = !self.runnable.is_empty() || !self.next_turn.is_empty();
        if has_work
            || self.paused.is_some()
            || self.holds.needs_review()
            || self.is_scanning_queues()
        {
            return Some(0);
        }
        let checks_idle = self.node.config.timeout_s > 0 && !self.conns.is_empty();
        let expiry_ms = self.store.next_expiry_ms().filter(|_| self.may_run_timers());
        let deadlines = [
            self.deadlines.first().map(|(deadline_ms, _)| *deadline_ms),
            expiry_ms.map(|due_ms| self.when(self.store.now_ms, due_ms)),
            self.durable_deadline_ms(),
            self.checkpoint_deadline_ms(),
            self.next_task_ms(),
            self.holds.next_deadline_ms(),
            self.gather_deadline_ms(),
            checks_idle.then_some(self.next_idle_check_ms),
        ];
        deadlines.into_iter().flatten().min()
    }

    /// Whether no key is lent, borrowed or waited for, and no gather is under way.
    pub fn is_at_rest(&self) -> bool {
        self.holds.count() == 0 && self.waiting.is_empty() && matches!(self.gather, Gather::Spread)
    }

    /// Whether a peer is so far behind that PUBLISH has to wait.
    pub fn is_congested(&self) -> bool {
        self.post.has_backlog_of(self.tuning.congested_messages)
    }

    fn ticket(&mut self) -> Ticket {
        self.clock += 1;
        Ticket { clock: self.clock, shard: self.node.id }
    }

    fn run_timers(&mut self) {
        let due = self.deadlines.iter().take_while(|(deadline_ms, _)| *deadline_ms <= self.now_ms);
        self.runnable.extend(due.map(|(_, id)| *id));
        if self.may_run_timers() {
            self.store.expire_due(EXPIRIES_PER_TURN);
        }
        self.log_clock_step();
        self.start_due_tasks();
        if self.node.config.timeout_s > 0 && self.next_idle_check_ms <= self.now_ms {
            self.next_idle_check_ms = self.now_ms + IDLE_CHECK_EVERY_MS;
            self.close_idle();
        }
    }

    fn publish_counts(&self) {
        let (stats, counts) = (self.node.stats(), &self.store.counts);
        stats.changes.set(counts.changes);
        stats.hits.set(counts.hits);
        stats.misses.set(counts.misses);
        stats.expired_keys.set(counts.expired);
        stats.queue_faults.set(counts.queue_faults);
        stats.parked.set(counts.parked);
        stats.unparked.set(counts.unparked);
        self.node.publish(&self.store);
    }
}
