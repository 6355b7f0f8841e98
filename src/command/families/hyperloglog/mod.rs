//! HyperLogLogs, which estimate how many different elements they were given. Each is a string
//! with the bytes that Redis would have, so a value can move between the two.

mod estimate;
mod sketch;
mod sparse;

use self::estimate::{Histogram, REGISTERS, observe};
use self::sketch::{CACHE_AT, Sketch, SketchMut};
use crate::command::families::string::bytes;
use crate::command::machinery::dispatch::check_disk;
use crate::command::{Ctx, Flags, Keys, Outcome, Spec};
use crate::resp::Args;
use crate::store::Store;

pub fn specs() -> Vec<Spec> {
    vec![
        Spec::writing("pfadd", -2, Flags::GROWS | Flags::FAST, pfadd)
            .doc("key [element ...]", "Adds elements to a HyperLogLog."),
        Spec::reading("pfcount", -2, Flags::CACHES, pfcount)
            .keys(Keys::EVERY)
            .doc("key [key ...]", "Estimates how many different elements were added."),
        Spec::writing("pfmerge", -2, Flags::GROWS, pfmerge)
            .keys(Keys::EVERY)
            .doc("destination [source ...]", "Adds HyperLogLogs to another."),
    ]
}

fn read<'a>(store: &'a mut Store, key: &[u8]) -> Outcome<Option<Sketch<'a>>> {
    bytes::read(store, key)?.map(Sketch::open).transpose()
}

/// Runs `edit`, which says whether it changed anything. Making the key also counts as a change.
fn upsert(
    store: &mut Store,
    key: &[u8],
    edit: impl FnOnce(&mut SketchMut) -> bool,
) -> Outcome<bool> {
    let is_new = bytes::read(store, key)?.is_none();
    bytes::edit(store, key, |text| {
        let mut sketch = if is_new { SketchMut::create(text) } else { SketchMut::open(text)? };
        let has_changed = edit(&mut sketch) || is_new;
        if has_changed {
            sketch.forget_count();
        }
        Ok(has_changed)
    })?
}

fn pfadd(ctx: &mut Ctx, args: Args) -> Outcome {
    let has_changed = upsert(ctx.store, args[1], |sketch| {
        let observations = args[2..].iter().map(|element| observe(element));
        observations.filter(|(register, rank)| sketch.raise(*register, *rank)).count() > 0
    })?;
    ctx.out.int(has_changed.into());
    Ok(())
}

/// The highest rank of each register, and whether any of the keys is dense.
fn union(store: &mut Store, keys: Args) -> Outcome<(Vec<u8>, bool)> {
    let (mut ranks, mut any_dense) = (vec![0; REGISTERS], false);
    for key in keys {
        if let Some(sketch) = read(store, key)? {
            any_dense |= sketch.is_dense();
            sketch.for_each(|register, rank| ranks[register] = rank.max(ranks[register]))?;
        }
    }
    Ok((ranks, any_dense))
}

fn pfcount(ctx: &mut Ctx, args: Args) -> Outcome {
    let count = match args[1..] {
        [key] => count_one(ctx, key)?,
        _ => {
            let mut histogram = Histogram::default();
            let (ranks, _) = union(ctx.store, &args[1..])?;
            ranks.into_iter().filter(|rank| *rank > 0).for_each(|rank| histogram.add(rank));
            histogram.estimate()
        }
    };
    ctx.out.int(count);
    Ok(())
}

/// Keeps the count in the value's header. Clients can read those bytes, so the change is logged,
/// and left out when the log has no room.
fn count_one(ctx: &mut Ctx, key: &[u8]) -> Outcome<i64> {
    let Some(sketch) = read(ctx.store, key)? else {
        return Ok(0);
    };
    if let Some(count) = sketch.cached_count() {
        return Ok(count);
    }
    let mut histogram = Histogram::default();
    sketch.for_each(|_, rank| histogram.add(rank))?;
    let count = histogram.estimate();
    let (mut digits, cache) = (itoa::Buffer::new(), count.to_le_bytes());
    let change = [b"SETRANGE", key, digits.format(CACHE_AT).as_bytes(), &cache];
    if check_disk(ctx, &change, 0).is_ok() {
        bytes::edit(ctx.store, key, |text| {
            text[CACHE_AT..][..cache.len()].copy_from_slice(&cache);
            true
        })?;
        ctx.store.journal_as(&change);
    }
    Ok(count)
}

fn pfmerge(ctx: &mut Ctx, args: Args) -> Outcome {
    let (ranks, any_dense) = union(ctx.store, &args[1..])?;
    upsert(ctx.store, args[1], |sketch| {
        if any_dense {
            sketch.make_dense();
        }
        for (register, rank) in ranks.into_iter().enumerate().filter(|(_, rank)| *rank > 0) {
            sketch.raise(register, rank);
        }
        true
    })?;
    ctx.out.ok();
    Ok(())
}
