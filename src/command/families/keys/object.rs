//! OBJECT and MEMORY USAGE: how a value is stored.

use crate::command::{Arg, Ctx, Flags, Halt, Keys, Outcome, Spec};
use crate::resp::Args;
use crate::resp::number::parse_int;
use crate::store::{Encoding, Value, Word};

/// What a table spends on a name beside its bytes: its place in a page and its slot in the index.
const ROW_BYTES: usize = 16;
/// What a packed collection spends on an element beside its bytes.
const PACKED_BYTES: usize = 2;
/// What a large sorted set spends on a member's place in the order.
const RANK_BYTES: usize = 18;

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
    ctx.out.bulk_or_null(ctx.store.entry(args[2]).map(|entry| encoding_of(entry.value)));
    Ok(())
}

/// By Redis's default thresholds.
fn encoding_of(value: &Value) -> &'static str {
    let name = |encoding, table| match encoding {
        Encoding::Intset => "intset",
        Encoding::Listpack => "listpack",
        Encoding::Table => table,
    };
    match value {
        Value::String(text) if parse_int(text).is_some() => "int",
        Value::String(text) if text.len() <= 44 => "embstr",
        Value::String(_) => "raw",
        Value::List(list) if list.len() <= 4096 && value_bytes(value, list.len()) <= 8192 => {
            "listpack"
        }
        Value::List(_) => "quicklist",
        Value::Hash(hash) => name(hash.encoding(), "hashtable"),
        Value::Set(set) => name(set.encoding(), "hashtable"),
        Value::Zset(zset) => name(zset.encoding(), "skiplist"),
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
    let key_bytes = ROW_BYTES + size_of::<Value>() + args[2].len();
    match ctx.store.entry(args[2]) {
        Some(entry) => ctx.out.count(key_bytes + value_bytes(entry.value, samples)),
        None => ctx.out.null(),
    }
    Ok(())
}

/// Scales the size of the first `samples` elements up to all of them.
fn value_bytes(value: &Value, samples: usize) -> usize {
    let beside = |encoding| if encoding == Encoding::Table { ROW_BYTES } else { PACKED_BYTES };
    let pair = |(name, value): (Word, Word)| name.packed_len() + value.packed_len();
    let sizes: Box<dyn Iterator<Item = usize>> = match value {
        Value::String(text) => return text.len(),
        Value::List(list) => {
            Box::new(list.iter().map(|element| element.packed_len() + PACKED_BYTES))
        }
        Value::Hash(hash) => Box::new(hash.iter().map(|it| pair(it) + 1 + beside(hash.encoding()))),
        Value::Set(set) => Box::new(set.iter().map(|it| pair(it) + beside(set.encoding()))),
        Value::Zset(zset) => {
            let ranked = if zset.encoding() == Encoding::Table { RANK_BYTES } else { 0 };
            let each = size_of::<f64>() + beside(zset.encoding()) + ranked;
            Box::new(zset.iter().map(move |(member, _)| member.len() + each))
        }
        Value::Stream(stream) => return stream.size_bytes(),
    };
    let sampled_bytes: usize = sizes.take(samples).sum();
    sampled_bytes.saturating_mul(value.size()) / samples.min(value.size()).max(1)
}
