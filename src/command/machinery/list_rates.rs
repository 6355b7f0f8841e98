//! Counts the elements that enter and leave each list, for the rates that HTTP shows, and notes
//! how they do, which tells a processing list from a queue.
//!
//! A call is measured by its keys' lengths before and after. A quiet shard measures every call
//! and a busy one a sample, so the cost a second is bounded. Without `http-port` none is measured.

use smallvec::SmallVec;

use crate::command::{Command, Ctx, Feeds, Flags, Outcome};
use crate::control::{Figures, Finding};
use crate::resp::Args;
use crate::store::frameworks::{self, Role};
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
    let (db, mut before) = (ctx.store.db, SmallVec::<[(&[u8], Length); 4]>::new());
    if command.has(Flags::WRITE) && !ctx.store.replaying {
        command.keys.for_each(args, |at| before.push((args[at], length(ctx.store, db, args[at]))));
        before.sort_unstable();
        before.dedup();
    }
    let outcome = (command.handler)(ctx, args);
    let changes = before.iter().map(|&(key, old)| (key, old, length(ctx.store, db, key)));
    let source = changes.clone().find(|(_, old, new)| new.jobs < old.jobs);
    let source = source.filter(|_| matches!(command.feeds, Feeds::Move(_)));
    for (key, old, new) in changes.filter(|(_, old, new)| new.jobs != old.jobs) {
        let added = new.jobs.saturating_sub(old.jobs) * weight;
        let removed = old.jobs.saturating_sub(new.jobs) * weight;
        let share = Finding {
            figures: Figures { added, removed, ..Figures::default() },
            is_list: old.is_list || new.is_list,
            source: source.filter(|_| added > 0).map(|(source, ..)| source.to_vec()),
            is_acknowledged: command.name == "lrem",
            is_pushed_to: matches!(command.feeds, Feeds::Push),
            ..Finding::default()
        };
        if let Ok(mut traffic) = ctx.node.stats().traffic.try_lock() {
            traffic.add(db, key, share);
        }
    }
    outcome
}

/// The jobs in a list, or in a sorted set that a framework uses as one.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Length {
    jobs: u64,
    is_list: bool,
}

fn length(store: &Store, db: usize, key: &[u8]) -> Length {
    let Some(value) = store.peek(db, key).map(|entry| entry.value) else {
        return Length::default();
    };
    let counts = match value.kind() {
        Kind::List => !frameworks::is_no_queue(key),
        Kind::Zset => {
            frameworks::matches(key, |kind| kind == Kind::Zset).any(|it| it.role == Role::Ready)
        }
        _ => false,
    };
    Length {
        jobs: if counts { value.size() as u64 } else { 0 },
        is_list: value.kind() == Kind::List,
    }
}
