//! The keys that an operation needs before it may start.
//!
//! These are the keys it names, and those of every waiter that it may wake, through the whole
//! chain. With all of them on one shard, the operation and its wakes are one step.

use ahash::AHashSet;
use smallvec::SmallVec;

use crate::command::{Caller, Command, Feeds, Flags};
use crate::resp::{Args, OwnedArgs};
use crate::store::{Kind, Line, Store, Waiter};

const UNKNOWN: usize = usize::MAX;

#[derive(Clone, Copy)]
pub struct Need<'a> {
    pub db: usize,
    pub name: &'a [u8],
    /// A processing list is likely to be needed with the same source again.
    pub is_destination: bool,
}

/// A key that may gain up to `most` list elements; with `UNKNOWN`, any contents.
#[derive(Clone, Copy)]
struct Feed<'a> {
    db: usize,
    name: &'a [u8],
    most: usize,
}

impl Feed<'_> {
    fn is(&self, db: usize, name: &[u8]) -> bool {
        self.db == db && self.name == name
    }
}

/// The operation runs where the first key is.
#[derive(Default)]
pub struct Needs<'a> {
    pub keys: SmallVec<[Need<'a>; 4]>,
    feeds: SmallVec<[Feed<'a>; 2]>,
    may_remove_streams: bool,
}

/// Whether the call needs the whole keyspace.
#[inline]
pub fn is_global(command: &Command, args: Args, caller: &Caller) -> bool {
    let queued_is_global = |(command, args): &(&Command, OwnedArgs)| {
        command.has(Flags::SELECTS)
            || (command.global.is_some() && command.is_global(&args.slices()))
    };
    match &caller.transaction {
        Some(queued) if command.has(Flags::EXEC) => queued.commands().any(queued_is_global),
        _ => command.is_global(args),
    }
}

impl<'a> Needs<'a> {
    /// Adds the keys that the call names. Those of EXEC are the queued and the watched ones.
    #[inline]
    pub fn add_call(&mut self, command: &Command, args: &[&'a [u8]], caller: &'a Caller) {
        self.add_command(command, args, caller.db);
        if let Some(transaction) = caller.transaction.as_ref().filter(|_| command.has(Flags::EXEC))
        {
            for (command, args) in transaction.commands() {
                let start = self.keys.len();
                self.add_command(command, &args.slices(), caller.db);
                // It may give a waiter's key another type before a later command wakes the waiter.
                if command.has(Flags::GROWS) && matches!(command.feeds, Feeds::Nothing) {
                    let written = self.keys[start..].iter();
                    self.feeds.extend(written.map(|it| Feed {
                        db: it.db,
                        name: it.name,
                        most: UNKNOWN,
                    }));
                }
            }
            for (db, name) in caller.watched.keys() {
                self.add(*db, name, false);
            }
        }
        for key in caller.retry.iter().flat_map(|retry| &retry.keys) {
            self.add(key.db, &key.name, false);
        }
    }

    pub fn clear(&mut self) {
        self.keys.clear();
        self.feeds.clear();
        self.may_remove_streams = false;
    }

    #[inline]
    pub fn add_keys_of(&mut self, command: &Command, args: &[&'a [u8]], db: usize) {
        command.keys.for_each(args, |at| self.add(db, args[at], false));
    }

    /// Adds the keys of the waiters that an operation which has run will wake.
    pub fn add_ready(&mut self, store: &'a Store) {
        for (db, name) in store.ready() {
            let list = store.peek(db, name).filter(|entry| entry.value.kind() == Kind::List);
            let list = list.filter(|_| !store.line(db, name).is_some_and(Line::has_group_readers));
            self.feeds.push(Feed { db, name, most: list.map_or(UNKNOWN, |it| it.value.size()) });
        }
        self.add_wakes(store);
    }

    #[inline]
    pub fn add_command(&mut self, command: &Command, args: &[&'a [u8]], db: usize) {
        let start = self.keys.len();
        self.add_keys_of(command, args, db);
        self.may_remove_streams |= command.has(Flags::WRITE) && !command.has(Flags::KEEPS_STREAMS);
        let named = &mut self.keys[start..];
        let feed = |need: &Need<'a>, most| Feed { db, name: need.name, most };
        match (command.feeds, named) {
            // What it feeds is known only when it has run.
            _ if command.has(Flags::OPEN) => {}
            (Feeds::Push, [first, ..]) => self.feeds.push(feed(first, args.len() - 2)),
            (Feeds::PushUpTo(most), [first, ..]) => self.feeds.push(feed(first, most(args))),
            (Feeds::Move(most), [.., last]) => {
                last.is_destination = true;
                self.feeds.push(feed(last, most(args)));
            }
            (Feeds::Anything, all) => self.feeds.extend(all.iter().map(|need| feed(need, UNKNOWN))),
            _ => {}
        }
    }

    pub fn add_sources(&mut self, waiter: &'a Waiter) {
        for name in waiter.sources() {
            self.add(waiter.db, name, false);
        }
    }

    /// Adds the keys of the waiters that may wake. Keys that are elsewhere may have waiters too,
    /// so the answer is final only when every key in it is here.
    #[inline]
    pub fn add_wakes(&mut self, store: &'a Store) {
        let named = self.keys.len();
        if self.fed_lines(store).next().is_some() && self.add_first_waiters(store).is_none() {
            self.keys.truncate(named);
            self.add_all_waiters(store);
        }
        if self.may_remove_streams {
            self.add_group_readers(store);
        }
    }

    /// The lines that the operation feeds in which some waiter involves another key.
    #[inline]
    pub fn fed_lines(&self, store: &'a Store) -> impl Iterator<Item = &'a Line> {
        self.feeds.iter().filter_map(|feed| spanning_line(store, feed.db, feed.name))
    }

    #[inline]
    pub fn add(&mut self, db: usize, name: &'a [u8], is_destination: bool) {
        self.keys.push(Need { db, name, is_destination });
    }

    fn add_waiter(&mut self, waiter: &'a Waiter) {
        if waiter.wait.sources.len() > 1 {
            self.add_sources(waiter);
        }
        if let Some((name, _)) = waiter.destination() {
            self.add(waiter.db, name, true);
        }
    }

    /// The usual case: n new elements wake the first n waiters, however long the line is. Gives
    /// up when a waiter might not take an element, or a chain comes back on itself.
    fn add_first_waiters(&mut self, store: &'a Store) -> Option<()> {
        let mut chain: SmallVec<[Feed<'a>; 4]> = SmallVec::new();
        for feed in &self.feeds {
            extend_chain(&mut chain, 0, *feed, store)?;
        }
        let mut has_choice = false;
        let mut done = 0;
        while let Some(&Feed { db, name, most }) = chain.get(done) {
            done += 1;
            let line = store.line(db, name).filter(|_| most != UNKNOWN)?;
            for waiter in line.iter().filter(|w| w.wait.kind == Kind::List).take(most) {
                if !self.is_sure_to_take(waiter, store) {
                    return None;
                }
                has_choice |= waiter.wait.sources.len() > 1;
                self.add_waiter(waiter);
                if let Some((name, most)) = waiter.destination() {
                    extend_chain(&mut chain, done, Feed { db, name, most }, store)?;
                }
            }
        }
        // A waiter on several fed keys may take from another one than it was counted for.
        (!has_choice || chain.len() == 1).then_some(())
    }

    /// These wake, to fail, when a key ceases to be their stream.
    #[inline]
    fn add_group_readers(&mut self, store: &'a Store) {
        for at in 0..self.keys.len() {
            let Need { db, name, .. } = self.keys[at];
            if let Some(line) = spanning_line(store, db, name).filter(|it| it.has_group_readers()) {
                line.iter().for_each(|waiter| self.add_waiter(waiter));
            }
        }
    }

    fn is_sure_to_take(&self, waiter: &Waiter, store: &Store) -> bool {
        let stays_a_list = |name: &[u8]| {
            store.peek(waiter.db, name).is_none_or(|entry| entry.value.kind() == Kind::List)
                && !self.feeds.iter().any(|feed| feed.most == UNKNOWN && feed.is(waiter.db, name))
        };
        let destination = waiter.destination().map(|(name, _)| name);
        waiter.wait.least <= 1 && waiter.sources().chain(destination).all(stays_a_list)
    }

    fn add_all_waiters(&mut self, store: &'a Store) {
        let mut pending: Vec<_> = self.feeds.iter().map(|feed| (feed.db, feed.name)).collect();
        let mut seen = AHashSet::new();
        while let Some((db, name)) = pending.pop() {
            let line = spanning_line(store, db, name).filter(|_| seen.insert((db, name)));
            for waiter in line.into_iter().flat_map(Line::iter) {
                self.add_waiter(waiter);
                pending.extend(waiter.destination().map(|(name, _)| (db, name)));
            }
        }
    }
}

#[inline]
fn spanning_line<'a>(store: &'a Store, db: usize, name: &[u8]) -> Option<&'a Line> {
    store.line(db, name).filter(|line| line.spans_keys())
}

/// Counts `feed` if it can wake anyone. Fails if its key is among the first `done`.
fn extend_chain<'a>(
    chain: &mut SmallVec<[Feed<'a>; 4]>,
    done: usize,
    feed: Feed<'a>,
    store: &Store,
) -> Option<()> {
    if spanning_line(store, feed.db, feed.name).is_some() {
        match chain.iter().position(|known| known.is(feed.db, feed.name)) {
            Some(at) if at < done => return None,
            Some(at) => chain[at].most = chain[at].most.saturating_add(feed.most),
            None => chain.push(feed),
        }
    }
    Some(())
}
