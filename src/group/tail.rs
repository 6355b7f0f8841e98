//! The log as a member has it in memory: every entry's term, each roster, and the latest entries.

use std::collections::VecDeque;

use super::entry::{Base, Entry, Payload, Position};
use super::roster::Roster;

/// Room for so many entries is not worth giving back.
const KEPT_SLOTS: usize = 256;

pub struct Tail {
    pub base: Base,
    /// The entries after this one can be read. It is at the base, or before it for the sake of a
    /// follower that is behind.
    floor: u64,
    last: u64,
    /// Where each term begins.
    terms: Vec<Position>,
    /// Each roster after the base, with its index.
    rosters: Vec<(u64, Roster)>,
    latest: VecDeque<Entry>,
    latest_bytes: usize,
    /// The weight of the entries added since the base was.
    pub grown_bytes: u64,
}

impl Tail {
    pub fn new(base: Base) -> Self {
        Self {
            floor: base.at.index,
            last: base.at.index,
            terms: vec![base.at],
            base,
            rosters: Vec::new(),
            latest: VecDeque::new(),
            latest_bytes: 0,
            grown_bytes: 0,
        }
    }

    pub fn floor(&self) -> u64 {
        self.floor
    }

    pub fn last(&self) -> Position {
        Position { index: self.last, term: self.terms.last().expect("the base has a term").term }
    }

    pub fn term(&self, index: u64) -> Option<u64> {
        let begun = self.terms.partition_point(|start| start.index <= index);
        (self.floor..=self.last).contains(&index).then(|| self.terms[begun - 1].term)
    }

    pub fn has(&self, at: Position) -> bool {
        self.term(at.index) == Some(at.term)
    }

    /// For an index at or after the base.
    pub fn roster_at(&self, index: u64) -> &Roster {
        let latest = self.rosters.iter().rfind(|(at, _)| *at <= index);
        latest.map_or(&self.base.roster, |(_, roster)| roster)
    }

    /// The first entry that is in memory.
    pub fn first_at_hand(&self) -> u64 {
        self.last + 1 - self.latest.len() as u64
    }

    /// For an index from [`Self::first_at_hand`] to just after the last.
    pub fn entries_from(&self, index: u64) -> impl Iterator<Item = &Entry> {
        self.latest.range((index - self.first_at_hand()) as usize..)
    }

    /// Drops the entries from `index` on, as far as they are after the base.
    pub fn truncate(&mut self, index: u64) {
        let kept = index.saturating_sub(1).max(self.base.at.index);
        if kept < self.last {
            while let Some(entry) = self.latest.pop_back_if(|entry| entry.at.index > kept) {
                self.latest_bytes -= entry.weight_bytes();
            }
            self.terms.retain(|start| start.index <= kept);
            self.rosters.retain(|(at, _)| *at <= kept);
            self.last = kept;
        }
    }

    /// Puts the entry in place of all from its index on. One that would leave a gap, or that the
    /// base covers, only does the latter.
    pub fn put(&mut self, entry: Entry) {
        self.truncate(entry.at.index);
        if entry.at.index != self.last + 1 {
            return;
        }
        if entry.at.term != self.last().term {
            self.terms.push(entry.at);
        }
        if let Payload::Roster { roster } = &entry.payload {
            self.rosters.push((entry.at.index, roster.clone()));
        }
        self.last += 1;
        self.latest_bytes += entry.weight_bytes();
        self.grown_bytes += entry.weight_bytes() as u64;
        self.latest.push_back(entry);
    }

    /// Leaves entries up to `settled` to the disk, until memory holds no more than `most_bytes`.
    pub fn evict(&mut self, settled: u64, most_bytes: usize) {
        while self.latest_bytes > most_bytes
            && let Some(entry) = self.latest.pop_front_if(|entry| entry.at.index <= settled)
        {
            self.latest_bytes -= entry.weight_bytes();
        }
        if self.latest.capacity() > 4 * self.latest.len() + KEPT_SLOTS {
            self.latest.shrink_to(2 * self.latest.len());
        }
    }

    /// Takes a newer checkpoint as the base. The entries after `wanted` stay, unless they are from
    /// before the old base, and so do those in memory.
    pub fn rebase(&mut self, base: Base, wanted: u64) {
        let floor = wanted.clamp(self.base.at.index, base.at.index);
        self.floor = floor.min(self.first_at_hand() - 1);
        let begun = self.terms.partition_point(|start| start.index <= self.floor);
        self.terms.drain(..begun - 1);
        self.rosters.retain(|(at, _)| *at > base.at.index);
        self.base = base;
    }
}
