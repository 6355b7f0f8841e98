//! Asks the shards for their queues when someone looks, and chooses the ones to show.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};
use std::{mem, thread};

use ahash::HashSet;

use super::fold::{Part, Queue, fold};
use crate::control::{Control, Figures, Finding, Pass, QueueId, QueueReport, lock};
use crate::store::frameworks::{self, Role};

/// However often they are asked for, the figures are read at most once in this time,
const LEAST_INTERVAL: Duration = Duration::from_millis(500);
/// and the hub spends at most one part in this many on that.
const REST_FACTOR: u32 = 20;
/// Searches start this far apart for each key, which is many times what they take.
const SEARCH_INTERVAL_PER_KEY_NS: u64 = 2000;

/// A request waits this long for figures, and is otherwise given the last ones.
const PATIENCE: Duration = Duration::from_secs(2);
/// It waits this long for a search, if there is an earlier one to go by.
const SEARCH_PATIENCE: Duration = Duration::from_millis(250);

/// An empty list does not exist, but an emptied queue is shown for this long.
const LINGER: Duration = Duration::from_secs(600);

/// A filter, or a user who may see only some queues, chooses among at least this many.
const LEAST_QUEUES: usize = 2000;
/// A queue's keys beyond these count in its figures, but are not remembered,
const MAX_PARTS: usize = 500;
/// and those beyond these are shown only where there is room to spare.
const MAX_SHOWN_PARTS: usize = 20;

struct Key {
    /// Here `added` and `removed` count from when the key was first on the board.
    found: Finding,
    seen: Instant,
}

#[derive(Default)]
pub struct Board {
    pub scanned_at: Option<SystemTime>,
    /// Those most worth showing first. Their `added` and `removed` count as a key's do.
    queues: Vec<Queue>,
    /// About how many more there are.
    unlisted: u64,
    keys: BTreeMap<QueueId, Key>,
    /// What has been found since the queues were last brought up to date.
    news: BTreeMap<QueueId, Finding>,
    /// The outcome of the last search.
    candidates: Option<QueueReport>,
    search: Schedule,
    reading: Schedule,
}

/// When a pass of the survey began, or when it may begin again.
#[derive(Default)]
struct Schedule {
    started: Option<Instant>,
    due: Option<Instant>,
}

impl Schedule {
    fn is_due(&self) -> bool {
        self.started.is_none() && self.due.is_none_or(|due| due <= Instant::now())
    }

    fn start(&mut self, pass: &Pass, names: HashSet<QueueId>, control: &Control) {
        self.started = Some(Instant::now());
        pass.start(names);
        control.ring_all();
    }

    /// The start and the outcome of the pass, if it ends within `patience` of its start.
    fn finish(&mut self, pass: &Pass, patience: Duration) -> Option<(Instant, QueueReport)> {
        let started = self.started?;
        loop {
            if let Some(found) = pass.take() {
                self.started = None;
                return Some((started, found));
            }
            if started.elapsed() > patience {
                return None;
            }
            thread::sleep(Duration::from_millis(1));
        }
    }
}

/// The queues for one response, each with the keys to show.
pub struct Selection<'a> {
    pub queues: Vec<(&'a Queue, Vec<&'a Part>)>,
    pub left_out: u64,
}

impl Board {
    /// Brings the queues up to date, if that is due.
    pub fn refresh(&mut self, control: &Control) {
        if self.reading.is_due() && !control.loading.is_on() {
            self.search(control);
            if let Some(candidates) = &self.candidates {
                let mut names = HashSet::from_iter(candidates.findings.keys().cloned());
                self.take_traffic(control);
                names.extend(self.keys_of_interest());
                self.reading.start(&control.survey.reading, names, control);
            }
        }
        let Some((started, read)) = self.reading.finish(&control.survey.reading, PATIENCE) else {
            return;
        };
        let now = Instant::now();
        self.reading.due =
            Some(now + LEAST_INTERVAL.max(PATIENCE.min(now - started) * REST_FACTOR));
        self.take_in(read);
        let news = mem::take(&mut self.news);
        self.update(news, now, control.config().http_max_queues.max(LEAST_QUEUES));
        self.unlisted += self.candidates.as_ref().map_or(0, |it| it.dropped);
        self.scanned_at = Some(SystemTime::now() - (now - started));
    }

    fn search(&mut self, control: &Control) {
        if self.search.is_due() {
            self.take_traffic(control);
            self.search.start(&control.survey.search, self.keys_of_interest(), control);
        }
        let patience = if self.candidates.is_some() { SEARCH_PATIENCE } else { PATIENCE };
        if let Some((started, found)) = self.search.finish(&control.survey.search, patience) {
            let interval_ns = control.total(|stats| &stats.keys) * SEARCH_INTERVAL_PER_KEY_NS;
            self.search.due = Some(started + Duration::from_nanos(interval_ns));
            self.candidates = Some(found);
        }
    }

    fn take_traffic(&mut self, control: &Control) {
        for stats in &control.stats {
            let traffic = mem::take(&mut *lock(&stats.traffic));
            self.take_in(traffic);
        }
    }

    fn take_in(&mut self, report: QueueReport) {
        for (id, share) in report.findings {
            self.news.entry(id).or_default().add(share);
        }
    }

    /// The first `most` of the queues that are `wanted`, for a user who `may_see` certain keys.
    /// Together they show up to `spare_parts` keys beyond those that each may show.
    pub fn select(
        &self,
        most: usize,
        mut spare_parts: usize,
        wanted: impl Fn(&Queue) -> bool,
        may_see: impl Fn(&[u8]) -> bool,
    ) -> Selection<'_> {
        let is_visible = |queue: &Queue| {
            let is_own = |part: &&Part| queue.framework.is_some() || part.role == Role::Ready;
            queue.parts.iter().filter(is_own).all(|part| may_see(&part.name))
        };
        let mut chosen = self.queues.iter().filter(|queue| wanted(queue) && is_visible(queue));
        let queues = Vec::from_iter(chosen.by_ref().take(most).map(|queue| {
            let parts = queue.parts.iter().filter(|it| it.holds_jobs() && may_see(&it.name));
            let parts = Vec::from_iter(parts.take(MAX_SHOWN_PARTS.saturating_add(spare_parts)));
            spare_parts -= parts.len().saturating_sub(MAX_SHOWN_PARTS);
            (queue, parts)
        }));
        Selection { queues, left_out: chosen.count() as u64 }
    }

    /// The Unix time of the figures, or zero if there are none yet.
    pub fn survey_time_s(&self) -> f64 {
        let scanned = self.scanned_at.and_then(|at| at.duration_since(UNIX_EPOCH).ok());
        scanned.unwrap_or_default().as_secs_f64()
    }

    /// About how many queues no selection can reach.
    pub fn unlisted(&self) -> u64 {
        self.unlisted
    }

    /// The figures of each list in the selection.
    pub fn lists(&self, selection: &Selection) -> BTreeMap<&QueueId, &Figures> {
        let ids = selection.queues.iter().flat_map(|(queue, parts)| {
            parts.iter().map(|part| QueueId { db: queue.id.db, name: part.name.clone() })
        });
        let keys = ids.filter_map(|id| self.keys.get_key_value(&id));
        keys.filter(|(_, key)| key.found.is_list)
            .map(|(id, key)| (id, &key.found.figures))
            .collect()
    }

    /// The keys that a full report must not drop: those with traffic, and all that the queues
    /// have or may come to have.
    fn keys_of_interest(&self) -> HashSet<QueueId> {
        let implied = self.queues.iter().flat_map(|Queue { id, framework, parts, .. }| {
            let kin = framework.iter().flat_map(|it| frameworks::keys_of(it, &id.name));
            let names = parts.iter().map(|part| part.name.clone()).chain(kin);
            names.map(|name| QueueId { db: id.db, name })
        });
        implied.chain(self.news.keys().chain(self.keys.keys()).cloned()).collect()
    }

    fn update(&mut self, mut found: BTreeMap<QueueId, Finding>, now: Instant, most: usize) {
        let mut before = BTreeMap::new();
        for (id, Key { found: old, seen }) in mem::take(&mut self.keys) {
            let news = found.remove(&id);
            if news.is_some() || now - seen < LINGER {
                before.insert(id.clone(), (old.figures, if news.is_some() { now } else { seen }));
                let mut merged = old.lasting();
                news.into_iter().for_each(|news| merged.add(news));
                found.insert(id, merged);
            }
        }
        let (queues, marks) = fold(&found);
        self.rank(queues, most);

        let mut needed = BTreeSet::from_iter(marks.into_iter().take(most));
        for Queue { id, parts, .. } in &self.queues {
            needed.extend(parts.iter().map(|it| QueueId { db: id.db, name: it.name.clone() }));
        }
        for (id, mut found) in found.into_iter().filter(|(id, _)| needed.contains(id)) {
            let (old, seen) = before.remove(&id).unwrap_or((Figures::default(), now));
            carry_totals(&mut found.figures, &old);
            self.keys.insert(id, Key { found, seen });
        }
    }

    fn rank(&mut self, mut queues: Vec<Queue>, most: usize) {
        let old = mem::take(&mut self.queues).into_iter().enumerate();
        let old = BTreeMap::from_iter(old.map(|(rank, it)| (it.id, (rank, it.figures))));
        queues.sort_by_cached_key(|Queue { id, figures, .. }| {
            let importance = (figures.has_settings || figures.is_paused, figures.load());
            // Among equals, a queue that is shown stays.
            (Reverse(importance), old.get(id).map_or(usize::MAX, |(rank, _)| *rank))
        });
        self.unlisted = queues.len().saturating_sub(most) as u64;
        queues.truncate(most);
        for queue in &mut queues {
            queue.parts.truncate(MAX_PARTS);
            if let Some((_, old)) = old.get(&queue.id) {
                carry_totals(&mut queue.figures, old);
            }
        }
        self.queues = queues;
    }
}

fn carry_totals(figures: &mut Figures, old: &Figures) {
    figures.added += old.added;
    figures.removed += old.removed;
}

#[cfg(test)]
mod tests {
    use super::*;

    fn found(queues: &[(&str, u64, u64)]) -> BTreeMap<QueueId, Finding> {
        let row = |&(name, ready, added): &(&str, _, _)| {
            let figures = Figures { ready, added, ..Figures::default() };
            (QueueId { db: 0, name: name.into() }, Finding::of_list(figures))
        };
        queues.iter().map(row).collect()
    }

    #[test]
    fn an_emptied_queue_lingers_with_its_totals() {
        let (mut board, now) = (Board::default(), Instant::now());
        let shown = |board: &Board| {
            let row = |it: &Queue| (it.id.name[0], it.figures.ready, it.figures.added);
            Vec::from_iter(board.queues.iter().map(row))
        };
        board.update(found(&[("a", 5, 5), ("b", 1, 1), ("c", 9, 2)]), now, 2);
        board.update(found(&[("c", 1, 3)]), now, 2);
        assert_eq!(shown(&board), [(b'c', 1, 5), (b'a', 0, 5)]);
        board.update(found(&[("c", 1, 0)]), now + LINGER, 2);
        assert_eq!(shown(&board), [(b'c', 1, 5)]);
    }
}
