//! Where the shards of a group's leader put their records, in place of logs of their own.
//!
//! A shard adds a turn's records before anything leaves it, so they follow all that they depend
//! on, and whatever is taken out is a cut across all shards.

use std::io;
use std::sync::Mutex;

use super::frame::HEADER_BYTES;
use super::{Frame, locked};

/// Writes are refused while this much waits for the group to take it.
const MAX_BYTES: usize = 256 << 20;

#[derive(Default)]
pub struct Taken {
    pub records: Vec<u8>,
    /// How much of the records came before a checkpoint's cut, if there was one.
    pub cut: Option<usize>,
}

pub struct Outbox {
    waiting: Mutex<Taken>,
    /// Wakes the thread that runs the rounds.
    pub(super) wake: Box<dyn Fn() + Send + Sync>,
}

impl Outbox {
    pub fn new(wake: impl Fn() + Send + Sync + 'static) -> Self {
        Self { waiting: Mutex::default(), wake: Box::new(wake) }
    }

    pub fn take(&self) -> Taken {
        std::mem::take(&mut locked(&self.waiting))
    }

    pub fn is_empty(&self) -> bool {
        let waiting = locked(&self.waiting);
        waiting.records.is_empty() && waiting.cut.is_none()
    }

    /// Empties the frame, and returns how much room is left.
    pub(super) fn add(&self, frame: &mut Frame) -> u64 {
        let records = &mut locked(&self.waiting).records;
        records.extend_from_slice(&frame.bytes[HEADER_BYTES..]);
        frame.clear();
        MAX_BYTES.saturating_sub(records.len()) as u64
    }

    /// The room that is left. While there is any, one write of any size is let through.
    pub(super) fn room_bytes(&self) -> io::Result<u64> {
        match MAX_BYTES.saturating_sub(locked(&self.waiting).records.len()) {
            0 => Err(io::Error::other("the group's disks are far behind")),
            room_bytes => Ok(room_bytes as u64),
        }
    }

    pub(super) fn cut(&self) {
        let mut waiting = locked(&self.waiting);
        waiting.cut = Some(waiting.records.len());
        drop(waiting);
        (self.wake)();
    }
}
