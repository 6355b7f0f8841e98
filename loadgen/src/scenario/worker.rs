//! The reliable-queue worker: a round of moves into its processing list, then a round of LREMs.
//! A job is finished only when its LREM answers 1; under a lease, 0 means that it was taken back.

use std::collections::VecDeque;
use std::io;

use super::job::Job;
use super::ledger::Fate;
use super::options::Scenario;
use super::plan::Plan;
use super::role::{Binding, Context, Role, Step};
use crate::resp::{self, Reply};
use crate::timing::Phase;

/// Servers keep deadlines in whole milliseconds, on a clock that they may read once a loop turn.
const EARLY_SLACK_NS: u64 = 2_000_000;

pub struct Worker {
    binding: Binding,
    /// The lane of the round under way.
    lane: usize,
    /// What finishing a job means: completed, or fetched from the dead-letter list.
    fate: Fate,
    processing: String,
    /// The encoded move; made anew for each round by a roaming worker.
    take: Vec<u8>,
    ack_prefix: Vec<u8>,
    /// The encoded LREMs for `held`, until they are sent.
    acks: Vec<u8>,
    /// Oldest first; `None` for an element that is no job.
    held: VecDeque<Option<Job>>,
    is_acking: bool,
}

impl Worker {
    pub fn new(plan: &Plan, binding: Binding, queue: usize, processing: String) -> Self {
        let blocks = plan.options.scenario.parks_workers();
        // Search from the end where the first job of the round lies.
        let direction = if plan.batch == 1 { "-1" } else { "1" };
        Self {
            binding,
            lane: 0,
            fate: Fate::Completed,
            take: resp::move_command(&plan.keys.queue(queue), &processing, plan.batch, blocks),
            ack_prefix: resp::command(&["LREM", &processing, direction], 1),
            processing,
            acks: Vec::new(),
            held: VecDeque::new(),
            is_acking: false,
        }
    }

    /// A worker on a queue's dead-letter list, so that dead jobs stop counting as in flight.
    pub fn for_dead_letters(plan: &Plan, lane: usize, queue: usize) -> Self {
        let take = resp::move_command(&plan.keys.dead(queue), &plan.keys.sweep(), 1, true);
        let worker = Self::new(plan, Binding::Fixed(lane), queue, plan.keys.sweep());
        Self { fate: Fate::DeadLettered, take, ..worker }
    }

    fn dies(&self, context: &mut Context) -> bool {
        // The phase is read afresh: a worker that died with fillers would need more of them.
        let is_mortal = self.fate == Fate::Completed && context.stage.clock.phase() != Phase::Stop;
        let chance = context.stage.plan.options.die;
        is_mortal && chance.is_some_and(|chance| context.random.f64() < chance)
    }

    fn on_delivery(&mut self, context: &mut Context, element: &[u8]) {
        let job = context.stage.identify(element, &mut context.ledger);
        if let Some(job) = job
            && self.fate == Fate::Completed
        {
            let plan = context.stage.plan;
            let mut due_ns = job.due_ns;
            if plan.options.scenario == Scenario::Redeliver {
                if context.abandoned.insert(job.id) {
                    return;
                }
                // The lease began after the push was due, so this overstates the lateness.
                due_ns += plan.lease_ms.unwrap_or(0) * 1_000_000;
                context.ledger.account.early +=
                    u64::from(context.stage.clock.now_ns() + EARLY_SLACK_NS < due_ns);
            }
            context.record_latency_since(due_ns);
        }
        self.acks.extend_from_slice(&self.ack_prefix);
        resp::put_bulk(&mut self.acks, element);
        self.held.push_back(job);
    }

    fn on_ack(&mut self, context: &mut Context, removed: i64) {
        let Some(job) = self.held.pop_front().flatten() else {
            return;
        };
        if removed == 1 {
            context.ledger.enter(job.id, self.fate);
            context.lanes[self.lane].credit += 1;
            context.count_jobs(usize::from(self.fate == Fate::Completed));
        } else if context.stage.plan.lease_ms.is_none() {
            context.ledger.account.missed += 1;
        }
    }
}

impl Role for Worker {
    fn begin(&mut self, context: &mut Context, _: u64, out: &mut Vec<u8>) -> Step {
        self.is_acking = !self.held.is_empty();
        if self.is_acking {
            if self.dies(context) {
                self.held.clear();
                self.acks.clear();
                return Step::Die;
            }
            out.append(&mut self.acks);
            return Step::Sent { commands: self.held.len(), jobs: self.held.len() };
        }
        if context.phase == Phase::Stop {
            return Step::Done;
        }
        let plan = context.stage.plan;
        self.lane = self.binding.pick(context);
        if matches!(self.binding, Binding::Roaming) {
            let source = plan.keys.queue(context.lanes[self.lane].queue);
            self.take = resp::move_command(&source, &self.processing, plan.batch, false);
        }
        let commands = if self.fate == Fate::Completed { plan.pipeline } else { 1 };
        (0..commands).for_each(|_| out.extend_from_slice(&self.take));
        Step::Sent { commands, jobs: 0 }
    }

    fn on_reply(&mut self, context: &mut Context, reply: Reply) -> io::Result<()> {
        if self.is_acking {
            self.on_ack(context, reply.integer()?);
        } else {
            reply.elements()?.for_each(|element| self.on_delivery(context, element));
        }
        Ok(())
    }
}
