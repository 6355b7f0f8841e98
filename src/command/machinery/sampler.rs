//! Chooses the calls whose traffic is measured, so that their number a second is bounded.

const SAMPLES_PER_SECOND: u64 = 5000;

#[derive(Default)]
pub struct Sampler {
    /// Calls to pass over before the next is measured.
    calls_left: u64,
    /// The calls that the next measured one stands for, beside itself.
    passed_over: u64,
}

impl Sampler {
    /// Counts a call as passed over, unless it is to be measured.
    #[inline]
    pub fn pass_over(&mut self) -> bool {
        self.calls_left.checked_sub(1).map(|calls_left| self.calls_left = calls_left).is_some()
    }

    /// Takes a sample, and says how many calls it stands for. Without a rate it is the last.
    pub fn take(&mut self, calls_per_second: Option<u64>) -> u64 {
        // Random gaps do not keep step with a worker's cycle of commands.
        let random_gap = |rate| fastrand::u64(..=rate / SAMPLES_PER_SECOND * 2);
        self.calls_left = calls_per_second.map_or(u64::MAX - 1, random_gap);
        std::mem::replace(&mut self.passed_over, self.calls_left) + 1
    }
}
