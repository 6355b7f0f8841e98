//! Keeps the shard's time fresh within a turn, and the store's clocks in step with it.
//!
//! A command must not run at a time from before it was sent, or from before a slow command ahead
//! of it ended: its TTL or lease would be partly over already.

use super::Shard;
use crate::command::CLOCK_RECORD;

/// A pipeline of quick commands reads the clock once in this much input.
pub(super) const READ_CLOCK_EVERY_BYTES: usize = 4096;
/// A shard that serves every socket takes longer turns, since input that has to wait is copied.
const LONE_TURN_FACTOR: u64 = 10;

impl Shard {
    #[inline]
    pub(super) fn read_clock(&mut self) {
        self.catch_up_with((self.node.stopwatch)());
    }

    #[inline]
    pub(super) fn catch_up_with(&mut self, now_ns: u64) {
        self.move_time_to(now_ns / 1_000_000);
        self.is_turn_over = now_ns >= self.turn_ends_ns;
    }

    /// A peer that wants a key waits for the turn's end, and so does a change of layout.
    #[inline]
    pub(super) fn begin_turn(&mut self) {
        let turns = if self.layout().socket_shards == 1 { LONE_TURN_FACTOR } else { 1 };
        self.turn_ends_ns =
            (self.node.stopwatch)().saturating_add(self.tuning.turn_ns.saturating_mul(turns));
        self.is_turn_over = false;
    }

    /// For a paused script, time stands still.
    #[inline]
    pub(super) fn move_time_to(&mut self, now_ms: u64) {
        self.now_ms = self.now_ms.max(now_ms);
        self.node.now_ms = self.now_ms;
        if self.paused.is_none() {
            self.store.set_time(self.node.control.clocks.at(self.now_ms));
        }
    }

    /// The shard's time when one of the store's clocks, which shows `shown_ms`, reaches `due_ms`.
    pub(super) fn when(&self, shown_ms: u64, due_ms: u64) -> u64 {
        self.now_ms.saturating_add(due_ms.saturating_sub(shown_ms))
    }

    /// Logs a step of the wall clock, which the next start would otherwise take for downtime.
    #[inline]
    pub(super) fn log_clock_step(&mut self) {
        let time = self.store.time();
        let skew_ms = time.unix_ms.wrapping_sub(time.queue_ms);
        // A shard without a slice must leave its log alone, for a checkpoint may be cutting it.
        if skew_ms != self.logged_skew_ms && self.has_own_slices() && self.may_run_tasks() {
            self.logged_skew_ms = skew_ms;
            self.store.journal.record(0, time, &[CLOCK_RECORD.as_bytes()]);
        }
    }
}
