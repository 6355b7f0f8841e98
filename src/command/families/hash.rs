//! Hashes.

use crate::command::families::collection::{self, write_all, write_word};
use crate::command::families::string::pairs;
use crate::command::{Arg, Ctx, Flags, Halt, Outcome, Spec};
use crate::resp::number::WideFloat;
use crate::resp::{Args, Reply};
use crate::store::{Hash, Store, Word};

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

/// Sets fields, and returns how many of them are new.
fn set(store: &mut Store, key: &[u8], pairs: &[[&[u8]; 2]]) -> Outcome<usize> {
    Ok(store.upsert(key, |hash: &mut Hash| Some(hash.insert_all(pairs)))?.unwrap_or(0))
}

/// The value of the field in the second argument.
fn value<'a>(store: &'a mut Store, args: Args) -> Outcome<Option<Word<'a>>> {
    Ok(store.read::<Hash>(args[1])?.and_then(|hash| hash.get(args[2])))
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
    let old = value(ctx.store, args)?.map_or(Some(0), Word::int);
    let old = old.ok_or(Halt::fixed("ERR hash value is not an integer"))?;
    let new = old.checked_add(amount).ok_or(Halt::OVERFLOW)?;
    ctx.store.upsert(args[1], |hash: &mut Hash| Some(hash.insert(args[2], Word::Int(new))))?;
    ctx.out.int(new);
    Ok(())
}

fn hincrbyfloat(ctx: &mut Ctx, args: Args) -> Outcome {
    let amount = WideFloat::parse(args[3]).ok_or(Halt::NOT_FLOAT)?;
    if !amount.is_finite() {
        return Err(Halt::fixed("ERR value is NaN or Infinity"));
    }
    let old = value(ctx.store, args)?.unwrap_or(Word::Int(0)).with(WideFloat::parse);
    let old = old.ok_or(Halt::fixed("ERR hash value is not a float"))?;
    let sum = old.sum_text(amount).ok_or(Halt::NOT_FINITE)?;
    set(ctx.store, args[1], &[[args[2], sum.as_bytes()]])?;
    ctx.out.bulk(sum);
    Ok(())
}

fn hstrlen(ctx: &mut Ctx, args: Args) -> Outcome {
    ctx.out.count(value(ctx.store, args)?.map_or(0, Word::text_len));
    Ok(())
}

fn hgetall(ctx: &mut Ctx, args: Args) -> Outcome {
    write_all::<true>(ctx, args[1], Reply::map, |out, (field, value)| {
        write_word(out, field);
        write_word(out, value);
    })
}

fn hkeys(ctx: &mut Ctx, args: Args) -> Outcome {
    write_all::<true>(ctx, args[1], Reply::array, |out, (field, _)| write_word(out, field))
}

fn hvals(ctx: &mut Ctx, args: Args) -> Outcome {
    write_all::<true>(ctx, args[1], Reply::array, |out, (_, value)| write_word(out, value))
}
