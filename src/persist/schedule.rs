//! Decides when a checkpoint starts that nobody has asked for.

use std::fmt::Display;

use crate::control::Control;
use crate::log::Outlook;

/// After a failure a checkpoint waits this long, twice as long after the next, and so on.
const FIRST_BACKOFF_MS: u64 = 2000;
const MAX_BACKOFF_MS: u64 = 3_600_000;
/// On a full disk any change may have freed space. A checkpoint that only hopes so waits for this
/// many times as long as the last one took, and for the shortest rest.
const REST_FACTOR: u64 = 10;
const SHORTEST_REST_MS: u64 = 1000;

#[derive(Default)]
pub struct Schedule {
    rested_at_ms: u64,
    failure: Option<Failure>,
}

struct Failure {
    at_ms: u64,
    backoff_ms: u64,
    /// The estimated size of the checkpoint. One that is much smaller need not wait.
    checkpoint_bytes: u64,
    changes: u64,
}

impl Schedule {
    pub fn is_due(&self, control: &Control, outlook: Outlook, now_ms: u64) -> bool {
        let (config, status) = (control.config(), control.checkpoints.status().clone());
        let percentage = config.auto_aof_rewrite_percentage;
        let changes = control.total(|stats| &stats.changes);
        let has_changed = status.older_log_bytes > 0 || changes > status.saved_changes;
        let is_backing_off = self.failure.as_ref().is_some_and(|failure| {
            // Each attempt leaves new log files, which would use up the last of the space.
            let is_hopeless =
                changes == failure.changes && outlook.available_bytes < outlook.checkpoint_bytes;
            (is_hopeless || now_ms < failure.at_ms + failure.backoff_ms)
                && outlook.checkpoint_bytes >= failure.checkpoint_bytes / 4 * 3
        });
        let log_bytes = status.older_log_bytes + control.logs.current_bytes();
        let has_grown = status.base_bytes + log_bytes >= config.auto_aof_rewrite_min_size
            && log_bytes > (status.base_bytes.max(4096) / 100).saturating_mul(percentage);
        let is_cramped = outlook.is_tight() && log_bytes >= outlook.margin_bytes / 4;
        let is_full = control.logs.space.is_low()
            && (self.rested_at_ms <= now_ms || control.logs.is_failing());
        percentage > 0 && has_changed && !is_backing_off && (has_grown || is_cramped || is_full)
    }

    /// Notes how a checkpoint has ended, and wakes the clients that wait for it. Its estimated size
    /// is `checkpoint_bytes`.
    pub fn end(
        &mut self,
        control: &Control,
        now_ms: u64,
        checkpoint_bytes: u64,
        error: Option<impl Display>,
    ) {
        let saved_at_ms = error.is_none().then(|| control.clocks.at(now_ms).unix_ms);
        let took_ms = control.checkpoints.end(now_ms, saved_at_ms);
        let last_failure = self.failure.take();
        if let Some(error) = error {
            tracing::error!("a checkpoint failed, and the log still holds the data: {error}");
            let doubled = |failure: Failure| (failure.backoff_ms * 2).min(MAX_BACKOFF_MS);
            let backoff_ms = last_failure.map_or(FIRST_BACKOFF_MS, doubled);
            let changes = control.total(|stats| &stats.changes);
            self.failure = Some(Failure { at_ms: now_ms, backoff_ms, checkpoint_bytes, changes });
        } else {
            self.rested_at_ms = now_ms + (took_ms * REST_FACTOR).max(SHORTEST_REST_MS);
        }
        control.ring_all();
    }
}
