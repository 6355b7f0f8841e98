//! What one thread, or all of them, measured.

use hdrhistogram::Histogram;

pub struct Tally {
    pub requests: u64,
    pub jobs: u64,
    pub worker_deaths: u64,
    pub latency_ns: Histogram<u64>,
}

impl Default for Tally {
    fn default() -> Self {
        let latency_ns = Histogram::new(3).expect("three digits is a valid precision");
        Self { requests: 0, jobs: 0, worker_deaths: 0, latency_ns }
    }
}

impl Tally {
    pub fn record_latency(&mut self, latency_ns: u64) {
        self.latency_ns.record(latency_ns).expect("the histogram grows to fit");
    }

    pub fn absorb(&mut self, other: &Self) {
        self.requests += other.requests;
        self.jobs += other.jobs;
        self.worker_deaths += other.worker_deaths;
        self.latency_ns.add(&other.latency_ns).expect("the histogram grows to fit");
    }
}
