//! One thread's event loop: it gives each of its connections a role, and runs their rounds.

use std::collections::VecDeque;
use std::io;
use std::sync::atomic::Ordering;

use mio::event::Event;
use mio::{Events, Token};

use super::ledger::{IdSet, Ledger};
use super::options::Scenario;
use super::role::{Binding, Context, DeepAcker, Drainer, Lane, Producer, Role, Rotator, Step};
use super::stage::Stage;
use super::worker::Worker;
use crate::control;
use crate::link::Link;
use crate::pacer::Pacer;
use crate::poller::Poller;
use crate::resp;
use crate::tally::Tally;
use crate::timing::Phase;

struct Connection {
    link: Link,
    role: Box<dyn Role>,
    /// Whether it starts work of its own accord, and so keeps to the rate and stops at once.
    sets_pace: bool,
    replies_awaited: usize,
    round_due_ns: u64,
}

pub struct Driver<'a> {
    poller: Poller,
    pacer: Option<Pacer>,
    connections: Vec<Connection>,
    /// Connections that wait for credit or for their time.
    idle: VecDeque<usize>,
    unfinished: usize,
    context: Context<'a>,
}

impl<'a> Driver<'a> {
    /// Opens the connections of one thread.
    pub fn connect(stage: &'a Stage<'a>, thread: usize) -> io::Result<Self> {
        let plan = stage.plan;
        let lanes = (thread..plan.lanes).step_by(plan.threads).map(|lane| Lane::new(plan, lane));
        let mut driver = Self {
            poller: Poller::new()?,
            pacer: None,
            connections: Vec::new(),
            idle: VecDeque::new(),
            unfinished: 0,
            context: Context {
                stage,
                lanes: lanes.collect(),
                phase: Phase::WarmUp,
                now_ns: 0,
                ledger: Ledger::default(),
                tally: Tally::default(),
                abandoned: IdSet::default(),
                random: fastrand::Rng::new(),
            },
        };
        driver.cast_roles(thread)?;
        Ok(driver)
    }

    fn cast_roles(&mut self, thread: usize) -> io::Result<()> {
        let plan = self.context.stage.plan;
        let scenario = plan.options.scenario;
        let is_ours = |index: &usize| index % plan.lanes % plan.threads == thread;
        let fixed = |index| Binding::Fixed(index % plan.lanes / plan.threads);
        let binding = |index, of| match plan.options.roam || of < plan.lanes {
            true => Binding::Roaming,
            false => fixed(index),
        };
        for worker in (0..plan.workers).filter(is_ours) {
            let (queue, list) = (worker % plan.lanes % plan.queues, plan.processing(worker));
            let role: Box<dyn Role> = match scenario {
                Scenario::Rotate => Box::new(Rotator(binding(worker, plan.workers))),
                Scenario::Drain => Box::new(Drainer::new(plan, queue, &list)),
                Scenario::DeepAck => Box::new(DeepAcker::new(queue, &list)),
                Scenario::Poll => {
                    Box::new(Worker::new(plan, binding(worker, plan.workers), queue, list))
                }
                _ => Box::new(Worker::new(plan, fixed(worker), queue, list)),
            };
            self.add(role, !scenario.has_producers())?;
        }
        if plan.options.max_deliveries.is_some() {
            for lane in 0..self.context.lanes.len() {
                let queue = self.context.lanes[lane].queue;
                self.add(Box::new(Worker::for_dead_letters(plan, lane, queue)), false)?;
            }
        }
        for producer in (0..plan.producers).filter(is_ours) {
            self.add(Box::new(Producer(binding(producer, plan.producers))), true)?;
        }
        Ok(())
    }

    fn add(&mut self, role: Box<dyn Role>, sets_pace: bool) -> io::Result<()> {
        let link = self.open_link(self.connections.len())?;
        self.connections.push(Connection {
            link,
            role,
            sets_pace,
            replies_awaited: 0,
            round_due_ns: 0,
        });
        self.unfinished += 1;
        Ok(())
    }

    fn open_link(&self, index: usize) -> io::Result<Link> {
        Link::connect(&self.context.stage.plan.options.common, self.poller.registry(), Token(index))
    }

    /// Sends the first moves of the workers, so that they are parked before any job is due.
    pub fn start_workers(&mut self) -> io::Result<()> {
        for index in 0..self.connections.len() {
            match self.connections[index].sets_pace {
                true => self.idle.push_back(index),
                false => self.begin_round(index)?,
            }
        }
        Ok(())
    }

    /// Runs until every connection is done.
    pub fn run(&mut self) -> io::Result<()> {
        let stage = self.context.stage;
        let share = |rate| rate as f64 / stage.plan.threads as f64;
        self.pacer = stage.plan.rate.map(|rate| Pacer::new(share(rate), stage.clock.now_ns()));
        let mut events = Events::with_capacity(1024);
        let mut scratch = vec![0; 1 << 18];
        let mut jobs_shown = 0;
        loop {
            self.read_clock();
            self.resume_idle()?;
            if self.unfinished == 0 {
                return Ok(());
            }
            for event in self.poller.wait(&mut events, &stage.clock)? {
                self.on_event(event, &mut scratch)?;
            }
            stage
                .clock
                .jobs_done
                .fetch_add(self.context.tally.jobs - jobs_shown, Ordering::Relaxed);
            jobs_shown = self.context.tally.jobs;
        }
    }

    pub fn results(&self) -> (&Ledger, &Tally) {
        (&self.context.ledger, &self.context.tally)
    }

    fn read_clock(&mut self) {
        self.context.now_ns = self.context.stage.clock.now_ns();
        self.context.phase = self.context.stage.clock.phase();
    }

    fn on_event(&mut self, event: &Event, scratch: &mut [u8]) -> io::Result<()> {
        self.read_clock();
        let index = event.token().0;
        let Connection { link, role, replies_awaited, sets_pace, round_due_ns } =
            &mut self.connections[index];
        let (context, awaited_before) = (&mut self.context, *replies_awaited);
        link.flush(self.poller.registry())?;
        link.receive(scratch, |input| {
            resp::each_reply(input, |reply| {
                *replies_awaited = replies_awaited.checked_sub(1).ok_or_else(control::unasked)?;
                match context.stage.plan.options.wait {
                    Some(_) if *replies_awaited == 0 => reply.integer().map(drop),
                    _ => role.on_reply(context, reply),
                }
            })
        })?;
        if event.is_read_closed() {
            return Err(control::closed());
        }
        if context.is_measuring() {
            context.tally.requests += (awaited_before - *replies_awaited) as u64;
        }
        if awaited_before == 0 || *replies_awaited > 0 {
            return Ok(());
        }
        // With producers, the latency that counts is the job's, and its worker records that.
        if *sets_pace && !context.stage.plan.options.scenario.has_producers() {
            context.record_latency_since(*round_due_ns);
        }
        self.begin_round(index)
    }

    fn resume_idle(&mut self) -> io::Result<()> {
        for _ in 0..self.idle.len() {
            if let Some(due_ns) = self.due_later() {
                return self.poller.wake_at(due_ns, &self.context.stage.clock);
            }
            if let Some(index) = self.idle.pop_front() {
                self.begin_round(index)?;
            }
        }
        Ok(())
    }

    /// The time of the next round, if a rate holds it back.
    fn due_later(&self) -> Option<u64> {
        let due_ns = self.pacer.as_ref()?.next_due_ns();
        (due_ns > self.context.now_ns && self.context.phase != Phase::Stop).then_some(due_ns)
    }

    fn begin_round(&mut self, index: usize) -> io::Result<()> {
        let is_early = self.due_later().is_some();
        let connection = &mut self.connections[index];
        let pacer = self.pacer.as_mut().filter(|_| connection.sets_pace);
        let due_ns = pacer.as_ref().map_or(self.context.now_ns, |pacer| pacer.next_due_ns());
        let step = match connection.sets_pace {
            true if self.context.phase == Phase::Stop => Step::Done,
            true if is_early => Step::Wait,
            _ => connection.role.begin(&mut self.context, due_ns, &mut connection.link.output),
        };
        match step {
            Step::Sent { commands, jobs } => {
                if let Some(pacer) = pacer {
                    pacer.advance(jobs);
                }
                let wait = &self.context.stage.plan.wait_command;
                connection.link.output.extend_from_slice(wait);
                connection.replies_awaited = commands + usize::from(!wait.is_empty());
                connection.round_due_ns = due_ns;
                connection.link.flush(self.poller.registry())?;
            }
            Step::Wait => self.idle.push_back(index),
            Step::Die => {
                self.context.tally.worker_deaths += 1;
                self.connections[index].link = self.open_link(index)?;
                self.begin_round(index)?;
            }
            Step::Done => self.unfinished -= 1,
        }
        Ok(())
    }
}
