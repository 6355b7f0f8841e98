//! Decides where an operation runs: here and now, on another shard, or here once keys arrive.

use super::gather::Gather;
use super::holds::{Holds, Place};
use super::message::Key;
use super::needs::{Need, Needs, is_global};
use super::run::Stop;
use super::{Shard, Tuning};
use crate::client::Session;
use crate::command::{Command, Feeds, Flags, Keys, find};
use crate::ids::{ShardId, Ticket};
use crate::resp::{ArgVec, Args, Frame, Limits, Parser};
use crate::store::Waiter;

/// A session follows a key to its owner and on to the borrower. If the key keeps ahead of it,
/// the session stops and asks for the key.
const MAX_HOPS: u8 = 3;
/// How far a pipeline is read ahead for keys to borrow in one exchange.
const LOOK_AHEAD_COMMANDS: usize = 256;
/// A pipeline travels to its keys if that takes it to no more shards in a row than this.
const MAX_STOPS: usize = 3;
/// Other clients depend on a queue staying put, so only a pipeline this long borrows queues.
const BULK_COMMANDS: usize = 32;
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
        let on_hub = flags.contains(Flags::HUB);
        if on_hub && self.node.id != ShardId::HUB {
            return Some(Stop::Travel(ShardId::HUB));
        }
        let adds_messages = flags.intersects(Flags::HUB | Flags::PUBLISHES);
        if adds_messages && self.node.id == ShardId::HUB && self.is_congested() {
            return Some(Stop::Yield);
        }
        let global = is_global(command, args, &session.caller);
        if global || !matches!(self.gather, Gather::Spread) {
            return self.route_to_gather(global);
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
        let mut keys = self.look_ahead(session.caller.db, command, &needs.keys, later);
        if keys.is_empty()
            && !on_hub
            && let Some(travel) = self.follow(session, &needs.keys[0])
        {
            return Some(travel);
        }
        keys.extend(needs.keys.iter().map(|need| Key::new(need.db, need.name)));
        let lines = needs.fed_lines(&self.store);
        let next_up: Vec<_> =
            lines.flat_map(|line| line.iter().take(PREFETCHED_WAITERS)).cloned().collect();
        drop(needs);
        next_up.iter().for_each(|waiter| self.prefetch_destination(waiter));
        Some(Stop::Wait(keys))
    }

    /// Why the session cannot claim its own waiter now, if it cannot.
    pub(super) fn route_withdrawal(&mut self, session: &Session, waiter: &Waiter) -> Option<Stop> {
        if !matches!(self.gather, Gather::Spread) {
            return self.route_to_gather(false);
        }
        let mut needs = Needs::default();
        needs.add_sources(waiter);
        if admit_all(&mut self.holds, &needs.keys, session.ticket, self.now_ms, &self.tuning) {
            return None;
        }
        let keys = || needs.keys.iter().map(|need| Key::new(need.db, need.name)).collect();
        Some(self.follow(session, &needs.keys[0]).unwrap_or_else(|| Stop::Wait(keys())))
    }

    /// Asks for a parked move's destination now, so that its wake needs no exchange.
    pub(super) fn prefetch_destination(&mut self, waiter: &Waiter) {
        if let Some((name, _)) = waiter.destination()
            && self.shards > 1
            && matches!(self.gather, Gather::Spread)
        {
            let (ticket, until_ms) = (self.ticket(), self.now_ms + self.tuning.keep_destination_ms);
            self.holds.prefetch(waiter.db, name, ticket, until_ms, &mut self.post);
        }
    }

    fn follow(&self, session: &Session, first: &Need) -> Option<Stop> {
        match self.holds.place(first.db, first.name) {
            Place::Toward(shard) if session.hops < MAX_HOPS => Some(Stop::Travel(shard)),
            _ => None,
        }
    }

    /// The keys of a pipeline that would otherwise go back and forth between shards, or wait
    /// for one loan after another. Empty if it would not.
    fn look_ahead(&self, db: usize, first: &Command, needs: &[Need], later: &[u8]) -> Vec<Key> {
        let upcoming = upcoming_commands(later, &self.limits(true));
        let is_bulk = upcoming.len() >= BULK_COMMANDS;
        let stays_put = |command: &Command, key: Option<&Need>| {
            let elsewhere = |key: &Need| self.holds.place(key.db, key.name) != Place::Here;
            !is_bulk && command.has(Flags::ON_LIST) && key.is_some_and(elsewhere)
        };
        if stays_put(first, needs.first()) {
            return Vec::new();
        }
        let place = |key: &Need| self.holds.place(key.db, key.name);
        let (mut ahead, mut stops) = (Needs::default(), vec![place(&needs[0])]);
        for (command, args) in &upcoming {
            let start = ahead.keys.len();
            ahead.add_command(command, args, db);
            if stays_put(command, ahead.keys.get(start)) {
                ahead.keys.truncate(start);
                break;
            }
            stops.extend(ahead.keys.get(start).map(place));
        }
        stops.dedup();
        // A session that has to wait here anyway may as well ask for what it needs next.
        if stops.len() <= MAX_STOPS && stops != [Place::Here] {
            return Vec::new();
        }
        ahead.keys.iter().map(|key| Key::new(key.db, key.name)).collect()
    }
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
        let keep_until_ms = match (at, key.is_destination) {
            (0, _) => 0,
            (_, true) => now_ms + tuning.keep_destination_ms,
            (_, false) => now_ms + tuning.keep_loan_ms,
        };
        holds.admit(key.db, key.name, ticket, keep_until_ms)
    })
}

/// The complete commands at the start of `input`, up to one that changes where later ones run.
fn upcoming_commands<'a>(
    mut input: &'a [u8],
    limits: &Limits,
) -> Vec<(&'static Command, ArgVec<'a>)> {
    let mut upcoming = Vec::new();
    while upcoming.len() < LOOK_AHEAD_COMMANDS
        && let mut args = ArgVec::new()
        && let Ok(Frame::Array(used)) = Parser::default().parse(input, limits, &mut args)
        && !args.is_empty()
        && let Ok(command) = find(&args)
        && command.accepts(args.len())
        && command.global.is_none()
        && !command.has(Flags::HUB | Flags::SELECTS)
    {
        input = &input[used..];
        if !matches!(command.keys, Keys::None) {
            upcoming.push((command, args));
        }
    }
    upcoming
}
