//! Turns the answer to a script's command into a Lua value.

use mlua::{IntoLua, Lua, Result, Table, Value};

use super::failure::error_table;
use super::library::{Pushed, pushed_string};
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

    #[inline]
    pub fn value(&mut self) -> Result<Pushed<'a>> {
        let end = self.rest.iter().position(|byte| *byte == b'\r');
        match self.take(end.expect("a reply has whole lines")) {
            b"$-1" | b"*-1" => Ok(Pushed::Right(Value::Boolean(false))),
            [b':', text @ ..] => Ok(Pushed::Right(Value::Integer(integer(text)))),
            [b'$', len @ ..] => pushed_string(self.lua, self.take(integer(len) as usize)),
            line => self.other(line[0], &line[1..]).map(Pushed::Right),
        }
    }

    fn other(&mut self, marker: u8, text: &[u8]) -> Result<Value> {
        let (lua, int) = (self.lua, || integer(text));
        match marker {
            b'+' => self.wrap("ok", pushed_string(lua, text)?),
            b'-' => error_table(lua, text).map(Value::Table),
            b'_' => Ok(Value::Nil),
            b'#' => Ok(Value::Boolean(text == b"t")),
            b',' => self.wrap("double", String::from_utf8_lossy(text).parse().unwrap_or(f64::NAN)),
            b'%' => self.pairs(int(), Self::value).and_then(|map| self.wrap("map", map)),
            b'~' => {
                let set = self.pairs(int(), |_| Ok(Pushed::Right(Value::Boolean(true))))?;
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

    fn pairs(&mut self, len: i64, value: fn(&mut Self) -> Result<Pushed<'a>>) -> Result<Table> {
        let table = self.lua.create_table()?;
        for _ in 0..len {
            table.raw_set(self.value()?, value(self)?)?;
        }
        Ok(table)
    }
}

fn integer(text: &[u8]) -> i64 {
    parse_int(text).expect("a reply has valid integers")
}
