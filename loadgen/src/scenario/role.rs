//! What a connection does. A role works in rounds: it writes some commands, gets all their
//! replies, and is asked again. Here are the roles that set the pace; `worker` follows them.

use std::io;

use super::job::Job;
use super::ledger::{Fate, IdSet, Ledger};
use super::options::Scenario;
use super::plan::Plan;
use super::stage::Stage;
use crate::resp::{self, Reply};
use crate::tally::Tally;
use crate::timing::Phase;

/// One thread's share of one queue.
pub struct Lane {
    pub queue: usize,
    /// Jobs that may be pushed now. Each finished job gives one back.
    pub credit: usize,
    /// The encoded push, or rotation, for this queue.
    command: Vec<u8>,
}

impl Lane {
    pub fn new(plan: &Plan, lane: usize) -> Self {
        let queue = lane % plan.queues;
        let key = plan.keys.queue(queue);
        let command = match plan.options.scenario {
            Scenario::Rotate => resp::move_command(&key, &key, plan.batch, false),
            _ => resp::command(&["LPUSH", &key], plan.batch),
        };
        Self { queue, credit: plan.lane_credit(lane), command }
    }
}

/// The state that the roles of one thread share.
pub struct Context<'a> {
    pub stage: &'a Stage<'a>,
    pub lanes: Vec<Lane>,
    pub phase: Phase,
    pub now_ns: u64,
    pub ledger: Ledger,
    pub tally: Tally,
    /// In `redeliver`, the jobs that have had their first delivery.
    pub abandoned: IdSet,
    pub random: fastrand::Rng,
}

impl Context<'_> {
    /// A finite run is timed until its last reply.
    pub fn is_measuring(&self) -> bool {
        self.phase == Phase::Measure || self.stage.plan.options.scenario.is_finite()
    }

    pub fn count_jobs(&mut self, jobs: usize) {
        if self.is_measuring() {
            self.tally.jobs += jobs as u64;
        }
    }

    pub fn record_latency_since(&mut self, since_ns: u64) {
        if self.is_measuring() {
            self.tally.record_latency(self.now_ns.saturating_sub(since_ns));
        }
    }
}

/// Which of its thread's lanes a connection uses.
#[derive(Clone, Copy)]
pub enum Binding {
    Fixed(usize),
    Roaming,
}

impl Binding {
    pub fn pick(self, context: &mut Context) -> usize {
        match self {
            Self::Fixed(lane) => lane,
            Self::Roaming => context.random.usize(..context.lanes.len()),
        }
    }
}

pub enum Step {
    /// Commands were written that handle this many jobs.
    Sent {
        commands: usize,
        jobs: usize,
    },
    /// Nothing may be sent until jobs finish.
    Wait,
    /// Drop the connection, and go on with a new one.
    Die,
    Done,
}

pub trait Role: Send {
    /// Starts a round that was meant to start at `due_ns`.
    fn begin(&mut self, context: &mut Context, due_ns: u64, out: &mut Vec<u8>) -> Step;

    fn on_reply(&mut self, context: &mut Context, reply: Reply) -> io::Result<()>;
}

pub struct Producer(pub Binding);

impl Role for Producer {
    fn begin(&mut self, context: &mut Context, due_ns: u64, out: &mut Vec<u8>) -> Step {
        let stage = context.stage;
        let batch = stage.plan.batch;
        let first = self.0.pick(context);
        let choices = if matches!(self.0, Binding::Roaming) { context.lanes.len() } else { 1 };
        let mut lanes = (first..first + choices).map(|lane| lane % context.lanes.len());
        let Some(lane) = lanes.find(|&lane| context.lanes[lane].credit >= batch) else {
            return Step::Wait;
        };
        let lane = &mut context.lanes[lane];
        let commands = stage.plan.pipeline.min(lane.credit / batch);
        lane.credit -= commands * batch;
        for _ in 0..commands {
            out.extend_from_slice(&lane.command);
            stage.put_new_jobs(out, batch, due_ns);
        }
        Step::Sent { commands, jobs: commands * batch }
    }

    fn on_reply(&mut self, _: &mut Context, reply: Reply) -> io::Result<()> {
        reply.integer().map(drop)
    }
}

pub struct Rotator(pub Binding);

impl Role for Rotator {
    fn begin(&mut self, context: &mut Context, _: u64, out: &mut Vec<u8>) -> Step {
        let plan = context.stage.plan;
        for _ in 0..plan.pipeline {
            let lane = self.0.pick(context);
            out.extend_from_slice(&context.lanes[lane].command);
        }
        Step::Sent { commands: plan.pipeline, jobs: plan.round_jobs() }
    }

    fn on_reply(&mut self, context: &mut Context, reply: Reply) -> io::Result<()> {
        count_moved(context, reply)
    }
}

/// For a move from a list that cannot be empty. The audit reads the jobs themselves afterwards.
fn count_moved(context: &mut Context, reply: Reply) -> io::Result<()> {
    let moved = reply.elements()?.count();
    context.ledger.account.missed += u64::from(moved == 0);
    context.count_jobs(moved);
    Ok(())
}

pub struct Drainer {
    queue: usize,
    command: Vec<u8>,
}

impl Drainer {
    pub fn new(plan: &Plan, queue: usize, processing: &str) -> Self {
        let command = resp::move_command(&plan.keys.queue(queue), processing, plan.batch, false);
        Self { queue, command }
    }
}

impl Role for Drainer {
    fn begin(&mut self, context: &mut Context, _: u64, out: &mut Vec<u8>) -> Step {
        let plan = context.stage.plan;
        let jobs = context.stage.claim(self.queue, plan.round_jobs()).len();
        let commands = jobs.div_ceil(plan.batch);
        (0..commands).for_each(|_| out.extend_from_slice(&self.command));
        if jobs == 0 { Step::Done } else { Step::Sent { commands, jobs } }
    }

    fn on_reply(&mut self, context: &mut Context, reply: Reply) -> io::Result<()> {
        count_moved(context, reply)
    }
}

pub struct DeepAcker {
    queue: usize,
    command: Vec<u8>,
    /// Where in the shuffle the next reply belongs.
    position: usize,
}

impl DeepAcker {
    pub fn new(queue: usize, processing: &str) -> Self {
        Self { queue, command: resp::command(&["LREM", processing, "1"], 1), position: 0 }
    }

    /// The lists were filled one after another, with the first ids.
    fn id_at(&self, stage: &Stage, position: usize) -> u64 {
        (self.queue * stage.plan.preload + stage.shuffle[position]) as u64
    }
}

impl Role for DeepAcker {
    fn begin(&mut self, context: &mut Context, _: u64, out: &mut Vec<u8>) -> Step {
        let stage = context.stage;
        let positions = stage.claim(self.queue, stage.plan.pipeline);
        let jobs = positions.len();
        self.position = positions.start;
        for position in positions {
            out.extend_from_slice(&self.command);
            stage.plan.format.put(out, Job { id: self.id_at(stage, position), due_ns: 0 });
        }
        if jobs == 0 { Step::Done } else { Step::Sent { commands: jobs, jobs } }
    }

    fn on_reply(&mut self, context: &mut Context, reply: Reply) -> io::Result<()> {
        if reply.integer()? == 1 {
            context.ledger.enter(self.id_at(context.stage, self.position), Fate::Completed);
            context.count_jobs(1);
        } else {
            context.ledger.account.missed += 1;
        }
        self.position += 1;
        Ok(())
    }
}
