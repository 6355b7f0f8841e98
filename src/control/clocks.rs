//! How the other two clocks stand to the shards' own, which never steps and starts at Unix time.
//!
//! The *wall clock* is Unix time as the system has it, and may be set. The *queue clock* times
//! leases, delays and deduplication. It never steps either, and goes on from one run to the next.

use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::Relaxed;

use crate::log::Time;

#[derive(Debug, Default)]
pub struct Clocks {
    wall_lead_ms: AtomicI64,
    queue_lead_ms: AtomicI64,
}

impl Clocks {
    /// What they show when the shards' clock shows `now_ms`.
    #[inline]
    pub fn at(&self, now_ms: u64) -> Time {
        let shifted = |lead_ms: &AtomicI64| now_ms.saturating_add_signed(lead_ms.load(Relaxed));
        Time { unix_ms: shifted(&self.wall_lead_ms), queue_ms: shifted(&self.queue_lead_ms) }
    }

    /// The wall clock has been set.
    pub fn step_wall(&self, now_ms: u64, unix_ms: u64) {
        self.wall_lead_ms.store(unix_ms.wrapping_sub(now_ms) as i64, Relaxed);
    }

    /// Starts the queue clock from the `last` time in the log. Only the wall clock can tell how
    /// long ago that was.
    pub fn resume(&self, now_ms: u64, last: Time) {
        let queue_ms = last.queue_ms + self.at(now_ms).unix_ms.saturating_sub(last.unix_ms);
        self.queue_lead_ms.store(queue_ms.wrapping_sub(now_ms) as i64, Relaxed);
    }
}
