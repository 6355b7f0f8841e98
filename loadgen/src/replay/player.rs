//! One thread's event loop: each connection sends its next batch when the last is answered.

use std::collections::VecDeque;
use std::io;
use std::sync::atomic::Ordering;

use mio::event::Event;
use mio::{Events, Token};

use super::mix::Workload;
use super::options::{Mix, Options};
use super::tape::Tape;
use crate::control;
use crate::link::Link;
use crate::pacer::Pacer;
use crate::poller::Poller;
use crate::skim::Skimmer;
use crate::tally::Tally;
use crate::timing::{Clock, Phase};

const TIMELINE_STEP_NS: u64 = 100_000_000;

/// A client's tape, and how far it has come.
pub struct Client {
    /// Of its mix among the run's.
    pub place: usize,
    pub jobs_sent: u64,
    /// Whether it has reused its ids.
    pub was_reset: bool,
    /// Above every id that it has sent.
    pub id_bound: u64,
    tape: Tape,
    next: usize,
    /// Its ids are `number`, `number + stride`, and so on.
    number: u64,
    stride: u64,
    /// The jobs of earlier laps since its ids began.
    lap_start: u64,
    /// After how many jobs its ids begin again, and what it sends then.
    reset: Option<(u64, Vec<Vec<u8>>)>,
}

impl Client {
    pub fn new(options: &Options, workload: &mut Workload, place: usize, number: usize) -> Self {
        let share = options.jobs.get().div_ceil(workload.clients) as u64;
        Self {
            place,
            jobs_sent: 0,
            was_reset: false,
            id_bound: 0,
            tape: workload.record(number, options.tape_jobs(), options.common.pipeline.get()),
            next: 0,
            number: number as u64,
            stride: workload.clients as u64,
            lap_start: 0,
            reset: (workload.mix == Mix::Enqueue).then(|| (share, workload.reset(number))),
        }
    }

    /// Appends the next batch, and returns how many replies it has.
    fn put_batch(&mut self, out: &mut Vec<u8>) -> usize {
        let mut replies = 0;
        if self.next == self.tape.batches.len() {
            self.next = 0;
            self.lap_start += self.tape.jobs;
            if let Some((_, commands)) = self.reset.as_ref().filter(|(at, _)| self.lap_start >= *at)
            {
                out.extend(commands.concat());
                (replies, self.lap_start, self.was_reset) = (commands.len(), 0, true);
            }
        }
        let batch = &self.tape.batches[self.next];
        batch.put(out, |job| (self.lap_start + job) * self.stride + self.number);
        self.next += 1;
        self.jobs_sent += batch.jobs;
        self.id_bound = self.id_bound.max((self.lap_start + self.tape.jobs) * self.stride);
        replies + batch.replies
    }

    fn is_between_jobs(&self) -> bool {
        self.next == 0 || self.tape.batches[self.next - 1].ends_job
    }
}

struct Connection<'a> {
    client: &'a mut Client,
    link: Link,
    skimmer: Skimmer,
    sent_ns: u64,
}

pub struct Player<'a> {
    pub tally: Tally,
    pub timeline: Vec<u64>,
    options: &'a Options,
    clock: &'a Clock,
    poller: Poller,
    pacer: Option<Pacer>,
    start_ns: u64,
    connections: Vec<Connection<'a>>,
    /// Connections that wait for their time.
    idle: VecDeque<usize>,
    unfinished: usize,
}

impl<'a> Player<'a> {
    pub fn connect(
        options: &'a Options,
        clock: &'a Clock,
        clients: Vec<&'a mut Client>,
    ) -> io::Result<Self> {
        let poller = Poller::new()?;
        let mut connections = Vec::new();
        for (index, client) in clients.into_iter().enumerate() {
            let link = Link::connect(&options.common, poller.registry(), Token(index))?;
            connections.push(Connection { client, link, skimmer: Skimmer::default(), sent_ns: 0 });
        }
        Ok(Self {
            tally: Tally::default(),
            timeline: Vec::new(),
            options,
            clock,
            poller,
            pacer: None,
            start_ns: 0,
            idle: (0..connections.len()).collect(),
            unfinished: connections.len(),
            connections,
        })
    }

    pub fn nils(&self) -> u64 {
        self.connections.iter().map(|connection| connection.skimmer.nils).sum()
    }

    /// Runs until the phase is `Stop` and no job is half done.
    pub fn run(&mut self) -> io::Result<()> {
        self.start_ns = self.clock.now_ns();
        let threads = self.options.common.threads.get() as f64;
        self.pacer =
            self.options.rate.map(|rate| Pacer::new(rate.get() as f64 / threads, self.start_ns));
        let mut events = Events::with_capacity(1024);
        let mut scratch = vec![0; 1 << 18];
        loop {
            self.resume_idle(self.clock.now_ns())?;
            if self.unfinished == 0 {
                return Ok(());
            }
            let jobs_before = self.tally.jobs;
            for event in self.poller.wait(&mut events, self.clock)? {
                self.on_event(event, &mut scratch)?;
            }
            self.clock.jobs_done.fetch_add(self.tally.jobs - jobs_before, Ordering::Relaxed);
        }
    }

    fn on_event(&mut self, event: &Event, scratch: &mut [u8]) -> io::Result<()> {
        let index = event.token().0;
        let Connection { client, link, skimmer, sent_ns } = &mut self.connections[index];
        let was_waiting = skimmer.awaited > 0;
        link.flush(self.poller.registry())?;
        link.receive(scratch, |input| skimmer.skim(input))?;
        if event.is_read_closed() {
            return Err(control::closed());
        }
        if !was_waiting || skimmer.awaited > 0 {
            return Ok(());
        }
        let (batch, now_ns) = (&client.tape.batches[client.next - 1], self.clock.now_ns());
        self.tally.requests += self.clock.measured_part(batch.requests as u64, *sent_ns..now_ns);
        self.tally.jobs += self.clock.measured_part(batch.jobs, *sent_ns..now_ns);
        if self.clock.phase() == Phase::Measure {
            self.tally.record_latency(now_ns - *sent_ns);
        }
        let step = ((now_ns - self.start_ns) / TIMELINE_STEP_NS) as usize;
        self.timeline.resize(step + 1, 0);
        self.timeline[step] += batch.requests as u64;
        self.idle.push_back(index);
        self.resume_idle(now_ns)
    }

    fn resume_idle(&mut self, now_ns: u64) -> io::Result<()> {
        let is_stopping = self.clock.phase() == Phase::Stop;
        while let Some(&index) = self.idle.front() {
            let due_ns = self.due_ns(now_ns);
            if due_ns > now_ns && !is_stopping {
                return self.poller.wake_at(due_ns, self.clock);
            }
            self.idle.pop_front();
            let Connection { client, link, skimmer, sent_ns } = &mut self.connections[index];
            if is_stopping && client.is_between_jobs() {
                self.unfinished -= 1;
                continue;
            }
            skimmer.awaited = client.put_batch(&mut link.output);
            *sent_ns = now_ns;
            link.flush(self.poller.registry())?;
            if let Some(pacer) = &mut self.pacer {
                pacer.advance(self.options.common.pipeline.get());
            }
        }
        Ok(())
    }

    /// When the next batch may go out.
    fn due_ns(&self, now_ns: u64) -> u64 {
        match (&self.pacer, self.options.burst) {
            (Some(pacer), _) => pacer.next_due_ns(),
            (None, Some(burst)) => {
                let burst_ns = burst.as_nanos() as u64;
                let bursts_and_rests = (now_ns - self.start_ns) / burst_ns;
                self.start_ns + bursts_and_rests.next_multiple_of(2) * burst_ns
            }
            (None, None) => now_ns,
        }
    }
}
