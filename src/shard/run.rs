//! Runs a session's commands for as long as they can run here, then sends the session on.

use bytes::Buf;

use super::Shard;
use super::message::{Key, Message};
use super::time::READ_CLOCK_EVERY_BYTES;
use crate::client::Session;
use crate::command::{self, Command, Ctx, Flags, Flow, Keys};
use crate::ids::{ShardId, Ticket};
use crate::resp::{ArgVec, Args, Frame, Limits};

/// A session gives way to others after this many commands, or this long in slow ones.
const BURST_COMMANDS: usize = 1024;
const BURST_NS: u64 = 2_000_000;

/// Why a run ended.
pub enum Stop {
    /// The session has nothing to run until its connection hears more.
    Idle,
    /// It has more to run, but goes back to its connection first.
    Yield,
    Travel(ShardId),
    /// The next command runs here once it has these keys.
    Wait(Vec<Key>),
    Gather,
    /// SAVE waits for its checkpoint.
    Save,
    /// A script is past the busy threshold. Its reply starts at this offset of the output.
    Paused(usize),
}

/// An operation in the queues of its keys.
pub struct Waiting {
    pub session: Box<Session>,
    keys: Vec<Key>,
}

/// What became of one command.
enum Fate {
    Ran(Option<Stop>),
    Deferred(Stop),
}

/// What a run has done so far.
#[derive(Default)]
struct Progress {
    used_bytes: usize,
    commands: u64,
    used_keys: bool,
    slow_since_ns: Option<u64>,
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
        let Some((mut session, reply_start)) = self.paused.take() else {
            return;
        };
        if let Flow::Paused = command::resume(&mut self.ctx(&mut session)) {
            return self.send_on(session, Stop::Paused(reply_start));
        }
        session.end_reply(reply_start);
        self.read_clock();
        self.settle(&mut session);
        self.send_on(session, Stop::Yield);
    }

    /// Runs the waiting operations that now have all their keys, oldest first.
    #[inline]
    pub(super) fn run_waiting(&mut self) {
        while let Some(ticket) = self.holds.pop_candidate() {
            let mut has = |key: &Key| self.holds.admit(key.db, &key.name, ticket, 0);
            if self.waiting.get(&ticket).is_some_and(|waiting| waiting.keys.iter().all(&mut has))
                && let Some(Waiting { session, keys }) = self.waiting.remove(&ticket)
            {
                keys.iter().for_each(|key| self.holds.leave(key, ticket));
                self.resume(session);
            }
        }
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
        Ctx { store: &mut self.store, out, caller, node: &mut self.node }
    }

    fn run(&mut self, session: &mut Session, input: &[u8]) -> (usize, Stop) {
        let mut progress = Progress::default();
        let stop = self.run_burst(session, input, &mut progress);
        if progress.used_bytes > 0 {
            (session.ticket, session.hops) = (Ticket::YOUNGEST, 0);
        }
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

    /// A web page can make a browser send an HTTP request here, with commands in its body.
    #[cold]
    fn step_inline(&mut self, session: &mut Session, args: Args, progress: &mut Progress) -> Fate {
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
    fn step(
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
        if self.shards > 1 && is_placed(command) {
            match self.route(session, command, flags, args, later) {
                None => progress.used_keys = true,
                Some(Stop::Travel(shard))
                    if command.has(Flags::BLOCKING) && session.affinity.first_blocks_on(shard) =>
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
        match command::call(&mut self.ctx(session), command, args) {
            Flow::Done if session.caller.awaited_checkpoint.is_some() => {
                return Fate::Ran(Some(Stop::Save));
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
        let now_ns = if may_be_slow { self.read_clock() } else { 0 };
        self.settle(session);
        let is_long = |since_ns| now_ns - since_ns > BURST_NS;
        let is_tired = may_be_slow
            && (session.caller.continuation.is_some()
                || progress.slow_since_ns.is_some_and(is_long));
        Fate::Ran((confirms || may_hear_itself || is_tired).then_some(Stop::Yield))
    }

    pub(super) fn send_on(&mut self, mut session: Box<Session>, stop: Stop) {
        if let Stop::Wait(keys) = stop {
            if session.ticket == Ticket::YOUNGEST {
                session.ticket = self.ticket();
            }
            keys.iter().for_each(|key| self.holds.join(key, session.ticket));
            self.waiting.insert(session.ticket, Waiting { session, keys });
            return;
        }
        session.ticket = Ticket::YOUNGEST;
        match stop {
            Stop::Travel(shard) => {
                session.hops = session.hops.saturating_add(1);
                self.post.send(shard, Message::Visit(session));
            }
            Stop::Save => self.wait_for_checkpoint(*session),
            Stop::Gather => self.wait_for_gather(session),
            Stop::Paused(reply_start) => self.paused = Some((session, reply_start)),
            _ => match session.caller.info.address() {
                (home, _) if home == self.node.id => self.handle_home(session),
                (home, _) => self.post.send(home, Message::Home(session)),
            },
        }
    }
}

/// Whether it matters which shard runs the command.
#[inline]
fn is_placed(command: &Command) -> bool {
    !matches!(command.keys, Keys::None)
        || command.global.is_some()
        || command.has(Flags::HUB | Flags::EXEC)
}
