//! The command line of `replay`.

use std::num::NonZeroUsize;
use std::time::Duration;

use clap::{Parser, ValueEnum};

use crate::options::{Common, seconds};

/// Bounds the memory of the prepared batches.
const MAX_TAPE_BYTES: usize = 1 << 30;
const LEAST_TAPE_JOBS: usize = 384;
/// About what a job's requests hold besides its payload.
const JOB_OVERHEAD_BYTES: usize = 512;

const EXAMPLES: &str = "\
Examples:
  shuntd-loadgen replay spread --pipeline 192
  shuntd-loadgen replay bound --queues 1
  shuntd-loadgen replay roaming script-tagged --pipeline 16 --burst 0.1
  shuntd-loadgen replay bound --side scan --side 'LLEN other' --side-rate 1000
  shuntd-loadgen replay wake --rate 500
  shuntd-loadgen replay strings --connections 1

Exit status: 0 if the counts add up, 1 if not, 2 if the run could not be finished.";

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Mix {
    /// LPUSH or RPOP on a random queue
    Spread,
    /// LPUSH to any queue, RPOPLPUSH from any queue to the client's own list, LREM
    Roaming,
    /// As roaming, but each client keeps to one queue
    Bound,
    /// One MULTI with HSET of a new job, SADD to a shared set and LPUSH to a random queue
    Enqueue,
    /// Scripts add, take and finish a job on the client's queue, with all keys declared
    ScriptDeclared,
    /// The scripts build the job's key names, and a queue's keys share a hash tag
    ScriptTagged,
    /// The scripts build the job's key names from an untagged prefix, as BullMQ's do
    ScriptPrefixed,
    /// XADD, XREADGROUP and XACK on a stream for each client
    Group,
    /// SET and GET of random keys
    Strings,
    /// One enqueue at a time, with a worker parked on each queue: the time until it has the job
    Wake,
}

/// Sends batches that were prepared beforehand, so that the server has nearly all of the machine.
///
/// A request is a command or a whole transaction. The run fails on an error reply, on a nil, on a
/// reply too many or too few, and if the lists hold the wrong number of jobs at its end.
#[derive(Debug, Parser)]
#[command(bin_name = "shuntd-loadgen replay", after_help = EXAMPLES)]
pub struct Options {
    /// Several mixes share the connections, and each has keys of its own
    #[arg(required = true)]
    pub mixes: Vec<Mix>,
    #[command(flatten)]
    pub common: Common,
    #[arg(short, long, default_value = "48")]
    pub connections: NonZeroUsize,
    #[arg(short, long, default_value = "64")]
    pub queues: NonZeroUsize,
    /// Requests a second [default: closed loop; 1000 for wake]
    #[arg(short, long)]
    pub rate: Option<NonZeroUsize>,
    /// Send for this many seconds, then rest for as long, and so on
    #[arg(long, value_parser = seconds, conflicts_with = "rate")]
    pub burst: Option<Duration>,
    /// About how many jobs enqueue adds before it deletes its queues and reuses the job keys
    #[arg(short = 'n', long, default_value = "2000000")]
    pub jobs: NonZeroUsize,
    /// Add a client that repeats scan, stats, nack, script, or a command of your own
    #[arg(long)]
    pub side: Vec<String>,
    /// Times a second for each --side client, if the server answers that fast
    #[arg(long, default_value = "100", requires = "side")]
    pub side_rate: NonZeroUsize,
    /// Also report the requests in each tenth of a second, from the start of the warm-up
    #[arg(long)]
    pub timeline: bool,
    /// Leave the run's keys on the server
    #[arg(long)]
    pub keep_keys: bool,
}

impl Options {
    /// The jobs that a connection has prepared. They fill a whole number of pipelines.
    pub fn tape_jobs(&self) -> usize {
        let least = LEAST_TAPE_JOBS.max(self.queues.get().div_ceil(self.connections.get()));
        least.div_ceil(self.common.pipeline.get()).saturating_mul(self.common.pipeline.get())
    }

    pub fn check(&self) -> Result<(), &'static str> {
        let (common, connections) = (&self.common, self.connections.get());
        let refuse = |wrong, why| if wrong { Err(why) } else { Ok(()) };
        refuse(common.duration.is_zero(), "--duration must be above 0")?;
        refuse(self.burst.is_some_and(|burst| burst.is_zero()), "--burst must be above 0")?;
        refuse(
            connections < self.mixes.len().max(common.threads.get()),
            "each mix and each of the --threads needs a connection",
        )?;
        refuse(
            self.side.iter().any(|command| command.trim().is_empty()),
            "--side needs a command",
        )?;
        let job_bytes = common.payload.saturating_mul(2).saturating_add(JOB_OVERHEAD_BYTES);
        refuse(
            job_bytes.saturating_mul(self.tape_jobs()).saturating_mul(connections) > MAX_TAPE_BYTES,
            "the batches would exceed 1 GiB; lower --connections, --payload, --pipeline or --queues",
        )?;
        let is_plain = [self.mixes.len(), common.pipeline.get(), common.threads.get()] == [1; 3];
        refuse(
            self.mixes.contains(&Mix::Wake) && (!is_plain || self.burst.is_some() || self.timeline),
            "wake takes no other mix, --pipeline, --threads, --burst or --timeline",
        )
    }
}
