//! The clients that do one thing at a time, at a low rate: those of `--side`, and of `wake`.

use std::io;
use std::num::NonZeroUsize;
use std::thread;
use std::time::Duration;

use super::mix::Workload;
use super::options::Options;
use super::tape::{Tape, id_text};
use crate::control::Control;
use crate::pacer::Pacer;
use crate::resp;
use crate::tally::Tally;
use crate::timing::{Clock, Phase};

const WAKES_PER_S: usize = 1000;
const LONGEST_SLEEP_NS: u64 = 20_000_000;
const SIDE_SCRIPT: &str = "return redis.call('INCR', ARGV[1])";

/// Calls `round`, which returns its latency in nanoseconds, until the run stops.
fn repeat(
    clock: &Clock,
    per_s: usize,
    tally: &mut Tally,
    mut round: impl FnMut() -> io::Result<u64>,
) -> io::Result<()> {
    let mut pacer = Pacer::new(per_s as f64, clock.now_ns());
    while clock.phase() != Phase::Stop {
        if let Some(wait_ns) = pacer.next_due_ns().checked_sub(clock.now_ns()) {
            thread::sleep(Duration::from_nanos(wait_ns.min(LONGEST_SLEEP_NS)));
            continue;
        }
        let latency_ns = round()?;
        pacer.advance(1);
        if clock.phase() == Phase::Measure {
            tally.requests += 1;
            tally.jobs += 1;
            tally.record_latency(latency_ns);
        }
    }
    Ok(())
}

/// A client that keeps sending one command, on keys that the mixes do not use.
pub struct Side {
    /// A queue, a processing list and a counter.
    pub keys: [String; 3],
    command: String,
}

impl Side {
    pub fn new(prefix: &str, number: usize, command: &str) -> Self {
        let keys = ["q", "p", "count"].map(|part| format!("{prefix}:side:{number}:{part}"));
        Self { keys, command: command.to_owned() }
    }

    pub fn run(&self, options: &Options, clock: &Clock, tally: &mut Tally) -> io::Result<()> {
        let mut control = Control::connect(&options.common)?;
        let [queue, processing, counter] = self.keys.each_ref().map(String::as_str);
        let commands = match self.command.as_str() {
            "scan" => vec![vec!["SCAN", "0", "COUNT", "10"]],
            "stats" => vec![vec!["QUEUE.STATS", queue]],
            "script" => vec![vec!["EVAL", SIDE_SCRIPT, "0", counter]],
            "nack" => {
                control.call(&["QUEUE.SET", queue, "LEASE", "600000"])?;
                control.call(&["LPUSH", queue, "job"])?;
                vec![vec!["RPOPLPUSH", queue, processing], vec!["QUEUE.NACK", processing, "job"]]
            }
            words => vec![words.split_whitespace().collect()],
        };
        let bytes: Vec<_> = commands.iter().flat_map(|words| resp::command(words, 0)).collect();
        repeat(clock, options.side_rate.get(), tally, || {
            let sent_ns = clock.now_ns();
            control.write(&bytes)?;
            control.skim(commands.len())?;
            Ok(clock.now_ns() - sent_ns)
        })
    }

    pub fn remove_keys(&self, control: &mut Control) -> io::Result<()> {
        control.sum("DEL", &self.keys)?;
        match self.command.as_str() {
            "nack" => control.call(&["QUEUE.UNSET", &self.keys[0]]),
            _ => Ok(()),
        }
    }
}

/// A producer, and a worker parked on each queue.
pub struct Wake<'a> {
    workload: &'a Workload,
    producer: Control,
    workers: Vec<Control>,
    /// A batch for each queue.
    enqueues: Tape,
}

impl<'a> Wake<'a> {
    pub fn connect(options: &Options, workload: &'a Workload) -> io::Result<Self> {
        let producer = Control::connect(&options.common)?;
        let mut wake = Self { workload, producer, workers: Vec::new(), enqueues: Tape::new(1) };
        for queue in 0..workload.queues {
            workload.record_enqueue(&mut wake.enqueues, queue);
            wake.workers.push(Control::connect(&options.common)?);
            wake.park(queue)?;
        }
        Ok(wake)
    }

    fn park(&mut self, queue: usize) -> io::Result<()> {
        let (source, processing) = (self.workload.queue(queue), self.workload.processing(queue));
        self.workers[queue].write(&resp::move_command(&source, &processing, 1, true))
    }

    pub fn run(&mut self, options: &Options, clock: &Clock, tally: &mut Tally) -> io::Result<()> {
        let mut id = 0;
        repeat(clock, options.rate.map_or(WAKES_PER_S, NonZeroUsize::get), tally, || {
            id += 1;
            self.deliver(id, clock)
        })
    }

    /// Takes one job from its enqueue to its removal, and returns how long it took to arrive.
    fn deliver(&mut self, id: u64, clock: &Clock) -> io::Result<u64> {
        let queue = fastrand::usize(..self.workers.len());
        let (enqueue, worker) = (&self.enqueues.batches[queue], &mut self.workers[queue]);
        let mut bytes = Vec::new();
        enqueue.put(&mut bytes, |_| id);
        let sent_ns = clock.now_ns();
        self.producer.write(&bytes)?;
        worker.skim(1)?;
        let latency_ns = clock.now_ns() - sent_ns;
        self.producer.skim(enqueue.replies)?;
        let id = id_text(id);
        worker.send_all([
            resp::command(&["LREM", &self.workload.processing(queue), "-1", &id], 0),
            resp::command(&["DEL", &self.workload.job(&id)], 0),
        ])?;
        self.park(queue)?;
        Ok(latency_ns)
    }
}
