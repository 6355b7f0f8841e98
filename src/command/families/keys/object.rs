//! OBJECT and MEMORY USAGE: how a value is stored.

use crate::command::families::collection::Collection;
use crate::command::families::set::is_small_integers;
use crate::command::{Arg, Ctx, Flags, Halt, Keys, Outcome, Spec};
use crate::resp::Args;
use crate::resp::number::parse_int;
use crate::store::{Entry, Value};

/// What the allocator adds to each allocation, roughly.
const ALLOCATION_BYTES: usize = 16;
/// A table's entry and its slot in the index, without the value.
const SLOT_BYTES: usize = size_of::<Vec<u8>>() + 12 + ALLOCATION_BYTES;

pub fn specs() -> Vec<Spec> {
    let on_key = |name, arity, handler| {
        Spec::reading(name, arity, Flags::empty(), handler).keys(Keys::range(2, 2))
    };
    vec![
        on_key("object|encoding", 3, encoding)
            .doc("key", "Names the encoding that Redis would choose for the value."),
        on_key("object|refcount", 3, refcount).doc("key", "Answers 1 if the key exists."),
        on_key("memory|usage", -3, usage)
            .doc("key [SAMPLES count]", "Estimates the bytes that a key takes."),
    ]
}

fn encoding(ctx: &mut Ctx, args: Args) -> Outcome {
    ctx.out.bulk_or_null(ctx.store.entry(args[2]).map(|entry| encoding_of(&entry.value)));
    Ok(())
}

/// By Redis's default thresholds.
fn encoding_of(value: &Value) -> &'static str {
    let short = |bytes: &[u8]| bytes.len() <= 64;
    match value {
        Value::String(text) if parse_int(text).is_some() => "int",
        Value::String(text) if text.len() <= 44 => "embstr",
        Value::String(_) => "raw",
        Value::List(list) if list.len() <= 4096 && value_bytes(value, list.len()) <= 8192 => {
            "listpack"
        }
        Value::List(_) => "quicklist",
        Value::Hash(hash) if hash.is_small() && hash.iter().all(|(k, v)| short(k) && short(v)) => {
            "listpack"
        }
        Value::Set(set) if is_small_integers(set) => "intset",
        Value::Set(set) if set.is_small() && set.iter().all(|(it, ())| short(it)) => "listpack",
        Value::Hash(_) | Value::Set(_) => "hashtable",
        Value::Zset(zset) if zset.is_small() && zset.iter().all(|(it, _)| short(it)) => "listpack",
        Value::Zset(_) => "skiplist",
        Value::Stream(_) => "stream",
    }
}

fn refcount(ctx: &mut Ctx, args: Args) -> Outcome {
    match ctx.store.entry(args[2]) {
        Some(_) => ctx.out.int(1),
        None => ctx.out.null(),
    }
    Ok(())
}

fn usage(ctx: &mut Ctx, args: Args) -> Outcome {
    let mut samples = 5;
    for option in args[3..].chunks(2) {
        samples = match option {
            [name, count] if name.is("samples") => match count.int()? {
                ..0 => return Err(Halt::SYNTAX),
                0 => usize::MAX,
                count => count as usize,
            },
            _ => return Err(Halt::SYNTAX),
        };
    }
    let key_bytes = SLOT_BYTES + size_of::<Entry>() + args[2].len();
    match ctx.store.entry(args[2]) {
        Some(entry) => ctx.out.count(key_bytes + value_bytes(&entry.value, samples)),
        None => ctx.out.null(),
    }
    Ok(())
}

/// Scales the size of the first `samples` elements up to all of them.
fn value_bytes(value: &Value, samples: usize) -> usize {
    let boxed = |bytes: usize| size_of::<Vec<u8>>() + ALLOCATION_BYTES + bytes;
    let sizes: Box<dyn Iterator<Item = usize>> = match value {
        Value::String(text) => return boxed(text.len()),
        Value::List(list) => Box::new(list.iter().map(|element| element.len() + 2)),
        Value::Hash(hash) => Box::new(
            hash.iter().map(|(field, value)| SLOT_BYTES + field.len() + boxed(value.len())),
        ),
        Value::Set(set) => Box::new(set.iter().map(|(member, ())| SLOT_BYTES + member.len())),
        Value::Zset(zset) => {
            Box::new(zset.iter().map(|(member, _)| SLOT_BYTES + boxed(member.len() * 2 + 8)))
        }
        Value::Stream(stream) => return stream.size_bytes(),
    };
    let sampled_bytes: usize = sizes.take(samples).sum();
    boxed(sampled_bytes.saturating_mul(value.size()) / samples.min(value.size()).max(1))
}
