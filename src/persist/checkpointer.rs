//! Takes checkpoints: decides when, prepares the new log files, and writes what the shards copy.
//!
//! The manifest changes twice. It lists the new logs before anything is written to them, and it
//! drops the old ones only when the checkpoint is safe. A crash in between loses only the work.

use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crossbeam_channel::Select;

use super::files::{remove_unlisted, size_bytes};
use super::link::ServerLink;
use super::save::CheckpointFile;
use crate::ids::slice_count;
use crate::log::{Generation, Manifest, Run, Segment};
use crate::shard::{Order, Piece};

/// After a failure an automatic checkpoint waits this long, twice as long after the next, and so on.
const FIRST_BACKOFF_MS: u64 = 2000;
const MAX_BACKOFF_MS: u64 = 3_600_000;

pub struct Checkpointer {
    server: ServerLink,
    manifest: Manifest,
    job: Option<Job>,
    backoff_ms: u64,
    not_before_ms: u64,
}

struct Job {
    generation: Generation,
    /// After an error, the shards' pieces are thrown away as they come.
    file: io::Result<CheckpointFile>,
    frames: Vec<u64>,
    changes: u64,
    slices_left: usize,
}

/// How a change of the manifest went wrong.
enum Failure {
    /// The old manifest is in place, and the server carries on with it.
    Harmless(io::Error),
    /// The directory could not be synced, so which manifest a restart would find is unknown.
    Fatal(io::Error),
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Harmless(error)
    }
}

impl Checkpointer {
    pub(super) fn new(server: ServerLink, manifest: Manifest) -> Self {
        let backoff_ms = FIRST_BACKOFF_MS;
        let checkpointer = Self { server, manifest, job: None, backoff_ms, not_before_ms: 0 };
        checkpointer.publish_sizes();
        checkpointer
    }

    pub(super) fn server(&self) -> &ServerLink {
        &self.server
    }

    /// Does one piece of work, and returns whether there was any. An error must stop the server.
    pub fn step(&mut self, now_ms: impl Fn() -> u64) -> io::Result<bool> {
        let outcome = match &self.job {
            None if !self.is_due(now_ms()) => return Ok(false),
            None => match self.begin(now_ms()) {
                Ok(()) => return Ok(true),
                failed => failed,
            },
            Some(job) if job.slices_left == 0 => self.finish(),
            Some(_) => return Ok(self.take_piece()),
        };
        match outcome {
            Ok(()) => self.end(None, now_ms()),
            Err(Failure::Harmless(error)) => self.end(Some(error), now_ms()),
            Err(Failure::Fatal(error)) => return Err(error),
        }
        Ok(true)
    }

    /// Sleeps until a request or a piece comes, or for `most`.
    pub fn wait(&self, most: Duration) {
        let bell = &self.server.control.checkpoints.bell;
        let mut select = Select::new();
        select.recv(bell);
        select.recv(&self.server.pieces);
        select.ready_timeout(most).ok();
        bell.try_recv().ok();
    }

    fn is_due(&self, now_ms: u64) -> bool {
        let control = &self.server.control;
        let (config, status) = (control.config(), control.checkpoints.status());
        let log_bytes = status.older_log_bytes + control.logs.current_bytes();
        let percentage = config.auto_aof_rewrite_percentage;
        let has_grown = percentage > 0
            && status.base_bytes + log_bytes >= config.auto_aof_rewrite_min_size
            && log_bytes > (status.base_bytes.max(4096) / 100).saturating_mul(percentage)
            && (status.older_log_bytes > 0
                || control.total(|stats| &stats.changes) > status.saved_changes);
        status.is_busy() || (has_grown && self.not_before_ms <= now_ms)
    }

    fn begin(&mut self, now_ms: u64) -> Result<(), Failure> {
        let (control, disk) = (self.server.control.clone(), self.server.disk.clone());
        {
            let mut status = control.checkpoints.status();
            status.started += 1;
            (status.requested, status.started_at_ms) = (status.started, now_ms);
        }
        let generation = self.manifest.next_generation();
        let file = Ok(CheckpointFile::create(&*disk, generation, self.manifest.salt)?);
        let segments = Segment::create_all(&*disk, &self.manifest, generation, control.shards)?;
        let mut manifest = self.manifest.clone();
        let run = manifest.runs.last_mut().expect("the server has a run");
        run.generations = *run.generations.start()..=generation.0;
        self.replace_manifest(manifest)?;
        let slices_left = slice_count(control.shards);
        self.job = Some(Job { generation, file, frames: Vec::new(), changes: 0, slices_left });
        self.server.order(Order::Cut(segments));
        Ok(())
    }

    fn take_piece(&mut self) -> bool {
        let (Some(job), Ok(piece)) = (&mut self.job, self.server.pieces.try_recv()) else {
            return false;
        };
        match piece {
            Piece::Cut { frames, changes, time } => {
                job.file.iter_mut().for_each(|file| file.time = time);
                (job.frames, job.changes) = (frames, changes);
                self.publish_sizes();
            }
            Piece::Saved(batch) => {
                let mut weight_bytes = 0;
                for saved in batch {
                    if let Ok(Err(error)) = job.file.as_mut().map(|file| file.add(&saved)) {
                        job.file = Err(error);
                    }
                    weight_bytes += saved.weight_bytes();
                }
                self.server.control.checkpoints.backlog_bytes.fetch_sub(weight_bytes, Relaxed);
            }
            Piece::SliceDone => job.slices_left -= 1,
        }
        true
    }

    fn finish(&mut self) -> Result<(), Failure> {
        let Job { generation, file, frames, changes, .. } = self.job.take().expect("it has begun");
        // A round of syncing closes the old log files, and only then is their space free.
        self.server.control.logs.request_round();
        let size_bytes = file?.finish(&*self.server.disk)?;
        let run = Run { generations: generation.0..=generation.0, starts: frames, ends: None };
        let salt = self.manifest.salt;
        self.replace_manifest(Manifest { salt, checkpoint: Some(generation), runs: vec![run] })?;
        self.server.control.checkpoints.status().saved_changes = changes;
        let path = self.server.disk.path(&generation.checkpoint_name());
        tracing::info!(size_bytes, "wrote the checkpoint {path}");
        Ok(())
    }

    fn end(&mut self, error: Option<io::Error>, now_ms: u64) {
        remove_unlisted(&*self.server.disk, &self.manifest);
        self.publish_sizes();
        let mut status = self.server.control.checkpoints.status();
        status.finished = status.started;
        status.last_took_ms = Some(now_ms.saturating_sub(status.started_at_ms));
        if let Some(error) = error {
            tracing::error!("a checkpoint failed, and the log still holds the data: {error}");
            self.not_before_ms = now_ms + self.backoff_ms;
            self.backoff_ms = (self.backoff_ms * 2).min(MAX_BACKOFF_MS);
        } else {
            let unix_ms = self.server.control.clocks.at(now_ms).unix_ms;
            (status.last_succeeded, status.saved_at_ms) = (status.started, Some(unix_ms));
            status.successes += 1;
            (self.backoff_ms, self.not_before_ms) = (FIRST_BACKOFF_MS, 0);
        }
        drop(status);
        self.server.control.ring_all();
    }

    fn replace_manifest(&mut self, manifest: Manifest) -> Result<(), Failure> {
        manifest.write(&*self.server.disk)?;
        self.server.disk.sync_names().map_err(Failure::Fatal)?;
        self.manifest = manifest;
        Ok(())
    }

    fn publish_sizes(&self) {
        let (disk, manifest) = (&*self.server.disk, &self.manifest);
        let logs: Vec<_> = manifest.runs.iter().flat_map(Run::names).collect();
        let older = &logs[..logs.len() - self.server.control.shards];
        let older_log_bytes = older.iter().map(|name| size_bytes(disk, name)).sum();
        let base_bytes =
            manifest.checkpoint.map_or(0, |at| size_bytes(disk, &at.checkpoint_name()));
        let mut status = self.server.control.checkpoints.status();
        (status.base_bytes, status.older_log_bytes) = (base_bytes, older_log_bytes);
    }
}
