//! Runs a session's commands for as long as they can run here, then sends the session on.

use bytes::Buf;

use super::Shard;
use super::holds::HoldId;
use super::message::Message;
use super::step::{Fate, Progress};
use super::time::READ_CLOCK_EVERY_BYTES;
use crate::client::Session;
use crate::command::{self, Ctx, Flow, Notice};
use crate::ids::{ShardId, Ticket};
use crate::resp::{ArgVec, Frame, Limits};

/// A session gives way to others after this many commands.
const BURST_COMMANDS: usize = 1024;
/// A trip to another shard is worth its cost for this many.
const TRIP_COMMANDS: u64 = 16;

/// Why a run ended.
pub enum Stop {
    /// The session has nothing to run until its connection hears more.
    Idle,
    /// It has more to run, but goes back to its connection first.
    Yield,
    Travel(ShardId),
    /// The next command runs here once it has these keys.
    Wait(Vec<HoldId>),
    /// It runs on the hub in a gather if it is `global`, and otherwise when that is over.
    Gather {
        global: bool,
    },
    /// SAVE waits for its checkpoint, or WAIT for followers.
    Await,
    /// A script is past the busy threshold. Its reply starts at this offset of the output.
    Paused(usize),
}

/// An operation in the queues of its keys.
pub struct Waiting {
    pub session: Box<Session>,
    holds: Vec<HoldId>,
}

/// A script that is past the busy threshold.
pub struct Paused {
    session: Box<Session>,
    reply_start: usize,
    /// What it has for other clients. Its writes are not logged yet, so these may not leave.
    notices: Vec<Notice>,
}

impl Shard {
    /// Runs input that is still in the driver's buffer, and keeps what does not run.
    #[inline]
    pub(super) fn start(&mut self, mut session: Box<Session>, input: &[u8]) {
        let (used_bytes, stop) = self.run(&mut session, input);
        if used_bytes < input.len() {
            session.input.extend_from_slice(&input[used_bytes..]);
        }
        self.send_on(session, stop);
    }

    pub(super) fn resume(&mut self, mut session: Box<Session>) {
        if let Some(task) = session.task.clone() {
            return self.run_task(session, &task);
        }
        if session.caller.awaited.is_some() {
            return self.hold(session);
        }
        if let Some(stop) = self.withdraw(&mut session) {
            return self.send_on(session, stop);
        }
        let mut input = std::mem::take(&mut session.input);
        let (used_bytes, stop) = self.run(&mut session, &input);
        input.advance(used_bytes);
        session.input = input;
        self.send_on(session, stop);
    }

    /// Gives a paused script its next slice of time.
    #[inline]
    pub(super) fn run_paused(&mut self) {
        let Some(Paused { mut session, reply_start, notices }) = self.paused.take() else {
            return;
        };
        self.node.notices = notices;
        if let Flow::Paused = command::resume(&mut self.ctx(&mut session)) {
            return self.send_on(session, Stop::Paused(reply_start));
        }
        session.end_reply(reply_start);
        self.read_clock();
        self.settle(&mut session);
        self.send_on(session, Stop::Yield);
    }

    /// Tends every connection that needs it, and runs sessions for as long as the turn has time.
    /// Each of the two kinds that wait gets at least one run.
    #[inline]
    pub(super) fn run_sessions(&mut self) {
        self.run_next_waiting();
        self.run_next_postponed();
        loop {
            if !self.is_turn_over && self.run_next_waiting() {
                continue;
            }
            match self.runnable.pop_front() {
                Some(id) => self.tend(id),
                None if !self.is_turn_over && self.run_next_postponed() => {}
                None => break,
            }
        }
    }

    /// Runs the oldest of the waiting operations that now have all their keys, if there is one.
    #[inline]
    fn run_next_waiting(&mut self) -> bool {
        while let Some(ticket) = self.holds.pop_candidate() {
            let has = |id: &HoldId| self.holds.admits(*id, ticket);
            if self.waiting.get(&ticket).is_some_and(|waiting| waiting.holds.iter().all(has))
                && let Some(Waiting { session, holds }) = self.waiting.remove(&ticket)
            {
                holds.into_iter().for_each(|id| self.holds.leave(id));
                self.resume(session);
                return true;
            }
        }
        false
    }

    pub(super) fn limits(&self, authenticated: bool) -> Limits {
        let config = &self.node.config;
        Limits {
            args: config.proto_max_args,
            bulk_bytes: config.proto_max_bulk_len,
            inline_bytes: config.proto_max_inline_len,
            authenticated: authenticated || self.node.is_open(),
        }
    }

    #[inline]
    pub(super) fn ctx<'a>(&'a mut self, session: &'a mut Session) -> Ctx<'a> {
        let (out, caller) = (&mut session.out, &mut session.caller);
        Ctx { store: &mut self.store, out, caller, node: &mut self.node, guard: None }
    }

    fn run(&mut self, session: &mut Session, input: &[u8]) -> (usize, Stop) {
        let mut progress = Progress::default();
        self.sample.begin_run(self.now_ms);
        let stop = self.run_burst(session, input, &mut progress);
        if progress.used_bytes > 0 {
            (session.ticket, session.hops) = (Ticket::YOUNGEST, 0);
        }
        session.short_trips = match (&stop, progress.commands) {
            (Stop::Idle, _) | (_, TRIP_COMMANDS..) => 0,
            (Stop::Travel(_), 1..) => session.short_trips.saturating_add(1),
            _ => session.short_trips,
        };
        session.caller.info.commands.add(progress.commands);
        if progress.used_keys {
            session.affinity.worked_on(self.node.id);
        }
        session.has_work = !matches!(stop, Stop::Idle) || session.parked.is_some();
        session.caller.update_info(session.out.protocol, self.now_ms);
        (progress.used_bytes, stop)
    }

    #[inline]
    fn run_burst(&mut self, session: &mut Session, input: &[u8], progress: &mut Progress) -> Stop {
        session.caller.follow_users(&mut self.node);
        let mut args = ArgVec::new();
        let mut limits = self.limits(session.caller.authenticated);
        let pause_bytes = self.node.config.client_output_pause_bytes;
        if session.caller.continuation.is_some()
            && !session.is_over()
            && !self.write_continuation(session)
        {
            return Stop::Yield;
        }
        let mut read_clock_at_bytes = 0;
        for _ in 0..BURST_COMMANDS {
            let rest = &input[progress.used_bytes..];
            if rest.is_empty() || session.is_over() || self.node.control.stopping.is_on() {
                return Stop::Idle;
            }
            if session.out.bytes.len() >= pause_bytes {
                break;
            }
            if progress.used_bytes >= read_clock_at_bytes {
                read_clock_at_bytes = progress.used_bytes + READ_CLOCK_EVERY_BYTES;
                self.read_clock();
            }
            limits.authenticated = session.caller.authenticated || self.node.is_open();
            let (len, step) = match session.parser.parse(rest, &limits, &mut args) {
                Ok(Frame::Array(len)) => (len, self.step(session, &args, &rest[len..], progress)),
                Ok(Frame::Inline(len, words)) => {
                    (len, self.step_inline(session, &words.slices(), progress))
                }
                Ok(Frame::Incomplete) => return Stop::Idle,
                Err(error) => {
                    session.out.error(error.message());
                    session.caller.quitting = true;
                    return Stop::Idle;
                }
            };
            match step {
                Fate::Deferred(stop) => return stop,
                Fate::Undone => {}
                Fate::Ran(then) => {
                    progress.used_bytes += len;
                    progress.commands += 1;
                    session.hops = 0;
                    if let Some(stop) = then {
                        return stop;
                    }
                }
            }
        }
        Stop::Yield
    }

    /// Writes the next part of a long reply, and returns whether it was the last.
    #[inline(never)]
    fn write_continuation(&mut self, session: &mut Session) -> bool {
        let Session { caller, out, abandoned, .. } = session;
        let ended = caller
            .continuation
            .take_if(|rest| *abandoned || rest.write_part(out, &self.node.config));
        // Its copy may be all that is left of a large value.
        ended.map(|continuation| self.store.garbage.push(Box::new(continuation))).is_some()
    }

    pub(super) fn send_on(&mut self, mut session: Box<Session>, stop: Stop) {
        if let Stop::Wait(mut holds) = stop {
            if session.ticket == Ticket::YOUNGEST {
                session.ticket = self.ticket();
            }
            holds.retain(|id| self.holds.join(*id, session.ticket));
            self.waiting.insert(session.ticket, Waiting { session, holds });
            return;
        }
        session.ticket = Ticket::YOUNGEST;
        match stop {
            Stop::Travel(shard) => {
                session.hops = session.hops.saturating_add(1);
                self.post.send(shard, Message::Visit(session));
            }
            Stop::Await => self.hold(session),
            Stop::Gather { global } => self.wait_for_gather(*session, global),
            Stop::Paused(reply_start) => {
                let notices = std::mem::take(&mut self.node.notices);
                self.paused = Some(Paused { session, reply_start, notices });
            }
            _ => match session.caller.info.address() {
                (home, _) if home == self.node.id => self.handle_home(session),
                (home, _) => self.post.send(home, Message::Home(session)),
            },
        }
    }
}
