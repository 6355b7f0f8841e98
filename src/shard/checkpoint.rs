//! The shard's part in recovery and checkpoints. Both start from a gather, when every key is in
//! its own slice and no other shard can write.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_channel::{Receiver, Sender};

use super::Shard;
use crate::ids::ShardId;
use crate::log::{Journal, Segment, Time};
use crate::store::{SaveStep, Saved, Slices, Store};

/// The shards copy no further ahead of the checkpoint's file than this.
const MAX_BACKLOG_BYTES: usize = 8 << 20;

/// For the hub to carry out in a gather.
pub enum Order {
    /// Serve these recovered slices, which are as of this time.
    Install(Slices, Time),
    /// Start a snapshot, and go on logging in these files.
    Cut(Vec<Arc<Segment>>),
    /// On a group's member that has no clients: change the data without logging that.
    Replay(Box<dyn FnOnce(&mut Store) + Send>),
}

/// What the shards send to the writer of a checkpoint.
pub enum Piece {
    /// Comes first: how many frames of each log the snapshot holds, how many changes, and its time.
    Cut {
        frames: Vec<u64>,
        changes: u64,
        time: Time,
    },
    Saved(Vec<Saved>),
    /// One slice has no more to give.
    SliceDone,
}

/// Joins a shard to the thread that recovers and takes checkpoints.
#[derive(Clone)]
pub struct CheckpointLink {
    pub orders: Receiver<Order>,
    pub pieces: Sender<Piece>,
}

impl Shard {
    /// Turns the log on. Call it before the first turn.
    pub fn attach_log(&mut self, link: CheckpointLink) {
        self.store.journal = Journal::new(self.node.control.logs.clone(), self.node.id.index());
        self.checkpointing = Some(link);
    }

    /// No script may be paused.
    #[inline]
    pub(super) fn advance_checkpoint(&mut self) {
        let Some(link) = &self.checkpointing else {
            return;
        };
        if self.has_order(link) {
            self.obey();
        }
        if self.store.slices.is_saving() {
            self.save_step();
        }
        if !self.awaiting.is_empty() {
            self.answer_awaiting();
        }
    }

    pub(super) fn checkpoint_deadline_ms(&self) -> Option<u64> {
        let link = self.checkpointing.as_ref()?;
        if self.has_order(link) && !self.gather.is_collecting() {
            return Some(0);
        }
        let is_saving = self.store.slices.is_saving();
        is_saving.then(|| if self.is_far_ahead() { self.now_ms + 1 } else { 0 })
    }

    fn has_order(&self, link: &CheckpointLink) -> bool {
        self.node.id == ShardId::HUB && !link.orders.is_empty() && !self.store.journal.is_stuck()
    }

    fn is_far_ahead(&self) -> bool {
        self.node.control.checkpoints.backlog_bytes.load(Relaxed) > MAX_BACKLOG_BYTES
    }

    fn link(&self) -> &CheckpointLink {
        self.checkpointing.as_ref().expect("the log is on")
    }

    fn send(&self, piece: Piece) {
        // The receiver goes only when the server stops.
        self.link().pieces.send(piece).ok();
    }

    #[cold]
    fn obey(&mut self) {
        if !self.has_all_slices {
            return self.start_gather();
        }
        self.write_journal();
        if self.store.journal.is_stuck() {
            return;
        }
        let control = self.node.control.clone();
        match self.link().orders.try_recv().expect("only the hub takes orders") {
            Order::Install(slices, time) => {
                control.clocks.resume(self.now_ms, time);
                self.read_clock();
                let old = self.store.slices.install(slices);
                self.store.garbage.push(Box::new(old));
                control.loading.set(false);
                self.configure_queues();
                control.ring_all();
            }
            Order::Replay(replay) => self.replay(replay),
            Order::Cut(segments) => {
                self.publish_counts();
                let changes = control.total(|stats| &stats.changes);
                let frames = control.logs.switch_to(segments);
                self.send(Piece::Cut { frames, changes, time: self.store.time() });
                self.store.slices.begin_saving();
            }
        }
    }

    fn save_step(&mut self) {
        let budget_bytes = if self.is_far_ahead() { 0 } else { self.tuning.save_step_bytes };
        let mut step = SaveStep { budget_bytes, ..SaveStep::default() };
        let done = self.store.slices.save_step(&mut step);
        self.store.garbage.append(&mut step.garbage);
        if !step.saved.is_empty() {
            let weight_bytes = step.saved.iter().map(Saved::weight_bytes).sum();
            self.node.control.checkpoints.backlog_bytes.fetch_add(weight_bytes, Relaxed);
            self.send(Piece::Saved(step.saved));
        }
        (0..done).for_each(|_| self.send(Piece::SliceDone));
    }
}
