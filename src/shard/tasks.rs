//! Tasks: commands that a shard runs for itself, such as returning a job whose lease has ended.
//!
//! A task is a session with one command and no connection. It travels, borrows keys, wakes
//! waiters and is journaled as a client's command would be, so it is as atomic as one.

use std::sync::Arc;

use super::Shard;
use crate::client::Session;
use crate::command::{self, Caller};
use crate::ids::ShardId;
use crate::resp::OwnedArgs;

const TIMERS_PER_TURN: usize = 32;

#[derive(Default)]
pub struct Tasks {
    /// Whether the queues in the configuration have been set up.
    configured: bool,
    /// Tasks that came while a script was paused or the log was failing.
    postponed: Vec<Session>,
}

impl Shard {
    /// Applies the `queue` directives, once. The slices stay on the hub until then.
    #[inline]
    pub(super) fn configure_queues(&mut self) {
        if !self.tasks.configured && self.may_run_tasks() {
            self.tasks.configured = true;
            if self.node.id == ShardId::HUB {
                for (at, args) in command::configured_queues(&self.node.config.clone()).enumerate()
                {
                    if self.node.control.group.spend_queue_line(at) {
                        self.start_task(0, args);
                    }
                }
            }
        }
    }

    pub(super) fn has_configured_queues(&self) -> bool {
        self.tasks.configured
    }

    pub(super) fn next_task_ms(&self) -> Option<u64> {
        let is_behind = !self.tasks.configured || !self.tasks.postponed.is_empty();
        let due_ms = Some(if is_behind { 0 } else { self.store.slices.timer_ms() });
        due_ms
            .filter(|ms| *ms < u64::MAX && self.may_run_tasks())
            .map(|due_ms| self.when(self.store.queue_ms, due_ms))
    }

    pub(super) fn start_due_tasks(&mut self) {
        if !self.may_run_tasks() {
            return;
        }
        for session in std::mem::take(&mut self.tasks.postponed) {
            self.resume(Box::new(session));
        }
        for _ in 0..TIMERS_PER_TURN {
            match self.store.fire_timer() {
                Some((db, Some(work))) => self.start_task(db, command::due_command(&work)),
                Some((_, None)) => {}
                None => break,
            }
        }
    }

    /// Runs the task, or sends it on towards its keys.
    pub(super) fn run_task(&mut self, mut session: Box<Session>, task: &OwnedArgs) {
        if !self.may_run_timers() {
            return self.tasks.postponed.push(*session);
        }
        let args = task.slices();
        let command = command::named(&args[..1]).expect("a task is a known command");
        if let Some(stop) = self.route(&session, command, command.flags, &args, &[]) {
            return self.send_on(session, stop);
        }
        command::call_again(&mut self.ctx(&mut session), command, &args);
        self.settle(&mut session);
    }

    fn start_task(&mut self, db: usize, args: OwnedArgs) {
        let caller = Caller { db, ..Caller::new(Arc::default(), true) };
        self.resume(Box::new(Session { task: Some(Arc::new(args)), ..Session::new(caller) }));
    }

    #[inline]
    pub(super) fn may_run_tasks(&self) -> bool {
        self.may_run_timers() && !self.node.control.loading.is_on()
    }
}
