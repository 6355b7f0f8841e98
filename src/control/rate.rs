//! The recent rate of a counter, kept without a timer so that an idle shard can sleep.

use super::Counter;

const WINDOW_MS: u64 = 500;

#[derive(Debug, Default)]
pub struct Rate {
    window_start_ms: Counter,
    count_at_start: Counter,
    per_second: Counter,
}

impl Rate {
    /// The counter's writer calls this whenever it has been at work.
    #[inline]
    pub fn update(&self, count: u64, now_ms: u64) {
        let elapsed_ms = now_ms.abs_diff(self.window_start_ms.get());
        if elapsed_ms >= WINDOW_MS {
            self.per_second.set((count - self.count_at_start.get()) * 1000 / elapsed_ms);
            self.count_at_start.set(count);
            self.window_start_ms.set(now_ms);
        }
    }

    pub fn per_second(&self, now_ms: u64) -> u64 {
        let is_idle = now_ms.abs_diff(self.window_start_ms.get()) > 3 * WINDOW_MS;
        if is_idle { 0 } else { self.per_second.get() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rate_falls_to_zero_without_updates() {
        let rate = Rate::default();
        (0..=20).for_each(|tick| rate.update(tick * 7, tick * 100));
        assert_eq!((rate.per_second(2100), rate.per_second(4000)), (70, 0));
    }
}
