//! Reading streams, and waiting for their next entries.

use std::ops::Range;

use super::id;
use super::write::batch_entries;
use crate::command::machinery::spec::Positions;
use crate::command::{Arg, Ctx, Halt, Outcome};
use crate::resp::{Args, OwnedArgs, Reply};
use crate::store::{Contents, Kind, Stream, StreamEntry, StreamId, Wait};

fn write_entry(out: &mut Reply, (id, fields): &StreamEntry) {
    out.array(2);
    out.bulk(id.text());
    out.array(fields.iter().len());
    fields.iter().for_each(|field| out.bulk(field));
}

fn write_entries<'a>(out: &mut Reply, entries: impl ExactSizeIterator<Item = &'a StreamEntry>) {
    out.array(entries.len());
    entries.for_each(|entry| write_entry(out, entry));
}

pub fn xrange(ctx: &mut Ctx, args: Args, newest_first: bool) -> Outcome {
    let (first, last) = if newest_first { (args[3], args[2]) } else { (args[2], args[3]) };
    let (first, last) = (id::parse_bound(first, false)?, id::parse_bound(last, true)?);
    let mut count = usize::MAX;
    for option in args[4..].chunks(2) {
        count = match option {
            [name, count] if name.is("count") => count.int()?.max(0) as usize,
            _ => return Err(Halt::SYNTAX),
        };
    }
    let (store, reply) = ctx.with_long_reply();
    match store.read::<Stream>(args[1])? {
        None => reply.first.out.array(0),
        Some(_) if count == 0 => reply.first.out.null_array(),
        Some(stream) => {
            let Range { start, end } = stream.ranks(first, last);
            let count = count.min(end - start);
            let ranks = if newest_first { end - count..end } else { start..start + count };
            reply.first.out.array(count);
            reply.elements(stream.entries(), ranks, newest_first, move |entries, left, part| {
                match newest_first {
                    true => part.fill(entries.range(left).rev(), write_entry),
                    false => part.fill(entries.range(left), write_entry),
                }
            });
        }
    }
    Ok(())
}

/// The arguments of XREAD.
struct Request {
    count: usize,
    timeout_ms: Option<u64>,
    /// Where the keys are. As many ids follow.
    sources: Range<usize>,
}

impl Request {
    fn parse(args: Args, now_ms: u64) -> Outcome<Self> {
        let (mut count, mut timeout_ms) = (usize::MAX, None);
        for at in (1..args.len()).step_by(2) {
            match args[at..] {
                [name, value, ..] if name.is("count") => {
                    count =
                        usize::try_from(value.int()?).ok().filter(|n| *n > 0).unwrap_or(usize::MAX);
                }
                [name, value, ..] if name.is("block") => {
                    timeout_ms = Some(value.whole_timeout_ms(now_ms)?);
                }
                [name, _, ..] if name.is("streams") => {
                    let words = args.len() - at - 1;
                    if !words.is_multiple_of(2) {
                        return Err(Halt::fixed(
                            "ERR Unbalanced 'xread' list of streams: for each stream key an ID \
                             or '$' must be specified.",
                        ));
                    }
                    return Ok(Self { count, timeout_ms, sources: at + 1..at + 1 + words / 2 });
                }
                [name, ..] if name.is("noack") || (name.is("group") && at + 2 < args.len()) => {
                    let after =
                        " option is only supported by XREADGROUP. You called XREAD instead.";
                    return Err(Halt::quoting("ERR The ", &name.to_ascii_uppercase(), after));
                }
                _ => break,
            }
        }
        Err(Halt::SYNTAX)
    }
}

pub fn xread_keys(args: Args) -> Positions {
    Request::parse(args, 0).map(|request| request.sources.collect()).unwrap_or_default()
}

pub fn xread(ctx: &mut Ctx, args: Args) -> Outcome {
    let Request { count, timeout_ms, sources } = Request::parse(args, ctx.store.now_ms)?;
    let (mut found, mut body, mut seen) = (0, Reply::new(ctx.out.protocol), Vec::new());
    for (key, id) in args[sources.clone()].iter().zip(&args[sources.end..]) {
        let stream = ctx.store.read::<Stream>(key)?;
        let after = last_seen(id, stream)?;
        seen.push(after);
        if let Some((stream, first)) = stream.zip(after.offset(1))
            && let ranks = stream.ranks(first, StreamId::MAX)
            && !ranks.is_empty()
        {
            if !body.is_resp3() {
                body.array(2);
            }
            body.bulk(key);
            write_entries(&mut body, stream.range(ranks).take(count));
            found += 1;
        }
    }
    match timeout_ms {
        _ if found > 0 && body.is_resp3() => ctx.out.map(found),
        _ if found > 0 => ctx.out.array(found),
        Some(timeout_ms) if ctx.caller.may_block => {
            // `$` is settled now, or the entry that wakes the client would count as seen.
            let mut args = OwnedArgs::new(&args[..sources.end]);
            seen.iter().for_each(|id| args.push(id.text().as_slice()));
            return Err(Wait::new(args, sources, Kind::Stream, timeout_ms).into());
        }
        _ => ctx.out.null_array(),
    }
    ctx.out.raw(&body.bytes);
    Ok(())
}

fn last_seen(arg: &[u8], stream: Option<&Stream>) -> Outcome<StreamId> {
    match arg {
        b"$" => Ok(stream.map_or(StreamId::MIN, |stream| stream.last_id)),
        b"+" => {
            let newest = stream.and_then(|stream| stream.iter().next_back());
            newest.and_then(|(id, _)| id.offset(-1)).map_or_else(|| last_seen(b"$", stream), Ok)
        }
        b">" => Err(Halt::fixed(
            "ERR The > ID can be specified only when calling XREADGROUP using the GROUP <group> \
             <consumer> option.",
        )),
        _ => id::parse(arg),
    }
}

pub fn xinfo(ctx: &mut Ctx, args: Args) -> Outcome {
    let batch_entries = batch_entries(ctx);
    let (stream, out) =
        (ctx.store.read::<Stream>(args[2])?.ok_or(Halt::NO_SUCH_KEY)?, &mut *ctx.out);
    let listed = match args[3..] {
        [] => None,
        [full] if full.is("full") => Some(10),
        [full, name, count] if full.is("full") && name.is("count") => Some(match count.int()? {
            ..0 => 10,
            0 => usize::MAX,
            count => count as usize,
        }),
        _ => return Err(Halt::subcommand_syntax(args)),
    };
    out.map(if listed.is_some() { 9 } else { 10 });
    write_summary(out, stream, batch_entries);
    if let Some(count) = listed {
        out.bulk("entries");
        write_entries(out, stream.iter().take(count));
        out.bulk("groups");
        out.array(0);
        return Ok(());
    }
    out.bulk("groups");
    out.int(0);
    let ends = [("first-entry", stream.iter().next()), ("last-entry", stream.iter().next_back())];
    for (name, entry) in ends {
        out.bulk(name);
        match entry {
            Some(entry) => write_entry(out, entry),
            None => out.null(),
        }
    }
    Ok(())
}

/// The seven fields that both forms of XINFO STREAM start with.
fn write_summary(out: &mut Reply, stream: &Stream, batch_entries: usize) {
    let (len, batches) = (stream.size(), stream.size().div_ceil(batch_entries));
    let sizes = [("length", len), ("radix-tree-keys", batches), ("radix-tree-nodes", batches + 1)];
    for (name, size) in sizes {
        out.bulk(name);
        out.count(size);
    }
    out.bulk("last-generated-id");
    out.bulk(stream.last_id.text());
    out.bulk("max-deleted-entry-id");
    out.bulk(stream.max_deleted_id.text());
    out.bulk("entries-added");
    out.count(stream.entries_added as usize);
    out.bulk("recorded-first-entry-id");
    out.bulk(stream.iter().next().map_or(StreamId::MIN, |(id, _)| *id).text());
}
