//! Runs an operation that may use keys which it does not name: a script, or a transaction with one.
//!
//! It runs where its named keys are. If it reaches for something that is elsewhere, it is undone
//! and starts again, with that among its needs. Nothing leaves a shard during an operation, so
//! nobody can have seen the attempt.

use super::holds::{Holds, Place};
use super::needs::{Need, Needs};
use super::sample::Sample;
use super::{Shard, Tuning};
use crate::client::Session;
use crate::command::{self, Caller, Command, Ctx, Flags, Flow, Guard, Retry, Scope};
use crate::ids::{ShardId, Ticket};
use crate::resp::Args;
use crate::store::{Key, Store, Undo};

/// Kept between attempts for its buffers.
#[derive(Default)]
pub struct Attempt {
    undo: Undo,
    /// The commands that have been counted, by number.
    calls: Vec<usize>,
}

struct Watcher<'a> {
    attempt: &'a mut Attempt,
    holds: &'a mut Holds,
    sample: &'a mut Sample,
    tuning: &'a Tuning,
    now_ms: u64,
    is_hub: bool,
    /// What the operation has lacked.
    lack: Retry,
}

impl Shard {
    /// Like [`command::call`], but may end in [`Flow::Retry`] with nothing changed.
    #[inline(never)]
    pub(super) fn attempt(
        &mut self,
        session: &mut Session,
        command: &'static Command,
        args: Args,
    ) -> Flow {
        let Session { caller, out, .. } = session;
        let Self { store, node, attempt, holds, sample, tuning, .. } = self;
        if self.has_all_slices {
            let guard = sample.is_on().then_some(sample as &mut dyn Guard);
            let flow = command::call(&mut Ctx { store, out, caller, node, guard }, command, args);
            caller.retry = None;
            return flow;
        }
        let (db, reply_start, notices) = (caller.db, out.bytes.len(), node.notices.len());
        attempt.undo.begin(store);
        attempt.calls.clear();
        let (now_ms, is_hub, lack) = (self.now_ms, node.id == ShardId::HUB, Retry::default());
        let mut watcher = Watcher { attempt, holds, sample, tuning, now_ms, is_hub, lack };
        let ctx = &mut Ctx { store, out, caller, node, guard: Some(&mut watcher) };
        let flow = command::call(ctx, command, args);
        if !matches!(flow, Flow::Retry) && watcher.admits_end(store) {
            attempt.undo.commit(store);
            caller.retry = None;
            return flow;
        }
        let Retry { scope, mut keys, .. } = watcher.lack;
        attempt.undo.roll_back(store);
        attempt.calls.iter().for_each(|id| node.stats().take_back_call(*id));
        node.stats().retries.add(1);
        node.notices.truncate(notices);
        out.bytes.truncate(reply_start);
        caller.start_over(db);
        let retry = caller.retry.get_or_insert_default();
        retry.attempts += 1;
        retry.keys.append(&mut keys);
        let is_last = retry.attempts >= tuning.attempts_before_gather;
        retry.scope = retry.scope.max(scope).max(if is_last { Scope::All } else { Scope::Keys });
        Flow::Retry
    }
}

impl Watcher<'_> {
    /// An operation that has begun does not wait its turn behind those that have not.
    fn has_all(&mut self, keys: &[Need]) -> bool {
        const OLDEST: Ticket = Ticket { clock: 0, shard: ShardId::HUB };
        let mut has = |key: &Need| {
            self.holds.admit(key.db, key.name, OLDEST, self.now_ms + self.tuning.keep_ms(key))
        };
        keys.iter().all(&mut has) || {
            let lacking = keys.iter().filter(|it| self.holds.place(it.db, it.name) != Place::Here);
            self.lack.keys.extend(lacking.map(|key| Key::new(key.db, key.name)));
            false
        }
    }

    fn refuse(&mut self, scope: Scope) -> bool {
        self.lack.scope = scope;
        false
    }
}

impl Guard for Watcher<'_> {
    fn admits(&mut self, store: &Store, caller: &Caller, command: &Command, args: Args) -> bool {
        let runs_others = command.has(Flags::EXEC | Flags::OPEN) && command.more_keys.is_none();
        if !runs_others {
            // What a script may not call has effects outside the store, which cannot be undone.
            if command.has(Flags::NO_SCRIPT) || command.is_global(args) {
                return self.refuse(Scope::All);
            }
            if command.has(Flags::HUB) && !self.is_hub {
                return self.refuse(Scope::Hub);
            }
            let mut needs = Needs::default();
            needs.add_keys_of(command, args, caller.db);
            if let Some(more_keys) = command.more_keys {
                more_keys(store, caller.db, args, &mut |name| needs.add(caller.db, name, false));
            }
            if !self.has_all(&needs.keys) {
                return false;
            }
            let writes = command.has(Flags::WRITE) || command.has(Flags::CACHES);
            for key in &needs.keys {
                self.attempt.undo.note_use(store, key.db, key.name, writes);
            }
        }
        self.attempt.calls.push(command.id);
        !self.sample.is_on() || self.sample.admits(store, caller, command, args)
    }

    fn admits_end(&mut self, store: &Store) -> bool {
        let mut needs = Needs::default();
        needs.add_ready(store);
        self.has_all(&needs.keys)
    }

    /// A paused script keeps its keys from everyone, which is safe only if it has them all.
    fn admits_pause(&mut self) -> bool {
        self.refuse(Scope::Overdue)
    }

    fn admits_record(&mut self) -> bool {
        self.refuse(Scope::All)
    }
}
