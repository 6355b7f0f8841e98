//! The `cjson` library and its settings, which last until another user runs a script.

mod decode;
mod encode;

use std::cell::Cell;
use std::ops::RangeInclusive;
use std::rc::Rc;

use mlua::{Result, Value};

use super::library::{Call, Library, MAX_DEPTH, Reset};

#[derive(Default)]
struct Settings {
    encode_max_depth: Cell<usize>,
    decode_max_depth: Cell<usize>,
    precision: Cell<usize>,
    /// An array is too sparse when its last index is past `sparse_safe` and more than
    /// `sparse_ratio` times its number of elements. It is then an object, or an error.
    sparse_as_object: Cell<bool>,
    sparse_ratio: Cell<usize>,
    sparse_safe: Cell<usize>,
    encode_invalid_numbers: Cell<bool>,
    decode_invalid_numbers: Cell<bool>,
    /// Has no effect.
    keep_buffer: Cell<bool>,
}

const ANY_COUNT: RangeInclusive<usize> = 0..=i32::MAX as usize;
const ANY_DEPTH: RangeInclusive<usize> = 1..=i32::MAX as usize;

impl Settings {
    fn reset(&self) {
        self.encode_max_depth.set(MAX_DEPTH);
        self.decode_max_depth.set(MAX_DEPTH);
        self.precision.set(14);
        self.sparse_as_object.set(false);
        self.sparse_ratio.set(2);
        self.sparse_safe.set(10);
        self.encode_invalid_numbers.set(false);
        self.decode_invalid_numbers.set(true);
        self.keep_buffer.set(true);
    }
}

pub fn define(library: &Library) -> Result<Reset> {
    let settings = Rc::new(Settings::default());
    settings.reset();
    let to_reset = settings.clone();
    let define = |name, body: fn(&Call, &Settings) -> Result<Value>| {
        let settings = settings.clone();
        library.define(name, move |call| body(call, &settings))
    };
    define("encode", |call, all| one_argument(call).and_then(|()| encode::encode(call, all)))?;
    define("decode", |call, all| one_argument(call).and_then(|()| decode::decode(call, all)))?;
    define("encode_max_depth", |call, all| count(call, 0, &all.encode_max_depth, ANY_DEPTH))?;
    define("decode_max_depth", |call, all| count(call, 0, &all.decode_max_depth, ANY_DEPTH))?;
    define("encode_number_precision", |call, all| count(call, 0, &all.precision, 1..=14))?;
    define("encode_invalid_numbers", |call, all| switch(call, &all.encode_invalid_numbers))?;
    define("decode_invalid_numbers", |call, all| switch(call, &all.decode_invalid_numbers))?;
    define("encode_keep_buffer", |call, all| switch(call, &all.keep_buffer))?;
    library.define("encode_sparse_array", move |call| {
        Ok((
            switch(call, &settings.sparse_as_object)?,
            count(call, 1, &settings.sparse_ratio, ANY_COUNT)?,
            count(call, 2, &settings.sparse_safe, ANY_COUNT)?,
        ))
    })?;
    library.table.raw_set("null", Value::NULL)?;
    Ok(Rc::new(move || to_reset.reset()))
}

fn one_argument(call: &Call) -> Result<()> {
    if call.args.len() == 1 { Ok(()) } else { Err(call.bad_argument(0, "expected 1 argument")) }
}

/// Changes a setting if the argument is given, and returns it.
fn count(
    call: &Call,
    at: usize,
    setting: &Cell<usize>,
    range: RangeInclusive<usize>,
) -> Result<Value> {
    let wanted = usize::try_from(call.int_or(at, setting.get() as i64)?).ok();
    setting.set(wanted.filter(|wanted| range.contains(wanted)).ok_or_else(|| {
        let (least, most) = range.into_inner();
        call.bad_argument(at, format_args!("expected integer between {least} and {most}"))
    })?);
    Ok(Value::Integer(setting.get() as i64))
}

fn switch(call: &Call, setting: &Cell<bool>) -> Result<Value> {
    match call.given(0) {
        None => {}
        Some(Value::Boolean(on)) => setting.set(*on),
        Some(_) => match &*call.bytes(0)? {
            word @ (b"on" | b"off") => setting.set(word == b"on"),
            other => {
                let why = format!("invalid option '{}'", other.escape_ascii());
                return Err(call.bad_argument(0, why));
            }
        },
    }
    Ok(Value::Boolean(setting.get()))
}
