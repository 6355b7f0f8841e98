//! Looks at a few commands each millisecond, to learn which slices have the load and how often a
//! client would cross from one to another. Layouts are chosen from that.

use std::hash::BuildHasher;

use ahash::RandomState;
use smallvec::SmallVec;

use super::needs::{Need, Needs};
use crate::command::{Caller, Command, Guard};
use crate::control::ShardStats;
use crate::ids::slice_of;
use crate::resp::Args;
use crate::store::Store;

const KEYS_PER_MS: usize = 48;
const COMMANDS_PER_RUN: usize = 16;
/// A key that a script has not named costs a retry, which is as dear as this many loans.
const CROSSINGS_PER_RETRY: u64 = 10;

#[derive(Default)]
pub struct Sample {
    /// Zero if nothing is to be sampled.
    slices: usize,
    period_ms: u64,
    keys_left: usize,
    /// How many more commands of the running session to look at.
    commands_left: usize,
    /// The slice of its first key, where it would be running.
    anchor: Option<usize>,
    /// The hashes of the keys that it would have borrowed by now.
    borrowed: SmallVec<[u64; 32]>,
    crossings: u64,
    /// The shard's count of calls before the command.
    calls: u64,
    hasher: RandomState,
}

impl Sample {
    pub fn new(slices: usize) -> Self {
        Self { slices: if slices > 1 { slices } else { 0 }, ..Self::default() }
    }

    /// Call this when a session starts to run.
    #[inline]
    pub fn begin_run(&mut self, now_ms: u64) {
        if self.slices > 0 && std::mem::replace(&mut self.period_ms, now_ms) != now_ms {
            self.keys_left = KEYS_PER_MS;
        }
        self.commands_left = if self.keys_left > 0 { COMMANDS_PER_RUN } else { 0 };
        self.anchor = None;
    }

    #[inline]
    pub fn is_on(&self) -> bool {
        self.commands_left > 0
    }

    /// Notes the keys that a command names, before it runs.
    #[inline(never)]
    pub fn begin_command(
        &mut self,
        stats: &ShardStats,
        caller: &Caller,
        command: &Command,
        args: Args,
    ) {
        self.calls = stats.commands.get();
        let mut needs = Needs::default();
        needs.add_call(command, args, caller);
        self.note(&needs.keys, 1);
    }

    #[inline(never)]
    pub fn end_command(&mut self, stats: &ShardStats) {
        self.commands_left = if self.keys_left > 0 { self.commands_left - 1 } else { 0 };
        if let Some(slice) = self.anchor {
            stats.slice_loads[slice].add(stats.commands.get() - self.calls);
            stats.crossings.add(std::mem::take(&mut self.crossings));
        }
    }

    fn note(&mut self, keys: &[Need], weight: u64) {
        for key in keys.iter().take(KEYS_PER_MS) {
            self.keys_left = self.keys_left.saturating_sub(1);
            let slice = slice_of(key.name, self.slices);
            if self.anchor.is_none() {
                self.anchor = Some(slice);
                self.borrowed.clear();
            }
            if self.anchor != Some(slice)
                && self.borrowed.len() < 2 * KEYS_PER_MS
                && let hash = BuildHasher::hash_one(&self.hasher, key.name)
                && !self.borrowed.contains(&hash)
            {
                // A worker's own list is borrowed once and kept, but each run meets it anew.
                let is_kept = key.is_destination || self.borrowed.is_empty() && weight == 1;
                self.crossings += if is_kept { 0 } else { weight };
                self.borrowed.push(hash);
            }
        }
    }
}

/// Sees the commands of a script, and refuses nothing.
impl Guard for Sample {
    fn admits(&mut self, _: &Store, caller: &Caller, command: &Command, args: Args) -> bool {
        let mut needs = Needs::default();
        needs.add_keys_of(command, args, caller.db);
        self.note(&needs.keys, CROSSINGS_PER_RETRY);
        true
    }

    fn admits_end(&mut self, _: &Store) -> bool {
        true
    }

    fn admits_pause(&mut self) -> bool {
        true
    }

    fn admits_record(&mut self) -> bool {
        true
    }
}
