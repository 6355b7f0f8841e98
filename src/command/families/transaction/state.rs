//! An open transaction, which is part of its client's state.

use crate::command::{Command, Flags};
use crate::resp::{Args, OwnedArgs};

type Queued = Vec<(&'static Command, OwnedArgs)>;

/// The commands between MULTI and EXEC.
pub struct Transaction {
    queued: Queued,
    /// How many had run, or begun to, when a script was paused.
    done: usize,
    flags: Flags,
    size_bytes: usize,
    doomed: bool,
}

impl Transaction {
    pub(in crate::command) fn new() -> Self {
        Self { queued: Vec::new(), done: 0, flags: Flags::empty(), size_bytes: 0, doomed: false }
    }

    pub(in crate::command) fn queue(&mut self, command: &'static Command, args: Args) {
        if !self.doomed {
            let args = OwnedArgs::new(args);
            self.flags |= command.flags;
            self.size_bytes += args.size_bytes();
            self.queued.push((command, args));
        }
    }

    /// Makes EXEC fail, because a command could not be queued.
    pub(in crate::command) fn doom(&mut self) {
        self.doomed = true;
    }

    pub(in crate::command) fn is_doomed(&self) -> bool {
        self.doomed
    }

    /// Gives the commands out to be run, with the number of those to skip.
    pub(super) fn lend(&mut self) -> (Queued, usize) {
        (std::mem::take(&mut self.queued), std::mem::take(&mut self.done))
    }

    pub(super) fn take_back(&mut self, queued: Queued, done: usize) {
        (self.queued, self.done) = (queued, done);
    }

    pub(in crate::command) fn rewind(&mut self) {
        self.done = 0;
    }

    pub fn commands(&self) -> impl Iterator<Item = &(&'static Command, OwnedArgs)> {
        self.queued.iter()
    }

    pub(in crate::command) fn len(&self) -> usize {
        self.queued.len() - self.done
    }

    /// The flags of all the queued commands together.
    pub fn flags(&self) -> Flags {
        self.flags
    }

    pub fn size_bytes(&self) -> usize {
        self.size_bytes
    }
}
