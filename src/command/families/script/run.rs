//! One run of a script, from its start to its end or its killing.
//!
//! Its commands are called, and journaled, like any others. One that runs past the busy threshold
//! is paused every few milliseconds, so that the shard can tell other clients so.

use std::rc::Rc;

use super::local::engine;
use crate::command::families::transaction::run_queued;
use crate::command::machinery::call_stats;
use crate::command::machinery::dispatch::{check_disk, check_room};
use crate::command::rights::{self, Place};
use crate::command::{
    Arg, Caller, Command, Ctx, Flags, Flow, Halt, Outcome, Scope, call, find, named,
};
use crate::resp::{Args, Reply};
use crate::script::{Engine, Mode, Script, Step};

/// How long a busy script runs between pauses.
const BUSY_SLICE_NS: u64 = 2_000_000;

/// Commands can be slow without using many instructions, so they count towards a tick too.
const CALLS_PER_TICK: u32 = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Access {
    Read,
    Any,
}

/// A script that has started.
pub(super) struct Run {
    engine: Box<Engine>,
    rules: Rules,
    /// EVAL or the relative that started it.
    command: &'static Command,
    /// The last error that one of its commands gave, which the statistics already hold.
    last_error: Vec<u8>,
    /// The client's own, which come back when the script ends.
    db: usize,
    may_block: bool,
    /// It has been paused.
    is_busy: bool,
}

/// What a script may still do.
struct Rules {
    access: Access,
    /// Cleared by the first write, after which a refusal would leave the work half done.
    needs_room: bool,
    has_written: bool,
}

pub(super) fn eval(
    ctx: &mut Ctx,
    args: Args,
    fetch: fn(&mut Ctx, &[u8]) -> Outcome<Rc<Script>>,
    access: Access,
) -> Outcome {
    let key_count = usize::try_from(args[2].int()?)
        .map_err(|_| Halt::fixed("ERR Number of keys can't be negative"))?;
    let (keys, argv) = args[3..].split_at_checked(key_count).ok_or(Halt::TOO_MANY_KEYS)?;
    let script = fetch(ctx, args[1])?;
    let rules = Rules::for_script(ctx, script.mode, access)?;
    let user = ctx.caller.info.user.get();
    let engine = engine(ctx)?;
    engine.serve_user(user);
    engine.start(&script, keys, argv).map_err(Halt::error)?;
    let run = Run {
        engine: ctx.node.scripts.idle.take().expect("the engine has just been used"),
        rules,
        command: named(&args[..1]).expect("a handler gets the real name"),
        last_error: Vec::new(),
        is_busy: false,
        db: ctx.caller.db,
        may_block: std::mem::replace(&mut ctx.caller.may_block, false),
    };
    let slice_ns = match ctx.node.config.busy_reply_threshold_ms {
        0 => u64::MAX,
        _ if ctx.caller.retry.as_ref().is_some_and(|it| it.scope == Scope::Overdue) => {
            BUSY_SLICE_NS
        }
        threshold_ms => threshold_ms.saturating_mul(1_000_000),
    };
    run.proceed(ctx, slice_ns)
}

/// Gives the paused script another slice of time, and after its end runs the rest of the
/// transaction that it is in. `ctx` is that of the script's client.
pub fn resume(ctx: &mut Ctx) -> Flow {
    let run = ctx.node.scripts.paused.take().expect("a script is paused");
    let mut outcome = run.proceed(ctx, BUSY_SLICE_NS);
    if outcome.is_ok() && ctx.caller.transaction.is_some() {
        outcome = run_queued(ctx);
    }
    if outcome.is_ok() { Flow::Done } else { Flow::Paused }
}

impl Run {
    /// Runs the script to its end and replies, or pauses it after `slice_ns`.
    fn proceed(mut self, ctx: &mut Ctx, slice_ns: u64) -> Outcome {
        let pause_at_ns = (ctx.node.stopwatch)().saturating_add(slice_ns);
        let mut calls = 0u32;
        loop {
            match self.engine.step(ctx.out) {
                Step::Done(outcome) => {
                    outcome.unwrap_or_else(|text| self.fail(ctx, &text));
                    self.finish(ctx);
                    return Ok(());
                }
                Step::Call => {
                    if !self.answer(ctx) {
                        return self.abandon(ctx);
                    }
                    calls = calls.wrapping_add(1);
                    if !calls.is_multiple_of(CALLS_PER_TICK) {
                        continue;
                    }
                }
                Step::Tick => {}
            }
            if (ctx.node.stopwatch)() >= pause_at_ns {
                if ctx.guard.as_mut().is_some_and(|guard| !guard.admits_pause()) {
                    return self.abandon(ctx);
                }
                if !std::mem::replace(&mut self.is_busy, true) {
                    tracing::warn!(
                        "a script is past busy-reply-threshold; SCRIPT KILL may stop it"
                    );
                    ctx.node.control.busy.set(true);
                }
                ctx.node.scripts.paused = Some(self);
                return Err(Halt::Paused);
            }
        }
    }

    /// Returns false if the guard has refused the command.
    fn answer(&mut self, ctx: &mut Ctx) -> bool {
        if self.engine.only_asks() {
            self.engine.answer(|args, out| answer_question(ctx.caller, args, out));
            return true;
        }
        let mut flow = Flow::Done;
        self.engine.answer(|args, out| {
            let guard = ctx.guard.as_deref_mut().map(|guard| guard as _);
            let ctx = &mut Ctx { store: ctx.store, out, caller: ctx.caller, node: ctx.node, guard };
            match self.rules.admit(ctx, args) {
                Ok(command) => {
                    ctx.caller.in_script = true;
                    flow = call(ctx, command, args);
                    ctx.caller.in_script = false;
                }
                Err(Halt::Error(text)) => {
                    call_stats::rejected(ctx.node, find(args).ok(), &text);
                    ctx.out.error(text);
                }
                Err(_) => flow = Flow::Retry,
            }
            if let [b'-', text @ .., _, _] = &ctx.out.bytes[..] {
                self.last_error = text.to_vec();
            }
        });
        assert!(matches!(flow, Flow::Done | Flow::Retry), "a script's command cannot wait");
        matches!(flow, Flow::Done)
    }

    #[cold]
    fn abandon(mut self, ctx: &mut Ctx) -> Outcome {
        self.engine.abandon();
        self.finish(ctx);
        Err(Halt::Retry)
    }

    #[cold]
    fn fail(&self, ctx: &mut Ctx, text: &[u8]) {
        let meter = &ctx.node.stats().meter;
        meter.commands[self.command.id].failed.add(1);
        if self.last_error.is_empty() || !text.starts_with(&self.last_error) {
            meter.count_error(text);
        }
        ctx.out.error(text);
    }

    fn finish(self, ctx: &mut Ctx) {
        (ctx.caller.db, ctx.caller.may_block) = (self.db, self.may_block);
        if self.is_busy {
            ctx.node.control.busy.set(false);
        }
        ctx.node.scripts.idle = Some(self.engine);
        ctx.node.publish_script_memory();
    }
}

/// For `redis.acl_check_cmd`.
#[cold]
fn answer_question(caller: &Caller, args: Args, out: &mut Reply) {
    match find(args) {
        Ok(command) if command.accepts(args.len()) => {
            let lack = caller.confined.as_ref().and_then(|user| rights::lack(user, command, args));
            out.int(lack.is_none().into());
        }
        Ok(_) => out.error("ERR Wrong number of args for redis.acl_check_cmd()"),
        Err(_) => out.error("ERR Invalid command passed to redis.acl_check_cmd()"),
    }
}

impl Rules {
    fn for_script(ctx: &Ctx, mode: Mode, access: Access) -> Outcome<Self> {
        if access == Access::Read && matches!(mode, Mode::Writes | Mode::WritesWithoutRoom) {
            let why = "ERR Can not execute a script with write flag using *_ro command.";
            return Err(Halt::fixed(why));
        }
        match mode {
            Mode::Writes => check_room(ctx, Flags::WRITE | Flags::GROWS)?,
            Mode::WritesWithoutRoom => check_room(ctx, Flags::WRITE)?,
            Mode::Undeclared | Mode::ReadOnly => {}
        }
        let access = if mode == Mode::ReadOnly { Access::Read } else { access };
        Ok(Self { access, needs_room: mode == Mode::Undeclared, has_written: false })
    }

    fn admit(&mut self, ctx: &mut Ctx, args: Args) -> Outcome<&'static Command> {
        let command =
            find(args).map_err(|_| Halt::fixed("ERR Unknown Redis command called from script"))?;
        if !command.accepts(args.len()) {
            return Err(Halt::fixed("ERR Wrong number of args calling Redis command from script"));
        }
        if command.has(Flags::NO_SCRIPT) {
            return Err(Halt::fixed("ERR This Redis command is not allowed from script"));
        }
        rights::check(ctx, command, args, Place::Script)?;
        let writes = command.has(Flags::WRITE);
        if self.access == Access::Read && (writes || command.has(Flags::PUBLISHES)) {
            return Err(Halt::fixed("ERR Write commands are not allowed from read-only scripts."));
        }
        if writes {
            if self.needs_room {
                check_room(ctx, command.flags)?;
            }
            if !self.has_written {
                check_disk(ctx, args, 0)?;
            }
            (self.needs_room, self.has_written) = (false, true);
        }
        Ok(command)
    }
}

pub(super) fn kill(ctx: &mut Ctx, _: Args) -> Outcome {
    let Some(run) = &mut ctx.node.scripts.paused else {
        return Err(Halt::fixed("NOTBUSY No scripts in execution right now."));
    };
    if run.rules.has_written {
        return Err(Halt::fixed(
            "UNKILLABLE Sorry the script already executed write commands against the dataset. \
             You can either wait the script termination or kill the server in a hard way using \
             the SHUTDOWN NOSAVE command.",
        ));
    }
    run.engine.kill();
    ctx.out.ok();
    Ok(())
}
