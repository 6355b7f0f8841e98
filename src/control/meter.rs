//! How often each command ran on a shard, how long it took and how it failed.

use std::collections::BTreeMap;
use std::sync::Mutex;

use hdrhistogram::Histogram;

use super::{Counter, lock};

/// Room for the command table to grow in.
pub const MAX_COMMANDS: usize = 512;

/// Reading the clock twice costs as much as a quick command, so only one call in this many is
/// timed. It is prime, so as not to keep step with a pipeline.
const SAMPLE_PERIOD: u64 = 127;

/// Scripts can invent error codes without end.
const MAX_ERROR_CODES: usize = 128;
const MAX_ERROR_CODE_BYTES: usize = 32;

const MAX_LATENCY_NS: u64 = 60_000_000_000;

#[derive(Debug, Default)]
pub struct CommandMeter {
    pub calls: Counter,
    /// The calls that `spent_ns` accounts for.
    timed_calls: Counter,
    /// The value of `calls` at which the next sample is taken.
    next_sample: Counter,
    pub spent_ns: Counter,
    pub rejected: Counter,
    pub failed: Counter,
    latencies_ns: Mutex<Option<Box<Histogram<u64>>>>,
}

impl CommandMeter {
    /// Counts a call and says whether it is due to be timed. The first few all are.
    #[inline]
    pub fn count_call(&self) -> bool {
        self.calls.add(1);
        self.calls.get() >= self.next_sample.get()
    }

    pub(super) fn take_back_call(&self) {
        self.calls.set(self.calls.get() - 1);
        self.timed_calls.set(self.timed_calls.get().min(self.calls.get()));
    }

    /// Takes `spent_ns` as the time of the latest call. If that was due as a sample, it also
    /// stands for the untimed calls before it.
    pub fn record(&self, spent_ns: u64, with_histogram: bool) {
        let calls = self.calls.get();
        let is_sample = calls >= self.next_sample.get();
        let weight = if is_sample { calls - self.timed_calls.get() } else { 1 };
        if is_sample && calls >= SAMPLE_PERIOD {
            self.next_sample.set(calls + SAMPLE_PERIOD);
        }
        self.timed_calls.set(calls.min(self.timed_calls.get() + weight));
        self.spent_ns.add(spent_ns * weight);
        // A shard drops a sample rather than wait for a reader.
        if with_histogram && let Ok(mut latencies) = self.latencies_ns.try_lock() {
            latencies.get_or_insert_with(new_histogram).saturating_record_n(spent_ns, weight);
        }
    }

    /// Adds this shard's latencies to `sum`.
    pub(super) fn add_latencies(&self, sum: &mut Option<Box<Histogram<u64>>>) {
        if let Some(latencies) = &*lock(&self.latencies_ns) {
            sum.get_or_insert_with(new_histogram).add(&**latencies).expect("the bounds are equal");
        }
    }
}

fn new_histogram() -> Box<Histogram<u64>> {
    Box::new(Histogram::new_with_max(MAX_LATENCY_NS, 2).expect("the bounds are valid"))
}

#[derive(Debug)]
pub struct Meter {
    /// By each command's number in the command table.
    pub commands: [CommandMeter; MAX_COMMANDS],
    pub error_replies: Counter,
    errors_by_code: Mutex<BTreeMap<String, u64>>,
}

impl Default for Meter {
    fn default() -> Self {
        Self {
            commands: std::array::from_fn(|_| CommandMeter::default()),
            error_replies: Counter::default(),
            errors_by_code: Mutex::default(),
        }
    }
}

impl Meter {
    pub fn count_error(&self, text: &[u8]) {
        self.error_replies.add(1);
        let word = text.split(|byte| *byte == b' ').next().unwrap_or_default();
        let is_code = (1..=MAX_ERROR_CODE_BYTES).contains(&word.len())
            && word.iter().all(|byte| byte.is_ascii_alphanumeric() || *byte == b'_');
        let code = str::from_utf8(word).ok().filter(|_| is_code).unwrap_or("ERR");
        let mut errors = lock(&self.errors_by_code);
        if let Some(count) = errors.get_mut(code) {
            *count += 1;
        } else if errors.len() < MAX_ERROR_CODES {
            errors.insert(code.into(), 1);
        }
    }

    /// Adds this shard's errors to `sum`.
    pub fn add_errors(&self, sum: &mut BTreeMap<String, u64>) {
        for (code, count) in lock(&self.errors_by_code).iter() {
            *sum.entry(code.clone()).or_default() += count;
        }
    }

    /// Forgets the latencies and error codes. Counters have one writer and cannot be cleared.
    pub(super) fn clear_distributions(&self) {
        lock(&self.errors_by_code).clear();
        self.commands.iter().for_each(|command| *lock(&command.latencies_ns) = None);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn samples_stand_for_the_untimed_calls() {
        let meter = CommandMeter::default();
        let calls = SAMPLE_PERIOD * 100;
        let due = (0..calls).filter(|_| meter.count_call());
        let timed = due.map(|_| meter.record(50, true)).count() as u64;
        assert_eq!(timed, SAMPLE_PERIOD + 99);
        assert_eq!(meter.spent_ns.get(), calls * 50);
    }

    #[test]
    fn invented_error_codes_are_bounded() {
        let meter = Meter::default();
        meter.count_error(b"a:b\r\nc d");
        (0..1000).for_each(|n| meter.count_error(format!("E{n} text").as_bytes()));
        let mut errors = BTreeMap::new();
        meter.add_errors(&mut errors);
        assert_eq!((errors.len(), errors["ERR"]), (MAX_ERROR_CODES, 1));
        assert_eq!(meter.error_replies.get(), 1001);
    }
}
