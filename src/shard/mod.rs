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

mod admission;
mod attempt;
mod awaiting;
mod checkpoint;
mod durable;
mod gather;
mod holds;
mod layout;
mod message;
mod needs;
mod packing;
mod pipeline;
mod route;
mod run;
mod sample;
mod sockets;
mod step;
mod stop;
mod survey;
mod tasks;
mod time;
mod wake;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use slab::Slab;

use self::attempt::Attempt;
pub use self::checkpoint::{CheckpointLink, Order, Piece};
use self::durable::Durable;
use self::gather::Gather;
use self::holds::Holds;
pub use self::layout::Layout;
pub use self::message::Batch;
use self::message::{Message, Post};
use self::needs::Need;
pub use self::packing::{Load, Packer};
use self::run::{Paused, Waiting};
use self::sample::Sample;
pub use self::sockets::{Event, PROTECTED, TOO_MANY_CLIENTS};
use self::tasks::Tasks;
use crate::client::{Connection, Session};
use crate::command::Node;
use crate::control::Control;
use crate::ids::{ConnId, ShardId, Ticket, slice_count};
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
    /// A script that has been undone this often gets the whole keyspace.
    pub attempts_before_gather: u8,
    /// What a gather costs beyond the time that the hub can see it take.
    pub gather_cost_ns: u64,
    /// How long a turn goes on starting sessions, while other shards may be waiting for its end.
    pub turn_ns: u64,
    /// How much a turn copies for a checkpoint.
    pub save_step_bytes: usize,
    /// How many keys a turn searches for queues.
    pub survey_step_keys: usize,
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
            attempts_before_gather: 4,
            gather_cost_ns: 100_000,
            turn_ns: 500_000,
            save_step_bytes: 64 * 1024,
            survey_step_keys: 1024,
            congested_messages: 16 * 1024,
            flood_bytes: 256 * 1024,
        }
    }
}

impl Tuning {
    #[inline]
    fn keep_ms(&self, key: &Need) -> u64 {
        if key.is_destination { self.keep_destination_ms } else { self.keep_loan_ms }
    }
}

pub struct Shard {
    pub tuning: Tuning,
    shards: usize,
    /// Never steps. The store has the wall clock and the queue clock.
    now_ms: u64,
    /// When this turn is to start no more sessions, and whether that time has come.
    turn_ends_ns: u64,
    is_turn_over: bool,
    /// How far apart those two are, as far as the log knows.
    logged_skew_ms: u64,
    /// The logical clock behind tickets.
    clock: u64,
    node: Node,
    store: Store,
    /// Every command can run here: work is packed, or gathered.
    has_all_slices: bool,
    /// The `shard-packing` setting as the hub has last acted on it.
    is_packing: bool,
    holds: Holds,
    attempt: Attempt,
    sample: Sample,
    waiting: BTreeMap<Ticket, Waiting>,
    gather: Gather,
    tasks: Tasks,
    paused: Option<Paused>,
    post: Post,
    durable: Durable,
    /// `None` while the log is off.
    checkpointing: Option<CheckpointLink>,
    awaiting: Vec<Session>,
    conns: Slab<Connection>,
    /// Connections to tend in this turn, and those that have had their share of it.
    runnable: VecDeque<ConnId>,
    next_turn: Vec<ConnId>,
    /// Those that a turn has had no time to run.
    postponed: VecDeque<ConnId>,
    /// Connections that the driver has to hear about.
    announced: VecDeque<ConnId>,
    /// When blocking commands time out.
    deadlines: BTreeSet<(u64, ConnId)>,
    next_idle_check_ms: u64,
}

impl Shard {
    /// `stopwatch` reads the clock of [`Self::set_time`] in nanoseconds, or is always zero.
    pub fn new(id: ShardId, control: Arc<Control>, stopwatch: fn() -> u64) -> Self {
        let (shards, slices) = (control.shards, slice_count(control.shards));
        let layout = Layout::packed(slices, control.shards_in_use.sockets.get() as usize);
        Self {
            tuning: Tuning::default(),
            shards,
            now_ms: 0,
            turn_ends_ns: u64::MAX,
            is_turn_over: false,
            logged_skew_ms: 0,
            clock: 0,
            node: Node::new(id, control, stopwatch),
            store: Store::new(slices),
            has_all_slices: id == ShardId::HUB,
            is_packing: true,
            holds: Holds::new(id, Arc::new(layout)),
            attempt: Attempt::default(),
            sample: Sample::new(slices),
            waiting: BTreeMap::new(),
            gather: Gather::default(),
            tasks: Tasks::default(),
            paused: None,
            post: Post::new(shards),
            durable: Durable::default(),
            checkpointing: None,
            awaiting: Vec::new(),
            conns: Slab::new(),
            runnable: VecDeque::new(),
            next_turn: Vec::new(),
            postponed: VecDeque::new(),
            announced: VecDeque::new(),
            deadlines: BTreeSet::new(),
            next_idle_check_ms: 0,
        }
    }

    /// Starts a turn at this time, on a clock that never steps.
    #[inline]
    pub fn set_time(&mut self, now_ms: u64) {
        self.move_time_to(now_ms);
        self.begin_turn();
        self.node.refresh_config();
        self.node.follow_script_cache();
        self.configure_queues();
        self.follow_packing();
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
                Message::Want(want) => self.holds.handle_want(batch.from, want),
                Message::Give(key, parcel) => {
                    self.holds.handle_give(key, parcel, &mut self.store, &mut self.post);
                }
                Message::Gather => self.handle_gather(),
                Message::Slices(slices) => self.handle_slices(batch.from, slices),
                Message::Deal(deal) => self.handle_deal(*deal),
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
        self.run_sessions();
        if self.paused.is_none() {
            self.advance_checkpoint();
        }
        self.advance_survey();
        self.advance_gather();
        let lent = self.holds.review(self.now_ms, &mut self.store, &mut self.post);
        self.node.stats().loans.add(lent as u64);
        self.publish_counts();
    }

    /// The next batch for a peer that `has_room` accepts. The others' messages wait their turn.
    #[inline]
    pub fn poll_batch(&mut self, has_room: impl Fn(ShardId) -> bool) -> Option<(ShardId, Batch)> {
        if self.store.journal.is_stuck() {
            return None;
        }
        let (to, messages) = self.post.take(has_room)?;
        let batch = Batch { from: self.node.id, clock: self.clock, messages };
        self.node.stats().messages.add(batch.count() as u64);
        Some((to, batch))
    }

    /// Values to drop on another thread.
    #[inline]
    pub fn poll_garbage(&mut self) -> Option<Garbage> {
        self.store.garbage.pop()
    }

    /// When the next turn is due even if nothing happens. It may be in the past.
    pub fn next_deadline_ms(&self) -> Option<u64> {
        let has_work =
            !self.runnable.is_empty() || !self.next_turn.is_empty() || !self.postponed.is_empty();
        if has_work || self.paused.is_some() || self.holds.has_work() {
            return Some(0);
        }
        let checks_idle = self.node.config.timeout_s > 0 && !self.conns.is_empty();
        let expiry_ms = Some(self.store.slices.expiry_ms())
            .filter(|ms| *ms < u64::MAX && self.may_run_timers());
        let deadlines = [
            self.deadlines.first().map(|(deadline_ms, _)| *deadline_ms),
            expiry_ms.map(|due_ms| self.when(self.store.now_ms, due_ms)),
            self.durable_deadline_ms(),
            self.checkpoint_deadline_ms(),
            self.awaiting_deadline_ms(),
            self.next_task_ms(),
            self.holds.next_deadline_ms(),
            self.gather_deadline_ms(),
            self.survey_deadline_ms(),
            checks_idle.then_some(self.next_idle_check_ms),
        ];
        deadlines.into_iter().flatten().min()
    }

    /// Whether no key is lent, borrowed or waited for, and no gather is under way.
    pub fn is_at_rest(&self) -> bool {
        self.holds.is_empty() && self.waiting.is_empty() && self.gather.is_at_rest()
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

    fn publish_counts(&mut self) {
        self.store.slices.summarize();
        let (stats, counts) = (self.node.stats(), &self.store.counts);
        stats.changes.set(counts.changes);
        stats.hits.set(counts.hits);
        stats.misses.set(counts.misses);
        stats.expired_keys.set(counts.expired);
        stats.queue_faults.set(counts.queue_faults);
        stats.parked.set(counts.parked);
        stats.unparked.set(counts.unparked);
        stats.awaited_keys.iter().zip(counts.awaited_keys).for_each(|(it, share)| it.set(share));
        self.node.publish(&self.store);
    }
}
