//! Errors raised by our own functions, and how scripts and clients get to see them.
//!
//! mlua carries such an error through Lua as opaque userdata. Wherever a script can catch one,
//! the sandbox first turns it into the string or `{err = ...}` table that Redis would raise.

use std::fmt;

use mlua::{Error, Lua, Result, Table, Value};

use super::ErrorText;

pub const SCRIPT_CHUNK: &str = "@user_script";
pub const SANDBOX_CHUNK: &str = "@sandbox";

/// How far up the stack to look for the script's own code.
const MAX_LEVELS: usize = 16;

#[derive(Debug)]
struct ReplyError(ErrorText);

impl fmt::Display for ReplyError {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&String::from_utf8_lossy(&self.0))
    }
}

impl std::error::Error for ReplyError {}

/// An error that is a whole error reply, code first.
pub fn reply_error(text: impl Into<ErrorText>) -> Error {
    Error::external(ReplyError(text.into()))
}

pub fn error_table(lua: &Lua, text: &[u8]) -> Result<Table> {
    lua.create_table_from([("err", lua.create_string(text)?)])
}

/// The line of the script that is running.
pub fn current_line(lua: &Lua) -> Option<usize> {
    (0..MAX_LEVELS).find_map(|level| {
        lua.inspect_stack(level, |frame| {
            let is_script = frame.source().source.as_deref() == Some(SCRIPT_CHUNK);
            frame.current_line().filter(|_| is_script)
        })?
    })
}

/// Puts the calling line before a library function's message, as Lua's own functions do.
#[cold]
pub fn locate(lua: &Lua, error: Error) -> Error {
    let caller = lua.inspect_stack(1, |frame| {
        Some(format!("{}:{}", frame.source().short_src?, frame.current_line()?))
    });
    match (error, caller.flatten()) {
        (Error::RuntimeError(message), Some(at)) => Error::runtime(format!("{at}: {message}")),
        (error, _) => error,
    }
}

pub fn message(error: &Error) -> String {
    match error {
        Error::CallbackError { cause, .. } => message(cause),
        Error::RuntimeError(text) | Error::MemoryError(text) => text.clone(),
        Error::SyntaxError { message, .. } => message.clone(),
        Error::StackError => "stack overflow".into(),
        other => other.to_string(),
    }
}

fn as_reply(error: &Error) -> Option<&[u8]> {
    match error {
        Error::CallbackError { cause, .. } => as_reply(cause),
        other => other.downcast_ref().map(|ReplyError(text)| &text[..]),
    }
}

/// A caught error as a script may see it.
pub fn to_native(lua: &Lua, caught: Value) -> Result<Value> {
    let Value::Error(error) = caught else {
        return Ok(caught);
    };
    match as_reply(&error) {
        Some(text) => error_table(lua, text).map(Value::Table),
        None => lua.create_string(message(&error)).map(Value::String),
    }
}

/// The reply for an error that ended a script at `line`.
pub fn to_reply(lua: &Lua, raised: Value, line: Option<usize>) -> Result<ErrorText> {
    let message = match to_native(lua, raised)? {
        Value::Table(table) => {
            return Ok(match table.raw_get("err")? {
                Value::String(text) => text.as_bytes().to_vec(),
                _ => b"ERR unknown error".to_vec(),
            });
        }
        Value::String(text) => text.as_bytes().to_vec(),
        other => other.to_string()?.into_bytes(),
    };
    // A standard function that the sandbox wraps blames the wrapper for a bad argument.
    let in_wrapper = message.strip_prefix(&SANDBOX_CHUNK.as_bytes()[1..]);
    let complaint = in_wrapper.and_then(|rest| rest.splitn(3, |byte| *byte == b':').nth(2));
    Ok(match (complaint, line) {
        (Some(text), Some(line)) => [format!("ERR user_script:{line}:").as_bytes(), text].concat(),
        (Some(text), None) => [b"ERR", text].concat(),
        (None, _) => [b"ERR ", &message[..]].concat(),
    })
}
