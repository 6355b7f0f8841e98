//! The command line of the scenarios.

use std::num::NonZeroUsize;

use clap::{Parser, ValueEnum};

use crate::options::Common;

const EXAMPLES: &str = "\
Examples:
  shuntd-loadgen reliable --queues 8 --workers 64 --pipeline 16
  shuntd-loadgen wake --workers 5000 --rate 10000
  shuntd-loadgen drain --jobs 2000000 --batch 100
  shuntd-loadgen reliable --lease-ms 100 --max-deliveries 3 --die 0.01
  shuntd-loadgen redeliver --held 1000000

`shuntd-loadgen replay` sends prepared batches instead. It checks less, and leaves more of the
machine to the server; see `shuntd-loadgen replay --help`.

Exit status: 0 if every job is accounted for, 1 if one was lost, doubled or damaged,
2 if the run could not be finished.";

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Scenario {
    /// Producers LPUSH; workers BRPOPLPUSH into a processing list, then LREM
    Reliable,
    /// Workers turn a circular list with RPOPLPUSH q q
    Rotate,
    /// As reliable, with most workers parked: the time from push to worker
    Wake,
    /// Workers LREM a long processing list in random order
    DeepAck,
    /// Workers RPOPLPUSH from queues that are mostly empty
    Poll,
    /// Workers RPOPLPUSH a full queue into their processing lists, and stop before it is empty
    Drain,
    /// Workers let each job's lease run out once: how late the job comes back
    Redeliver,
}

impl Scenario {
    /// Whether jobs come from producers during the run, and not from a list filled before it.
    pub fn has_producers(self) -> bool {
        matches!(self, Self::Reliable | Self::Wake | Self::Poll | Self::Redeliver)
    }

    pub fn parks_workers(self) -> bool {
        self.has_producers() && self != Self::Poll
    }

    /// Whether the run uses its jobs up, and so may end early and has no warm-up.
    pub fn is_finite(self) -> bool {
        matches!(self, Self::DeepAck | Self::Drain)
    }
}

/// A queue load generator for any server that speaks the Redis protocol.
#[derive(Debug, Parser)]
#[command(version, after_help = EXAMPLES)]
pub struct Options {
    pub scenario: Scenario,
    #[command(flatten)]
    pub common: Common,
    #[arg(short, long, default_value = "1")]
    pub queues: NonZeroUsize,
    /// Worker connections, dealt out over the queues
    #[arg(short, long, default_value = "64")]
    pub workers: NonZeroUsize,
    /// Producer connections, dealt out over the queues [default: half the workers, up to 32]
    #[arg(long)]
    pub producers: Option<NonZeroUsize>,
    /// Let connections that never block pick a queue anew each time, not keep to one
    #[arg(long)]
    pub roam: bool,
    /// End each round of commands with a WAIT for this many replicas
    #[arg(long)]
    pub wait: Option<NonZeroUsize>,
    /// Jobs in each push and move; above 1, moves are LMOVEM or BLMOVEM
    #[arg(long, default_value = "1")]
    pub batch: NonZeroUsize,
    /// Jobs a second, with latency counted from the intended send time
    /// [default: closed loop; 1000 for poll and redeliver]
    #[arg(short, long)]
    pub rate: Option<NonZeroUsize>,
    /// Most jobs pushed and not yet finished, per queue [default: enough for every worker]
    #[arg(long)]
    pub in_flight: Option<NonZeroUsize>,
    /// Jobs in each list at the start [default: rotate 1000, deep-ack 20000, drain 1000000]
    #[arg(short = 'n', long)]
    pub jobs: Option<NonZeroUsize>,
    /// Give the workers of a queue one processing list, not one each
    #[arg(long)]
    pub shared_processing: bool,
    /// Lease every delivery for this long, with QUEUE.SET [default: none; 100 for redeliver]
    #[arg(long, value_parser = clap::value_parser!(u64).range(1..=86_400_000))]
    pub lease_ms: Option<u64>,
    /// Dead-letter a job after this many deliveries
    #[arg(long, requires = "lease_ms")]
    pub max_deliveries: Option<NonZeroUsize>,
    /// Chance, from 0 to 1, that a worker dies with the jobs that it has just taken
    #[arg(long, requires = "lease_ms", value_parser = chance)]
    pub die: Option<f64>,
    /// Keep this many other jobs under a day's lease throughout the run
    #[arg(long, default_value_t = 0)]
    pub held: usize,
}

fn chance(text: &str) -> Result<f64, &'static str> {
    let value = text.parse().ok().filter(|value| (0.0..=1.0).contains(value));
    value.ok_or("expected a number from 0 to 1")
}
