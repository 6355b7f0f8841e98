//! The effects that a shard has applied and not yet written to its log.

use std::cell::{Cell, RefCell};
use std::io;
use std::sync::Arc;

use super::record::{Context, Time, put_context};
use super::writer::Writer;
use super::{Frame, Logs};
use crate::resp::Args;

/// A place in the journal: the size of the frame's body there, and its context.
pub type Position = (usize, Option<Context>);

pub struct Journal {
    frame: Frame,
    /// `None` while the log is off.
    writer: Option<RefCell<Writer>>,
    /// How large the frame's body may grow before more space has to be reserved.
    room_bytes: Cell<u64>,
    mark: Position,
    stuck: bool,
}

impl Default for Journal {
    fn default() -> Self {
        let room_bytes = Cell::new(u64::MAX);
        Self { frame: Frame::default(), writer: None, room_bytes, mark: (0, None), stuck: false }
    }
}

impl Journal {
    /// A journal for the log of `shard`. The default one keeps nothing.
    pub fn new(logs: Arc<Logs>, shard: usize) -> Self {
        let writer = Some(RefCell::new(Writer::new(logs, shard)));
        Self { writer, room_bytes: Cell::new(0), ..Self::default() }
    }

    #[inline]
    pub fn is_on(&self) -> bool {
        self.writer.is_some()
    }

    /// Whether the last write failed, so that nothing may leave the shard.
    #[inline]
    pub fn is_stuck(&self) -> bool {
        self.stuck
    }

    /// Whether the last attempt to write or to make room failed.
    #[inline]
    pub fn is_failing(&self) -> bool {
        self.writer.as_ref().is_some_and(|writer| writer.borrow().is_failing())
    }

    /// Notes a command that, replayed in `db` at `time`, repeats a change just made.
    #[inline]
    pub fn record(&mut self, db: usize, time: Time, args: Args) {
        if self.is_on() {
            self.frame.record(db, time, args);
        }
    }

    /// Makes sure that the disk has space for this much more, before a change is made.
    #[inline]
    pub fn make_room(&self, more_bytes: usize) -> io::Result<()> {
        let wanted_bytes = (self.frame.body_bytes() + more_bytes) as u64;
        if wanted_bytes < self.room_bytes.get() { Ok(()) } else { self.reserve(wanted_bytes) }
    }

    /// Notes that a command starts which may be paused halfway.
    #[inline]
    pub fn mark(&mut self) {
        self.mark = self.position();
    }

    #[inline]
    pub fn position(&self) -> Position {
        (self.frame.body_bytes(), self.frame.context)
    }

    /// Forgets the records after `position`, which must be from since the last write.
    pub fn rewind(&mut self, (body_bytes, context): Position) {
        let excess_bytes = self.frame.body_bytes() - body_bytes;
        self.frame.bytes.truncate(self.frame.bytes.len() - excess_bytes);
        self.frame.context = context;
    }

    /// Writes everything as one frame. If that fails, call it again later.
    pub fn write(&mut self, syncs_often: bool) {
        if let Some(writer) = self.writer.as_mut().map(RefCell::get_mut) {
            self.stuck = writer.write(&mut self.frame, syncs_often).is_err();
            self.room_bytes.set(writer.room_bytes());
            if self.frame.body_bytes() == 0 {
                self.mark = (0, None);
            }
        }
    }

    /// Like [`Self::write`], but keeps back what the paused command has done so far.
    pub fn write_to_mark(&mut self, syncs_often: bool) {
        let (body_bytes, context) = self.mark;
        if body_bytes == 0 && !self.stuck {
            return;
        }
        let mark = self.frame.bytes.len() - (self.frame.body_bytes() - body_bytes);
        let (kept, last_context) = (self.frame.bytes.split_off(mark), self.frame.context);
        self.write(syncs_often);
        if let Some(context) = context.filter(|_| self.frame.body_bytes() == 0) {
            put_context(&mut self.frame.bytes, context);
        }
        self.frame.bytes.extend(kept);
        self.frame.context = last_context;
    }

    #[cold]
    fn reserve(&self, wanted_bytes: u64) -> io::Result<()> {
        let mut writer = self.writer.as_ref().expect("without a log there is room").borrow_mut();
        let outcome = writer.reserve(wanted_bytes);
        self.room_bytes.set(writer.room_bytes());
        outcome
    }
}
