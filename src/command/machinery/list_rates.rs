//! Counts the elements that enter and leave each list, for the rates that HTTP shows.
//!
//! A call is measured by its keys' lengths before and after. A quiet shard measures every call
//! and a busy one a sample, so the cost a second is bounded. Without `http-port` none is measured.

use smallvec::SmallVec;

use crate::command::{Command, Ctx, Flags, Outcome};
use crate::control::Figures;
use crate::resp::Args;
use crate::store::{Kind, Store};

/// Runs the handler.
#[inline]
pub(in crate::command) fn run(ctx: &mut Ctx, command: &Command, args: Args) -> Outcome {
    if ctx.node.sampler.pass_over() {
        (command.handler)(ctx, args)
    } else {
        run_measured(ctx, command, args)
    }
}

#[inline(never)]
fn run_measured(ctx: &mut Ctx, command: &Command, args: Args) -> Outcome {
    let rate = ctx.node.stats().command_rate.per_second(ctx.node.now_ms);
    let weight = ctx.node.sampler.take((ctx.node.config.http_port != 0).then_some(rate));
    let (db, mut before) = (ctx.store.db, SmallVec::<[(&[u8], u64); 4]>::new());
    if command.has(Flags::WRITE) && !ctx.store.replaying {
        command.keys.for_each(args, |at| before.push((args[at], length(ctx.store, db, args[at]))));
        before.sort_unstable();
        before.dedup();
    }
    let outcome = (command.handler)(ctx, args);
    for (key, old) in before {
        let new = length(ctx.store, db, key);
        let (added, removed) = (new.saturating_sub(old) * weight, old.saturating_sub(new) * weight);
        if new != old
            && let Ok(mut traffic) = ctx.node.stats().queue_scan.traffic.try_lock()
        {
            traffic.add(db, key, Figures { added, removed, ..Figures::default() });
        }
    }
    outcome
}

fn length(store: &Store, db: usize, key: &[u8]) -> u64 {
    let list = store.peek(db, key).filter(|entry| entry.value.kind() == Kind::List);
    list.map_or(0, |entry| entry.value.size() as u64)
}
