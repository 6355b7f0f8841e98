//! When a list's elements arrived in it, so that the age of the oldest is known.
//!
//! No element has a time of its own. Neighbours that came within a second form a *run*, and a list
//! keeps its runs from left to right. Old runs merge, so a backlog of days has about a thousand.

#[cfg(test)]
mod tests;

use smallvec::SmallVec;

use super::End;

const TICK_MS: u64 = 256;
/// A run takes in new elements for this long.
const OPEN_TICKS: u32 = 3;
/// Merged runs span at most one part in this many of their age.
const AGE_PARTS: i64 = 50;
/// A list tries to merge its runs each time that it has this many more.
const MERGE_EVERY_RUNS: usize = 32;
/// Past this many runs, an element that is inserted inside one joins it.
const MAX_SPLIT_RUNS: usize = 4096;

/// A coarse time on the queue clock. It wraps, so only spans of up to 17 years are known.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tick(pub(super) u32);

impl Tick {
    #[inline(always)]
    pub fn at(queue_ms: u64) -> Self {
        Self((queue_ms / TICK_MS) as u32)
    }

    /// How long ago it began.
    pub(super) fn age_ms(self, queue_ms: u64) -> u64 {
        (queue_ms % TICK_MS).saturating_add_signed(Self::at(queue_ms).since(self) * TICK_MS as i64)
    }

    fn since(self, earlier: Self) -> i64 {
        self.0.wrapping_sub(earlier.0).cast_signed().into()
    }
}

/// Neighbours, at least one, that all arrived in the `ticks` from `first` on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Run {
    pub len: usize,
    pub first: Tick,
    ticks: u32,
}

impl Run {
    /// Its size in a checkpoint.
    pub const BYTES: usize = 16;

    #[inline(always)]
    pub fn new(len: usize, first: Tick) -> Self {
        Self { len, first, ticks: OPEN_TICKS }
    }

    #[inline(always)]
    pub fn is_open(&self, now: Tick) -> bool {
        now.0.wrapping_sub(self.first.0) < OPEN_TICKS
    }

    pub fn is_merged(&self) -> bool {
        self.ticks != OPEN_TICKS
    }

    pub fn to_bytes(self) -> [u8; Self::BYTES] {
        let bits = u128::from(self.ticks) << 96 | u128::from(self.first.0) << 64;
        (bits | self.len as u128).to_le_bytes()
    }

    pub fn from_bytes(bytes: &[u8; Self::BYTES]) -> Self {
        let bits = u128::from_le_bytes(*bytes);
        Self { len: bits as usize, first: Tick((bits >> 64) as u32), ticks: (bits >> 96) as u32 }
    }

    /// One run for both, if that is exact enough.
    fn merged(self, other: Self, now: Tick) -> Option<Self> {
        let older = if self.first.since(other.first) < 0 { self } else { other };
        let least_age = |run: Self| now.since(run.first) - i64::from(run.ticks);
        let least_age = least_age(self).min(least_age(other));
        let ticks = now.since(older.first) - least_age;
        let len = self.len + other.len;
        (ticks * AGE_PARTS <= least_age).then_some(Self { len, ticks: ticks as u32, ..older })
    }
}

/// Keeps runs in step with a list, wherever they are stored.
pub(super) trait Runs {
    fn run_count(&self) -> usize;
    fn run(&self, at: usize) -> Run;
    fn set_run(&mut self, at: usize, run: Run);
    fn insert_run(&mut self, at: usize, run: Run);
    fn remove_run(&mut self, at: usize);

    fn arrive(&mut self, end: End, count: usize, now: Tick) {
        let at = if end == End::Left { 0 } else { self.run_count() };
        self.arrive_before(at, count, now);
    }

    /// For one element that has `position` others on its left.
    fn arrive_inside(&mut self, position: usize, now: Tick) {
        let (at, before) = self.locate(End::Left, position);
        if before == 0 && (at == self.run_count() || self.run_count() < MAX_SPLIT_RUNS) {
            return self.arrive_before(at, 1, now);
        }
        let run = self.run(at);
        if run.is_open(now) || self.run_count() >= MAX_SPLIT_RUNS {
            return self.set_run(at, Run { len: run.len + 1, ..run });
        }
        self.set_run(at, Run { len: before, ..run });
        self.insert_run(at + 1, Run::new(1, now));
        self.insert_run(at + 2, Run { len: run.len - before, ..run });
    }

    /// For elements that come between the run `at` and the one before it.
    fn arrive_before(&mut self, at: usize, count: usize, now: Tick) {
        let mut beside = at.saturating_sub(1)..self.run_count().min(at + 1);
        match beside.find(|at| self.run(*at).is_open(now)) {
            Some(at) => self.set_run(at, Run { len: self.run(at).len + count, ..self.run(at) }),
            None => self.insert_run(at, Run::new(count, now)),
        }
    }

    /// For the `count` elements that come after the `skipped` nearest to `from`.
    fn depart(&mut self, from: End, skipped: usize, mut count: usize) {
        while count > 0 {
            let (nth, before) = self.locate(from, skipped);
            let at = self.counted_from(from, nth);
            let run = self.run(at);
            let gone = count.min(run.len - before);
            match run.len - gone {
                0 => self.remove_run(at),
                len => self.set_run(at, Run { len, ..run }),
            }
            count -= gone;
        }
    }

    /// How many whole runs the `skipped` elements nearest to `from` fill, and how many are over.
    fn locate(&self, from: End, mut skipped: usize) -> (usize, usize) {
        let mut nth = 0;
        while skipped > 0
            && let Some(rest) = skipped.checked_sub(self.run(self.counted_from(from, nth)).len)
        {
            (nth, skipped) = (nth + 1, rest);
        }
        (nth, skipped)
    }

    fn counted_from(&self, from: End, nth: usize) -> usize {
        if from == End::Left { nth } else { self.run_count() - 1 - nth }
    }
}

/// The runs of a list in chunks.
#[derive(Clone, Debug, Default)]
pub(super) struct Arrivals(pub SmallVec<[Run; 1]>);

impl Arrivals {
    #[inline(always)]
    pub fn push(&mut self, end: End, count: usize, now: Tick) {
        match self.outermost(end) {
            Some(run) if run.is_open(now) => run.len += count,
            Some(_) => self.start_run(end, count, now),
            None => self.0.push(Run::new(count, now)),
        }
    }

    #[inline(always)]
    pub fn pop(&mut self, end: End, count: usize) {
        match (self.0.len(), self.outermost(end)) {
            (_, Some(run)) if run.len > count => run.len -= count,
            (1, _) => _ = self.0.pop(),
            _ => self.end_runs(end, count),
        }
    }

    /// For a list that is empty.
    #[inline]
    pub fn reset(&mut self) {
        if self.0.capacity() > MERGE_EVERY_RUNS {
            *self = Self::default();
        }
    }

    #[inline(always)]
    fn outermost(&mut self, end: End) -> Option<&mut Run> {
        if end == End::Left { self.0.first_mut() } else { self.0.last_mut() }
    }

    #[cold]
    fn start_run(&mut self, end: End, count: usize, now: Tick) {
        self.arrive(end, count, now);
        if self.0.len().is_multiple_of(MERGE_EVERY_RUNS) {
            self.0.dedup_by(|next, kept| kept.merged(*next, now).map(|run| *kept = run).is_some());
        }
    }

    #[cold]
    fn end_runs(&mut self, end: End, count: usize) {
        self.depart(end, 0, count);
    }
}

impl Runs for Arrivals {
    #[inline]
    fn run_count(&self) -> usize {
        self.0.len()
    }

    fn run(&self, at: usize) -> Run {
        self.0[at]
    }

    fn set_run(&mut self, at: usize, run: Run) {
        self.0[at] = run;
    }

    fn insert_run(&mut self, at: usize, run: Run) {
        self.0.insert(at, run);
    }

    fn remove_run(&mut self, at: usize) {
        self.0.remove(at);
    }
}
