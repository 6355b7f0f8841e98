//! The timetable of a fixed-rate run. A slot that is missed stays due with its original time, so
//! a stalled server is charged for the requests that it kept from being sent.

#[derive(Debug)]
pub struct Pacer {
    ns_per_job: f64,
    first_ns: u64,
    jobs_sent: u64,
}

impl Pacer {
    pub fn new(jobs_per_s: f64, first_ns: u64) -> Self {
        Self { ns_per_job: 1e9 / jobs_per_s, first_ns, jobs_sent: 0 }
    }

    pub fn next_due_ns(&self) -> u64 {
        self.first_ns + (self.jobs_sent as f64 * self.ns_per_job) as u64
    }

    pub fn advance(&mut self, jobs: usize) {
        self.jobs_sent += jobs as u64;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_timetable_does_not_drift() {
        let mut pacer = Pacer::new(3.0, 7);
        (0..1000).for_each(|_| pacer.advance(3));
        assert!(pacer.next_due_ns().abs_diff(1_000_000_000_007) <= 1);
    }
}
