//! The options with each scenario's defaults filled in, checked against each other.
//!
//! Work is split into lanes. A lane is one thread's share of one queue, so the bound on jobs in
//! flight needs no signal between threads.

use std::num::NonZeroUsize;

use super::job::{self, JobFormat};
use super::keys::Keys;
use super::options::{Options, Scenario};

const MAX_PAYLOAD_BYTES: usize = 64 << 20;
const MAX_ROUND_JOBS: usize = 1 << 20;
const TRICKLE_JOBS_PER_S: usize = 1000;

#[derive(Debug)]
pub struct Plan {
    pub options: Options,
    pub keys: Keys,
    pub format: JobFormat,
    pub queues: usize,
    pub workers: usize,
    pub producers: usize,
    pub threads: usize,
    pub lanes: usize,
    pub pipeline: usize,
    pub batch: usize,
    pub rate: Option<usize>,
    pub lease_ms: Option<u64>,
    /// Jobs put in each list before the run.
    pub preload: usize,
    /// The encoded WAIT that ends each round, if there is one.
    pub wait_command: Vec<u8>,
}

impl Plan {
    pub fn new(options: Options) -> Result<Self, String> {
        if !(job::HEADER_BYTES..=MAX_PAYLOAD_BYTES).contains(&options.common.payload) {
            let least = job::HEADER_BYTES;
            return Err(format!("--payload must be from {least} to {MAX_PAYLOAD_BYTES} bytes"));
        }
        let scenario = options.scenario;
        let (queues, workers) = (options.queues.get(), options.workers.get());
        let threads = options.common.threads.get();
        let lanes = queues.max(threads);
        let usual_producers = (workers / 2).min(32).max(lanes.min(workers)).max(threads);
        let trickles = matches!(scenario, Scenario::Poll | Scenario::Redeliver);
        let plan = Self {
            keys: Keys::new(options.common.prefix_or_random()),
            format: JobFormat::new(options.common.payload),
            wait_command: (options.wait)
                .map(|replicas| crate::resp::command(&["WAIT", &replicas.to_string(), "0"], 0))
                .unwrap_or_default(),
            queues,
            workers,
            producers: match scenario.has_producers() {
                true => options.producers.map_or(usual_producers, NonZeroUsize::get),
                false => 0,
            },
            threads,
            lanes,
            pipeline: options.common.pipeline.get(),
            batch: options.batch.get(),
            rate: options.rate.map(NonZeroUsize::get).or(trickles.then_some(TRICKLE_JOBS_PER_S)),
            lease_ms: options.lease_ms.or((scenario == Scenario::Redeliver).then_some(100)),
            preload: options.jobs.map_or(usual_preload(scenario), NonZeroUsize::get),
            options,
        };
        plan.check()?;
        Ok(plan)
    }

    fn check(&self) -> Result<(), String> {
        let (options, scenario) = (&self.options, self.options.scenario);
        let produces = scenario.has_producers();
        let refuse = |wrong: bool, why: &str| if wrong { Err(why.to_owned()) } else { Ok(()) };
        refuse(options.common.duration.is_zero(), "--duration must be above 0")?;
        refuse(
            self.pipeline.saturating_mul(self.batch) > MAX_ROUND_JOBS,
            "--pipeline times --batch must be at most 1048576",
        )?;
        refuse(
            self.workers < self.threads || (produces && self.producers < self.threads),
            "each of the --threads needs a worker and a producer",
        )?;
        refuse(
            self.workers < self.queues && (scenario.parks_workers() || scenario.is_finite()),
            "each of the --queues needs a worker",
        )?;
        refuse(produces && options.jobs.is_some(), "--jobs is for rotate, deep-ack and drain")?;
        refuse(
            !produces
                && (options.producers.or(options.in_flight).is_some() || self.lease_ms.is_some()),
            "--producers, --in-flight and --lease-ms are for reliable, wake, poll and redeliver",
        )?;
        refuse(scenario == Scenario::DeepAck && self.batch > 1, "deep-ack has no --batch")?;
        refuse(
            scenario == Scenario::Redeliver && (self.threads > 1 || self.pipeline > 1),
            "redeliver takes one thread and no --pipeline",
        )?;
        let least = self.least_in_flight();
        refuse(
            options.in_flight.is_some_and(|jobs| jobs.get() < least),
            &format!("--in-flight must be at least {least} to fill these workers' pipelines"),
        )
    }

    pub fn workers_per_queue(&self) -> usize {
        self.workers.div_ceil(self.lanes) * self.lanes_per_queue()
    }

    fn lanes_per_queue(&self) -> usize {
        self.lanes.div_ceil(self.queues)
    }

    /// Below this, every job could sit with a worker that is waiting for the rest of its pipeline.
    fn least_in_flight(&self) -> usize {
        (self.workers_per_queue() * (self.pipeline - 1) + self.lanes_per_queue()) * self.batch
    }

    /// The jobs that a lane may push before any has finished.
    pub fn lane_credit(&self, lane: usize) -> usize {
        let usual = match (self.options.scenario, self.rate) {
            (Scenario::Wake, None) => (self.workers_per_queue() / 2).min(64),
            (_, None) => 4 * self.workers_per_queue() * self.round_jobs(),
            (_, Some(rate)) => rate.max(4 * self.workers_per_queue() * self.round_jobs()),
        };
        let per_queue =
            self.options.in_flight.map_or(usual.max(self.least_in_flight()), NonZeroUsize::get);
        let sharers = (lane % self.queues..self.lanes).step_by(self.queues).count();
        (per_queue + lane / self.queues) / sharers
    }

    /// The jobs in one full pipeline.
    pub fn round_jobs(&self) -> usize {
        self.pipeline * self.batch
    }

    /// The list that a worker moves its jobs into.
    pub fn processing(&self, worker: usize) -> String {
        let shared = self.options.shared_processing || self.options.scenario == Scenario::DeepAck;
        self.keys.processing(if shared { worker % self.lanes % self.queues } else { worker })
    }

    pub fn processing_lists(&self) -> Vec<String> {
        let mut lists: Vec<_> = (0..self.workers).map(|worker| self.processing(worker)).collect();
        lists.sort_unstable();
        lists.dedup();
        lists
    }

    pub fn queue_lists(&self) -> Vec<String> {
        (0..self.queues).map(|queue| self.keys.queue(queue)).collect()
    }

    pub fn dead_lists(&self) -> Vec<String> {
        let count = self.options.max_deliveries.map_or(0, |_| self.queues);
        (0..count).map(|queue| self.keys.dead(queue)).collect()
    }

    pub fn held_lists(&self) -> Vec<String> {
        (0..self.workers.min(self.options.held)).map(|list| self.keys.held(list)).collect()
    }
}

fn usual_preload(scenario: Scenario) -> usize {
    match scenario {
        Scenario::Rotate => 1000,
        Scenario::DeepAck => 20_000,
        Scenario::Drain => 1_000_000,
        _ => 0,
    }
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;

    fn plan(line: &str) -> Result<Plan, String> {
        Plan::new(Options::parse_from(["loadgen"].into_iter().chain(line.split(' '))))
    }

    #[test]
    fn lanes_of_a_queue_share_exactly_its_bound() {
        let plan = plan("reliable --queues 2 --threads 5 --in-flight 101").unwrap();
        let of_queue =
            |queue| (queue..5).step_by(2).map(|lane| plan.lane_credit(lane)).sum::<usize>();
        assert_eq!((of_queue(0), of_queue(1)), (101, 101));
    }

    #[test]
    fn options_that_could_not_make_progress_are_refused() {
        for (line, reason) in [
            ("reliable --queues 8 --workers 4", "needs a worker"),
            ("reliable --pipeline 16 --in-flight 100", "at least 961"),
            ("rotate --payload 3", "--payload"),
            ("rotate --lease-ms 5", "--lease-ms"),
            ("wake --jobs 5", "--jobs"),
        ] {
            assert!(plan(line).unwrap_err().contains(reason), "{line}");
        }
    }
}
