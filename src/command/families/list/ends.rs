//! Pushes and pops.

use std::ops::Range;

use super::end_named;
use crate::command::families::collection::multi_pop::{MultiPop, wait_or_nil};
use crate::command::families::queue::check_max_len;
use crate::command::machinery::spec::Handler;
use crate::command::{Arg, Ctx, Feeds, Flags, Halt, Keys, Outcome, Spec};
use crate::resp::{Args, Reply};
use crate::store::Kind;
use crate::store::list::End::{Left, Right};
use crate::store::list::{End, List};

pub fn specs() -> Vec<Spec> {
    let pusher = |name, handler: Handler, summary| {
        let spec = Spec::new(name, -3, Flags::WRITE | Flags::GROWS | Flags::FAST, handler);
        spec.keys(Keys::FIRST).feeds(Feeds::Push).doc("key element [element ...]", summary)
    };
    let popper = |name, arity, flags, keys, handler: Handler| {
        Spec::new(name, arity, Flags::WRITE | flags, handler).keys(keys).feeds(Feeds::Nothing)
    };
    let (blocking, before_timeout) = (Flags::BLOCKING | Flags::QUICK, Keys::range(1, -2));
    vec![
        pusher("lpush", |ctx, args| push(ctx, args, Left, true), "Adds elements at the head."),
        pusher("rpush", |ctx, args| push(ctx, args, Right, true), "Adds elements at the tail."),
        pusher("lpushx", |ctx, args| push(ctx, args, Left, false), "LPUSH, if the list exists."),
        pusher("rpushx", |ctx, args| push(ctx, args, Right, false), "RPUSH, if the list exists."),
        popper("lpop", -2, Flags::FAST, Keys::FIRST, |ctx, args| pop(ctx, args, Left))
            .doc("key [count]", "Takes elements from the head."),
        popper("rpop", -2, Flags::FAST, Keys::FIRST, |ctx, args| pop(ctx, args, Right))
            .doc("key [count]", "Takes elements from the tail."),
        popper("blpop", -3, blocking, before_timeout, |ctx, args| bpop(ctx, args, Left))
            .doc("key [key ...] timeout", "Takes the head of the first list to have one."),
        popper("brpop", -3, blocking, before_timeout, |ctx, args| bpop(ctx, args, Right))
            .doc("key [key ...] timeout", "Takes the tail of the first list to have one."),
        popper("lmpop", -4, Flags::empty(), Keys::Custom(|args| Keys::counted(args, 1)), lmpop)
            .doc(
                "numkeys key [key ...] LEFT|RIGHT [COUNT count]",
                "Takes elements from the first list that has any.",
            ),
        popper("blmpop", -5, Flags::BLOCKING, Keys::Custom(|args| Keys::counted(args, 2)), blmpop)
            .doc(
                "timeout numkeys key [key ...] LEFT|RIGHT [COUNT count]",
                "LMPOP that waits for an element.",
            ),
    ]
}

#[inline(always)]
fn push(ctx: &mut Ctx, args: Args, end: End, creates: bool) -> Outcome {
    let (key, elements, now) = (args[1], &args[2..], ctx.store.tick());
    check_max_len(ctx.store, key, elements.len(), creates)?;
    let add = |list: &mut List| {
        elements.iter().for_each(|element| list.push(end, element, now));
        list.len()
    };
    let len = if creates {
        ctx.store.upsert(key, add)?
    } else {
        ctx.store.update(key, add)?.unwrap_or(0)
    };
    ctx.out.count(len);
    Ok(())
}

#[inline(always)]
fn pop(ctx: &mut Ctx, args: Args, end: End) -> Outcome {
    let Ctx { store, out, .. } = ctx;
    match args {
        [_, key] => {
            let popped = store.pop_from(key, |list| list.pop(end, |it| out.bulk(it)))?;
            popped.is_none().then(|| out.null());
        }
        [_, key, count] => {
            let count = count.at_least(0, Halt::NOT_POSITIVE)?;
            let popped = store.pop_from(key, |list| pop_array(list, end, count, out))?;
            popped.is_none().then(|| out.null_array());
        }
        _ => return Err(Halt::arity(if end == Left { "lpop" } else { "rpop" })),
    }
    Ok(())
}

fn pop_array(list: &mut List, end: End, most: usize, out: &mut Reply) -> usize {
    let count = most.min(list.len());
    out.array(count);
    for _ in 0..count {
        list.pop(end, |element| out.bulk(element));
    }
    count
}

/// A pop from the first of several lists that exists and is not paused.
struct FirstPop {
    sources: Range<usize>,
    end: End,
    /// With a count, the elements are given as an array.
    count: Option<usize>,
}

impl FirstPop {
    fn parse(args: Args, numkeys_at: usize) -> Outcome<Self> {
        let MultiPop { sources, end, count } = MultiPop::parse(args, numkeys_at, end_named)?;
        Ok(Self { sources, end, count: Some(count) })
    }

    fn run(self, ctx: &mut Ctx, args: Args, timeout_ms: Option<u64>) -> Outcome {
        let Ctx { store, out, .. } = ctx;
        for key in &args[self.sources.clone()] {
            let pop = |list: &mut List| {
                out.array(2);
                out.bulk(key);
                match self.count {
                    Some(count) => pop_array(list, self.end, count, out) > 0,
                    None => list.pop(self.end, |element| out.bulk(element)).is_some(),
                }
            };
            if store.pop_from(key, pop)?.is_some() {
                return Ok(());
            }
        }
        wait_or_nil(ctx, args, self.sources, Kind::List, timeout_ms)
    }
}

fn bpop(ctx: &mut Ctx, args: Args, end: End) -> Outcome {
    let last = args.len() - 1;
    let timeout_ms = args[last].timeout_ms()?;
    FirstPop { sources: 1..last, end, count: None }.run(ctx, args, Some(timeout_ms))
}

fn lmpop(ctx: &mut Ctx, args: Args) -> Outcome {
    FirstPop::parse(args, 1)?.run(ctx, args, None)
}

fn blmpop(ctx: &mut Ctx, args: Args) -> Outcome {
    let pop = FirstPop::parse(args, 2)?;
    let timeout_ms = args[1].timeout_ms()?;
    pop.run(ctx, args, Some(timeout_ms))
}
