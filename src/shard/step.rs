//! Runs one command of a session, if it can run here.

use super::Shard;
use super::run::Stop;
use crate::client::Session;
use crate::command::{self, Command, Flags, Flow, Keys};
use crate::resp::Args;

/// A session gives way to others after this long in slow commands.
const BURST_NS: u64 = 1_000_000;

/// What became of one command.
pub enum Fate {
    Ran(Option<Stop>),
    Deferred(Stop),
    /// It is to be tried again, with what the attempt has shown.
    Undone,
}

/// What a run has done so far.
#[derive(Default)]
pub struct Progress {
    pub used_bytes: usize,
    pub commands: u64,
    pub used_keys: bool,
    slow_since_ns: Option<u64>,
}

impl Shard {
    /// A web page can make a browser send an HTTP request here, with commands in its body.
    #[cold]
    pub(super) fn step_inline(
        &mut self,
        session: &mut Session,
        args: Args,
        progress: &mut Progress,
    ) -> Fate {
        if let [first, ..] = args
            && [&b"post"[..], b"host:"].iter().any(|word| first.eq_ignore_ascii_case(word))
        {
            tracing::warn!(client = session.caller.info.id.0, "dropped an HTTP request");
            session.out.bytes.clear();
            session.caller.quitting = true;
            return Fate::Ran(None);
        }
        self.step(session, args, &[], progress)
    }

    #[inline(always)]
    pub(super) fn step(
        &mut self,
        session: &mut Session,
        args: Args,
        later: &[u8],
        progress: &mut Progress,
    ) -> Fate {
        if args.is_empty() {
            return Fate::Ran(None);
        }
        let reply_start = session.out.bytes.len();
        let Some(command) = command::admit(&mut self.ctx(session), args) else {
            session.end_reply(reply_start);
            session.caller.retry = None;
            return Fate::Ran(None);
        };
        let flags = match &session.caller.transaction {
            Some(queued) if command.has(Flags::EXEC) => queued.flags() | command.flags,
            _ => command.flags,
        };
        if session.abandoned && flags.contains(Flags::BLOCKING) {
            session.caller.quitting = true;
            return Fate::Ran(None);
        }
        let is_routed = !self.has_all_slices || flags.intersects(Flags::HUB | Flags::PUBLISHES);
        if is_routed && is_placed(command) {
            match self.route(session, command, flags, args, later) {
                None => progress.used_keys = !self.has_all_slices,
                Some(Stop::Travel(shard))
                    if command.has(Flags::BLOCKING)
                        && self.shares_keyspace()
                        && session.affinity.first_blocks_on(shard) =>
                {
                    progress.used_keys = false;
                    return Fate::Deferred(Stop::Yield);
                }
                Some(stop) => return Fate::Deferred(stop),
            }
        }
        let may_be_slow = !command.has(Flags::FAST | Flags::QUICK);
        if may_be_slow {
            progress.slow_since_ns.get_or_insert_with(self.node.stopwatch);
            if self.paused.is_none() {
                self.store.journal.mark();
            }
        }
        let flow = match flags.contains(Flags::OPEN) || self.sample.is_on() {
            true => self.call_watched(session, command, flags, args),
            false => command::call(&mut self.ctx(session), command, args),
        };
        match flow {
            Flow::Retry => {
                progress.used_keys = false;
                return Fate::Undone;
            }
            Flow::Done if session.caller.awaited.is_some() => {
                return Fate::Ran(Some(Stop::Await));
            }
            Flow::Done => {}
            Flow::Wait(wait) => {
                self.park(session, *wait);
                return Fate::Ran(Some(Stop::Idle));
            }
            Flow::Paused => return Fate::Ran(Some(Stop::Paused(reply_start))),
        }
        // A confirmation, or a client's message to itself, has to reach the connection before the
        // messages that follow it do.
        let confirms = flags.contains(Flags::SUBSCRIBES);
        let may_hear_itself = flags.contains(Flags::PUBLISHES) && session.caller.subscriptions > 0;
        session.end_reply(if confirms { session.out.bytes.len() } else { reply_start });
        let now_ns = self.node.call_ended_ns;
        if may_be_slow {
            self.catch_up_with(now_ns);
        }
        self.settle(session);
        let is_long = |since_ns| now_ns - since_ns > BURST_NS;
        let is_tired = may_be_slow
            && (session.caller.continuation.is_some()
                || progress.slow_since_ns.is_some_and(is_long));
        Fate::Ran((confirms || may_hear_itself || is_tired).then_some(Stop::Yield))
    }

    /// Calls a command that is sampled, or whose keys have to be watched, or both.
    #[inline(never)]
    fn call_watched(
        &mut self,
        session: &mut Session,
        command: &'static Command,
        flags: Flags,
        args: Args,
    ) -> Flow {
        let is_sampled = self.sample.is_on() && is_placed(command);
        if is_sampled {
            self.sample.begin_command(self.node.stats(), &session.caller, command, args);
        }
        let flow = match flags.contains(Flags::OPEN) {
            true => self.attempt(session, command, args),
            false => command::call(&mut self.ctx(session), command, args),
        };
        if is_sampled {
            self.sample.end_command(self.node.stats());
        }
        flow
    }
}

/// Whether it matters which shard runs the command.
#[inline]
fn is_placed(command: &Command) -> bool {
    !matches!(command.keys, Keys::None)
        || command.global.is_some()
        || command.has(Flags::HUB | Flags::EXEC)
}
