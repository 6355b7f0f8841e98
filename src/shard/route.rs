//! Decides where an operation runs: here and now, on another shard, or here once keys arrive.

use super::holds::{HoldId, Holds, Place};
use super::needs::{Need, Needs, is_global};
use super::pipeline::Pipeline;
use super::run::Stop;
use super::{Shard, Tuning};
use crate::client::Session;
use crate::command::{Command, Feeds, Flags, Scope};
use crate::ids::{ShardId, Ticket};
use crate::resp::Args;
use crate::store::Waiter;

/// A session follows a key to its owner and on to the borrower. If the key keeps ahead of it,
/// the session stops and asks for the key.
const MAX_HOPS: u8 = 3;
/// After this many trips for a few commands each, a pipeline stays put and borrows its keys.
const MAX_SHORT_TRIPS: u8 = 2;
/// How far a pipeline is read ahead for keys to borrow in one exchange.
const LOOK_AHEAD_COMMANDS: usize = 256;
/// Other clients depend on a queue staying put, so only a pipeline this long borrows queues.
const BULK_COMMANDS: usize = 8;
/// If those start in this many slices, the pipeline has no place of its own.
const WIDE_SLICES: usize = 4;
/// When a wake lacks a destination, those of this many waiters are asked for with it.
const PREFETCHED_WAITERS: usize = 64;

impl Shard {
    /// Why the command cannot run now, if it cannot. `later` is the rest of the pipeline.
    #[inline]
    pub(super) fn route(
        &mut self,
        session: &Session,
        command: &Command,
        flags: Flags,
        args: Args,
        later: &[u8],
    ) -> Option<Stop> {
        let scope = session.caller.retry.as_ref().map_or(Scope::Keys, |retry| retry.scope);
        let on_hub = flags.contains(Flags::HUB) || scope == Scope::Hub;
        if on_hub && self.node.id != ShardId::HUB {
            return Some(Stop::Travel(ShardId::HUB));
        }
        let adds_messages = flags.intersects(Flags::HUB | Flags::PUBLISHES);
        if adds_messages && self.node.id == ShardId::HUB && self.is_congested() {
            return Some(Stop::Yield);
        }
        if self.has_all_slices {
            return None;
        }
        let global = scope >= Scope::All || is_global(command, args, &session.caller);
        if global || !self.has_own_slices() {
            return Some(self.toward_hub(global));
        }
        let mut needs = Needs::default();
        needs.add_call(command, args, &session.caller);
        let named = needs.keys.len();
        needs.add_wakes(&self.store);
        let mut admit =
            |keys| admit_all(&mut self.holds, keys, session.ticket, self.now_ms, &self.tuning);
        if admit(&needs.keys) {
            return None;
        }
        // A move from empty sources is answered, or parked, without its destination.
        if let Feeds::Move(_) = command.feeds
            && let [sources @ .., _] = &needs.keys[..named]
            && admit(sources)
            && sources.iter().all(|source| self.store.peek(source.db, source.name).is_none())
        {
            return None;
        }
        let pipeline = Pipeline::new(later, self.limits(true), session.caller.db);
        if !on_hub && let Some(travel) = self.lead(session, command, &needs.keys[..named], pipeline)
        {
            return Some(travel);
        }
        let mut wanted = hold_all(&mut self.holds, &needs.keys);
        let lines = needs.fed_lines(&self.store);
        let next_up: Vec<_> =
            lines.flat_map(|line| line.iter().take(PREFETCHED_WAITERS)).cloned().collect();
        drop(needs);
        self.look_ahead(pipeline, &mut wanted);
        next_up.iter().for_each(|waiter| self.prefetch_destination(waiter));
        Some(Stop::Wait(wanted))
    }

    /// Why the session cannot claim its own waiter now, if it cannot.
    pub(super) fn route_withdrawal(&mut self, session: &Session, waiter: &Waiter) -> Option<Stop> {
        if self.has_all_slices {
            return None;
        }
        if !self.has_own_slices() {
            return Some(self.toward_hub(false));
        }
        let mut needs = Needs::default();
        needs.add_sources(waiter);
        if admit_all(&mut self.holds, &needs.keys, session.ticket, self.now_ms, &self.tuning) {
            return None;
        }
        let travel = self.follow(session, &needs.keys[0]);
        Some(travel.unwrap_or_else(|| Stop::Wait(hold_all(&mut self.holds, &needs.keys))))
    }

    /// Asks for a parked move's destination now, so that its wake needs no exchange.
    pub(super) fn prefetch_destination(&mut self, waiter: &Waiter) {
        if let Some((name, _)) = waiter.destination()
            && self.shares_keyspace()
        {
            let (ticket, until_ms) = (self.ticket(), self.now_ms + self.tuning.keep_destination_ms);
            self.holds.prefetch(waiter.db, name, ticket, until_ms, &mut self.post);
        }
    }

    /// Whether this shard has some of the slices, and other shards the rest.
    #[inline]
    pub(super) fn shares_keyspace(&self) -> bool {
        !self.has_all_slices && self.has_own_slices()
    }

    /// Sends a session that lacks keys to where it will lack the fewest, unless that is here.
    fn lead(
        &self,
        session: &Session,
        command: &Command,
        named: &[Need],
        pipeline: Pipeline,
    ) -> Option<Stop> {
        let is_bouncing = session.short_trips >= MAX_SHORT_TRIPS;
        if !command.has(Flags::ON_LIST) {
            let stays = is_bouncing && pipeline.has_commands(1);
            return if stays { None } else { self.follow(session, &pipeline.anchor(named)) };
        }
        // Long pipelines that share queues must borrow them on the same shard, or they would take
        // them from each other for ever.
        let layout = self.layout();
        let slices = pipeline.first_slices(&named[0], BULK_COMMANDS, layout.slices());
        let meeting_place = match slices.len() {
            0 => None,
            WIDE_SLICES.. => Some(ShardId::HUB),
            _ if is_bouncing => slices.iter().map(|slice| layout.owner(*slice)).min(),
            _ => None,
        };
        match meeting_place {
            Some(shard) => (shard != self.node.id).then_some(Stop::Travel(shard)),
            None => self.follow(session, &named[0]),
        }
    }

    fn follow(&self, session: &Session, key: &Need) -> Option<Stop> {
        match self.holds.place(key.db, key.name) {
            Place::Toward(shard) if session.hops < MAX_HOPS => Some(Stop::Travel(shard)),
            _ => None,
        }
    }

    /// A session that has to wait here anyway may as well ask for what it needs next.
    fn look_ahead(&mut self, pipeline: Pipeline, wanted: &mut Vec<HoldId>) {
        let is_bulk = pipeline.has_commands(BULK_COMMANDS);
        let (holds, until_ms) = (&mut self.holds, self.now_ms + self.tuning.keep_loan_ms);
        pipeline.visit(LOOK_AHEAD_COMMANDS, |command, keys| {
            let is_elsewhere = |key: &Need| holds.place(key.db, key.name) != Place::Here;
            if !is_bulk && command.has(Flags::ON_LIST) && is_elsewhere(&keys[0]) {
                return false;
            }
            for key in keys {
                let id = holds.hold(key.db, key.name);
                holds.keep(id, until_ms);
                wanted.push(id);
            }
            true
        });
    }
}

fn hold_all(holds: &mut Holds, keys: &[Need]) -> Vec<HoldId> {
    keys.iter().map(|key| holds.hold(key.db, key.name)).collect()
}

/// Whether the operation may use all its keys now. Those it borrows are kept for a while.
#[inline]
fn admit_all(
    holds: &mut Holds,
    keys: &[Need],
    ticket: Ticket,
    now_ms: u64,
    tuning: &Tuning,
) -> bool {
    keys.iter().enumerate().all(|(at, key)| {
        let keep_until_ms = if at == 0 { 0 } else { now_ms + tuning.keep_ms(key) };
        holds.admit(key.db, key.name, ticket, keep_until_ms)
    })
}
