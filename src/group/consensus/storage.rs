//! The log as Raft reads it. Entries that have left memory are asked for, and never waited for.

use std::cell::RefCell;
use std::collections::{BTreeMap, VecDeque};

use raft::{GetEntriesContext, RaftState, StorageError, eraftpb};

use super::wire::{conf_state, entry_to_raft, snapshot_of};
use crate::config::MAX_MEMBERS;
use crate::group::entry::{Entry, HardState};
use crate::group::tail::Tail;

pub struct Storage {
    /// Absent until the member has its first checkpoint.
    pub tail: Option<Tail>,
    pub start: HardState,
    /// Runs of entries that have been read from the disk, until their last has been used.
    fetched: RefCell<VecDeque<Vec<Entry>>>,
    /// Indexes to read from, and whether that has been ordered.
    wanted: RefCell<BTreeMap<u64, bool>>,
}

impl Storage {
    pub fn new(tail: Option<Tail>, start: HardState) -> Self {
        Self { tail, start, fetched: RefCell::default(), wanted: RefCell::default() }
    }

    /// The first entries of `low..high`: one, and more while they fit. `None` while they are read.
    pub fn read(&self, low: u64, high: u64, most_bytes: u64) -> Option<Vec<Entry>> {
        let tail = self.tail.as_ref()?;
        if low >= tail.first_at_hand() {
            return Some(first_of(tail.entries_from(low), high, most_bytes));
        }
        let mut fetched = self.fetched.borrow_mut();
        let holds = |run: &Vec<Entry>| (low.wrapping_sub(run[0].at.index) as usize) < run.len();
        let Some(at) = fetched.iter().position(holds) else {
            self.wanted.borrow_mut().entry(low).or_insert(false);
            return None;
        };
        let rest = &fetched[at][(low - fetched[at][0].at.index) as usize..];
        let entries = first_of(rest.iter(), high, most_bytes);
        if entries.len() == rest.len() {
            fetched.remove(at);
        }
        Some(entries)
    }

    pub fn poll_fetch(&mut self) -> Option<u64> {
        let (index, is_ordered) = self.wanted.get_mut().iter_mut().find(|(_, it)| !**it)?;
        *is_ordered = true;
        Some(*index)
    }

    /// Takes the entries from `index` on. Only those that had left memory are sure to be final.
    pub fn handle_fetched(&mut self, index: u64, mut entries: Vec<Entry>) {
        self.wanted.get_mut().remove(&index);
        let is_final =
            |tail: &Tail, it: &Entry| it.at.index < tail.first_at_hand() && tail.has(it.at);
        let kept = entries.iter().take_while(|it| self.tail.iter().any(|tail| is_final(tail, it)));
        entries.truncate(kept.count());
        let fetched = self.fetched.get_mut();
        fetched.truncate(MAX_MEMBERS);
        if !entries.is_empty() {
            fetched.push_front(entries);
        }
    }

    fn floor(&self) -> u64 {
        self.tail.as_ref().map_or(0, Tail::floor)
    }
}

fn first_of<'a>(
    entries: impl Iterator<Item = &'a Entry>,
    high: u64,
    most_bytes: u64,
) -> Vec<Entry> {
    let mut total_bytes = 0;
    let fits = |entry: &&Entry| {
        let is_first = total_bytes == 0;
        total_bytes += entry.weight_bytes() as u64;
        entry.at.index < high && (is_first || total_bytes <= most_bytes)
    };
    entries.take_while(fits).cloned().collect()
}

impl raft::Storage for Storage {
    fn initial_state(&self) -> raft::Result<RaftState> {
        let HardState { term, vote, commit } = self.start;
        let conf_state = self.tail.as_ref().map(|tail| conf_state(tail.roster_at(commit)));
        let hard_state = eraftpb::HardState { term, vote, commit, ..Default::default() };
        Ok(RaftState::new(hard_state, conf_state.unwrap_or_default()))
    }

    fn entries(
        &self,
        low: u64,
        high: u64,
        most_bytes: impl Into<Option<u64>>,
        _: GetEntriesContext,
    ) -> raft::Result<Vec<eraftpb::Entry>> {
        if low <= self.floor() {
            return Err(StorageError::Compacted.into());
        }
        let entries = self.read(low, high, most_bytes.into().unwrap_or(u64::MAX));
        let entries = entries.ok_or(StorageError::LogTemporarilyUnavailable)?;
        Ok(entries.iter().map(entry_to_raft).collect())
    }

    fn term(&self, index: u64) -> raft::Result<u64> {
        let term = self.tail.as_ref().map_or((index == 0).then_some(0), |tail| tail.term(index));
        Ok(term.ok_or(StorageError::Unavailable)?)
    }

    fn first_index(&self) -> raft::Result<u64> {
        Ok(self.floor() + 1)
    }

    fn last_index(&self) -> raft::Result<u64> {
        Ok(self.tail.as_ref().map_or(0, |tail| tail.last().index))
    }

    fn snapshot(&self, _: u64, _: u64) -> raft::Result<eraftpb::Snapshot> {
        let tail = self.tail.as_ref().ok_or(StorageError::SnapshotTemporarilyUnavailable)?;
        Ok(snapshot_of(&tail.base))
    }
}
