//! What commands may ask, and learn, about checkpoints and recovery.

use std::sync::atomic::AtomicUsize;
use std::sync::{Mutex, MutexGuard};

use crossbeam_channel::{Receiver, Sender, bounded};

use super::lock;

/// Checkpoints are numbered from one in each life of the server.
#[derive(Clone, Debug, Default)]
pub struct Status {
    pub requested: u64,
    pub started: u64,
    pub finished: u64,
    pub last_succeeded: u64,
    pub successes: u64,
    pub started_at_ms: u64,
    pub last_took_ms: Option<u64>,
    /// When the last good checkpoint ended, and how many changes had been made at its cut.
    pub saved_at_ms: Option<u64>,
    pub saved_changes: u64,
    /// How far the last one to start has come.
    pub saved_keys: u64,
    pub keys_to_save: u64,
    /// The size of the checkpoint, and of the log files that are no longer written.
    pub base_bytes: u64,
    pub older_log_bytes: u64,
    /// How far recovery has come.
    pub loaded_bytes: u64,
    pub total_load_bytes: u64,
    /// What it ended with.
    pub loaded_keys: u64,
}

impl Status {
    pub fn is_busy(&self) -> bool {
        self.requested > self.finished
    }

    pub fn has_failed(&self) -> bool {
        self.last_succeeded < self.finished
    }
}

pub struct Checkpoints {
    /// The weight of what the shards have copied and the checkpoint does not hold yet.
    pub backlog_bytes: AtomicUsize,
    /// Rings after a request.
    pub bell: Receiver<()>,
    ringer: Sender<()>,
    status: Mutex<Status>,
}

impl Default for Checkpoints {
    fn default() -> Self {
        let (ringer, bell) = bounded(1);
        Self { backlog_bytes: 0.into(), bell, ringer, status: Mutex::default() }
    }
}

impl Checkpoints {
    pub fn status(&self) -> MutexGuard<'_, Status> {
        lock(&self.status)
    }

    /// Notes that the next one starts.
    pub fn begin(&self, now_ms: u64) {
        let mut status = self.status();
        status.started += 1;
        (status.requested, status.started_at_ms) = (status.started, now_ms);
    }

    /// Notes its end, with the Unix time if it has succeeded, and returns how long it took.
    pub fn end(&self, now_ms: u64, saved_at_ms: Option<u64>) -> u64 {
        let mut status = self.status();
        let took_ms = now_ms.saturating_sub(status.started_at_ms);
        (status.finished, status.last_took_ms) = (status.started, Some(took_ms));
        if saved_at_ms.is_some() {
            (status.last_succeeded, status.saved_at_ms) = (status.started, saved_at_ms);
            status.successes += 1;
        }
        took_ms
    }

    /// Asks for a checkpoint that holds every change made so far, and returns its number.
    pub fn request(&self) -> u64 {
        let mut status = self.status();
        status.requested = status.started + 1;
        // A full channel means that the bell is ringing already.
        self.ringer.try_send(()).ok();
        status.requested
    }
}
