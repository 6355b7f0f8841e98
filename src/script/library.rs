//! What our Lua libraries have in common: defining a function, reading its arguments and
//! walking a table.

use std::fmt::Display;

use mlua::{BorrowedBytes, Either, Error, IntoLuaMulti, Lua, MultiValue, Result, Table, Value};

use super::budget::Budget;
use super::failure::locate;

/// The deepest nesting that the codecs follow.
pub const MAX_DEPTH: usize = 1000;

/// Makes a library forget what scripts have told it.
pub type Reset = std::rc::Rc<dyn Fn()>;

/// The most values that Lua 5.1 lets a function return.
pub const MAX_RESULTS: usize = 8000;

/// Checking that a longer string is text would take more time than it saves.
const PUSHED_BYTES: usize = 256;

/// A table of functions under construction.
pub struct Library<'a> {
    pub lua: &'a Lua,
    pub table: Table,
    budget: &'a Budget,
}

impl<'a> Library<'a> {
    /// The global table `name`, which is created if need be.
    pub fn open(lua: &'a Lua, budget: &'a Budget, name: &str) -> Result<Self> {
        let table = match lua.globals().raw_get(name)? {
            Some(table) => table,
            None => lua.create_table()?,
        };
        lua.globals().raw_set(name, &table)?;
        Ok(Self { lua, table, budget })
    }

    pub fn define<R: IntoLuaMulti>(
        &self,
        name: &'static str,
        body: impl Fn(&Call) -> Result<R> + 'static,
    ) -> Result<()> {
        let budget = self.budget.clone();
        let function = self.lua.create_function(move |lua, args| {
            let call = Call { lua, budget: &budget, name, args };
            budget.lifted(lua, || body(&call).map_err(|error| locate(lua, error)))
        })?;
        self.table.raw_set(name, function)
    }
}

/// One call of a library function. Arguments count from zero.
pub struct Call<'a> {
    pub lua: &'a Lua,
    pub budget: &'a Budget,
    pub args: MultiValue,
    name: &'static str,
}

impl Call<'_> {
    pub fn bad_argument(&self, at: usize, why: impl Display) -> Error {
        Error::runtime(format!("bad argument #{} to '{}' ({why})", at + 1, self.name))
    }

    fn expected(&self, at: usize, kind: &str) -> Error {
        let found = self.args.get(at).map_or("no value", type_name);
        self.bad_argument(at, format_args!("{kind} expected, got {found}"))
    }

    /// The argument, unless it is missing or nil.
    pub fn given(&self, at: usize) -> Option<&Value> {
        self.args.get(at).filter(|value| !value.is_nil())
    }

    pub fn number(&self, at: usize) -> Result<f64> {
        let value = self.args.get(at).cloned().unwrap_or_default();
        let number =
            as_number(&value).map_or_else(|| self.lua.coerce_number(value), |n| Ok(Some(n)));
        number?.ok_or_else(|| self.expected(at, "number"))
    }

    pub fn int(&self, at: usize) -> Result<i64> {
        Ok(self.number(at)? as i64)
    }

    pub fn int_or(&self, at: usize, default: i64) -> Result<i64> {
        self.given(at).map_or(Ok(default), |_| self.int(at))
    }

    pub fn bytes(&self, at: usize) -> Result<BorrowedBytes> {
        if let Some(Value::String(text)) = self.args.get(at) {
            return Ok(text.as_bytes());
        }
        let text = self.lua.coerce_string(self.args.get(at).cloned().unwrap_or_default())?;
        text.map(|text| text.as_bytes()).ok_or_else(|| self.expected(at, "string"))
    }
}

/// A value on its way into Lua. mlua pushes a `str` straight onto Lua's stack, whereas it first
/// gives any other string a reference, which costs as much again.
pub type Pushed<'a> = Either<&'a str, Value>;

#[inline]
pub fn pushed_string<'a>(lua: &Lua, bytes: &'a [u8]) -> Result<Pushed<'a>> {
    if bytes.len() <= PUSHED_BYTES
        && let Ok(text) = str::from_utf8(bytes)
    {
        return Ok(Either::Left(text));
    }
    Ok(Either::Right(Value::String(lua.create_string(bytes)?)))
}

/// mlua tells whole numbers from the others, though Lua 5.1 does not.
#[inline]
pub fn as_number(value: &Value) -> Option<f64> {
    match *value {
        Value::Integer(whole) => Some(whole as f64),
        Value::Number(number) => Some(number),
        _ => None,
    }
}

/// What Lua's `type` gives.
pub fn type_name(value: &Value) -> &'static str {
    match value {
        Value::Integer(_) => "number",
        Value::LightUserData(_) => "userdata",
        other => other.type_name(),
    }
}

/// What a table's keys look like.
pub struct Shape {
    pub pairs: usize,
    /// The greatest key, if all of them are whole numbers from 1 up.
    pub last_index: Option<usize>,
}

impl Shape {
    pub fn of(table: &Table) -> Result<Self> {
        let mut shape = Self { pairs: 0, last_index: Some(0) };
        table.for_each(|key: Value, _: bool| {
            shape.pairs += 1;
            shape.last_index = match key {
                Value::Integer(index @ 1..) => {
                    shape.last_index.map(|last| last.max(index as usize))
                }
                _ => None,
            };
            Ok(())
        })?;
        Ok(shape)
    }
}

/// Visits the pairs of a table that lies `depth` tables deep.
pub fn each_pair(
    table: &Table,
    depth: usize,
    mut visit: impl FnMut(Value, Value) -> Result<()>,
) -> Result<()> {
    // The fast way holds one of Lua's 200 nested C calls for as long as it runs.
    if depth < 32 {
        return table.for_each(visit);
    }
    table.pairs().try_for_each(|pair| pair.and_then(|(key, value)| visit(key, value)))
}
