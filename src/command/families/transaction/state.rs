//! An open transaction, which is part of its client's state.

use std::collections::VecDeque;

use crate::command::{Command, Flags};
use crate::resp::{Args, OwnedArgs};

/// The commands between MULTI and EXEC that have not run yet.
pub struct Transaction {
    queued: VecDeque<(&'static Command, OwnedArgs)>,
    flags: Flags,
    size_bytes: usize,
    doomed: bool,
}

impl Transaction {
    pub(in crate::command) fn new() -> Self {
        Self { queued: VecDeque::new(), flags: Flags::empty(), size_bytes: 0, doomed: false }
    }

    pub(in crate::command) fn queue(&mut self, command: &'static Command, args: Args) {
        if !self.doomed {
            let args = OwnedArgs::new(args);
            self.flags |= command.flags;
            self.size_bytes += args.size_bytes();
            self.queued.push_back((command, args));
        }
    }

    /// Makes EXEC fail, because a command could not be queued.
    pub(in crate::command) fn doom(&mut self) {
        self.doomed = true;
    }

    pub(in crate::command) fn is_doomed(&self) -> bool {
        self.doomed
    }

    pub(in crate::command) fn take_next(&mut self) -> Option<(&'static Command, OwnedArgs)> {
        self.queued.pop_front()
    }

    pub fn commands(&self) -> impl Iterator<Item = &(&'static Command, OwnedArgs)> {
        self.queued.iter()
    }

    pub(in crate::command) fn len(&self) -> usize {
        self.queued.len()
    }

    /// The flags of all the queued commands together.
    pub fn flags(&self) -> Flags {
        self.flags
    }

    pub fn size_bytes(&self) -> usize {
        self.size_bytes
    }
}
