//! Counts the elements that enter and leave each list, for the rates that HTTP shows.
//!
//! A call is measured by its keys' lengths before and after. A quiet shard measures every call
//! and a busy one a sample, so the cost a second is bounded. Without `http-port` none is measured.

use smallvec::SmallVec;

use super::{Command, Ctx, Flags, Outcome};
use crate::control::Figures;
use crate::resp::Args;
use crate::store::{Kind, Store};

const SAMPLES_PER_SECOND: u64 = 5000;

#[derive(Default)]
pub struct Sampler {
    /// Calls to pass over before the next is measured.
    calls_left: u64,
    /// The calls that the next measured one stands for, beside itself.
    passed_over: u64,
}

/// Runs the handler.
#[inline]
pub(super) fn run(ctx: &mut Ctx, command: &Command, args: Args) -> Outcome {
    match ctx.node.sampler.calls_left.checked_sub(1) {
        Some(calls_left) => {
            ctx.node.sampler.calls_left = calls_left;
            (command.handler)(ctx, args)
        }
        None => run_measured(ctx, command, args),
    }
}

#[inline(never)]
fn run_measured(ctx: &mut Ctx, command: &Command, args: Args) -> Outcome {
    let weight = ctx.node.sampler.passed_over + 1;
    // Random gaps do not keep step with a worker's cycle of commands.
    let gap = match ctx.node.config.http_port {
        0 => u64::MAX - 1,
        _ => {
            let rate = ctx.node.stats().command_rate.per_second(ctx.store.now_ms);
            fastrand::u64(..=rate / SAMPLES_PER_SECOND * 2)
        }
    };
    ctx.node.sampler = Sampler { calls_left: gap, passed_over: gap };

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
            && let Ok(mut traffic) = ctx.node.stats().survey.traffic.try_lock()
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
