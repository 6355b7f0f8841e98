//! Turns the answer to a script's command into a Lua value.

use mlua::{IntoLua, Lua, Result, Table, Value};

use super::failure::error_table;
use crate::resp::number::parse_int;

/// Reads a reply that this server wrote, which is therefore whole, well formed and shallow.
pub struct Answer<'a> {
    pub lua: &'a Lua,
    pub rest: &'a [u8],
}

impl<'a> Answer<'a> {
    fn take(&mut self, len: usize) -> &'a [u8] {
        let taken = &self.rest[..len];
        self.rest = &self.rest[len + 2..];
        taken
    }

    pub fn value(&mut self) -> Result<Value> {
        let lua = self.lua;
        let end = self.rest.iter().position(|byte| *byte == b'\r');
        let line = self.take(end.expect("a reply has whole lines"));
        let (marker, text) = (line[0], &line[1..]);
        let int = || parse_int(text).expect("a reply has valid integers");
        match marker {
            b':' => Ok(Value::Integer(int())),
            b'$' | b'*' if text == b"-1" => Ok(Value::Boolean(false)),
            b'$' => lua.create_string(self.take(int() as usize)).map(Value::String),
            b'+' => self.wrap("ok", lua.create_string(text)?),
            b'-' => error_table(lua, text).map(Value::Table),
            b'_' => Ok(Value::Nil),
            b'#' => Ok(Value::Boolean(text == b"t")),
            b',' => self.wrap("double", String::from_utf8_lossy(text).parse().unwrap_or(f64::NAN)),
            b'%' => self.pairs(int(), Self::value).and_then(|map| self.wrap("map", map)),
            b'~' => {
                let set = self.pairs(int(), |_| Ok(Value::Boolean(true)))?;
                self.wrap("set", set)
            }
            b'=' => {
                let text = self.take(int() as usize);
                let format = ("format", lua.create_string(&text[..3])?);
                let string = ("string", lua.create_string(&text[4..])?);
                self.wrap("verbatim_string", lua.create_table_from([format, string])?)
            }
            _ => self.array(int() as usize),
        }
    }

    fn wrap(&self, field: &str, value: impl IntoLua) -> Result<Value> {
        self.lua.create_table_from([(field, value)]).map(Value::Table)
    }

    fn array(&mut self, len: usize) -> Result<Value> {
        let table = self.lua.create_table_with_capacity(len, 0)?;
        for index in 1..=len {
            table.raw_seti(index, self.value()?)?;
        }
        Ok(Value::Table(table))
    }

    fn pairs(&mut self, len: i64, value: fn(&mut Self) -> Result<Value>) -> Result<Table> {
        let table = self.lua.create_table()?;
        for _ in 0..len {
            table.raw_set(self.value()?, value(self)?)?;
        }
        Ok(table)
    }
}
