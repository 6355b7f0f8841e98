//! XGROUP, and finding the group that a command names.

use super::id;
use crate::command::{Arg, Ctx, Halt, Outcome};
use crate::resp::Args;
use crate::store::stream::{Entries, Group};
use crate::store::{Store, Stream, StreamId};

const NO_KEY: Halt = Halt::fixed(
    "ERR The XGROUP subcommand requires the key to exist. Note that for CREATE you may want to use \
     the MKSTREAM option to create an empty stream automatically.",
);

/// For commands to which a missing key and a missing group are the same.
pub fn missing(key: &[u8], group: &[u8], context: &str) -> Halt {
    let names = [key, b"' or consumer group '", group, b"'"].concat();
    Halt::quoting("NOGROUP No such key '", &names, context)
}

pub fn find<'a>(stream: &'a Stream, key: &[u8], name: &[u8]) -> Outcome<&'a Group> {
    let names = || [name, b"' for key name '", key].concat();
    let error = || Halt::quoting("NOGROUP No such consumer group '", &names(), "'");
    Ok(stream.groups().get(name).ok_or_else(error)?)
}

/// Edits a group, if it exists. `edit` returns whether the log must hold the command.
#[inline]
pub fn edit(
    store: &mut Store,
    key: &[u8],
    name: &[u8],
    edit: impl FnOnce(&mut Group, &Entries) -> Outcome<bool>,
) -> Outcome<Option<bool>> {
    let mut is_there = false;
    let outcome = store.update_unwatched(key, |stream: &mut Stream| {
        let found = stream.group_mut(name);
        is_there = found.is_some();
        found.map_or(Ok(false), |(group, entries)| edit(group, entries))
    })?;
    outcome.filter(|_| is_there).transpose()
}

/// The stream of a subcommand that needs its group to exist.
fn stream_with_group<'a>(store: &'a mut Store, args: Args) -> Outcome<&'a Stream> {
    let stream = store.read::<Stream>(args[2])?.ok_or(NO_KEY)?;
    find(stream, args[2], args[3]).map(|_| stream)
}

/// Whether MKSTREAM is given, and the count after ENTRIESREAD.
fn parse_options(args: Args, is_create: bool) -> Outcome<(bool, Option<u64>)> {
    let (mut makes_stream, mut entries_read, mut words) = (false, None, &args[5..]);
    loop {
        words = match words {
            [] => return Ok((makes_stream, entries_read)),
            [name, rest @ ..] if is_create && name.is("mkstream") => {
                makes_stream = true;
                rest
            }
            [name, count, rest @ ..] if name.is("entriesread") => {
                entries_read = match count.int()? {
                    ..-1 => {
                        return Err(Halt::fixed(
                            "ERR value for ENTRIESREAD must be positive or -1",
                        ));
                    }
                    count => u64::try_from(count).ok(),
                };
                rest
            }
            _ => return Err(Halt::subcommand_syntax(args)),
        };
    }
}

pub fn create(ctx: &mut Ctx, args: Args) -> Outcome {
    let (makes_stream, entries_read) = parse_options(args, true)?;
    let newest = ctx.store.read::<Stream>(args[2])?.map(|stream| stream.last_id);
    let last_id = match args[4] {
        _ if newest.is_none() && !makes_stream => return Err(NO_KEY),
        _ if args.len() > 8 => return Err(Halt::subcommand_syntax(args)),
        b"$" => newest.unwrap_or_default(),
        id => id::parse(id)?,
    };
    let add = |stream: &mut Stream| stream.add_group(args[3], Group::new(last_id, entries_read));
    let is_added = match newest {
        Some(_) => ctx.store.update_unwatched(args[2], add)? == Some(true),
        None => ctx.store.upsert(args[2], add)?,
    };
    if !is_added {
        return Err(Halt::fixed("BUSYGROUP Consumer Group name already exists"));
    }
    ctx.out.ok();
    Ok(())
}

pub fn set_id(ctx: &mut Ctx, args: Args) -> Outcome {
    let (_, entries_read) = parse_options(args, false)?;
    let newest = stream_with_group(ctx.store, args)?.last_id;
    let last_id = match args[4] {
        _ if args.len() > 7 => return Err(Halt::subcommand_syntax(args)),
        b"$" => newest,
        b"-" => StreamId::MIN,
        b"+" => StreamId::MAX,
        id => id::parse(id)?,
    };
    edit(ctx.store, args[2], args[3], |group, _| {
        (group.last_id, group.entries_read) = (last_id, entries_read);
        Ok(true)
    })?;
    ctx.out.ok();
    Ok(())
}

pub fn destroy(ctx: &mut Ctx, args: Args) -> Outcome {
    let remove = |stream: &mut Stream| stream.remove_group(args[3]);
    let removed = ctx.store.update_unwatched(args[2], remove)?.ok_or(NO_KEY)?;
    ctx.out.int(removed.is_some().into());
    if let Some(group) = removed {
        ctx.store.fail_group_readers(args[2]);
        ctx.store.garbage.push(Box::new(group));
    }
    Ok(())
}

pub fn create_consumer(ctx: &mut Ctx, args: Args) -> Outcome {
    stream_with_group(ctx.store, args)?;
    let now_ms = ctx.store.now_ms;
    let add = |group: &mut Group, _: &_| Ok(group.add_consumer(args[4], now_ms, None));
    ctx.out.int((edit(ctx.store, args[2], args[3], add)? == Some(true)).into());
    Ok(())
}

pub fn delete_consumer(ctx: &mut Ctx, args: Args) -> Outcome {
    stream_with_group(ctx.store, args)?;
    edit(ctx.store, args[2], args[3], |group, _| {
        let held = group.remove_consumer(args[4]);
        ctx.out.count(held.unwrap_or(0));
        Ok(held.is_some())
    })?;
    Ok(())
}
