//! Strings as arrays of bits. Bit 0 is the highest bit of the first byte.

mod field;
mod range;

use crate::command::families::string::bytes;
use crate::command::{Ctx, Flags, Halt, Keys, Outcome, Spec};
use crate::resp::Args;
use crate::resp::number::parse_int;

const BAD_OFFSET: Halt = Halt::fixed("ERR bit offset is not an integer or out of range");

pub fn specs() -> Vec<Spec> {
    let (plain, fast, grows) = (Flags::empty(), Flags::FAST, Flags::GROWS);
    vec![
        Spec::reading("getbit", 3, fast, getbit).doc("key offset", "Gives one bit of a string."),
        Spec::writing("setbit", 4, grows, setbit)
            .doc("key offset 0|1", "Sets one bit of a string and gives the old one."),
        Spec::reading("bitcount", -2, plain, range::bitcount)
            .doc("key [start [end [BYTE|BIT]]]", "Counts the bits that are set."),
        Spec::reading("bitpos", -3, plain, range::bitpos)
            .doc("key 0|1 [start [end [BYTE|BIT]]]", "Finds the first bit with a value."),
        Spec::writing("bitop", -4, grows, bitop)
            .keys(Keys::range(2, -1))
            .doc("AND|OR|XOR|NOT destination key [key ...]", "Combines strings bit by bit."),
        Spec::writing("bitfield", -2, grows, |ctx, args| field::bitfield(ctx, args, true)).doc(
            "key [GET type offset|SET type offset value|INCRBY type offset amount|OVERFLOW \
             WRAP|SAT|FAIL] ...",
            "Reads and changes integers of any width inside a string.",
        ),
        Spec::reading("bitfield_ro", -2, fast, |ctx, args| field::bitfield(ctx, args, false))
            .doc("key [GET type offset ...]", "Reads integers of any width inside a string."),
    ]
}

/// A place in bits, given as a number of `unit_bits`, inside the longest string allowed.
fn offset(ctx: &Ctx, text: &[u8], unit_bits: u32) -> Outcome<usize> {
    let offset = parse_int(text).and_then(|units| units.checked_mul(unit_bits.into()));
    // The limit may have been higher when the log was written.
    let fits = |at: &usize| at / 8 < ctx.node.config.proto_max_bulk_len || ctx.store.replaying;
    offset.and_then(|at| usize::try_from(at).ok()).filter(fits).ok_or(BAD_OFFSET)
}

/// Adds zeros until the string has `len_bits`, and says whether that took any.
fn extend(text: &mut Vec<u8>, len_bits: usize) -> Outcome<bool> {
    let missing = len_bits.div_ceil(8).saturating_sub(text.len());
    text.try_reserve(missing).map_err(|_| BAD_OFFSET)?;
    text.resize(text.len() + missing, 0);
    Ok(missing > 0)
}

fn mask(at: usize) -> u8 {
    0x80 >> (at % 8)
}

/// Bits past the end are clear.
fn is_set(text: &[u8], at: usize) -> bool {
    text.get(at / 8).is_some_and(|byte| byte & mask(at) != 0)
}

fn getbit(ctx: &mut Ctx, args: Args) -> Outcome {
    let at = offset(ctx, args[2], 1)?;
    ctx.out.int(is_set(bytes::read(ctx.store, args[1])?.unwrap_or_default(), at).into());
    Ok(())
}

fn setbit(ctx: &mut Ctx, args: Args) -> Outcome {
    let at = offset(ctx, args[2], 1)?;
    let Some(bit @ (0 | 1)) = parse_int(args[3]) else {
        return Err(Halt::fixed("ERR bit is not an integer or out of range"));
    };
    ctx.store.edit_bytes(args[1], at / 8..at / 8 + 1, |text| -> Outcome<bool> {
        let (has_grown, old) = (extend(text, at + 1)?, i64::from(is_set(text, at)));
        if old != bit {
            text[at / 8] ^= mask(at);
        }
        ctx.out.int(old);
        Ok(has_grown || old != bit)
    })??;
    Ok(())
}

fn bitop(ctx: &mut Ctx, args: Args) -> Outcome {
    let sources = &args[3..];
    let result = match &args[1].to_ascii_lowercase()[..] {
        b"and" => combine(ctx, sources, |left, right| left & right)?,
        b"or" => combine(ctx, sources, |left, right| left | right)?,
        b"xor" => combine(ctx, sources, |left, right| left ^ right)?,
        b"not" if sources.len() > 1 => {
            return Err(Halt::fixed("ERR BITOP NOT must be called with a single source key."));
        }
        b"not" => {
            let text = bytes::read(ctx.store, sources[0])?.unwrap_or_default();
            text.iter().map(|byte| !byte).collect()
        }
        _ => return Err(Halt::SYNTAX),
    };
    ctx.out.count(result.len());
    ctx.store.delete(args[2]);
    bytes::edit(ctx.store, args[2], |text| {
        *text = result;
        !text.is_empty()
    })?;
    Ok(())
}

/// Folds the strings into one, as if zeros made them all as long as the longest.
fn combine(ctx: &mut Ctx, keys: Args, operator: impl Fn(u8, u8) -> u8) -> Outcome<Vec<u8>> {
    let mut result = bytes::read(ctx.store, keys[0])?.unwrap_or_default().to_vec();
    for key in &keys[1..] {
        let text = bytes::read(ctx.store, key)?.unwrap_or_default();
        result.resize(result.len().max(text.len()), 0);
        let (shared, rest) = result.split_at_mut(text.len());
        shared.iter_mut().zip(text).for_each(|(byte, other)| *byte = operator(*byte, *other));
        rest.iter_mut().for_each(|byte| *byte = operator(*byte, 0));
    }
    Ok(result)
}
