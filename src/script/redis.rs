//! The `redis` library, through which a script runs commands.

use std::rc::Rc;

use mlua::{IntoLua, Lua, MultiValue, Result, Scope, Table, Value};

use super::answer::Answer;
use super::failure::{error_table, reply_error};
use super::library::{Call, Library};
use super::link::{Event, Link, Shared};
use super::result::error_line;
use crate::control::Sha;
use crate::resp::number::format_float;
use crate::resp::{OwnedArgs, Protocol};

const CONSTANTS: [(&str, i64); 9] = [
    ("LOG_DEBUG", 0),
    ("LOG_VERBOSE", 1),
    ("LOG_NOTICE", 2),
    ("LOG_WARNING", 3),
    ("REPL_NONE", 0),
    ("REPL_AOF", 1),
    ("REPL_SLAVE", 2),
    ("REPL_REPLICA", 2),
    ("REPL_ALL", 3),
];

const BAD_ARGUMENTS: &[u8] = b"ERR wrong number or type of arguments";

/// Defines the functions that need no command run.
pub fn define(library: &Library, shared: Rc<Shared>, version: &str) -> Result<()> {
    for (name, value) in CONSTANTS {
        library.table.raw_set(name, value)?;
    }
    let number = version.split('.').fold(0, |all, part| all << 8 | part.parse().unwrap_or(0));
    library.table.raw_set("REDIS_VERSION", version)?;
    library.table.raw_set("REDIS_VERSION_NUM", number)?;
    library.define("error_reply", error_reply)?;
    library.define("status_reply", |call| match (call.args.front(), call.args.len()) {
        (Some(text @ Value::String(_)), 1) => call.lua.create_table_from([("ok", text)]),
        _ => error_table(call.lua, BAD_ARGUMENTS),
    })?;
    library.define("sha1hex", |call| {
        require(call.args.len() == 1, "wrong number of arguments")?;
        call.lua.create_string(call.bytes(0).map_or(Sha::of(b""), |text| Sha::of(&text)).0)
    })?;
    library.define("log", log)?;
    library.define("setresp", move |call| {
        require(call.args.len() == 1, "redis.setresp() requires one argument.")?;
        let version = call.int(0).unwrap_or(0);
        require(matches!(version, 2 | 3), "RESP version must be 2 or 3.")?;
        let protocol = if version == 2 { Protocol::Resp2 } else { Protocol::Resp3 };
        shared.exchange.borrow_mut().answer.protocol = protocol;
        Ok(())
    })?;
    library.define("replicate_commands", |_| Ok(true))?;
    // Every write is logged whatever the script asks for, or a restart could not rebuild the data.
    library.define("set_repl", |call| {
        require(call.args.len() == 1, "redis.set_repl() requires one argument.")?;
        let why = "Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.";
        require(matches!(call.int(0), Ok(0..=3)), why)
    })
}

/// Defines `call`, which raises an error reply, `pcall`, which returns it, and `acl_check_cmd`.
pub fn define_calls<'scope, 'env>(
    table: &Table,
    scope: &'scope Scope<'scope, 'env>,
    link: Link<'env>,
) -> Result<()> {
    for (name, raises) in [("call", true), ("pcall", false)] {
        let function = scope.create_function(move |lua, args| {
            link.shared.budget.lifted(lua, || run_command(lua, link, args, raises))
        })?;
        table.raw_set(name, function)?;
    }
    let ask = scope.create_function(move |lua, args| {
        link.shared.only_asks.set(true);
        let answer = link.shared.budget.lifted(lua, || run_command(lua, link, args, true));
        link.shared.only_asks.set(false);
        Ok(matches!(answer?, Value::Integer(1) | Value::Number(1.0)))
    })?;
    table.raw_set("acl_check_cmd", ask)
}

fn run_command(lua: &Lua, link: Link, args: MultiValue, raises: bool) -> Result<Value> {
    let refuse = |text: &[u8]| match raises {
        true => Err(reply_error(text)),
        false => error_table(lua, text).map(Value::Table),
    };
    if args.is_empty() {
        return refuse(b"ERR Please specify at least one argument for this redis lib call");
    }
    if !collect(&args, link.shared, &mut link.shared.exchange.borrow_mut().args)? {
        return refuse(b"ERR Lua redis lib command arguments must be strings or integers");
    }
    link.pause(Event::Call)?;
    match &link.shared.exchange.borrow().answer.bytes[..] {
        [b'-', text @ .., _, _] => refuse(text),
        rest => Answer { lua, rest }.value()?.into_lua(lua),
    }
}

/// Returns false if an argument is neither a string nor a number.
fn collect(args: &MultiValue, shared: &Shared, words: &mut OwnedArgs) -> Result<bool> {
    words.clear();
    for arg in args {
        match *arg {
            Value::String(ref text) => words.push(&text.as_bytes()),
            Value::Integer(whole) => words.push(itoa::Buffer::new().format(whole).as_bytes()),
            Value::Number(0.0) => words.push(b"0"),
            Value::Number(number) => words.push(format_float(number).as_ref()),
            _ => return Ok(false),
        }
        shared.budget.check_size(words.size_bytes())?;
    }
    Ok(true)
}

fn require(condition: bool, why: &str) -> Result<()> {
    if condition { Ok(()) } else { Err(reply_error(format!("ERR {why}"))) }
}

/// The first word is the error's code. A lone word gets `ERR`.
fn error_reply(call: &Call) -> Result<Table> {
    let (Some(Value::String(text)), 1) = (call.args.front(), call.args.len()) else {
        return error_table(call.lua, BAD_ARGUMENTS);
    };
    let text = text.as_bytes();
    let text = error_line(text.strip_prefix(b"-").unwrap_or(&text));
    let code: &[u8] = if text.contains(&b' ') { b"" } else { b"ERR " };
    error_table(call.lua, &[code, text].concat())
}

fn log(call: &Call) -> Result<()> {
    require(call.args.len() >= 2, "redis.log() requires two arguments or more.")?;
    let level = call.int(0);
    require(level.is_ok(), "First argument must be a number (log level).")?;
    let words = (1..call.args.len()).filter_map(|at| call.bytes(at).ok());
    let mut line = String::new();
    for word in words {
        line.push(' ');
        line.push_str(&String::from_utf8_lossy(&word));
        call.budget.check_size(line.len())?;
    }
    match level? {
        0 => tracing::trace!("script:{line}"),
        1 => tracing::debug!("script:{line}"),
        2 => tracing::info!("script:{line}"),
        3 => tracing::warn!("script:{line}"),
        _ => return require(false, "Invalid debug level."),
    }
    Ok(())
}
