//! Moves from one list to another. The commands differ only in their arguments and replies.

use std::ops::Range;

use super::end_named;
use crate::command::families::collection::multi_pop::counted_keys;
use crate::command::machinery::spec::{Handler, Positions};
use crate::command::{Arg, Ctx, Feeds, Flags, Halt, Keys, Outcome, Spec};
use crate::resp::{Args, OwnedArgs};
use crate::store::list::{End, Order, Transfer};
use crate::store::{Kind, Wait};

const TAIL_TO_HEAD: Transfer = Transfer::one(End::Right, End::Left);

pub fn specs() -> Vec<Spec> {
    let mover = |name, arity, flags, handler: Handler| {
        let spec = Spec::new(name, arity, Flags::WRITE | flags, handler);
        spec.keys(Keys::FIRST_TWO).feeds(Feeds::Move(|_| 1))
    };
    let (at_once, blocking) = (Flags::QUICK, Flags::BLOCKING | Flags::QUICK);
    vec![
        mover("rpoplpush", 3, at_once, rpoplpush)
            .doc("source destination", "Moves the tail of one list to the head of another."),
        mover("brpoplpush", 4, blocking, brpoplpush)
            .doc("source destination timeout", "RPOPLPUSH that waits for an element."),
        mover("lmove", 5, at_once, lmove).doc(
            "source destination LEFT|RIGHT LEFT|RIGHT",
            "Moves an element from one list to another.",
        ),
        mover("blmove", 6, blocking, blmove).doc(
            "source destination LEFT|RIGHT LEFT|RIGHT timeout",
            "LMOVE that waits for an element.",
        ),
        mover("lmovem", -5, Flags::empty(), lmovem)
            .feeds(Feeds::Move(|args| most_at(args, 6)))
            .doc(
                "source destination LEFT|RIGHT LEFT|RIGHT [COUNT|EXACTLY n OBO|BULK]",
                "Moves up to, or exactly, n elements from one list to another.",
            ),
        mover("blmovem", -6, Flags::BLOCKING, blmovem)
            .feeds(Feeds::Move(|args| most_at(args, 7)))
            .doc(
                "source destination LEFT|RIGHT LEFT|RIGHT timeout [COUNT|EXACTLY n OBO|BULK]",
                "LMOVEM that waits for enough elements.",
            ),
        mover("lmmove", -6, at_once, lmmove).keys(Keys::Custom(|args| several_keys(args, 1))).doc(
            "numkeys source [source ...] destination LEFT|RIGHT LEFT|RIGHT",
            "Moves an element from the first source that has one.",
        ),
        mover("blmmove", -7, blocking, blmmove)
            .keys(Keys::Custom(|args| several_keys(args, 2)))
            .doc(
                "timeout numkeys source [source ...] destination LEFT|RIGHT LEFT|RIGHT",
                "LMMOVE that waits for an element.",
            ),
    ]
}

fn most_at(args: Args, at: usize) -> usize {
    args.get(at).and_then(|count| count.at_least(1, Halt::BAD_COUNT).ok()).unwrap_or(1)
}

/// The counted sources and the destination after them.
fn several_keys(args: Args, numkeys_at: usize) -> Positions {
    counted_keys(args, numkeys_at, 1)
        .map(|keys| (keys.start..=keys.end).collect())
        .unwrap_or_default()
}

/// The form of a move's reply.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Answer {
    Element,
    Elements,
    SourceAndElement,
}

struct Move {
    /// Which arguments are the sources. The destination is the next one.
    sources: Range<usize>,
    how: Transfer,
    answer: Answer,
}

impl Move {
    #[inline]
    fn single(how: Transfer) -> Self {
        Self { sources: 1..2, how, answer: Answer::Element }
    }

    fn batch(args: Args, options_at: usize) -> Outcome<Self> {
        let mut how = between(args, 3)?;
        match &args[options_at..] {
            [] => {}
            [selector, count, order] if selector.is("count") || selector.is("exactly") => {
                how.most = count.at_least(1, Halt::BAD_COUNT)?;
                how.least = if selector.is("exactly") { how.most } else { 1 };
                how.order = match order {
                    _ if order.is("obo") => Order::OneByOne,
                    _ if order.is("bulk") => Order::Bulk,
                    _ => return Err(Halt::SYNTAX),
                };
            }
            _ => return Err(Halt::SYNTAX),
        }
        Ok(Self { sources: 1..2, how, answer: Answer::Elements })
    }

    fn from_several(args: Args, numkeys_at: usize) -> Outcome<Self> {
        let sources = counted_keys(args, numkeys_at, 3)?;
        if args.len() != sources.end + 3 {
            return Err(Halt::SYNTAX);
        }
        Ok(Self { how: between(args, sources.end + 1)?, sources, answer: Answer::SourceAndElement })
    }

    /// With a `timeout` argument, it waits if no source has enough.
    #[inline(always)]
    fn run(self, ctx: &mut Ctx, args: Args, timeout: Option<&[u8]>) -> Outcome {
        let Ctx { store, out, caller, .. } = ctx;
        let Self { sources, how, answer } = self;
        let timeout_ms = timeout.map(Arg::timeout_ms).transpose()?;
        for source in &args[sources.clone()] {
            let show = |count, nth, element: &[u8]| {
                if answer == Answer::SourceAndElement {
                    out.array(2);
                    out.bulk(source);
                } else if answer == Answer::Elements && nth == 0 {
                    out.array(count);
                }
                out.bulk(element);
            };
            if store.transfer(source, args[sources.end], how, show)? {
                return Ok(());
            }
        }
        if let Some(timeout_ms) = timeout_ms.filter(|_| caller.may_block) {
            let (destination, least) = (Some((sources.end, how.most)), how.least);
            let wait = Wait::new(OwnedArgs::new(args), sources, Kind::List, timeout_ms);
            return Err(Wait { destination, least, ..wait }.into());
        }
        match answer {
            Answer::Element => out.null(),
            Answer::Elements | Answer::SourceAndElement => out.null_array(),
        }
        Ok(())
    }
}

/// A move of one element between the ends named at `at` and after it.
#[inline]
fn between(args: Args, at: usize) -> Outcome<Transfer> {
    Ok(Transfer::one(end_named(args[at])?, end_named(args[at + 1])?))
}

fn rpoplpush(ctx: &mut Ctx, args: Args) -> Outcome {
    Move::single(TAIL_TO_HEAD).run(ctx, args, None)
}

fn brpoplpush(ctx: &mut Ctx, args: Args) -> Outcome {
    Move::single(TAIL_TO_HEAD).run(ctx, args, Some(args[3]))
}

fn lmove(ctx: &mut Ctx, args: Args) -> Outcome {
    Move::single(between(args, 3)?).run(ctx, args, None)
}

fn blmove(ctx: &mut Ctx, args: Args) -> Outcome {
    Move::single(between(args, 3)?).run(ctx, args, Some(args[5]))
}

fn lmovem(ctx: &mut Ctx, args: Args) -> Outcome {
    Move::batch(args, 5)?.run(ctx, args, None)
}

fn blmovem(ctx: &mut Ctx, args: Args) -> Outcome {
    Move::batch(args, 6)?.run(ctx, args, Some(args[5]))
}

fn lmmove(ctx: &mut Ctx, args: Args) -> Outcome {
    Move::from_several(args, 1)?.run(ctx, args, None)
}

fn blmmove(ctx: &mut Ctx, args: Args) -> Outcome {
    Move::from_several(args, 2)?.run(ctx, args, Some(args[1]))
}
