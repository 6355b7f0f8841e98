//! The `bit` library: operations on 32-bit integers, with signed results.

use mlua::Result;

use super::library::{Call, Library};

pub fn define(library: &Library) -> Result<()> {
    let unary =
        |name, apply: fn(i32) -> i32| library.define(name, move |call| word(call, 0).map(apply));
    unary("tobit", |word| word)?;
    unary("bnot", |word| !word)?;
    unary("bswap", i32::swap_bytes)?;

    let fold = |name, apply: fn(i32, i32) -> i32| {
        library.define(name, move |call| {
            (1..call.args.len()).try_fold(word(call, 0)?, |all, at| Ok(apply(all, word(call, at)?)))
        })
    };
    fold("band", |left, right| left & right)?;
    fold("bor", |left, right| left | right)?;
    fold("bxor", |left, right| left ^ right)?;

    let shift = |name, apply: fn(i32, u32) -> i32| {
        library.define(name, move |call| Ok(apply(word(call, 0)?, word(call, 1)? as u32 & 31)))
    };
    shift("lshift", |word, by| word << by)?;
    shift("rshift", |word, by| (word as u32 >> by) as i32)?;
    shift("arshift", |word, by| word >> by)?;
    shift("rol", i32::rotate_left)?;
    shift("ror", i32::rotate_right)?;

    library.define("tohex", to_hex)
}

/// The argument, rounded and taken modulo 2^32.
fn word(call: &Call, at: usize) -> Result<i32> {
    Ok(call.number(at)?.round_ties_even().rem_euclid(4_294_967_296.0) as u32 as i32)
}

/// A negative number of digits asks for upper case.
fn to_hex(call: &Call) -> Result<String> {
    let digits = if call.args.len() > 1 { word(call, 1)? } else { 8 };
    let hex = format!("{:08x}", word(call, 0)?);
    let kept = &hex[8 - digits.unsigned_abs().min(8) as usize..];
    Ok(if digits < 0 { kept.to_uppercase() } else { kept.into() })
}
