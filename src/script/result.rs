//! Turns what a script returns into the reply to its client. No metamethod runs.

use mlua::{Lua, LuaString, Result, Table, Value};

use super::budget::Budget;
use super::library::{Shape, as_number, each_pair};
use crate::resp::{Protocol, Reply};

/// A table nested deeper is answered with an error in its place.
const MAX_DEPTH: usize = 256;

/// A field that makes a table something other than an array.
#[derive(Clone, Copy)]
enum Field {
    Error,
    Status,
    Double,
    BigNumber,
    Verbatim,
    Map,
    Set,
}

/// The fields in order of precedence, with their names as Lua strings.
pub struct Fields(Vec<(Field, LuaString)>);

impl Fields {
    pub fn new(lua: &Lua) -> Result<Self> {
        let names = [
            (Field::Error, "err"),
            (Field::Status, "ok"),
            (Field::Double, "double"),
            (Field::BigNumber, "big_number"),
            (Field::Verbatim, "verbatim_string"),
            (Field::Map, "map"),
            (Field::Set, "set"),
        ];
        let fields = names.into_iter().map(|(field, name)| Ok((field, lua.create_string(name)?)));
        fields.collect::<Result<_>>().map(Self)
    }
}

pub struct Writer<'a> {
    pub out: &'a mut Reply,
    /// How long `out` was before this reply.
    pub start: usize,
    pub fields: &'a Fields,
    pub budget: &'a Budget,
    /// What the script chose with `redis.setresp`.
    pub protocol: Protocol,
}

impl Writer<'_> {
    pub fn value(&mut self, value: &Value, depth: usize) -> Result<()> {
        match *value {
            Value::String(ref text) => self.out.bulk(text.as_bytes()),
            Value::Integer(whole) => self.out.int(whole),
            Value::Number(number) if number.abs() < -(i64::MIN as f64) => {
                self.out.int(number as i64)
            }
            Value::Number(_) => self.out.int(i64::MIN),
            Value::Boolean(truth) => match (self.protocol, self.out.protocol) {
                (Protocol::Resp2, _) if !truth => self.out.null(),
                (Protocol::Resp3, Protocol::Resp3) => {
                    self.out.raw(if truth { b"#t\r\n" } else { b"#f\r\n" });
                }
                _ => self.out.int(truth.into()),
            },
            Value::Table(_) if depth == MAX_DEPTH => self.out.error("ERR reached lua stack limit"),
            Value::Table(ref table) => self.table(table, depth + 1)?,
            _ => self.out.null(),
        }
        self.budget.check_size(self.out.bytes.len() - self.start)
    }

    fn table(&mut self, table: &Table, depth: usize) -> Result<()> {
        for (field, name) in &self.fields.0 {
            let value: Value = table.raw_get(name)?;
            if !value.is_nil() && self.field(*field, &value, depth)? {
                return Ok(());
            }
        }
        let (start, mut len) = (self.out.bytes.len(), 0);
        for element in table.sequence_values() {
            self.value(&element?, depth)?;
            len += 1;
        }
        self.out.insert_array(start, len);
        Ok(())
    }

    /// Writes nothing and returns false if the value has the wrong type for the field.
    fn field(&mut self, field: Field, value: &Value, depth: usize) -> Result<bool> {
        match (field, value, as_number(value)) {
            (Field::Error, Value::String(text), _) => self.out.error(error_line(&text.as_bytes())),
            (Field::Status, Value::String(text), _) => {
                self.out.status(until_zero(&text.as_bytes()))
            }
            (Field::Double, _, Some(number)) => self.out.double(number),
            (Field::BigNumber, Value::String(digits), _) => self.big_number(&digits.as_bytes()),
            (Field::Verbatim, Value::Table(parts), _) => return self.verbatim(parts),
            (Field::Map, Value::Table(map), _) => {
                self.out.map(Shape::of(map)?.pairs);
                each_pair(map, depth, |key, value| {
                    self.value(&key, depth)?;
                    self.value(&value, depth)
                })?;
            }
            (Field::Set, Value::Table(set), _) => {
                self.out.set(Shape::of(set)?.pairs);
                each_pair(set, depth, |member, _| self.value(&member, depth))?;
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn big_number(&mut self, digits: &[u8]) {
        let unbroken = |byte: &u8| if matches!(byte, b'\r' | b'\n') { b' ' } else { *byte };
        let digits: Vec<u8> = digits.iter().map(unbroken).collect();
        if self.out.is_resp3() {
            self.out.raw(&[b"(", &digits[..], b"\r\n"].concat());
        } else {
            self.out.bulk(digits);
        }
    }

    fn verbatim(&mut self, parts: &Table) -> Result<bool> {
        let (Value::String(format), Value::String(text)) =
            (parts.raw_get("format")?, parts.raw_get("string")?)
        else {
            return Ok(false);
        };
        let text = text.as_bytes();
        if self.out.is_resp3() {
            let header = format!("={}\r\n", text.len() + 4);
            let format = [&format.as_bytes()[..], b"   "].concat();
            self.out.raw(&[header.as_bytes(), &format[..3], b":", &text, b"\r\n"].concat());
        } else {
            self.out.bulk(text);
        }
        Ok(true)
    }
}

fn until_zero(text: &[u8]) -> &[u8] {
    &text[..memchr::memchr(0, text).unwrap_or(text.len())]
}

/// The part of a script's text that goes into an error reply.
pub fn error_line(text: &[u8]) -> &[u8] {
    let mut text = until_zero(text);
    while let [rest @ .., b'\r' | b'\n'] = text {
        text = rest;
    }
    text
}
