//! The effects that a shard has applied and not yet written to its log.

use std::cell::{Cell, RefCell};
use std::io;
use std::sync::Arc;

use super::record::{Context, Time, put_context};
use super::writer::Writer;
use super::{Frame, Logs, Outbox};
use crate::resp::Args;

/// A place in the journal: the size of the frame's body there, and its context.
pub type Position = (usize, Option<Context>);

pub struct Journal {
    frame: Frame,
    /// `None` while the log is off.
    sink: Option<Sink>,
    /// How large the frame's body may grow before more space has to be reserved.
    room_bytes: Cell<u64>,
    mark: Position,
    stuck: bool,
}

enum Sink {
    File(RefCell<Writer>),
    /// The logs' outbox.
    Group(Arc<Logs>),
}

impl Default for Journal {
    fn default() -> Self {
        let room_bytes = Cell::new(u64::MAX);
        Self { frame: Frame::default(), sink: None, room_bytes, mark: (0, None), stuck: false }
    }
}

impl Journal {
    /// A journal for the log of `shard`. The default one keeps nothing.
    pub fn new(logs: Arc<Logs>, shard: usize) -> Self {
        let sink = match logs.outbox() {
            Some(_) => Sink::Group(logs),
            None => Sink::File(RefCell::new(Writer::new(logs, shard))),
        };
        Self { sink: Some(sink), room_bytes: Cell::new(0), ..Self::default() }
    }

    #[inline]
    pub fn is_on(&self) -> bool {
        self.sink.is_some()
    }

    /// Whether the last write failed, so that nothing may leave the shard.
    #[inline]
    pub fn is_stuck(&self) -> bool {
        self.stuck
    }

    /// Whether the last attempt to write or to make room failed.
    #[inline]
    pub fn is_failing(&self) -> bool {
        matches!(&self.sink, Some(Sink::File(writer)) if writer.borrow().is_failing())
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
        match &mut self.sink {
            Some(Sink::File(writer)) => {
                self.stuck = writer.get_mut().write(&mut self.frame, syncs_often).is_err();
                self.room_bytes.set(writer.get_mut().room_bytes());
            }
            Some(Sink::Group(logs)) if self.frame.body_bytes() > 0 => {
                self.room_bytes.set(outbox(logs).add(&mut self.frame));
            }
            _ => {}
        }
        if self.frame.body_bytes() == 0 {
            self.mark = (0, None);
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
        match self.sink.as_ref().expect("without a log there is room") {
            Sink::File(writer) => {
                let outcome = writer.borrow_mut().reserve(wanted_bytes);
                self.room_bytes.set(writer.borrow().room_bytes());
                outcome
            }
            Sink::Group(logs) => outbox(logs).room_bytes().map(|room| self.room_bytes.set(room)),
        }
    }
}

fn outbox(logs: &Logs) -> &Outbox {
    logs.outbox().expect("it had one when the journal was made")
}
