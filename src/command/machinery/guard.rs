//! Lets a shard watch over an operation whose keys show only as it runs, such as a script.

use crate::command::{Caller, Command};
use crate::resp::Args;
use crate::store::{Key, Store};

/// A refusal ends the operation with [`super::halt::Halt::Retry`]. The shard then undoes it, and
/// runs it again when it has what was lacking.
pub trait Guard {
    /// Whether the operation may run this command.
    fn admits(&mut self, store: &Store, caller: &Caller, command: &Command, args: Args) -> bool;

    /// Whether it may end, and wake the waiters that it has fed.
    fn admits_end(&mut self, store: &Store) -> bool;

    /// Whether it may be paused as a busy script.
    fn admits_pause(&mut self) -> bool;

    /// Whether it may record a refusal, which cannot be undone.
    fn admits_record(&mut self) -> bool;
}

/// What an operation needs beside its keys, least first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Scope {
    #[default]
    Keys,
    Hub,
    /// The whole keyspace. Nothing can be lacking then, so this attempt is the last.
    All,
    /// The same, for a script that has been past the busy threshold before.
    Overdue,
}

/// What the undone attempts at a client's next command have shown.
#[derive(Debug, Default)]
pub struct Retry {
    pub attempts: u8,
    pub scope: Scope,
    /// Keys that it used without naming them.
    pub keys: Vec<Key>,
}
