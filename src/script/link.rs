//! What passes between a script, on its own native stack, and the engine that resumes it.

use std::cell::{Cell, RefCell};

use corosensei::Yielder;
use mlua::{Function, Result, Value};

use super::budget::Budget;
use super::failure::reply_error;
use crate::resp::{OwnedArgs, Reply};

/// Why the script's stack has handed control back.
pub enum Event {
    /// The sandbox is set up.
    Ready,
    Call,
    Tick,
    /// Whether the script succeeded, with its result or its error.
    Ended(Result<(bool, Value)>),
}

/// The command that a script wants run, and room for its answer in the script's protocol.
#[derive(Default)]
pub struct Exchange {
    pub args: OwnedArgs,
    pub answer: Reply,
    /// The most that the two have held together.
    pub largest_bytes: usize,
}

/// What both stacks see. No borrow of it is held across a switch.
pub struct Shared {
    pub exchange: RefCell<Exchange>,
    pub budget: Budget,
    pub killed: Cell<bool>,
    /// The exchange is for `redis.acl_check_cmd`.
    pub only_asks: Cell<bool>,
    /// Where the error that ended the script was raised.
    pub failed_line: Cell<Option<usize>>,
}

/// The script's end. An idle stack is resumed with a script to run, or with none to finish.
#[derive(Clone, Copy)]
pub struct Link<'a> {
    pub yielder: &'a Yielder<Option<Function>, Event>,
    pub shared: &'a Shared,
}

impl Link<'_> {
    /// Hands control back in the middle of a script. Fails once the script has been killed.
    #[inline]
    pub fn pause(&self, event: Event) -> Result<()> {
        if !self.shared.killed.get() {
            self.yielder.suspend(event);
        }
        if self.shared.killed.get() {
            return Err(reply_error("ERR Script killed by user with SCRIPT KILL..."));
        }
        Ok(())
    }
}
