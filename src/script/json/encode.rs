//! Lua values to JSON.

use mlua::{Error, Result, Table, Value};

use super::Settings;
use crate::script::library::{Call, MAX_DEPTH, Shape, as_number, each_pair, type_name};

pub fn encode(call: &Call, settings: &Settings) -> Result<Value> {
    let mut encoder = Encoder { call, settings, out: Vec::with_capacity(256) };
    encoder.value(&call.args[0], 0)?;
    call.lua.create_string(encoder.out).map(Value::String)
}

struct Encoder<'a> {
    call: &'a Call<'a>,
    settings: &'a Settings,
    out: Vec<u8>,
}

fn refusal(kind: &str, why: &str) -> Error {
    Error::runtime(format!("Cannot serialise {kind}: {why}"))
}

impl Encoder<'_> {
    fn value(&mut self, value: &Value, depth: usize) -> Result<()> {
        match value {
            Value::String(text) => self.string(&text.as_bytes()),
            Value::Table(table) => self.table(table, depth + 1)?,
            Value::Boolean(true) => self.out.extend_from_slice(b"true"),
            Value::Boolean(false) => self.out.extend_from_slice(b"false"),
            _ if value.is_nil() || value.is_null() => self.out.extend_from_slice(b"null"),
            _ => match as_number(value) {
                Some(number) => self.number(number)?,
                None => return Err(refusal(type_name(value), "type not supported")),
            },
        }
        self.call.budget.check_size(self.out.len())
    }

    fn string(&mut self, mut text: &[u8]) {
        let is_special = |byte: &u8| matches!(byte, ..0x20 | b'"' | b'\\' | b'/' | 0x7f);
        self.out.push(b'"');
        while let Some(at) = text.iter().position(is_special) {
            self.out.extend_from_slice(&text[..at]);
            self.out.push(b'\\');
            match text[at] {
                8 => self.out.push(b'b'),
                12 => self.out.push(b'f'),
                b'\t' => self.out.push(b't'),
                b'\n' => self.out.push(b'n'),
                b'\r' => self.out.push(b'r'),
                byte @ (b'"' | b'\\' | b'/') => self.out.push(byte),
                byte => self.out.extend_from_slice(format!("u{byte:04x}").as_bytes()),
            }
            text = &text[at + 1..];
        }
        self.out.extend_from_slice(text);
        self.out.push(b'"');
    }

    fn number(&mut self, number: f64) -> Result<()> {
        let precision = self.settings.precision.get();
        let whole = number as i64;
        if (whole as f64).to_bits() == number.to_bits()
            && whole.unsigned_abs() < 10u64.pow(precision as u32)
        {
            self.out.extend_from_slice(itoa::Buffer::new().format(whole).as_bytes());
        } else if number.is_finite() {
            self.out.extend_from_slice(significant_digits(number, precision).as_bytes());
        } else if self.settings.encode_invalid_numbers.get() {
            self.out.extend_from_slice(number.to_string().to_lowercase().as_bytes());
        } else {
            return Err(refusal("number", "must not be NaN or Inf"));
        }
        Ok(())
    }

    fn table(&mut self, table: &Table, depth: usize) -> Result<()> {
        if depth > self.settings.encode_max_depth.get().min(MAX_DEPTH) {
            return Err(Error::runtime(format!("Cannot serialise, excessive nesting ({depth})")));
        }
        let Some(len) = self.array_len(table)? else {
            return self.object(table, depth);
        };
        for index in 1..=len {
            self.out.push(if index == 1 { b'[' } else { b',' });
            self.value(&table.raw_get(index)?, depth)?;
        }
        self.out.push(b']');
        Ok(())
    }

    /// The length of a table that is to be an array. An empty one is an object.
    fn array_len(&self, table: &Table) -> Result<Option<usize>> {
        let Shape { pairs, last_index: Some(len @ 1..) } = Shape::of(table)? else {
            return Ok(None);
        };
        let (ratio, safe) = (self.settings.sparse_ratio.get(), self.settings.sparse_safe.get());
        if ratio == 0 || len <= safe.max(pairs * ratio) {
            Ok(Some(len))
        } else if self.settings.sparse_as_object.get() {
            Ok(None)
        } else {
            Err(refusal("table", "excessively sparse array"))
        }
    }

    fn object(&mut self, table: &Table, depth: usize) -> Result<()> {
        self.out.push(b'{');
        let start = self.out.len();
        each_pair(table, depth, |key, value| {
            if self.out.len() > start {
                self.out.push(b',');
            }
            self.key(&key)?;
            self.out.push(b':');
            self.value(&value, depth)
        })?;
        self.out.push(b'}');
        Ok(())
    }

    fn key(&mut self, key: &Value) -> Result<()> {
        match (key, as_number(key)) {
            (Value::String(text), _) => self.string(&text.as_bytes()),
            (_, Some(number)) => {
                self.out.push(b'"');
                self.number(number)?;
                self.out.push(b'"');
            }
            _ => return Err(refusal(type_name(key), "table key must be a number or string")),
        }
        Ok(())
    }
}

/// A finite number as C's `%.*g` writes it.
fn significant_digits(number: f64, precision: usize) -> String {
    let trim = |digits: &str| match digits.contains('.') {
        true => digits.trim_end_matches('0').trim_end_matches('.').to_owned(),
        false => digits.to_owned(),
    };
    let scientific = format!("{number:.*e}", precision - 1);
    let (digits, exponent) = scientific.split_once('e').expect("the format has an exponent");
    let exponent: isize = exponent.parse().expect("an exponent is an integer");
    match (precision - 1).checked_add_signed(-exponent) {
        Some(decimals) if exponent >= -4 => trim(&format!("{number:.decimals$}")),
        _ => format!("{}e{exponent:+03}", trim(digits)),
    }
}
