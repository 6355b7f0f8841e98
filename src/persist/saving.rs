//! Takes the pieces of a snapshot from the shards, into a checkpoint's file.

use std::io;
use std::sync::atomic::Ordering::Relaxed;

use super::link::ServerLink;
use super::save::CheckpointFile;
use crate::control::Control;
use crate::ids::slice_count;
use crate::shard::Piece;
use crate::store::Item;

pub struct Saving {
    /// After an error, the shards' pieces are thrown away as they come.
    pub file: io::Result<CheckpointFile>,
    /// As of the cut. Empty until then.
    pub frames: Vec<u64>,
    pub changes: u64,
    slices_left: usize,
}

impl Saving {
    pub fn new(file: io::Result<CheckpointFile>, control: &Control) -> Self {
        let keys = control.total(|stats| &stats.keys);
        let mut status = control.checkpoints.status();
        (status.saved_keys, status.keys_to_save) = (0, keys);
        Self { file, frames: Vec::new(), changes: 0, slices_left: slice_count(control.shards) }
    }

    pub fn is_complete(&self) -> bool {
        self.slices_left == 0
    }

    /// Returns whether there was one.
    pub fn take_piece(&mut self, server: &ServerLink) -> bool {
        let Ok(piece) = server.pieces.try_recv() else {
            return false;
        };
        match piece {
            Piece::Cut { frames, changes, time } => {
                self.file.iter_mut().for_each(|file| file.time = time);
                (self.frames, self.changes) = (frames, changes);
            }
            Piece::Saved(batch) => {
                let keys = batch.iter().filter(|saved| matches!(saved.item, Item::Entry(_)));
                server.control.checkpoints.status().saved_keys += keys.count() as u64;
                let mut weight_bytes = 0;
                for saved in batch {
                    if let Ok(Err(error)) = self.file.as_mut().map(|file| file.add(&saved)) {
                        self.file = Err(error);
                    }
                    weight_bytes += saved.weight_bytes();
                }
                server.control.checkpoints.backlog_bytes.fetch_sub(weight_bytes, Relaxed);
            }
            Piece::SliceDone => self.slices_left -= 1,
        }
        true
    }
}
