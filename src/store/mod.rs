//! The keyspace as one shard sees it: the slices that it has, and the keys that it has borrowed.
//!
//! Commands reach keys only through [`Store`], which expires them on the way in and notes each
//! change for the journal, the watchers and the waiters.

mod access;
mod buffer;
mod column;
mod contents;
mod db;
mod deadlines;
mod dict;
mod entries;
mod expiry;
pub mod frameworks;
pub mod list;
mod members;
mod names;
mod parking;
mod per_db;
pub mod queue;
mod record;
mod slices;
mod snapshot;
pub mod stream;
mod survey;
mod table;
mod text;
mod tracked;
mod tree;
mod undo;
mod value;
mod waiter;
mod watch;
mod zset;

use std::collections::{BTreeSet, VecDeque};

pub use access::{Change, WrongType};
pub use contents::{Contents, Excerpt};
pub use db::{Db, Parcel};
pub use dict::Dict;
pub use entries::Entries;
pub use members::{Encoding, Hash, Members, Set};
pub use names::Names;
pub use per_db::PerDb;
pub use record::Word;
pub use slices::{KeyShares, Slice, Slices};
pub use stream::{Stream, StreamId};
pub use table::scan_step;
pub use text::Text;
pub use tracked::{Item, SaveStep, Saved};
pub use undo::Undo;
pub use value::{Entry, Kind, Typed, Value};
pub use waiter::{Line, Wait, Waiter};
pub use watch::Watch;
pub use zset::{Scored, Zset};

use crate::ids::slice_of;
use crate::log::{Format, Journal, Time};
use crate::resp::Args;

/// A copy of a key name that needs no allocation unless the name is long.
pub type KeyBuf = smallvec::SmallVec<[u8; 56]>;

/// A key with its database.
#[derive(Clone, Debug)]
pub struct Key {
    pub db: usize,
    pub name: KeyBuf,
}

impl Key {
    pub fn new(db: usize, name: &[u8]) -> Self {
        Self { db, name: KeyBuf::from_slice(name) }
    }

    #[inline]
    pub fn is(&self, db: usize, name: &[u8]) -> bool {
        self.db == db && *self.name == *name
    }
}

/// Something too large to free on a shard's thread.
pub type Garbage = Box<dyn Send>;

/// What the running command does with its keys.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Intent {
    /// Its lookups count as hits and misses.
    Read,
    /// Its changes give waiters nothing, so they wake none.
    Change,
    #[default]
    Feed,
}

/// Running totals of what happened to keys.
#[derive(Clone, Copy, Debug, Default)]
pub struct Counts {
    pub changes: u64,
    pub hits: u64,
    pub misses: u64,
    pub expired: u64,
    pub queue_faults: u64,
    pub parked: u64,
    pub unparked: u64,
    /// This shard's shares of the keys that have waiters, and that have group readers.
    pub awaited_keys: [u64; 2],
}

#[derive(Default)]
pub struct Store {
    pub slices: Slices,
    /// The database that key names refer to.
    pub db: usize,
    /// Unix time. It stands still during a command, transaction or script.
    pub now_ms: u64,
    /// The same moment on the clock of leases, delays and deduplication, which never steps.
    pub queue_ms: u64,
    /// While the log is replayed no key expires: the log says when each one did.
    pub replaying: bool,
    /// The format of the file that is being loaded, and the current one on a shard. A command
    /// whose meaning has changed keeps the old one for the records of an older format.
    pub format: Format,
    pub intent: Intent,
    pub journal: Journal,
    pub garbage: Vec<Garbage>,
    pub counts: Counts,
    /// Whether the running command has made a change that the journal does not hold yet.
    unjournaled: bool,
    /// Changed keys that have waiters.
    ready: VecDeque<(usize, KeyBuf)>,
    trail: undo::Trail,
    spares: list::Spares,
    transit: list::Transit,
}

impl Store {
    pub fn new(slices: usize) -> Self {
        Self { slices: Slices::new(slices), ..Self::default() }
    }

    #[inline]
    pub fn time(&self) -> Time {
        Time { unix_ms: self.now_ms, queue_ms: self.queue_ms }
    }

    /// The time at which elements arrive in lists.
    #[inline(always)]
    pub fn tick(&self) -> list::Tick {
        list::Tick::at(self.queue_ms)
    }

    #[inline]
    pub fn set_time(&mut self, time: Time) {
        (self.now_ms, self.queue_ms) = (time.unix_ms, time.queue_ms);
    }

    /// Every part of database `db` that is here.
    pub fn parts(&self, db: usize) -> impl Iterator<Item = &Db> {
        self.slices.iter().map(move |slice| &slice.dbs[db])
    }

    /// The databases that have been used here, which always include 0.
    pub fn databases_in_use(&self) -> BTreeSet<usize> {
        self.slices.iter().flat_map(|slice| slice.dbs.numbered()).map(|(db, _)| db).collect()
    }

    /// One more than the number of the last database that has keys or queue state here.
    pub fn databases_needed(&self) -> usize {
        let parts = self.slices.iter().flat_map(|slice| slice.dbs.numbered());
        let filled = parts.filter(|(_, part)| !part.entries.is_empty() || !part.queues.is_empty());
        filled.map(|(db, _)| db + 1).max().unwrap_or(0)
    }

    /// Takes a key away, for a loan or its return. It has not changed, so nobody is told.
    pub fn pack(&mut self, db: usize, key: &[u8]) -> Parcel {
        self.part_mut(db, key).pack(key)
    }

    pub fn unpack(&mut self, db: usize, key: &[u8], parcel: Parcel) {
        self.part_mut(db, key).unpack(key, parcel);
    }

    /// Journals `args` as the cause of the changes made since the last call, if there were any.
    ///
    /// Every command is journaled this way when it ends. One that would not do the same when
    /// replayed at the same time on the same keys calls this itself, with a command that would.
    #[inline]
    pub fn journal_as(&mut self, args: Args) {
        if std::mem::take(&mut self.unjournaled) {
            self.journal.record(self.db, self.time(), args);
        }
    }

    /// Empties database `db`.
    pub fn flush(&mut self, db: usize) {
        for slice in self.slices.iter_mut() {
            let part = &mut slice.dbs[db];
            part.watches.break_those_on(&part.entries);
            if !part.entries.is_empty() || !part.queues.is_empty() {
                self.counts.changes += part.entries.len() as u64;
                self.unjournaled = true;
                let entries = part.entries.flush();
                let queues = (part.queues.flush(), std::mem::take(&mut part.timers));
                self.garbage.push(Box::new((entries, queues)));
            }
        }
        self.fail_all_group_readers(db);
    }

    /// Exchanges the keys of two databases. Waiters and watches stay with their number.
    pub fn swap(&mut self, one: usize, other: usize) {
        for slice in self.slices.iter_mut() {
            let Some([left, right]) = slice.dbs.pair_mut(one, other) else {
                return;
            };
            for entries in [&left.entries, &right.entries] {
                left.watches.break_those_on(entries);
                right.watches.break_those_on(entries);
            }
            std::mem::swap(&mut left.entries, &mut right.entries);
            std::mem::swap(&mut left.queues, &mut right.queues);
            std::mem::swap(&mut left.timers, &mut right.timers);
            for (db, part) in [(one, left), (other, right)] {
                for position in 0..part.lines.len() {
                    if !std::mem::replace(&mut part.lines.at_mut(position).ready, true) {
                        self.ready.push_back((db, part.lines.at(position).0.into()));
                    }
                }
            }
        }
        self.counts.changes += 1;
        self.unjournaled = true;
    }

    #[inline(always)]
    fn slice_of(&self, key: &[u8]) -> usize {
        match self.slices.len() {
            1 => 0,
            all => slice_of(key, all),
        }
    }

    #[inline(always)]
    fn part(&self, db: usize, key: &[u8]) -> &Db {
        &self.slices[self.slice_of(key)].dbs[db]
    }

    #[inline]
    fn part_mut(&mut self, db: usize, key: &[u8]) -> &mut Db {
        let slice = self.slice_of(key);
        &mut self.slices[slice].dbs[db]
    }
}
