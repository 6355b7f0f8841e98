//! Reads and changes a list by position or by value.

use std::ops::{ControlFlow, Range};

use crate::command::families::collection::write_word;
use crate::command::families::queue::check_max_len;
use crate::command::machinery::spec::Handler;
use crate::command::{Arg, Ctx, Feeds, Flags, Halt, Keys, Outcome, Spec};
use crate::resp::Args;
use crate::store::list::{End, List};

pub fn specs() -> Vec<Spec> {
    let spec = |name, arity, flags, handler: Handler| {
        Spec::new(name, arity, flags, handler).keys(Keys::FIRST).feeds(Feeds::Nothing)
    };
    let (reads, writes) = (Flags::READONLY, Flags::WRITE);
    vec![
        spec("llen", 2, reads | Flags::FAST, llen).doc("key", "Counts the elements."),
        spec("lindex", 3, reads, lindex).doc("key index", "Gives the element at a position."),
        spec("lrange", 4, reads, lrange).doc("key start stop", "Gives a range of elements."),
        spec("lpos", -3, reads, lpos).doc(
            "key element [RANK rank] [COUNT count] [MAXLEN len]",
            "Gives the positions of an element.",
        ),
        spec("lrem", 4, writes | Flags::QUICK, lrem)
            .doc("key count element", "Removes elements by value."),
        spec("ltrim", 4, writes, ltrim).doc("key start stop", "Keeps only a range of elements."),
        spec("lset", 4, writes | Flags::GROWS, lset)
            .doc("key index element", "Replaces the element at a position."),
        spec("linsert", 5, writes | Flags::GROWS, linsert)
            .feeds(Feeds::Push)
            .doc("key BEFORE|AFTER pivot element", "Inserts an element beside another."),
    ]
}

/// A negative index counts from the tail.
fn position(index: i64, len: usize) -> Option<usize> {
    let position = if index < 0 { index + len as i64 } else { index };
    usize::try_from(position).ok().filter(|position| *position < len)
}

/// The positions from `start` to `stop` inclusive that a list has.
fn span(start: i64, stop: i64, len: usize) -> Range<usize> {
    let len = len as i64;
    let absolute = |index: i64| if index < 0 { index + len } else { index };
    let start = absolute(start).clamp(0, len);
    start as usize..absolute(stop).saturating_add(1).clamp(start, len) as usize
}

fn llen(ctx: &mut Ctx, args: Args) -> Outcome {
    ctx.out.count(ctx.store.read(args[1])?.map_or(0, List::len));
    Ok(())
}

fn lindex(ctx: &mut Ctx, args: Args) -> Outcome {
    let element = match ctx.store.read::<List>(args[1])? {
        Some(list) => position(args[2].int()?, list.len()).and_then(|at| list.iter_from(at).next()),
        None => None,
    };
    match element {
        Some(element) => write_word(ctx.out, element),
        None => ctx.out.null(),
    }
    Ok(())
}

fn lrange(ctx: &mut Ctx, args: Args) -> Outcome {
    let (start, stop) = (args[2].int()?, args[3].int()?);
    let (store, reply) = ctx.with_long_reply();
    let list = store.read::<List>(args[1])?;
    let span = span(start, stop, list.map_or(0, List::len));
    reply.first.out.array(span.len());
    if let Some(list) = list {
        reply.elements(list, span, false, |list, left, part| {
            let elements = list.iter_from(left.start).take(left.len());
            part.fill(elements, write_word)
        });
    }
    Ok(())
}

/// The options of LPOS.
struct Search {
    rank: i64,
    count: Option<usize>,
    within: usize,
}

impl Search {
    const BAD_RANK: Halt = Halt::fixed(
        "ERR RANK can't be zero: use 1 to start from the first match, 2 from the second ... or \
         use negative to start from the end of the list",
    );

    fn parse(options: Args) -> Outcome<Self> {
        let limit = |text: &[u8], error| {
            text.at_least(0, Halt::fixed(error)).map(|n| if n == 0 { usize::MAX } else { n })
        };
        let mut search = Self { rank: 1, count: None, within: usize::MAX };
        for option in options.chunks(2) {
            match option {
                [name, rank] if name.is("rank") => match rank.int()? {
                    0 => return Err(Self::BAD_RANK),
                    i64::MIN => return Err(Halt::NOT_NEGATABLE),
                    rank => search.rank = rank,
                },
                [name, count] if name.is("count") => {
                    search.count = Some(limit(count, "ERR COUNT can't be negative")?);
                }
                [name, len] if name.is("maxlen") => {
                    search.within = limit(len, "ERR MAXLEN can't be negative")?;
                }
                _ => return Err(Halt::SYNTAX),
            }
        }
        Ok(search)
    }
}

fn lpos(ctx: &mut Ctx, args: Args) -> Outcome {
    let Search { rank, count, within } = Search::parse(&args[3..])?;
    let from = if rank < 0 { End::Right } else { End::Left };
    let (start, mut skipping, mut found) = (ctx.out.bytes.len(), rank.unsigned_abs() - 1, 0);
    let visit = |position| {
        if skipping > 0 {
            skipping -= 1;
        } else {
            ctx.out.count(position);
            found += 1;
        }
        if found < count.unwrap_or(1) { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    };
    ctx.store.look_into(args[1], |list| {
        list.positions(args[2], from, within, visit);
        Some(())
    })?;
    match count {
        Some(_) => ctx.out.insert_array(start, found),
        None if found == 0 => ctx.out.null(),
        None => {}
    }
    Ok(())
}

fn lrem(ctx: &mut Ctx, args: Args) -> Outcome {
    let count = args[2].int()?;
    let from = if count < 0 { End::Right } else { End::Left };
    let most = if count == 0 { usize::MAX } else { count.unsigned_abs() as usize };
    let removed = ctx.store.update(args[1], |list: &mut List| list.remove(args[3], from, most))?;
    ctx.out.count(removed.unwrap_or(0));
    Ok(())
}

fn ltrim(ctx: &mut Ctx, args: Args) -> Outcome {
    let (start, stop) = (args[2].int()?, args[3].int()?);
    let mut garbage = Vec::new();
    // As in Redis, a trim that removes nothing still breaks a watch.
    ctx.store.update(args[1], |list: &mut List| {
        let kept = span(start, stop, list.len());
        garbage.extend(list.trim(End::Right, list.len() - kept.end));
        garbage.extend(list.trim(End::Left, kept.start));
        true
    })?;
    ctx.store.garbage.append(&mut garbage);
    ctx.out.ok();
    Ok(())
}

fn lset(ctx: &mut Ctx, args: Args) -> Outcome {
    let set = |list: &mut List| -> Outcome<bool> {
        let at = position(args[2].int()?, list.len());
        Ok(list.set(at.ok_or(Halt::fixed("ERR index out of range"))?, args[3]))
    };
    ctx.store.update(args[1], set)?.ok_or(Halt::NO_SUCH_KEY)??;
    ctx.out.ok();
    Ok(())
}

fn linsert(ctx: &mut Ctx, args: Args) -> Outcome {
    let side = match args[2] {
        word if word.is("before") => End::Left,
        word if word.is("after") => End::Right,
        _ => return Err(Halt::SYNTAX),
    };
    check_max_len(ctx.store, args[1], 1, false)?;
    let now = ctx.store.tick();
    let insert =
        |list: &mut List| list.insert_beside(args[3], side, args[4], now).then(|| list.len());
    let len = ctx.store.update(args[1], insert)?;
    ctx.out.int(len.map_or(0, |len| len.map_or(-1, |len| len as i64)));
    Ok(())
}
