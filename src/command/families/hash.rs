//! Hashes.

use crate::command::families::collection::{self, Collection};
use crate::command::families::string::pairs;
use crate::command::{Arg, Ctx, Flags, Halt, Outcome, Spec};
use crate::resp::number::{WideFloat, parse_int};
use crate::resp::{Args, Reply};
use crate::store::{Hash, Store};

/// Redis keeps a hash in insertion order up to this size.
const SMALL_FIELDS: usize = 512;

pub fn specs() -> Vec<Spec> {
    let (plain, fast, grows) = (Flags::empty(), Flags::FAST, Flags::GROWS | Flags::FAST);
    vec![
        Spec::writing("hset", -4, grows, hset)
            .doc("key field value [field value ...]", "Sets fields."),
        Spec::writing("hmset", -4, grows, hmset)
            .doc("key field value [field value ...]", "Sets fields, and answers OK."),
        Spec::writing("hsetnx", 4, grows, hsetnx).doc("key field value", "Sets a missing field."),
        Spec::writing("hdel", -3, fast, collection::remove::<Hash>)
            .doc("key field [field ...]", "Removes fields."),
        Spec::writing("hincrby", 4, grows, hincrby).doc("key field amount", "Adds to a field."),
        Spec::writing("hincrbyfloat", 4, grows, hincrbyfloat)
            .doc("key field amount", "Adds a float to a field."),
        Spec::reading("hget", 3, fast, collection::get::<Hash>).doc("key field", "Gives a value."),
        Spec::reading("hmget", -3, fast, collection::get_many::<Hash>)
            .doc("key field [field ...]", "Gives values."),
        Spec::reading("hexists", 3, fast, collection::contains::<Hash>)
            .doc("key field", "Tells whether a field exists."),
        Spec::reading("hlen", 2, fast, collection::len::<Hash>).doc("key", "Counts the fields."),
        Spec::reading("hstrlen", 3, fast, hstrlen).doc("key field", "Gives the length of a value."),
        Spec::reading("hgetall", 2, plain, hgetall).doc("key", "Gives every field and value."),
        Spec::reading("hkeys", 2, plain, hkeys).doc("key", "Gives every field."),
        Spec::reading("hvals", 2, plain, hvals).doc("key", "Gives every value."),
        Spec::reading("hrandfield", -2, plain, collection::random::<Hash>)
            .doc("key [count [WITHVALUES]]", "Gives random fields."),
        Spec::reading("hscan", -3, plain, collection::scan::<Hash>).doc(
            "key cursor [MATCH pattern] [COUNT count] [NOVALUES]",
            "Lists fields and values in steps.",
        ),
    ]
}

impl Collection for Hash {
    type Extra = Vec<u8>;
    const WITH_EXTRAS: Option<&str> = Some("withvalues");
    const WITHOUT_EXTRAS: Option<&str> = Some("novalues");

    fn members(&self) -> &Self {
        self
    }

    fn remove_member(&mut self, field: &[u8]) -> bool {
        if self.is_small() { self.remove_in_order(field) } else { self.remove(field) }.is_some()
    }

    fn write_extra(out: &mut Reply, value: &Vec<u8>) {
        out.bulk(value);
    }

    fn is_small(&self) -> bool {
        self.len() <= SMALL_FIELDS
    }
}

/// Sets fields, and returns how many of them are new.
fn set(store: &mut Store, key: &[u8], pairs: &[[&[u8]; 2]]) -> Outcome<usize> {
    let added = store.upsert(key, |hash: &mut Hash| {
        let old_values = pairs.iter().map(|[field, value]| hash.insert(field, value.to_vec()));
        Some(old_values.filter(Option::is_none).count())
    })?;
    Ok(added.unwrap_or(0))
}

/// The value of the field in the second argument.
fn value<'a>(store: &'a mut Store, args: Args) -> Outcome<Option<&'a [u8]>> {
    Ok(store.read::<Hash>(args[1])?.and_then(|hash| hash.get(args[2])).map(Vec::as_slice))
}

fn hset(ctx: &mut Ctx, args: Args) -> Outcome {
    ctx.out.count(set(ctx.store, args[1], pairs(args, 2)?)?);
    Ok(())
}

fn hmset(ctx: &mut Ctx, args: Args) -> Outcome {
    set(ctx.store, args[1], pairs(args, 2)?)?;
    ctx.out.ok();
    Ok(())
}

fn hsetnx(ctx: &mut Ctx, args: Args) -> Outcome {
    if value(ctx.store, args)?.is_none() {
        return hset(ctx, args);
    }
    ctx.out.int(0);
    Ok(())
}

fn hincrby(ctx: &mut Ctx, args: Args) -> Outcome {
    let amount = args[3].int()?;
    let old = value(ctx.store, args)?.map_or(Some(0), parse_int);
    let old = old.ok_or(Halt::fixed("ERR hash value is not an integer"))?;
    let new = old.checked_add(amount).ok_or(Halt::OVERFLOW)?;
    set(ctx.store, args[1], &[[args[2], itoa::Buffer::new().format(new).as_bytes()]])?;
    ctx.out.int(new);
    Ok(())
}

fn hincrbyfloat(ctx: &mut Ctx, args: Args) -> Outcome {
    let amount = WideFloat::parse(args[3]).ok_or(Halt::NOT_FLOAT)?;
    if !amount.is_finite() {
        return Err(Halt::fixed("ERR value is NaN or Infinity"));
    }
    let old = WideFloat::parse(value(ctx.store, args)?.unwrap_or(b"0"));
    let old = old.ok_or(Halt::fixed("ERR hash value is not a float"))?;
    let sum = old.sum_text(amount).ok_or(Halt::NOT_FINITE)?;
    set(ctx.store, args[1], &[[args[2], sum.as_bytes()]])?;
    ctx.out.bulk(sum);
    Ok(())
}

fn hstrlen(ctx: &mut Ctx, args: Args) -> Outcome {
    ctx.out.count(value(ctx.store, args)?.map_or(0, <[u8]>::len));
    Ok(())
}

fn hgetall(ctx: &mut Ctx, args: Args) -> Outcome {
    collection::write_all::<Hash>(ctx, args[1], Reply::map, |out, (field, value)| {
        out.bulk(field);
        out.bulk(value);
    })
}

fn hkeys(ctx: &mut Ctx, args: Args) -> Outcome {
    collection::write_all::<Hash>(ctx, args[1], Reply::array, |out, (field, _)| out.bulk(field))
}

fn hvals(ctx: &mut Ctx, args: Args) -> Outcome {
    collection::write_all::<Hash>(ctx, args[1], Reply::array, |out, (_, value)| out.bulk(value))
}
