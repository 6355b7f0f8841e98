//! Looks through the keys for queues when the HTTP thread asks, a little each turn, so that
//! watching needs no gather and delays no client.

use super::Shard;
use crate::control::{Figures, Walk};
use crate::store::{Db, Kind, Slice, Value};

const KEYS_PER_TURN: usize = 1024;

/// Notes up to `count` keys of one table from the walk's cursor, moves the cursor, and says how
/// many there were.
type Step = fn(&Db, usize, &mut Walk, usize) -> usize;

const TABLES: [Step; 3] = [note_values, note_waiters, note_queues];

impl Shard {
    /// A gather only takes the slices for a moment, so the walk waits for its end.
    #[inline]
    pub(super) fn is_scanning_queues(&self) -> bool {
        self.node.stats().queue_scan.is_wanted.is_on()
            && (self.gather.is_dealt() || self.layout().key_shards == 1)
    }

    #[inline]
    pub(super) fn advance_queue_scan(&self) {
        let scan = &self.node.stats().queue_scan;
        if self.is_scanning_queues()
            && let Ok(mut walk) = scan.walk.try_lock()
        {
            scan.is_wanted.set(!walk_on(&self.store.slices, &mut walk));
        }
    }
}

/// Returns whether the walk has ended.
#[cold]
fn walk_on(slices: &[Slice], walk: &mut Walk) -> bool {
    let mut budget = KEYS_PER_TURN;
    while let Some(slice) = slices.get(walk.slice) {
        let Some(db) = slice.dbs.first_from(walk.stage / TABLES.len()) else {
            (walk.slice, walk.stage) = (walk.slice + 1, 0);
            continue;
        };
        if budget == 0 {
            return false;
        }
        walk.stage = walk.stage.max(db * TABLES.len());
        let step = TABLES[walk.stage % TABLES.len()];
        budget -= step(&slice.dbs[db], db, walk, budget);
        walk.stage += usize::from(walk.cursor == 0);
    }
    true
}

fn note_values(part: &Db, db: usize, walk: &mut Walk, count: usize) -> usize {
    let positions;
    (positions, walk.cursor) = part.entries().scan(walk.cursor, count);
    for (key, value) in positions.clone().map(|position| part.entries().at(position)) {
        if let Value::List(list) = value {
            walk.found.add(db, key, Figures { ready: list.len() as u64, ..Figures::default() });
            for (terms, open) in list.terms().filter(|(_, open)| *open > 0) {
                let share = Figures { leased: open as u64, ..Figures::default() };
                walk.found.add(db, &terms.queue, share);
            }
        }
    }
    positions.len()
}

fn note_waiters(part: &Db, db: usize, walk: &mut Walk, count: usize) -> usize {
    let positions;
    (positions, walk.cursor) = part.lines().scan(walk.cursor, count);
    for (key, line) in positions.clone().map(|position| part.lines().at(position)) {
        if line.iter().next().is_some_and(|waiter| waiter.wait.kind == Kind::List) {
            walk.found.add(db, key, Figures { waiters: line.len() as u64, ..Figures::default() });
        }
    }
    positions.len()
}

fn note_queues(part: &Db, db: usize, walk: &mut Walk, count: usize) -> usize {
    let positions;
    (positions, walk.cursor) = part.queues().scan(walk.cursor, count);
    for (key, queue) in positions.clone().map(|position| part.queues().at(position)) {
        walk.found.add(db, key, queue.figures());
    }
    positions.len()
}
