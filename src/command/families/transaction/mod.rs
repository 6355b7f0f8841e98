//! MULTI, EXEC, DISCARD, WATCH and UNWATCH.

pub(in crate::command) mod state;

use crate::command::machinery::call_stats;
use crate::command::rights::{self, Place};
use crate::command::{
    Command, Ctx, Flags, Flow, Guard, Halt, Keys, Outcome, Spec, Transaction, call,
};
use crate::resp::Args;

pub fn specs() -> Vec<Spec> {
    let control = Flags::NO_SCRIPT | Flags::WHILE_LOADING | Flags::WHILE_BUSY | Flags::FAST;
    let at_once = control | Flags::UNQUEUED;
    vec![
        Spec::new("multi", 1, at_once, multi).doc("", "Starts a transaction."),
        Spec::new("exec", 1, Flags::NO_SCRIPT | Flags::UNQUEUED | Flags::EXEC, exec)
            .doc("", "Runs the queued commands as one step, on any shards."),
        Spec::new("discard", 1, at_once, discard).doc("", "Drops the queued commands."),
        Spec::new("watch", -2, at_once - Flags::WHILE_LOADING, watch)
            .keys(Keys::EVERY)
            .doc("key [key ...]", "Makes the next EXEC fail if a key changes first."),
        Spec::new("unwatch", 1, control, unwatch).doc("", "Forgets the watched keys."),
    ]
}

fn multi(ctx: &mut Ctx, _: Args) -> Outcome {
    if ctx.caller.transaction.is_some() {
        return Err(Halt::fixed("ERR MULTI calls can not be nested"));
    }
    ctx.caller.transaction = Some(Transaction::new());
    ctx.out.ok();
    Ok(())
}

fn exec(ctx: &mut Ctx, _: Args) -> Outcome {
    let Some(transaction) = &ctx.caller.transaction else {
        return Err(Halt::fixed("ERR EXEC without MULTI"));
    };
    if transaction.is_doomed() {
        ctx.caller.discard_transaction();
        return Err(Halt::fixed("EXECABORT Transaction discarded because of previous errors."));
    }
    let len = transaction.len();
    if is_watch_broken(ctx) {
        ctx.caller.discard_transaction();
        ctx.out.null_array();
        return Ok(());
    }
    ctx.out.array(len);
    run_queued(ctx)
}

fn is_watch_broken(ctx: &mut Ctx) -> bool {
    ctx.caller.watched.iter().any(|((db, key), watch)| {
        // The lookup removes the key if it has expired, which is a change.
        ctx.store.db = *db;
        ctx.store.entry(key);
        watch.is_broken()
    })
}

/// Runs what is left of the transaction. After a paused script it can be called again.
pub(in crate::command) fn run_queued(ctx: &mut Ctx) -> Outcome {
    ctx.caller.may_block = false;
    let (queued, done) = ctx.caller.transaction.as_mut().map(Transaction::lend).unwrap_or_default();
    let halted =
        queued.iter().zip(1..).skip(done).find_map(
            |((command, args), done)| match call_if_allowed(ctx, command, &args.slices()) {
                Flow::Paused => Some((done, Halt::Paused)),
                Flow::Retry => Some((done, Halt::Retry)),
                Flow::Done | Flow::Wait(_) => None,
            },
        );
    let is_refused = |guard: &mut &mut dyn Guard| !guard.admits_end(ctx.store);
    let halted =
        halted.or_else(|| ctx.guard.as_mut().is_some_and(is_refused).then_some((0, Halt::Retry)));
    if let Some((done, halt)) = halted {
        ctx.caller.transaction.as_mut().expect("it is open").take_back(queued, done);
        return Err(halt);
    }
    ctx.caller.may_block = true;
    ctx.caller.discard_transaction();
    Ok(())
}

/// The caller's rights may have changed since the command was queued.
#[inline(always)]
fn call_if_allowed(ctx: &mut Ctx, command: &'static Command, args: Args) -> Flow {
    match rights::check(ctx, command, args, Place::Exec) {
        Ok(()) => call(ctx, command, args),
        Err(Halt::Error(text)) => {
            call_stats::rejected(ctx.node, Some(command), &text);
            ctx.out.error(text);
            Flow::Done
        }
        Err(_) => Flow::Retry,
    }
}

fn discard(ctx: &mut Ctx, _: Args) -> Outcome {
    if ctx.caller.transaction.is_none() {
        return Err(Halt::fixed("ERR DISCARD without MULTI"));
    }
    ctx.caller.discard_transaction();
    ctx.out.ok();
    Ok(())
}

fn watch(ctx: &mut Ctx, args: Args) -> Outcome {
    if ctx.caller.transaction.is_some() {
        return Err(Halt::fixed("ERR WATCH inside MULTI is not allowed"));
    }
    for key in &args[1..] {
        let known = ctx.caller.watched.entry((ctx.caller.db, key.to_vec()));
        known.or_insert_with(|| ctx.store.watch(key));
    }
    ctx.out.ok();
    Ok(())
}

fn unwatch(ctx: &mut Ctx, _: Args) -> Outcome {
    ctx.caller.watched.clear();
    ctx.out.ok();
    Ok(())
}
