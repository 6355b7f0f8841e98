//! XINFO: what there is to know of a stream, its groups and their consumers.

use super::group;
use super::read::{write_entries, write_entry};
use crate::command::{Arg, Ctx, Halt, Outcome};
use crate::resp::{Args, Reply};
use crate::store::stream::{Consumer, Group, Pending};
use crate::store::{Contents, Stream, StreamId};

/// Writes the name of a field, whose value must follow.
fn field<'a>(out: &'a mut Reply, name: &str) -> &'a mut Reply {
    out.bulk(name);
    out
}

pub fn stream(ctx: &mut Ctx, args: Args) -> Outcome {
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
    field(out, "length").count(stream.size());
    field(out, "radix-tree-keys").count(stream.batches().count());
    field(out, "radix-tree-nodes").count(stream.batches().count() + 1);
    field(out, "last-generated-id").bulk(stream.last_id.text());
    field(out, "max-deleted-entry-id").bulk(stream.max_deleted_id.text());
    field(out, "entries-added").int(stream.entries_added as i64);
    field(out, "recorded-first-entry-id").bulk(stream.first_id().text());
    let (entries, groups) = (stream.entries(), stream.groups());
    if let Some(most) = listed {
        write_entries(field(out, "entries"), &entries.after(StreamId::MIN, most));
        field(out, "groups").array(groups.len());
        groups.iter().for_each(|(name, group)| write_full_group(out, stream, name, group, most));
        return Ok(());
    }
    field(out, "groups").count(groups.len());
    for (name, entry) in [("first-entry", entries.first()), ("last-entry", entries.last())] {
        match entry {
            Some(entry) => write_entry(field(out, name), entry),
            None => field(out, name).null(),
        }
    }
    Ok(())
}

fn write_full_group(out: &mut Reply, stream: &Stream, name: &[u8], group: &Group, most: usize) {
    out.map(7);
    field(out, "name").bulk(name);
    write_progress(out, stream, group);
    write_pending(out, group.pending().len(), group.pending_from(StreamId::MIN), most, true);
    field(out, "consumers").array(group.consumers().len());
    for (name, consumer) in group.consumers().iter() {
        out.map(5);
        field(out, "name").bulk(name);
        field(out, "seen-time").int(consumer.seen_ms as i64);
        field(out, "active-time").int(consumer.active_ms.map_or(-1, |ms| ms as i64));
        let held = group.pending_of(consumer, StreamId::MIN);
        write_pending(out, consumer.pending_len(), held, most, false);
    }
}

/// Two fields: the length of a pending list, and the first `most` of its entries.
fn write_pending<'a>(
    out: &mut Reply,
    len: usize,
    entries: impl Iterator<Item = (StreamId, &'a Pending)>,
    most: usize,
    names_consumers: bool,
) {
    field(out, "pel-count").count(len);
    field(out, "pending").array(len.min(most));
    for (id, Pending { consumer, delivery }) in entries.take(most) {
        out.array(3 + usize::from(names_consumers));
        out.bulk(id.text());
        if names_consumers {
            out.bulk(consumer);
        }
        out.int(delivery.at_ms as i64);
        out.int(delivery.count as i64);
    }
}

/// Three fields on how far the group has read.
fn write_progress(out: &mut Reply, stream: &Stream, group: &Group) {
    field(out, "last-delivered-id").bulk(group.last_id.text());
    let read = group.entries_read.map(|count| count as i64);
    for (name, count) in [("entries-read", read), ("lag", stream.lag(group))] {
        match count {
            Some(count) => field(out, name).int(count),
            None => field(out, name).null(),
        }
    }
}

pub fn groups(ctx: &mut Ctx, args: Args) -> Outcome {
    let (stream, out) =
        (ctx.store.read::<Stream>(args[2])?.ok_or(Halt::NO_SUCH_KEY)?, &mut *ctx.out);
    out.array(stream.groups().len());
    for (name, group) in stream.groups().iter() {
        out.map(6);
        field(out, "name").bulk(name);
        field(out, "consumers").count(group.consumers().len());
        field(out, "pending").count(group.pending().len());
        write_progress(out, stream, group);
    }
    Ok(())
}

pub fn consumers(ctx: &mut Ctx, args: Args) -> Outcome {
    let (now_ms, out) = (ctx.store.now_ms, &mut *ctx.out);
    let stream = ctx.store.read::<Stream>(args[2])?.ok_or(Halt::NO_SUCH_KEY)?;
    let consumers = group::find(stream, args[2], args[3])?.consumers();
    let since = |ms| now_ms.saturating_sub(ms) as i64;
    out.array(consumers.len());
    for (name, consumer) in consumers.iter() {
        let Consumer { seen_ms, active_ms, .. } = **consumer;
        out.map(4);
        field(out, "name").bulk(name);
        field(out, "pending").count(consumer.pending_len());
        field(out, "idle").int(since(seen_ms));
        field(out, "inactive").int(active_ms.map_or(-1, since));
    }
    Ok(())
}
