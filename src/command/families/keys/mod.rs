//! The commands on keys of any type, and on whole databases.

pub(in crate::command) mod expire;
pub(in crate::command) mod glob;
pub(in crate::command) mod matching;
pub(in crate::command) mod object;
pub(in crate::command) mod scan;
pub(in crate::command) mod sort;

use crate::command::families::connection::db_index;
use crate::command::families::keys::matching::keys;
use crate::command::families::keys::scan::{Scan, parse_cursor, write_cursor};
use crate::command::{Arg, Ctx, Feeds, Flags, Halt, Keys, Outcome, Spec};
use crate::resp::Args;
use crate::store::{Entry, Store, Value};

const SAME_OBJECT: Halt = Halt::fixed("ERR source and destination objects are the same");

pub fn specs() -> Vec<Spec> {
    let (plain, fast) = (Flags::empty(), Flags::FAST);
    let (read, write) = (Flags::READONLY, Flags::WRITE);
    vec![
        Spec::writing("del", -2, plain, del)
            .keys(Keys::EVERY)
            .doc("key [key ...]", "Deletes keys."),
        Spec::writing("unlink", -2, fast, del)
            .keys(Keys::EVERY)
            .doc("key [key ...]", "Same as DEL."),
        Spec::reading("exists", -2, fast, exists)
            .keys(Keys::EVERY)
            .doc("key [key ...]", "Counts the keys that exist."),
        Spec::reading("touch", -2, fast, exists)
            .keys(Keys::EVERY)
            .doc("key [key ...]", "Same as EXISTS."),
        Spec::reading("type", 2, fast, type_of).doc("key", "Names the type of a key."),
        Spec::new("rename", 3, write, rename)
            .keys(Keys::FIRST_TWO)
            .doc("key newkey", "Renames a key, replacing any other of that name."),
        Spec::new("renamenx", 3, write | fast, renamenx)
            .keys(Keys::FIRST_TWO)
            .doc("key newkey", "Renames a key if the name is free."),
        Spec::new("copy", -3, write | Flags::GROWS, copy)
            .keys(Keys::FIRST_TWO)
            .global_if(|args| args.iter().skip(3).any(|arg| arg.is("db")))
            .doc("source destination [DB index] [REPLACE]", "Copies a key."),
        Spec::new("move", 3, write | fast, move_key)
            .keys(Keys::FIRST)
            .global()
            .doc("key index", "Moves a key to another database."),
        Spec::new("keys", 2, read, keys).global().doc("pattern", "Lists the keys that match."),
        Spec::new("scan", -2, read, scan)
            .global()
            .doc("cursor [MATCH pattern] [COUNT count] [TYPE type]", "Lists keys in steps."),
        Spec::new("randomkey", 1, read, randomkey).global().doc("", "Names a random key."),
        Spec::new("dbsize", 1, read | fast, dbsize).global().doc("", "Counts the keys."),
        Spec::new("flushdb", -1, write, |ctx, args| flush(ctx, args, [ctx.caller.db]))
            .feeds(Feeds::Nothing)
            .global()
            .doc("[ASYNC|SYNC]", "Empties the database."),
        Spec::new("flushall", -1, write, |ctx, args| {
            flush(ctx, args, ctx.store.databases_in_use())
        })
        .feeds(Feeds::Nothing)
        .global()
        .doc("[ASYNC|SYNC]", "Empties every database."),
        Spec::new("swapdb", 3, write | fast, swapdb)
            .global()
            .doc("index index", "Exchanges the keys of two databases."),
    ]
}

fn del(ctx: &mut Ctx, args: Args) -> Outcome {
    ctx.out.count(args[1..].iter().filter(|key| ctx.store.delete(key)).count());
    Ok(())
}

fn exists(ctx: &mut Ctx, args: Args) -> Outcome {
    ctx.out.count(args[1..].iter().filter(|key| ctx.store.entry(key).is_some()).count());
    Ok(())
}

fn type_of(ctx: &mut Ctx, args: Args) -> Outcome {
    ctx.out.status(ctx.store.entry(args[1]).map_or("none", |entry| entry.value.kind().name()));
    Ok(())
}

fn rename(ctx: &mut Ctx, args: Args) -> Outcome {
    rename_key(ctx.store, args, true)?;
    ctx.out.ok();
    Ok(())
}

fn renamenx(ctx: &mut Ctx, args: Args) -> Outcome {
    ctx.out.int(rename_key(ctx.store, args, false)?.into());
    Ok(())
}

fn rename_key(store: &mut Store, args: Args, replace: bool) -> Outcome<bool> {
    let (old, new) = (args[1], args[2]);
    store.entry(old).ok_or(Halt::NO_SUCH_KEY)?;
    if old == new || (!replace && store.entry(new).is_some()) {
        return Ok(false);
    }
    Ok(store.take(old).map(|entry| store.put(new, entry)).is_some())
}

/// Runs `work` with another database selected.
fn in_db<R>(store: &mut Store, db: usize, work: impl FnOnce(&mut Store) -> R) -> R {
    let selected = std::mem::replace(&mut store.db, db);
    let result = work(store);
    store.db = selected;
    result
}

fn copy(ctx: &mut Ctx, args: Args) -> Outcome {
    let (source, destination, store) = (args[1], args[2], &mut *ctx.store);
    let (mut db, mut replace) = (store.db, false);
    let mut options = args[3..].iter();
    while let Some(option) = options.next() {
        if option.is("replace") {
            replace = true;
        } else {
            let index = options.next().filter(|_| option.is("db")).ok_or(Halt::SYNTAX)?;
            db = db_index(index, ctx.node)?;
        }
    }
    if db == store.db && source == destination {
        return Err(SAME_OBJECT);
    }
    let is_free = replace || in_db(store, db, |store| store.entry(destination).is_none());
    let mut entry = store.entry(source).filter(|_| is_free).map(Entry::cloned);
    if let Some(Entry { value: Value::List(list), .. }) = &mut entry {
        list.end_leases();
    }
    let copied = entry.map(|entry| in_db(store, db, |store| store.put(destination, entry)));
    ctx.out.int(copied.is_some().into());
    Ok(())
}

fn move_key(ctx: &mut Ctx, args: Args) -> Outcome {
    let (key, db, store) = (args[1], db_index(args[2], ctx.node)?, &mut *ctx.store);
    if db == store.db {
        return Err(SAME_OBJECT);
    }
    let is_free = in_db(store, db, |store| store.entry(key).is_none());
    let entry = is_free.then(|| store.take(key)).flatten();
    let moved = entry.map(|entry| in_db(store, db, |store| store.put(key, entry)));
    ctx.out.int(moved.is_some().into());
    Ok(())
}

/// The cursor is a slice's number above 32 bits for the place in that slice.
fn scan(ctx: &mut Ctx, args: Args) -> Outcome {
    let mut cursor = parse_cursor(args[1])?;
    let scan = Scan::parse(&args[2..], true, None, &ctx.node.config)?;
    let store = &*ctx.store;
    let mut met: Vec<(&[u8], Entry<&Value>)> = Vec::new();
    for part in store.parts(store.db).skip((cursor >> 32) as usize) {
        let entries = part.entries();
        let room = scan.count.saturating_sub(met.len());
        if room == 0 && !entries.is_empty() {
            break;
        }
        let (positions, next) = entries.scan_by_hash(cursor as u32, room);
        met.extend(positions.into_iter().map(|at| (entries.name_at(at), entries.entry_at(at))));
        if next != 0 {
            cursor = cursor >> 32 << 32 | u64::from(next);
            break;
        }
        cursor = ((cursor >> 32) + 1) << 32;
    }
    met.retain(|(key, entry)| {
        let is_of_type = scan.type_name.is_none_or(|name| name.is(entry.value.kind().name()));
        is_of_type && !entry.is_expired(store.now_ms) && scan.matches(key)
    });
    write_cursor(ctx.out, if cursor >> 32 < store.slices.len() as u64 { cursor } else { 0 });
    ctx.out.bulks(met.into_iter().map(|(key, _)| key));
    Ok(())
}

fn key_count(store: &Store) -> usize {
    store.parts(store.db).map(|part| part.entries().len()).sum()
}

fn randomkey(ctx: &mut Ctx, _: Args) -> Outcome {
    // Each miss removes an expired key, so this ends.
    while let Some(mut position) = fastrand::choice(0..key_count(ctx.store)) {
        let key = ctx.store.parts(ctx.store.db).find_map(|part| {
            let Some(further) = position.checked_sub(part.entries().len()) else {
                return Some(part.entries().at(position).0.to_vec());
            };
            position = further;
            None
        });
        if let Some(key) = key.filter(|key| ctx.store.entry(key).is_some()) {
            ctx.out.bulk(key);
            return Ok(());
        }
    }
    ctx.out.null();
    Ok(())
}

fn dbsize(ctx: &mut Ctx, _: Args) -> Outcome {
    ctx.out.count(key_count(ctx.store));
    Ok(())
}

fn flush(ctx: &mut Ctx, args: Args, dbs: impl IntoIterator<Item = usize>) -> Outcome {
    match args[1..] {
        [] => {}
        [mode] if mode.is("async") || mode.is("sync") => {}
        _ => return Err(Halt::SYNTAX),
    }
    let dbs = dbs.into_iter().inspect(|db| ctx.store.flush(*db));
    if dbs.min() == Some(0) {
        crate::command::families::queue::restore_configured_queues(ctx, args);
    }
    ctx.out.ok();
    Ok(())
}

fn swapdb(ctx: &mut Ctx, args: Args) -> Outcome {
    for (arg, which) in [(args[1], "first"), (args[2], "second")] {
        if !arg.int().is_ok_and(|index| i32::try_from(index).is_ok()) {
            return Err(Halt::error(format!("ERR invalid {which} DB index")));
        }
    }
    ctx.store.swap(db_index(args[1], ctx.node)?, db_index(args[2], ctx.node)?);
    ctx.out.ok();
    Ok(())
}
