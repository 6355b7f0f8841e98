//! What the shards and the syncer know of each other's logs: how far each is written and synced.
//!
//! Syncing goes in numbered rounds, each of which covers every log. A shard that must not reply
//! before a sync asks which round that takes, and carries on until the round is complete.

use std::io;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender, bounded};

use super::frame::Stamp;
use super::{
    Disk, FILE_HEADER_BYTES, File, FileKind, Frame, Generation, Manifest, Outbox, Outlook, Space,
    locked,
};

/// The number of a round of syncing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Round(u64);

/// A round that has begun. Nothing that it covers is safe until its files are synced.
pub struct OpenRound {
    pub files: Vec<Arc<dyn File>>,
    number: u64,
    committed: Vec<u64>,
}

impl OpenRound {
    pub fn number(&self) -> Round {
        Round(self.number)
    }
}

/// One open file of one shard's log.
pub struct Segment {
    pub(super) file: Arc<dyn File>,
    pub(super) salt: u32,
    /// Where the last whole frame ends.
    pub(super) len_bytes: AtomicU64,
}

impl Segment {
    /// Makes the files of a generation, ready to be listed in the manifest.
    pub fn create_all(
        disk: &dyn Disk,
        manifest: &Manifest,
        generation: Generation,
        shards: usize,
    ) -> io::Result<Vec<Arc<Self>>> {
        let mut segments = Vec::new();
        for shard in 0..shards {
            let file = disk.create(&generation.log_name(shard))?;
            let salt = manifest.log_salt(generation, shard);
            file.write_at(0, &FileKind::Log.header(salt))?;
            segments.push(Arc::new(Self { file, salt, len_bytes: FILE_HEADER_BYTES.into() }));
        }
        disk.sync_files(&segments.iter().map(|segment| segment.file.clone()).collect::<Vec<_>>())?;
        disk.sync_names()?;
        Ok(segments)
    }
}

/// One shard's log. Frames are counted from the start of the run.
#[derive(Default)]
#[repr(align(128))]
pub(super) struct Log {
    pub written: AtomicU64,
    /// Synced, along with every frame that they depend on.
    pub committed: AtomicU64,
    /// Whether the log lacks room or cannot be written.
    pub failing: AtomicBool,
    /// The frames that the latest round started covers.
    covered: AtomicU64,
    /// The shard is woken at the end of each round up to this one.
    awaited: AtomicU64,
    /// The current file last, after any that still need their final sync.
    segments: Mutex<Vec<Arc<Segment>>>,
}

pub struct Logs {
    pub space: Space,
    pub(super) each: Box<[Log]>,
    /// Grows when there are new files to write to.
    pub(super) switches: AtomicU64,
    /// How many shards hold a frame that they could not write.
    pub(super) stuck: AtomicU64,
    started: AtomicU64,
    completed: AtomicU64,
    wanted: AtomicU64,
    bell: (Sender<()>, Receiver<()>),
    outbox: OnceLock<Outbox>,
}

impl Log {
    pub fn current(&self) -> Option<Arc<Segment>> {
        locked(&self.segments).last().cloned()
    }

    /// Gives back the space after the last frame, and adds a frame without records. Its stamp says
    /// that the others were synced, so that no damage to them can pass for the work of a crash.
    fn close(&self) -> io::Result<()> {
        let Some(segment) = self.current() else {
            return Ok(());
        };
        let len_bytes = segment.len_bytes.load(SeqCst);
        segment.file.truncate(len_bytes)?;
        if len_bytes == FILE_HEADER_BYTES {
            return Ok(());
        }
        let mut frame = Frame::default();
        Stamp { committed: self.committed.load(SeqCst), after: Vec::new() }.append_to(&mut frame);
        segment.file.write_at(len_bytes, frame.seal(self.written.load(SeqCst) + 1, segment.salt))
    }
}

impl Logs {
    pub fn new(shards: usize) -> Self {
        Self {
            space: Space::default(),
            each: (0..shards).map(|_| Log::default()).collect(),
            switches: 0.into(),
            stuck: 0.into(),
            started: 0.into(),
            completed: 0.into(),
            wanted: 0.into(),
            bell: bounded(1),
            outbox: OnceLock::new(),
        }
    }

    /// For a group's member, whose shards have no files. A round then ends with a commit.
    pub fn divert_to(&self, outbox: Outbox) {
        assert!(self.outbox.set(outbox).is_ok(), "a server joins one group");
    }

    #[inline]
    pub fn outbox(&self) -> Option<&Outbox> {
        self.outbox.get()
    }

    /// Has every shard continue in a new file, and returns how many frames each has written. No
    /// shard may have anything to write meanwhile.
    pub fn switch_to(&self, segments: Vec<Arc<Segment>>) -> Vec<u64> {
        for (log, segment) in self.each.iter().zip(segments) {
            locked(&log.segments).push(segment);
        }
        self.outbox().into_iter().for_each(Outbox::cut);
        self.switches.fetch_add(1, SeqCst);
        self.each.iter().map(|log| log.written.load(SeqCst)).collect()
    }

    /// The round that syncs all that any shard has written so far. It is started if need be.
    /// In a group only a new one shows that this member still leads.
    pub fn round_for_written(&self) -> Round {
        let is_covered = |log: &Log| log.written.load(SeqCst) <= log.covered.load(SeqCst);
        if self.outbox().is_none() && self.each.iter().all(is_covered) {
            return Round(self.started.load(SeqCst));
        }
        self.request_round()
    }

    /// Asks for a round that starts after this call.
    pub fn request_round(&self) -> Round {
        let round = self.started.load(SeqCst) + 1;
        if self.wanted.fetch_max(round, SeqCst) < round {
            self.wake_syncer();
        }
        Round(round)
    }

    #[inline]
    pub fn completed(&self) -> Round {
        Round(self.completed.load(SeqCst))
    }

    /// Whether some shard has made a change that it could not write.
    #[inline]
    pub fn is_stuck(&self) -> bool {
        self.stuck.load(SeqCst) > 0
    }

    /// Has the shard woken after each round up to `last`. It must look at [`Self::completed`]
    /// again after this.
    pub fn wake_until(&self, shard: usize, last: Round) {
        self.each[shard].awaited.fetch_max(last.0, SeqCst);
    }

    pub fn is_round_wanted(&self) -> bool {
        self.wanted.load(SeqCst) > self.completed.load(SeqCst)
    }

    pub fn is_next_round_wanted(&self) -> bool {
        self.wanted.load(SeqCst) > self.started.load(SeqCst)
    }

    pub fn wake_syncer(&self) {
        match self.outbox() {
            Some(outbox) => (outbox.wake)(),
            // A full channel means that the bell is ringing already.
            None => drop(self.bell.0.try_send(())),
        }
    }

    /// Sleeps until the syncer is woken, or for `most`.
    pub fn wait_for_work(&self, most: Duration) {
        self.bell.1.recv_timeout(most).ok();
    }

    /// One thread runs the rounds, and stops for good if a sync fails.
    pub fn begin_round(&self) -> OpenRound {
        let number = self.started.fetch_add(1, SeqCst) + 1;
        // A frame counted here may depend on one that was not, but the second count has that.
        let committed: Vec<u64> = self.each.iter().map(|log| log.written.load(SeqCst)).collect();
        let mut files = Vec::new();
        for log in &self.each {
            let written = log.written.load(SeqCst);
            let is_dirty = log.covered.swap(written, SeqCst) < written;
            let mut segments = locked(&log.segments);
            let finished = segments.len().saturating_sub(1);
            if is_dirty || finished > 0 {
                files.extend(segments.iter().map(|segment| segment.file.clone()));
                segments.drain(..finished);
            }
        }
        OpenRound { files, number, committed }
    }

    /// Says that the round's files are synced, and calls `wake` for each shard that waits.
    pub fn end_round(&self, round: OpenRound, mut wake: impl FnMut(usize)) {
        for (log, committed) in self.each.iter().zip(round.committed) {
            log.committed.store(committed, SeqCst);
        }
        self.completed.store(round.number, SeqCst);
        for (shard, log) in self.each.iter().enumerate() {
            if log.awaited.load(SeqCst) >= round.number {
                wake(shard);
            }
        }
    }

    /// Finishes the files, once the shards have stopped and a last round has ended.
    pub fn close(&self) -> io::Result<()> {
        self.each.iter().map(Log::close).fold(Ok(()), Result::and)
    }

    /// The size of the files now being written.
    pub fn current_bytes(&self) -> u64 {
        let segments = self.each.iter().filter_map(Log::current);
        segments.map(|segment| segment.len_bytes.load(SeqCst)).sum()
    }

    /// Looks at the disk's space again, and adjusts the reserve.
    pub fn assess_space(&self) -> Outlook {
        self.space.assess(self.current_bytes())
    }

    /// Whether commands that add data are to be refused. A refusal is always up to date.
    #[inline]
    pub fn is_space_low(&self) -> bool {
        self.space.is_low() && {
            self.assess_space();
            self.space.is_low()
        }
    }

    /// Whether some writes, or all, were refused when last tried.
    pub fn refuses_writes(&self) -> bool {
        self.is_failing() || self.space.is_low()
    }

    /// How many rounds have completed.
    pub fn syncs(&self) -> u64 {
        self.completed.load(SeqCst)
    }

    /// For a group's member, whose one log stands for those of all its shards.
    pub fn set_failing(&self, is_failing: bool) {
        self.each.iter().for_each(|log| log.failing.store(is_failing, SeqCst));
    }

    /// Whether some log lacked room, or could not be written, when it was last tried.
    pub fn is_failing(&self) -> bool {
        self.each.iter().any(|log| log.failing.load(SeqCst))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wait_that_begins_while_a_round_is_ending_lasts_to_its_own_round() {
        let (logs, mut woken) = (Logs::new(2), Vec::new());
        logs.wake_until(0, logs.request_round());
        logs.end_round(logs.begin_round(), |_| logs.wake_until(1, Round(2)));
        for _ in 0..2 {
            logs.end_round(logs.begin_round(), |shard| woken.push((logs.syncs(), shard)));
        }
        assert_eq!(woken, [(2, 1)]);
    }
}
