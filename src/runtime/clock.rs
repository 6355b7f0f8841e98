//! The clock that the shards are given, and the watch for steps of the wall clock.

use std::sync::LazyLock;
use std::time::{Duration, Instant, SystemTime};

use crate::control::Control;

/// A TTL's deadline moves when the wall clock is set, so no sleep towards a deadline is longer.
const LONGEST_SLEEP: Duration = Duration::from_secs(60);

/// A smaller difference between the two clocks is rounding.
const LEAST_STEP_MS: u64 = 3;

/// Unix time at its first reading, and never stepping from there.
#[inline]
pub fn stopwatch_ns() -> u64 {
    static START: LazyLock<(u64, Instant)> = LazyLock::new(|| {
        // The thread may be preempted between two readings.
        let readings = (0..3).map(|_| (Instant::now(), unix_time(), Instant::now()));
        let tightest = readings.min_by_key(|(before, _, after)| *after - *before);
        tightest.map(|(before, unix, _)| (unix.as_nanos() as u64, before)).expect("there are three")
    });
    START.0 + START.1.elapsed().as_nanos() as u64
}

#[inline]
pub fn now_ms() -> u64 {
    stopwatch_ns() / 1_000_000
}

/// Like [`now_ms`], and tells every thread if the wall clock has been set.
#[inline]
pub fn follow_wall(control: &Control) -> u64 {
    let (now_ms, unix_ms) = (now_ms(), unix_time().as_millis() as u64);
    let step_ms = unix_ms.abs_diff(control.clocks.at(now_ms).unix_ms);
    if step_ms >= LEAST_STEP_MS && self::now_ms() == now_ms {
        control.clocks.step_wall(now_ms, unix_ms);
        control.ring_all();
    }
    now_ms
}

/// How long to sleep for a deadline in the time of [`now_ms`].
#[inline]
pub fn until(deadline_ms: u64) -> Duration {
    let now = Duration::from_nanos(stopwatch_ns());
    Duration::from_millis(deadline_ms).saturating_sub(now).min(LONGEST_SLEEP)
}

#[inline]
fn unix_time() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}
