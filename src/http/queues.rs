//! Asks the shards for their queues when someone looks, and chooses the ones to show.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};
use std::{mem, thread};

use crate::control::{Control, Figures, QueueId, QueueReport, Walk, lock};

/// However often it is asked for, a scan runs at most once in this time,
const LEAST_INTERVAL: Duration = Duration::from_millis(500);
/// and the shards spend at most one part in this many on scans.
const REST_FACTOR: u32 = 20;

/// A request waits this long for a scan, and is otherwise given the last one.
const PATIENCE: Duration = Duration::from_secs(2);

/// An empty list does not exist, but an emptied queue is shown for this long.
const LINGER: Duration = Duration::from_secs(600);

pub struct Row {
    /// Here `added` and `removed` count from when the queue was first shown.
    pub figures: Figures,
    seen: Instant,
}

#[derive(Default)]
pub struct Board {
    pub rows: BTreeMap<QueueId, Row>,
    pub scanned_at: Option<SystemTime>,
    /// When the scan that is under way began, and after how many changes of layout.
    started: Option<(Instant, u64)>,
    next_due: Option<Instant>,
}

impl Board {
    /// Brings the rows up to date, if that is due.
    pub fn refresh(&mut self, control: &Control) {
        let scans = || control.stats.iter().map(|stats| &stats.queue_scan);
        if self.next_due.is_some_and(|due| Instant::now() < due) || control.loading.is_on() {
            return;
        }
        let layouts = || control.total(|stats| &stats.layout_changes);
        let (started, layouts_before) = *self.started.get_or_insert_with(|| {
            let started = (Instant::now(), layouts());
            let shown: Arc<BTreeSet<_>> = Arc::new(self.rows.keys().cloned().collect());
            for scan in scans() {
                let found = QueueReport::keeping(shown.clone());
                *lock(&scan.walk) = Walk { found, ..Walk::default() };
                scan.is_wanted.set(true);
            }
            control.ring_all();
            started
        });
        while scans().any(|scan| scan.is_wanted.is_on()) {
            if started.elapsed() > PATIENCE {
                return;
            }
            thread::sleep(Duration::from_millis(1));
        }
        // Slices that moved meanwhile may have been walked twice, or not at all.
        if layouts() != layouts_before {
            self.started = None;
            return;
        }

        let mut found = BTreeMap::<QueueId, Figures>::new();
        for scan in scans() {
            let walked = mem::take(&mut lock(&scan.walk).found);
            let traffic = mem::take(&mut *lock(&scan.traffic));
            for (id, share) in walked.queues.into_iter().chain(traffic.queues) {
                found.entry(id).or_default().add(&share);
            }
        }
        let now = Instant::now();
        self.update(found, now, control.config().http_max_queues);
        self.next_due = Some(now + LEAST_INTERVAL.max(PATIENCE.min(now - started) * REST_FACTOR));
        (self.started, self.scanned_at) = (None, Some(SystemTime::now()));
    }

    fn update(&mut self, mut found: BTreeMap<QueueId, Figures>, now: Instant, most: usize) {
        self.rows.retain(|id, row| found.contains_key(id) || now - row.seen < LINGER);
        for id in self.rows.keys() {
            found.entry(id.clone()).or_default();
        }
        let mut ranked = Vec::from_iter(found);
        // Among equals, a queue that is shown stays.
        ranked.sort_by_key(|(id, it)| Reverse((it.importance(), self.rows.contains_key(id))));
        let rows = ranked.into_iter().take(most).map(|(id, mut figures)| {
            let mut seen = now;
            if let Some(old) = self.rows.get(&id) {
                if figures == Figures::default() {
                    seen = old.seen;
                }
                figures.added += old.figures.added;
                figures.removed += old.figures.removed;
            }
            (id, Row { figures, seen })
        });
        self.rows = rows.collect();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn found(queues: &[(&str, u64, u64)]) -> BTreeMap<QueueId, Figures> {
        let row = |&(name, ready, added): &(&str, _, _)| {
            (QueueId { db: 0, name: name.into() }, Figures { ready, added, ..Figures::default() })
        };
        queues.iter().map(row).collect()
    }

    #[test]
    fn an_emptied_queue_lingers_with_its_totals() {
        let (mut board, now) = (Board::default(), Instant::now());
        let shown = |board: &Board| {
            BTreeMap::from_iter(board.rows.iter().map(|(id, row)| (id.clone(), row.figures)))
        };
        board.update(found(&[("a", 5, 5), ("b", 1, 1), ("c", 9, 2)]), now, 2);
        board.update(found(&[("c", 1, 3)]), now, 2);
        assert_eq!(shown(&board), found(&[("a", 0, 5), ("c", 1, 5)]));
        board.update(found(&[("c", 1, 0)]), now + LINGER, 2);
        assert_eq!(shown(&board), found(&[("c", 1, 5)]));
    }
}
