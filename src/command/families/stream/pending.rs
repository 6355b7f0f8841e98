//! Acknowledging and listing the entries that have been delivered.

use super::{group, id};
use crate::command::{Arg, Ctx, Halt, Outcome};
use crate::resp::{Args, Reply};
use crate::store::stream::{Group, Pending};
use crate::store::{Stream, StreamId};

pub fn xack(ctx: &mut Ctx, args: Args) -> Outcome {
    let mut count = 0;
    group::edit(ctx.store, args[1], args[2], |group, _| {
        count = id::parse_all(&args[3..])?.iter().filter(|id| group.acknowledge(**id)).count();
        Ok(count > 0)
    })?;
    ctx.out.count(count);
    Ok(())
}

/// Which pending entries XPENDING lists.
struct Filter<'a> {
    min_idle_ms: i64,
    first: StreamId,
    last: StreamId,
    count: usize,
    consumer: Option<&'a [u8]>,
}

impl<'a> Filter<'a> {
    fn parse(words: Args<'a>) -> Outcome<Self> {
        let (min_idle_ms, words) = match words {
            _ if !(3..=6).contains(&words.len()) => return Err(Halt::SYNTAX),
            [name, ms, rest @ ..] if name.is("idle") => (ms.int()?, rest),
            _ => (0, words),
        };
        let [first, last, count, rest @ ..] = words else {
            return Err(Halt::SYNTAX);
        };
        let count = count.int()?.max(0) as usize;
        let (first, last) = (id::parse_bound(first, false)?, id::parse_bound(last, true)?);
        Ok(Self { min_idle_ms, first, last, count, consumer: rest.first().copied() })
    }

    fn write<'b>(
        &self,
        out: &mut Reply,
        from_first: impl Iterator<Item = (StreamId, &'b Pending)>,
        now_ms: u64,
    ) {
        let start = out.bytes.len();
        let listed = from_first
            .take_while(|(id, _)| *id <= self.last)
            .filter(|(_, pending)| pending.delivery.idle_ms(now_ms) >= self.min_idle_ms)
            .take(self.count)
            .map(|(id, Pending { consumer, delivery })| {
                out.array(4);
                out.bulk(id.text());
                out.bulk(consumer);
                out.int(delivery.idle_ms(now_ms));
                out.int(delivery.count as i64);
            })
            .count();
        out.insert_array(start, listed);
    }
}

pub fn xpending(ctx: &mut Ctx, args: Args) -> Outcome {
    let filter = (args.len() > 3).then(|| Filter::parse(&args[3..])).transpose()?;
    let (now_ms, out) = (ctx.store.now_ms, &mut *ctx.out);
    let group = ctx.store.read::<Stream>(args[1])?.and_then(|it| it.groups().get(args[2]));
    let group = group.ok_or_else(|| group::missing(args[1], args[2], ""))?;
    let Some(filter) = filter else {
        write_summary(out, group);
        return Ok(());
    };
    match filter.consumer.map(|name| group.consumers().get(name)) {
        None => filter.write(out, group.pending_from(filter.first), now_ms),
        Some(Some(consumer)) => filter.write(out, group.pending_of(consumer, filter.first), now_ms),
        Some(None) => out.array(0),
    }
    Ok(())
}

fn write_summary(out: &mut Reply, group: &Group) {
    let pending = group.pending();
    out.array(4);
    out.count(pending.len());
    for end in [pending.first(), pending.last()] {
        out.bulk_or_null(end.map(|(id, _)| id.text()));
    }
    if pending.is_empty() {
        return out.null_array();
    }
    let holders = || group.consumers().iter().filter(|(_, it)| it.pending_len() > 0);
    out.array(holders().count());
    for (name, consumer) in holders() {
        out.array(2);
        out.bulk(name);
        out.bulk(itoa::Buffer::new().format(consumer.pending_len()));
    }
}
