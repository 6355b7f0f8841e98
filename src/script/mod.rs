//! Lua scripts: the interpreter, its sandbox and its libraries.
//!
//! Nothing here knows the keyspace. An [`Engine`] runs a script until it wants a command run or
//! has computed for a while, and its driver decides what happens next.

mod answer;
mod bit;
mod budget;
mod engine;
mod failure;
mod json;
mod library;
mod link;
mod msgpack;
mod random;
mod redis;
mod result;
mod sandbox;
mod shebang;
mod structs;
#[cfg(test)]
mod tests;

pub use engine::{Engine, Script, Step};
pub use shebang::Mode;

/// The text of an error reply, code first.
pub type ErrorText = Vec<u8>;
