//! What the [survey of queues](crate::control::Survey) finds in the keys.

use super::list::List;
use super::queue::{Queue, Settings};
use super::{Db, Dict, Kind, Line, Store, Typed, Value, frameworks};
use crate::control::{Figures, Finding, QueueId, Walk};

/// Notes up to so many keys of one of a database's tables, and says how many there were.
type Step = fn(&Db, usize, &mut Walk, usize) -> usize;

impl Store {
    /// Notes what may be queues in the walk's slice, and returns whether it has finished that.
    pub fn search_slice(&self, walk: &mut Walk, budget: &mut usize) -> bool {
        const TABLES: [Step; 3] = [
            |part, db, walk, most| note(&part.entries, db, walk, most, size_up),
            |part, db, walk, most| note(&part.lines, db, walk, most, count_waiters),
            |part, db, walk, most| note(&part.queues, db, walk, most, |_, it| Some(describe(it))),
        ];
        self.walk_slice(&TABLES, walk, budget)
    }

    /// Looks up more of the walk's names, and after those the lists with leases. It needs every
    /// slice.
    pub fn read_queues(&self, walk: &mut Walk, mut budget: usize) {
        while budget > 0
            && let Some(QueueId { db, name }) = walk.names.pop()
        {
            let part = self.part(db, &name);
            let shares = [
                part.entries.get(&name).and_then(|value| examine(&name, value, self.queue_ms)),
                part.lines.get(&name).and_then(|line| count_waiters(&name, line)),
                part.queues.get(&name).map(|queue| describe(queue)),
            ];
            shares.into_iter().flatten().for_each(|share| walk.found.add(db, &name, share));
            budget -= 1;
        }
        while walk.slice < self.slices.len() && self.walk_slice(&[note_leases], walk, &mut budget) {
        }
    }

    /// Moves on to the next slice, and returns true, unless the budget runs out first.
    fn walk_slice(&self, tables: &[Step], walk: &mut Walk, budget: &mut usize) -> bool {
        let dbs = &self.slices[walk.slice].dbs;
        while let Some(db) = dbs.first_from(walk.stage / tables.len()) {
            if *budget == 0 {
                return false;
            }
            walk.stage = walk.stage.max(db * tables.len());
            *budget -= tables[walk.stage % tables.len()](&dbs[db], db, walk, *budget);
            walk.stage += usize::from(walk.cursor == 0);
        }
        (walk.slice, walk.stage, walk.cursor) = (walk.slice + 1, 0, 0);
        true
    }
}

/// The next keys of a table, which the walk's cursor then lies past.
fn scan<'a, V>(
    table: &'a Dict<V>,
    cursor: &mut usize,
    most: usize,
) -> impl ExactSizeIterator<Item = (&'a [u8], &'a V)> + use<'a, V> {
    let positions;
    (positions, *cursor) = table.scan(*cursor, most);
    positions.map(|position| table.at(position))
}

fn note<V>(
    table: &Dict<V>,
    db: usize,
    walk: &mut Walk,
    most: usize,
    find: impl Fn(&[u8], &V) -> Option<Finding>,
) -> usize {
    let keys = scan(table, &mut walk.cursor, most);
    let count = keys.len();
    for (key, value) in keys {
        find(key, value).into_iter().for_each(|found| walk.found.add(db, key, found));
    }
    count
}

/// Counts leases for the queues that gave them.
fn note_leases(part: &Db, db: usize, walk: &mut Walk, most: usize) -> usize {
    let keys = scan(&part.timers.by_key, &mut walk.cursor, most);
    let count = keys.len();
    let lists = keys.filter_map(|(key, _)| List::of(part.entries.get(key)?));
    for (terms, open) in lists.flat_map(List::terms).filter(|(_, open)| *open > 0) {
        let share = Figures { leased: open as u64, ..Figures::default() };
        walk.found.add(db, &terms.queue, Finding::of_list(share));
    }
    count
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
    for (terms, open) in List::of(value).into_iter().flat_map(List::terms).filter(|it| it.1 > 0) {
        found.held += open as u64;
        found.is_acknowledged = true;
        found.source.get_or_insert_with(|| terms.queue.clone());
    }
    (if found.is_list { !frameworks::is_no_queue(key) } else { is_match }).then_some(found)
}

/// The same, with the age of a list.
fn examine(key: &[u8], value: &Value, queue_ms: u64) -> Option<Finding> {
    let mut found = size_up(key, value)?;
    found.figures.oldest_ms = List::of(value).map_or(0, |list| list.oldest_ms(queue_ms));
    Some(found)
}

fn count_waiters(key: &[u8], line: &Line) -> Option<Finding> {
    let kind = line.iter().next()?.wait.kind;
    let is_list = kind == Kind::List;
    let figures = Figures { waiters: line.len() as u64, ..Figures::default() };
    let counts = match is_list {
        true => !frameworks::is_no_queue(key),
        false => frameworks::matches(key, |other| other == kind).next().is_some(),
    };
    counts.then(|| Finding { figures, is_list, ..Finding::default() })
}

fn describe(queue: &Queue) -> Finding {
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
    found
}
