//! Appends one shard's frames to its log, and keeps space reserved ahead of them.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, Release, SeqCst};

use super::frame::Stamp;
use super::{Frame, Logs, Segment};

/// Kept free for what cannot be refused: wakes, expiries and the rest of a script.
const MARGIN_BYTES: u64 = 64 * 1024;
/// Space is reserved in steps that grow with the file, within these limits.
const MIN_STEP_BYTES: u64 = 64 * 1024;
const MAX_STEP_BYTES: u64 = 4 << 20;

/// A sync that has to record a new size or new blocks costs a commit of the file system's own
/// journal. A log that is synced after every few small frames avoids most of those by writing
/// zeros ahead, once it has shown itself busy.
static ZEROS: [u8; 256 * 1024] = [0; _];
const ZERO_AFTER_FRAMES: u64 = 4096;

pub struct Writer {
    logs: Arc<Logs>,
    shard: usize,
    switches: u64,
    segment: Option<Arc<Segment>>,
    len_bytes: u64,
    reserved_bytes: u64,
    zeroed_bytes: u64,
    /// For each log, the count of its frames that this log has last mentioned.
    mentioned: Vec<u64>,
    stamp: Stamp,
    /// A sealed frame that could not be written. It is tried again unchanged.
    stuck: Option<Frame>,
}

impl Writer {
    pub fn new(logs: Arc<Logs>, shard: usize) -> Self {
        Self {
            mentioned: vec![0; logs.each.len()],
            logs,
            shard,
            switches: 0,
            segment: None,
            len_bytes: 0,
            reserved_bytes: 0,
            zeroed_bytes: 0,
            stamp: Stamp::default(),
            stuck: None,
        }
    }

    #[inline]
    pub fn is_stuck(&self) -> bool {
        self.stuck.is_some()
    }

    /// How much may be written without reserving more.
    pub fn room_bytes(&self) -> u64 {
        if self.is_stuck() || self.is_failing() {
            return 0;
        }
        self.reserved_bytes.saturating_sub(self.len_bytes + MARGIN_BYTES)
    }

    pub fn reserve(&mut self, wanted_bytes: u64) -> io::Result<()> {
        self.follow_switch();
        if self.is_stuck() {
            return Err(io::Error::other("an earlier write has failed"));
        }
        // The log's health does not depend on the size of one write, or it would flicker.
        let health = self.reserve_ahead(MARGIN_BYTES + MIN_STEP_BYTES);
        self.report(health.as_ref().err());
        self.reserve_ahead(MARGIN_BYTES + wanted_bytes)
    }

    fn reserve_ahead(&mut self, ahead_bytes: u64) -> io::Result<()> {
        let (from, to) = (self.reserved_bytes.max(self.len_bytes), self.len_bytes + ahead_bytes);
        if let Some(segment) = self.segment.as_ref().filter(|_| from < to) {
            let step = self.len_bytes.clamp(MIN_STEP_BYTES, MAX_STEP_BYTES);
            let (space, log_bytes) = (&self.logs.space, self.logs.current_bytes());
            let reserve = |to, is_needed| {
                let allocate = || segment.file.reserve(from, to - from);
                space.claim(log_bytes, to - from, is_needed, allocate).map(|()| to)
            };
            self.reserved_bytes = reserve(to + step, false).or_else(|_| reserve(to, true))?;
        }
        Ok(())
    }

    /// Writes `frame`, if it holds anything, and empties it. A frame that fails is kept here,
    /// and later ones are left with the caller until it has succeeded.
    pub fn write(&mut self, frame: &mut Frame, syncs_often: bool) -> io::Result<()> {
        self.follow_switch();
        let was_stuck = self.is_stuck();
        let outcome = self.write_after_stuck(frame, syncs_often);
        if self.is_stuck() && !was_stuck {
            self.logs.stuck.fetch_add(1, SeqCst);
        } else if was_stuck && !self.is_stuck() {
            self.logs.stuck.fetch_sub(1, SeqCst);
        }
        outcome
    }

    fn write_after_stuck(&mut self, frame: &mut Frame, syncs_often: bool) -> io::Result<()> {
        if let Some(mut stuck) = self.stuck.take() {
            self.append(&mut stuck, false)?;
        }
        if frame.body_bytes() == 0 {
            return Ok(());
        }
        self.stamp.after.clear();
        for (shard, log) in self.logs.each.iter().enumerate() {
            let written = log.written.load(SeqCst);
            let mentioned = std::mem::replace(&mut self.mentioned[shard], written);
            if shard != self.shard && mentioned < written {
                self.stamp.after.push((shard, written));
            }
        }
        self.stamp.committed = self.logs.each[self.shard].committed.load(SeqCst);
        self.stamp.append_to(frame);
        frame.seal(self.mentioned[self.shard] + 1, self.segment().salt);
        self.append(frame, syncs_often)
    }

    fn append(&mut self, frame: &mut Frame, syncs_often: bool) -> io::Result<()> {
        let frame_bytes = frame.bytes.len() as u64;
        if let Err(error) = self.segment().file.write_at(self.len_bytes, &frame.bytes) {
            (self.stuck, self.reserved_bytes) = (Some(std::mem::take(frame)), 0);
            self.report(Some(&error));
            return Err(error);
        }
        frame.clear();
        self.len_bytes += frame_bytes;
        self.segment().len_bytes.store(self.len_bytes, Release);
        let frames = self.logs.each[self.shard].written.fetch_add(1, SeqCst) + 1;
        if syncs_often && frames > ZERO_AFTER_FRAMES && frame_bytes < ZEROS.len() as u64 / 16 {
            self.zero_ahead();
        }
        Ok(())
    }

    fn zero_ahead(&mut self) {
        let end = self.len_bytes + ZEROS.len() as u64;
        if self.zeroed_bytes <= self.len_bytes && end <= self.reserved_bytes {
            self.zeroed_bytes = end;
            // The zeros only save time, and a real fault shows in the next frame.
            self.segment().file.write_at(self.len_bytes, &ZEROS).ok();
        }
    }

    #[inline]
    fn follow_switch(&mut self) {
        let switches = self.logs.switches.load(SeqCst);
        if std::mem::replace(&mut self.switches, switches) != switches {
            self.segment = self.logs.each[self.shard].current();
            self.len_bytes = self.segment().len_bytes.load(SeqCst);
            (self.reserved_bytes, self.zeroed_bytes) = (0, 0);
        }
    }

    fn segment(&self) -> &Segment {
        self.segment.as_ref().expect("nothing is written before recovery has ended")
    }

    pub fn is_failing(&self) -> bool {
        self.logs.each[self.shard].failing.load(Relaxed)
    }

    fn report(&self, error: Option<&io::Error>) {
        let (shard, failing) = (self.shard, &self.logs.each[self.shard].failing);
        match (error, failing.swap(error.is_some(), SeqCst)) {
            (Some(error), false) => tracing::error!(shard, "cannot write the log: {error}"),
            (None, true) => tracing::warn!(shard, "the log can be written again"),
            _ => {}
        }
    }
}
