//! The clocks that the shards are given.

use std::sync::LazyLock;
use std::time::{Duration, Instant, SystemTime};

/// Deadlines are on the wall clock, which can be set, so no sleep towards one is longer.
const LONGEST_SLEEP: Duration = Duration::from_secs(60);

#[inline]
pub fn now_ms() -> u64 {
    unix_time().as_millis() as u64
}

/// How long to sleep for a deadline in Unix time.
#[inline]
pub fn until(deadline_ms: u64) -> Duration {
    Duration::from_millis(deadline_ms).saturating_sub(unix_time()).min(LONGEST_SLEEP)
}

pub fn stopwatch_ns() -> u64 {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    START.elapsed().as_nanos() as u64
}

#[inline]
fn unix_time() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}
