//! The gather: every shard sends its slices to the hub, which then deals them out again.
//!
//! In between, the hub runs the commands that need the whole keyspace. It may deal by another
//! [`Layout`], which is how work is packed and spread.

use std::sync::Arc;

use super::message::{Deal, Message};
use super::run::Stop;
use super::{Layout, Shard};
use crate::client::Session;
use crate::ids::ShardId;
use crate::store::Slice;

/// After a gather, the next waits up to this many times as long as it took,
const REST_FACTOR: u64 = 12;
/// one for each time that the commands since the one before outnumber its own by this much,
const COMMANDS_PER_REST: u64 = 8;
/// and never longer than this.
const LONGEST_REST_MS: u64 = 20;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Phase {
    /// The slices are where the layout says.
    #[default]
    Dealt,
    /// On the hub, which waits for the slices of so many shards.
    Collecting(usize),
    /// On the hub, until the turn or a paused script ends.
    Gathered,
    /// Off the hub: waiting for lent keys to come home,
    Recalling,
    /// and then for the deal.
    Emptied,
}

/// Off the hub only the phase and the number are in use.
#[derive(Default)]
pub struct Gather {
    phase: Phase,
    /// Counts the changes of layout.
    pub layout_number: u64,
    next_layout: Option<Layout>,
    /// Sessions that wait for the whole keyspace,
    callers: Vec<Session>,
    /// and those that only wait for the gather to be over.
    bystanders: Vec<Session>,
    started_ns: u64,
    /// The counts of all shards' commands at the last deal, and of the hub's at the last slice.
    commands: (u64, u64),
    rest_until_ms: u64,
}

impl Gather {
    pub fn take_sessions(&mut self) -> impl Iterator<Item = Session> {
        self.callers.drain(..).chain(self.bystanders.drain(..))
    }

    pub fn is_at_rest(&self) -> bool {
        self.phase == Phase::Dealt && self.callers.is_empty() && self.next_layout.is_none()
    }

    /// When the next may start, unless one is under way.
    pub fn next_start_ms(&self) -> Option<u64> {
        (self.phase == Phase::Dealt).then_some(self.rest_until_ms)
    }

    pub fn is_collecting(&self) -> bool {
        matches!(self.phase, Phase::Collecting(_))
    }
}

impl Shard {
    #[inline]
    pub fn layout(&self) -> &Layout {
        self.holds.layout()
    }

    /// On the hub: has the slices and sockets move, as soon as that can be done.
    pub fn set_layout(&mut self, layout: Layout) {
        assert_eq!(self.node.id, ShardId::HUB, "the hub deals the slices");
        self.gather.next_layout = Some(layout);
    }

    /// Whether the hub is free to choose the layout.
    #[inline]
    pub fn is_packing(&self) -> bool {
        self.is_packing
    }

    #[inline]
    pub(super) fn follow_packing(&mut self) {
        if self.is_packing != self.node.config.shard_packing && self.node.id == ShardId::HUB {
            self.is_packing = !self.is_packing;
            let packed = Layout::packed(self.layout().slices(), 1);
            self.set_layout(if self.is_packing { packed } else { Layout::fixed(self.shards) });
        }
    }

    /// The layout that is in force or about to be.
    pub fn intended_layout(&self) -> &Layout {
        self.gather.next_layout.as_ref().unwrap_or(self.layout())
    }

    /// Whether this shard has slices of its own, and no gather is under way.
    #[inline]
    pub(super) fn has_own_slices(&self) -> bool {
        self.gather.phase == Phase::Dealt && self.node.id.index() < self.layout().key_shards
    }

    /// For a command that cannot run where its keys are: because it is `global`, or because this
    /// shard has none now.
    pub(super) fn toward_hub(&self, global: bool) -> Stop {
        match self.node.id {
            ShardId::HUB => Stop::Gather { global },
            _ => Stop::Travel(ShardId::HUB),
        }
    }

    pub(super) fn wait_for_gather(&mut self, session: Session, global: bool) {
        let Gather { callers, bystanders, .. } = &mut self.gather;
        if global { callers } else { bystanders }.push(session);
    }

    /// On the hub. Does nothing during a gather.
    pub(super) fn start_gather(&mut self) {
        if self.gather.phase != Phase::Dealt {
            return;
        }
        let others = self.layout().key_shards - 1;
        self.node.stats().gathers.add(u64::from(others > 0));
        self.gather.started_ns = (self.node.stopwatch)();
        for shard in ShardId::all(others + 1).skip(1) {
            self.post.send(shard, Message::Gather);
        }
        self.suspend(Phase::Collecting(others));
        self.run_callers();
    }

    pub(super) fn handle_gather(&mut self) {
        self.suspend(Phase::Recalling);
    }

    /// A shard returns its loans before it sends its slices, so with the last of them every key
    /// is in its own.
    pub(super) fn handle_slices(&mut self, from: ShardId, slices: Vec<Slice>) {
        let Phase::Collecting(missing) = &mut self.gather.phase else {
            unreachable!("slices come only when the hub asks");
        };
        *missing -= 1;
        self.place_slices(from, slices);
        self.run_callers();
    }

    pub(super) fn handle_deal(&mut self, deal: Deal) {
        self.gather.phase = Phase::Dealt;
        self.gather.layout_number = deal.layout_number;
        self.holds.resume(deal.layout, deal.epoch);
        self.place_slices(self.node.id, deal.slices);
        self.has_all_slices = self.node.id == ShardId::HUB && self.layout().key_shards == 1;
    }

    /// Starts a gather, or sends slices on, when the time has come.
    #[inline]
    pub(super) fn advance_gather(&mut self) {
        if !self.gather.is_at_rest() {
            self.step_gather();
        }
    }

    pub(super) fn gather_deadline_ms(&self) -> Option<u64> {
        let Gather { phase, next_layout, callers, rest_until_ms, .. } = &self.gather;
        match phase {
            Phase::Dealt if next_layout.is_some() => self.may_change_layout().then_some(0),
            Phase::Dealt if !callers.is_empty() => Some(*rest_until_ms),
            _ => None,
        }
    }

    fn may_change_layout(&self) -> bool {
        self.paused.is_none() && self.has_configured_queues()
    }

    #[inline(never)]
    fn step_gather(&mut self) {
        if self.gather_deadline_ms().is_some_and(|due_ms| due_ms <= self.now_ms) {
            self.start_gather();
        }
        match self.gather.phase {
            Phase::Recalling if !self.holds.has_lent_keys() => {
                self.gather.phase = Phase::Emptied;
                let slices = self.take_slices(self.node.id);
                self.post.send(ShardId::HUB, Message::Slices(slices));
            }
            Phase::Gathered => {
                if self.paused.is_none() {
                    self.deal();
                }
                for mut session in std::mem::take(&mut self.gather.bystanders) {
                    session.hops = 0;
                    self.resume(Box::new(session));
                }
            }
            _ => {}
        }
    }

    fn run_callers(&mut self) {
        if self.gather.phase == Phase::Collecting(0) {
            (self.gather.phase, self.has_all_slices) = (Phase::Gathered, true);
            self.gather.commands.1 = self.node.stats().commands.get();
            for session in std::mem::take(&mut self.gather.callers) {
                self.resume(Box::new(session));
            }
        }
    }

    fn deal(&mut self) {
        self.rest_from_gathers();
        let (mut layout, epoch) = (self.holds.layout().clone(), self.holds.epoch() + 1);
        let mut hearers = layout.key_shards;
        if let Some(next) = self.gather.next_layout.take().filter(|next| *next != *layout) {
            (layout, hearers) = (Arc::new(next), self.shards);
            self.gather.layout_number += 1;
            self.node.stats().layout_changes.add(1);
            self.node.control.shards_in_use.set(layout.socket_shards, layout.key_shards);
        }
        let layout_number = self.gather.layout_number;
        let deal = |slices| Deal { layout: layout.clone(), layout_number, epoch, slices };
        self.handle_deal(deal(Vec::new()));
        for shard in ShardId::all(hearers).skip(1) {
            let slices = self.take_slices(shard);
            self.post.send(shard, Message::Deal(Box::new(deal(slices))));
        }
    }

    /// Keeps gathers to a small part of the time, unless the shards have little else to do.
    fn rest_from_gathers(&mut self) {
        let all = self.node.control.total(|stats| &stats.commands);
        let (all_before, own_before) = self.gather.commands;
        let gathered = self.node.stats().commands.get().saturating_sub(own_before);
        let others = all.saturating_sub(all_before + gathered);
        let factor = REST_FACTOR.min(others / (COMMANDS_PER_REST * gathered.max(1)));
        let took_ns = (self.node.stopwatch)() - self.gather.started_ns + self.tuning.gather_cost_ns;
        self.gather.rest_until_ms = self.now_ms + LONGEST_REST_MS.min(took_ns * factor / 1_000_000);
        self.gather.commands.0 = all;
    }

    /// Nothing has changed for an operation that waits, so it can start again after the gather.
    fn suspend(&mut self, phase: Phase) {
        (self.gather.phase, self.has_all_slices) = (phase, false);
        self.holds.suspend(&mut self.store, &mut self.post);
        for waiting in std::mem::take(&mut self.waiting).into_values() {
            self.resume(waiting.session);
        }
    }

    fn take_slices(&mut self, owner: ShardId) -> Vec<Slice> {
        let numbers = self.holds.layout().slices_of(owner);
        numbers.map(|at| self.store.slices.replace(at, Slice::default())).collect()
    }

    fn place_slices(&mut self, owner: ShardId, slices: Vec<Slice>) {
        for (at, slice) in self.holds.layout().slices_of(owner).zip(slices) {
            let replaced = self.store.slices.replace(at, slice);
            assert!(replaced.is_empty(), "every loan is returned before its slice moves");
        }
    }
}
