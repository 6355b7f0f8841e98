//! Taking the lowest or highest members of a sorted set, with or without waiting for them.

use super::{End, as_member};
use crate::command::families::collection::multi_pop::{MultiPop, wait_or_nil};
use crate::command::families::collection::write_members;
use crate::command::{Arg, Ctx, Flags, Halt, Keys, Outcome, Spec};
use crate::resp::{Args, Reply};
use crate::store::{Contents, Kind, Scored, Zset};

pub fn specs() -> Vec<Spec> {
    let (fast, blocking) = (Flags::FAST, Flags::BLOCKING);
    vec![
        Spec::writing("zpopmin", -2, fast, |ctx, args| zpop(ctx, args, End::Low))
            .doc("key [count]", "Takes the lowest members."),
        Spec::writing("zpopmax", -2, fast, |ctx, args| zpop(ctx, args, End::High))
            .doc("key [count]", "Takes the highest members."),
        Spec::writing("bzpopmin", -3, fast | blocking, |ctx, args| bzpop(ctx, args, End::Low))
            .keys(Keys::range(1, -2))
            .doc("key [key ...] timeout", "Takes the lowest member, waiting for one."),
        Spec::writing("bzpopmax", -3, fast | blocking, |ctx, args| bzpop(ctx, args, End::High))
            .keys(Keys::range(1, -2))
            .doc("key [key ...] timeout", "Takes the highest member, waiting for one."),
        Spec::writing("zmpop", -4, Flags::empty(), |ctx, args| zmpop(ctx, args, None))
            .keys(Keys::Custom(|args| Keys::counted(args, 1)))
            .doc(
                "numkeys key [key ...] MIN|MAX [COUNT count]",
                "Takes from the first key that exists.",
            ),
        Spec::writing("bzmpop", -5, blocking, |ctx, args| zmpop(ctx, args, Some(args[1])))
            .keys(Keys::Custom(|args| Keys::counted(args, 2)))
            .doc("timeout numkeys key [key ...] MIN|MAX [COUNT count]", "Like ZMPOP, but waits."),
    ]
}

type Popped<'a, 'b> = &'a mut dyn ExactSizeIterator<Item = Scored<'b>>;

/// Shows up to `count` members to `write` and removes them. Tells whether the key existed.
fn pop(
    ctx: &mut Ctx,
    key: &[u8],
    (from, count): (End, usize),
    write: impl FnOnce(&mut Reply, Popped),
) -> Outcome<bool> {
    let removed = ctx.store.update(key, |zset: &mut Zset| {
        let ranks = from.select(0..zset.size(), 0, count);
        write(ctx.out, &mut zset.walk(ranks.clone(), from == End::High));
        zset.remove_range(ranks)
    })?;
    Ok(removed.is_some())
}

fn write_flat(out: &mut Reply, (member, score): Scored) {
    out.bulk(member);
    out.double(score);
}

fn write_pair(out: &mut Reply, scored: Scored) {
    out.array(2);
    write_flat(out, scored);
}

fn zpop(ctx: &mut Ctx, args: Args, from: End) -> Outcome {
    let count = match args[2..] {
        [] => None,
        [count] => Some(count.at_least(0, Halt::NOT_POSITIVE)?),
        _ => return Err(Halt::SYNTAX),
    };
    let write = |out: &mut Reply, popped: Popped| match count {
        Some(_) => write_members::<Zset>(out, popped.map(as_member), true),
        None => popped.for_each(|scored| write_pair(out, scored)),
    };
    if !pop(ctx, args[1], (from, count.unwrap_or(1)), write)? {
        ctx.out.array(0);
    }
    Ok(())
}

fn bzpop(ctx: &mut Ctx, args: Args, from: End) -> Outcome {
    let sources = 1..args.len() - 1;
    let timeout_ms = args[sources.end].timeout_ms()?;
    for key in &args[sources.clone()] {
        let write = |out: &mut Reply, popped: Popped| {
            out.array(3);
            out.bulk(key);
            popped.for_each(|scored| write_flat(out, scored));
        };
        if pop(ctx, key, (from, 1), write)? {
            return Ok(());
        }
    }
    wait_or_nil(ctx, args, sources, Kind::Zset, Some(timeout_ms))
}

fn end_named(word: &[u8]) -> Outcome<End> {
    match word {
        _ if word.is("min") => Ok(End::Low),
        _ if word.is("max") => Ok(End::High),
        _ => Err(Halt::SYNTAX),
    }
}

fn zmpop(ctx: &mut Ctx, args: Args, timeout: Option<&[u8]>) -> Outcome {
    let numkeys_at = 1 + usize::from(timeout.is_some());
    let MultiPop { sources, end: from, count } = MultiPop::parse(args, numkeys_at, end_named)?;
    let timeout_ms = timeout.map(Arg::timeout_ms).transpose()?;
    for key in &args[sources.clone()] {
        let write = |out: &mut Reply, popped: Popped| {
            out.array(2);
            out.bulk(key);
            out.array(popped.len());
            popped.for_each(|scored| write_pair(out, scored));
        };
        if pop(ctx, key, (from, count), write)? {
            return Ok(());
        }
    }
    wait_or_nil(ctx, args, sources, Kind::Zset, timeout_ms)
}
