//! Adding to a stream, and removing from it.

use super::id::{self, NewId};
use super::trim::{Batching, Options};
use crate::command::{Arg, Ctx, Halt, Outcome};
use crate::resp::{ArgVec, Args};
use crate::store::{Contents, Stream, StreamId};

pub fn xadd(ctx: &mut Ctx, args: Args) -> Outcome {
    let (options, fields) = Options::parse(&args[2..], true)?;
    let has_pairs = !fields.is_empty() && fields.len().is_multiple_of(2);
    let new_id = options.new_id.filter(|_| has_pairs).ok_or_else(|| Halt::arity("xadd"))?;
    if new_id == NewId::Exactly(StreamId::MIN) {
        return Err(Halt::fixed("ERR The ID specified in XADD must be greater than 0-0"));
    }
    if options.must_exist && ctx.store.read::<Stream>(args[1])?.is_none() {
        ctx.out.null();
        return Ok(());
    }
    let (now_ms, batching) = (ctx.store.now_ms, Batching::of(ctx));
    let (mut id, mut len) = (StreamId::MIN, 0);
    ctx.store.upsert(args[1], |stream: &mut Stream| -> Outcome<bool> {
        stream.push(new_id.after(stream.last_id, now_ms)?, fields, batching.limits);
        options.trim(stream, batching);
        (id, len) = (stream.last_id, stream.size());
        Ok(true)
    })??;
    let id = id.text();
    if options.is_rough {
        journal_exact_trim(ctx, args, len, &[&[&id], fields]);
    }
    ctx.out.bulk(id);
    Ok(())
}

pub fn xtrim(ctx: &mut Ctx, args: Args) -> Outcome {
    let (options, _) = Options::parse(&args[2..], false)?;
    let (batching, mut len) = (Batching::of(ctx), 0);
    let removed = ctx.store.update(args[1], |stream: &mut Stream| {
        let removed = options.trim(stream, batching);
        len = stream.size();
        removed
    })?;
    if options.is_rough {
        journal_exact_trim(ctx, args, len, &[]);
    }
    ctx.out.count(removed.unwrap_or(0));
    Ok(())
}

/// Batches depend on settings, so the log gets the length that was left.
fn journal_exact_trim(ctx: &mut Ctx, args: Args, len: usize, rest: &[Args]) {
    let mut digits = itoa::Buffer::new();
    let mut exact =
        ArgVec::from_slice(&[args[0], args[1], b"MAXLEN", digits.format(len).as_bytes()]);
    rest.iter().for_each(|words| exact.extend_from_slice(words));
    ctx.store.journal_as(&exact);
}

pub fn xdel(ctx: &mut Ctx, args: Args) -> Outcome {
    let removed = ctx.store.update(args[1], |stream: &mut Stream| -> Outcome<usize> {
        Ok(id::parse_all(&args[2..])?.into_iter().filter(|id| stream.remove(*id)).count())
    })?;
    ctx.out.count(removed.unwrap_or(Ok(0))?);
    Ok(())
}

pub fn xsetid(ctx: &mut Ctx, args: Args) -> Outcome {
    let too_small =
        |what| Halt::error(format!("ERR The ID specified in XSETID is smaller than {what}"));
    let (last_id, mut added, mut max_deleted_id) = (id::parse(args[2])?, None, StreamId::MIN);
    for option in args[3..].chunks(2) {
        match option {
            [name, count] if name.is("entriesadded") => {
                count.int()?;
                added = Some(count.at_least(0, Halt::fixed("ERR entries_added must be positive"))?);
            }
            [name, id] if name.is("maxdeletedid") => max_deleted_id = id::parse(id)?,
            _ => return Err(Halt::SYNTAX),
        }
        if last_id < max_deleted_id {
            return Err(too_small("the provided max_deleted_entry_id"));
        }
    }
    let outcome = ctx.store.update_unwatched(args[1], |stream: &mut Stream| {
        if last_id < stream.max_deleted_id {
            return Err(too_small("current max_deleted_entry_id"));
        }
        if stream.entries().last().is_some_and(|top| last_id < top.id) {
            return Err(too_small("the target stream top item"));
        }
        if added.is_some_and(|added| added < stream.size()) {
            return Err(Halt::fixed(
                "ERR The entries_added specified in XSETID is smaller than the target stream length",
            ));
        }
        stream.last_id = last_id;
        stream.entries_added = added.map_or(stream.entries_added, |added| added as u64);
        if max_deleted_id != StreamId::MIN {
            stream.max_deleted_id = max_deleted_id;
        }
        Ok(true)
    })?;
    outcome.ok_or(Halt::NO_SUCH_KEY)??;
    ctx.out.ok();
    Ok(())
}
