//! Errands: commands that a shard runs for itself, such as returning a job whose lease has ended.
//!
//! An errand is a session with one command and no connection. It travels, borrows keys, wakes
//! waiters and is journaled as a client's command would be, so it is as atomic as one.

use std::sync::Arc;

use super::Shard;
use crate::client::Session;
use crate::command::{self, Caller};
use crate::ids::ShardId;
use crate::resp::OwnedArgs;

const ALARMS_PER_TURN: usize = 32;

#[derive(Default)]
pub struct Errands {
    /// Whether the queues in the configuration have been set up.
    configured: bool,
    /// Errands that came while a script was paused or the log was failing.
    postponed: Vec<Session>,
}

impl Shard {
    /// Applies the `queue` directives, once, before any client can reach their keys. After a
    /// recovery the hub has all the keys; otherwise each shard has its own.
    #[inline]
    pub(super) fn configure_queues(&mut self) {
        if !self.errands.configured && self.may_run_errands() {
            self.errands.configured = true;
            for args in command::configured_queues(&self.node.config.clone()) {
                let holder = match self.checkpointing {
                    Some(_) => ShardId::HUB,
                    None => ShardId::owning(args.get(1), self.shards),
                };
                if holder == self.node.id {
                    self.start_errand(0, args);
                }
            }
        }
    }

    pub(super) fn next_errand_ms(&self) -> Option<u64> {
        let is_behind = !self.errands.configured || !self.errands.postponed.is_empty();
        let due_ms = if is_behind { Some(0) } else { self.store.next_alarm_ms() };
        due_ms.filter(|_| self.may_run_errands())
    }

    pub(super) fn start_due_errands(&mut self) {
        if !self.may_run_errands() {
            return;
        }
        for session in std::mem::take(&mut self.errands.postponed) {
            self.resume(Box::new(session));
        }
        for _ in 0..ALARMS_PER_TURN {
            match self.store.ring() {
                Some((db, Some(chore))) => self.start_errand(db, command::chore_command(&chore)),
                Some((_, None)) => {}
                None => break,
            }
        }
    }

    /// Runs the errand, or sends it on towards its keys.
    pub(super) fn run_errand(&mut self, mut session: Box<Session>, errand: &OwnedArgs) {
        if !self.may_run_timers() {
            return self.errands.postponed.push(*session);
        }
        let args = errand.slices();
        let command = command::named(&args[..1]).expect("an errand is a known command");
        if self.shards > 1
            && let Some(stop) = self.route(&session, command, command.flags, &args, &[])
        {
            return self.send_on(session, stop);
        }
        command::call_again(&mut self.ctx(&mut session), command, &args);
        self.settle(&mut session);
    }

    fn start_errand(&mut self, db: usize, args: OwnedArgs) {
        let caller = Caller { db, ..Caller::new(Arc::default(), true) };
        self.resume(Box::new(Session { errand: Some(Arc::new(args)), ..Session::new(caller) }));
    }

    #[inline]
    fn may_run_errands(&self) -> bool {
        self.may_run_timers() && !self.node.control.loading.is_on()
    }
}
