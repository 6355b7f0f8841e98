//! Looks through the keys for queues when the HTTP thread asks, a little each turn, so that
//! watching needs no gather and delays no client.

use super::Shard;
use crate::control::{Figures, Finding, Walk};
use crate::store::queue::Settings;
use crate::store::{Db, Kind, Slice, Value, frameworks};

const KEYS_PER_TURN: usize = 1024;

/// Notes up to `count` keys of one table from the walk's cursor, moves the cursor, and says how
/// many there were. The last argument is the queue clock.
type Step = fn(&Db, usize, &mut Walk, usize, u64) -> usize;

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
            scan.is_wanted.set(!walk_on(&self.store.slices, &mut walk, self.store.queue_ms));
        }
    }
}

/// Returns whether the walk has ended.
#[cold]
fn walk_on(slices: &[Slice], walk: &mut Walk, queue_ms: u64) -> bool {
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
        budget -= step(&slice.dbs[db], db, walk, budget, queue_ms);
        walk.stage += usize::from(walk.cursor == 0);
    }
    true
}

fn note_values(part: &Db, db: usize, walk: &mut Walk, count: usize, queue_ms: u64) -> usize {
    let positions;
    (positions, walk.cursor) = part.entries().scan(walk.cursor, count);
    for (key, value) in positions.clone().map(|position| part.entries().at(position)) {
        let Some(mut found) = size_up(key, value) else { continue };
        if let Value::List(list) = value {
            found.figures.oldest_ms = list.oldest_ms(queue_ms);
            for (terms, open) in list.terms().filter(|(_, open)| *open > 0) {
                let share = Figures { leased: open as u64, ..Figures::default() };
                walk.found.add(db, &terms.queue, Finding::of_list(share));
                found.held += open as u64;
                found.is_acknowledged = true;
                found.source.get_or_insert_with(|| terms.queue.clone());
            }
        }
        walk.found.add(db, key, found);
    }
    positions.len()
}

/// The size of a list, or of another value that may be a framework's, and what it says of that.
#[inline]
fn size_up(key: &[u8], value: &Value) -> Option<Finding> {
    let (kind, mut is_match) = (value.kind(), false);
    let mut found = Finding { is_list: kind == Kind::List, ..Finding::default() };
    for it in frameworks::matches(key, |other| other == kind) {
        if it.is_proven_by(value) {
            found.framework = Some(it.framework);
            found.figures.is_paused = it.pauses(value);
        }
        is_match |= kind == Kind::Zset || found.framework.is_some();
    }
    if matches!(kind, Kind::List | Kind::Zset) {
        found.figures.ready = value.size() as u64;
    }
    (is_match || found.is_list && !frameworks::is_job_log(key)).then_some(found)
}

fn note_waiters(part: &Db, db: usize, walk: &mut Walk, count: usize, _: u64) -> usize {
    let positions;
    (positions, walk.cursor) = part.lines().scan(walk.cursor, count);
    for (key, line) in positions.clone().map(|position| part.lines().at(position)) {
        let Some(kind) = line.iter().next().map(|waiter| waiter.wait.kind) else { continue };
        let is_list = kind == Kind::List;
        if is_list || frameworks::matches(key, |other| other == kind).next().is_some() {
            let figures = Figures { waiters: line.len() as u64, ..Figures::default() };
            walk.found.add(db, key, Finding { figures, is_list, ..Finding::default() });
        }
    }
    positions.len()
}

fn note_queues(part: &Db, db: usize, walk: &mut Walk, count: usize, _: u64) -> usize {
    let positions;
    (positions, walk.cursor) = part.queues().scan(walk.cursor, count);
    for (key, queue) in positions.clone().map(|position| part.queues().at(position)) {
        let mut found = Finding::of_list(queue.figures());
        if let Some(Settings { lease_ms, dead_letter, max_len, backoff }) = queue.settings() {
            let limits = [
                ("lease_ms", *lease_ms),
                ("max_deliveries", dead_letter.as_ref().map(|(most, _)| (*most).into())),
                ("backoff_first_ms", backoff.map(|it| it.first_ms)),
                ("backoff_most_ms", backoff.map(|it| it.most_ms)),
                ("max_len", max_len.map(|len| len as u64)),
            ];
            found.limits.extend(limits.into_iter().filter_map(|(name, it)| Some((name, it?))));
            found.dead_letter = dead_letter.as_ref().map(|(_, key)| key.clone());
        }
        walk.found.add(db, key, found);
    }
    positions.len()
}
