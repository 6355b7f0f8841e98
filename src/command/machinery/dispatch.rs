//! Decides whether a command may run, and runs it.

use crate::command::machinery::call_stats;
use crate::command::machinery::list_rates;
use crate::command::rights::{self, Place};
use crate::command::{Command, Ctx, Flags, Halt, Outcome, Transaction, find};
use crate::resp::Args;
use crate::store::Wait;

pub const OUT_OF_MEMORY: Halt =
    Halt::fixed("OOM command not allowed when used memory > 'maxmemory'.");
pub(in crate::command) const BUSY: Halt = Halt::fixed(
    "BUSY Redis is busy running a script. You can only call SCRIPT KILL or SHUTDOWN NOSAVE.",
);

const DISK_LOW: Halt = Halt::fixed(
    "MISCONF writes are refused until the log has room: the disk is nearly full, so only commands \
     that add no data may run",
);
const LOG_STUCK: Halt = Halt::fixed(
    "MISCONF commands are refused until the log can be written; see the server's output",
);

/// How a call ended.
pub enum Flow {
    /// The reply, which may be an error, is written.
    Done,
    Wait(Box<Wait>),
    Paused,
    Retry,
}

/// The command to call now, or `None` if it has been answered: refused, or queued by MULTI.
///
/// Returning a command changes nothing, so it may be admitted again on another shard.
#[inline(always)]
pub fn admit(ctx: &mut Ctx, args: Args) -> Option<&'static Command> {
    let command = match ctx.caller.last_command {
        Some(last) if last.is_called(args[0]) => last,
        _ => find(args).map_err(|halt| refuse(ctx, None, halt)).ok()?,
    };
    ctx.caller.last_command = Some(command);
    if let Err(halt) = check(ctx, command, args) {
        refuse(ctx, Some(command), halt);
        return None;
    }
    if let Some(transaction) = &mut ctx.caller.transaction
        && !command.has(Flags::UNQUEUED)
    {
        transaction.queue(command, args);
        ctx.out.status("QUEUED");
        return None;
    }
    Some(command)
}

#[inline(always)]
fn check(ctx: &mut Ctx, command: &Command, args: Args) -> Outcome {
    if !command.accepts(args.len()) {
        return Err(Halt::arity(command.name));
    }
    if !ctx.caller.authenticated && !ctx.node.is_open() && !command.has(Flags::BEFORE_AUTH) {
        return Err(Halt::fixed("NOAUTH Authentication required."));
    }
    rights::check(ctx, command, args, Place::Client)?;
    let (caller, control) = (&*ctx.caller, &*ctx.node.control);
    let mut flags = command.flags;
    if let Some(transaction) = &caller.transaction {
        if command.has(Flags::NO_MULTI) {
            return Err(Halt::fixed("ERR Command not allowed inside a transaction"));
        }
        if command.has(Flags::EXEC) {
            flags |= transaction.flags() & (Flags::WRITE | Flags::GROWS);
        } else if transaction.size_bytes() > ctx.node.config.client_query_buffer_limit {
            return Err(Halt::fixed("ERR transaction exceeds client-query-buffer-limit"));
        }
    }
    check_room(ctx, flags).or_else(|halt| unless_flush(ctx, command, halt))?;
    if flags.contains(Flags::WRITE) && ctx.store.journal.is_on() {
        let queued_bytes = caller.transaction.as_ref().map_or(0, Transaction::size_bytes);
        check_disk(ctx, args, queued_bytes).or_else(|halt| unless_flush(ctx, command, halt))?;
    }
    if caller.subscriptions > 0 && !ctx.out.is_resp3() && !command.has(Flags::WHILE_SUBSCRIBED) {
        return Err(Halt::error(format!(
            "ERR Can't execute '{}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / \
             RESET are allowed in this context",
            command.name
        )));
    }
    if control.loading.is_on() && !command.has(Flags::WHILE_LOADING) {
        return Err(Halt::fixed("LOADING Redis is loading the dataset in memory"));
    }
    if control.logs.is_stuck() && !command.has(Flags::WHILE_LOADING) {
        return Err(LOG_STUCK);
    }
    if control.busy.is_on() && !command.has(Flags::WHILE_BUSY) {
        return Err(BUSY);
    }
    Ok(())
}

/// Refuses a command with these flags if there is no room for what it would write.
#[inline]
pub fn check_room(ctx: &Ctx, flags: Flags) -> Outcome {
    if flags.contains(Flags::GROWS) && ctx.node.control.out_of_memory.is_on() {
        return Err(OUT_OF_MEMORY);
    }
    if flags.contains(Flags::GROWS) && ctx.node.control.logs.is_space_low() {
        return Err(DISK_LOW);
    }
    if flags.contains(Flags::WRITE) { check_disk(ctx, &[], 0) } else { Ok(()) }
}

/// A flush is the last way out of a full disk, and its record fits where no other is let in.
#[cold]
fn unless_flush(ctx: &Ctx, command: &Command, halt: Halt) -> Outcome {
    let is_flush = matches!(command.name, "flushall" | "flushdb");
    if is_flush && ctx.node.control.logs.space.has_any() { Ok(()) } else { Err(halt) }
}

/// Refuses a write if the log has no room for these arguments and `more_bytes`.
#[inline]
pub fn check_disk(ctx: &Ctx, args: Args, more_bytes: usize) -> Outcome {
    let size_bytes = args.iter().fold(more_bytes, |bytes, arg| bytes + arg.len() + 2);
    ctx.store.journal.make_room(size_bytes).map_err(|error| {
        Halt::error(format!("MISCONF writes are refused until the log has room: {error}"))
    })
}

#[cold]
fn refuse(ctx: &mut Ctx, command: Option<&Command>, halt: Halt) {
    let Halt::Error(text) = halt else {
        unreachable!("a check only fails with an error");
    };
    call_stats::rejected(ctx.node, command, &text);
    if command.is_some_and(|command| command.has(Flags::EXEC)) {
        ctx.caller.discard_transaction();
        let reason = text.strip_prefix(b"ERR ").unwrap_or(&text);
        ctx.out.error([b"EXECABORT Transaction discarded because of: ", reason].concat());
        return;
    }
    if let Some(transaction) = &mut ctx.caller.transaction {
        transaction.doom();
    }
    ctx.out.error(text);
}

/// Runs a command whose keys are all here and whose argument count has been checked.
#[inline(always)]
pub fn call(ctx: &mut Ctx, command: &'static Command, args: Args) -> Flow {
    if let Some(guard) = &mut ctx.guard
        && !guard.admits(ctx.store, ctx.caller, command, args)
    {
        return Flow::Retry;
    }
    let started_ns = call_stats::begin(ctx, command, args);
    let flow = call_again(ctx, command, args);
    if let Some(started_ns) = started_ns {
        call_stats::end(ctx, command, args, started_ns);
    }
    flow
}

/// Like [`call`], for a command that has been counted before: one that wakes, or is replayed.
#[inline(always)]
pub fn call_again(ctx: &mut Ctx, command: &'static Command, args: Args) -> Flow {
    let reply_start = ctx.out.bytes.len();
    (ctx.store.db, ctx.store.intent) = (ctx.caller.db, command.intent());
    let outcome = list_rates::run(ctx, command, args);
    ctx.store.journal_as(args);
    match outcome {
        Ok(()) => {}
        Err(Halt::Error(text)) => {
            call_stats::failed(ctx.node, command, &text);
            ctx.out.bytes.truncate(reply_start);
            ctx.out.error(text);
        }
        Err(Halt::Wait(wait)) => return Flow::Wait(wait),
        Err(Halt::Paused) => return Flow::Paused,
        Err(Halt::Retry) => return Flow::Retry,
    }
    Flow::Done
}
