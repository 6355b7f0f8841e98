//! Takes checkpoints: prepares the new log files, and writes what the shards copy.
//!
//! The manifest lists the new logs before anything is written to them, and it drops the old ones
//! only when the checkpoint is safe. A crash in between loses only the work.

use std::io;
use std::time::Duration;

use crossbeam_channel::Select;

use super::files::{remove_leftovers, size_bytes, trim};
use super::link::ServerLink;
use super::save::CheckpointFile;
use super::saving::Saving;
use super::schedule::Schedule;
use crate::log::{CheckpointId, Manifest, Outlook, Run, Segment, UNFINISHED, is_full};
use crate::shard::Order;

pub struct Checkpointer {
    server: ServerLink,
    manifest: Manifest,
    /// Random for each life of the server, so that each checkpoint gets a salt of its own.
    salt: u32,
    job: Option<Job>,
    schedule: Schedule,
    /// When the space was last assessed.
    outlook: Outlook,
}

struct Job {
    id: CheckpointId,
    saving: Saving,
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
    pub(super) fn new(server: ServerLink, manifest: Manifest, salt: u32) -> Self {
        let (schedule, outlook) = (Schedule::default(), Outlook::UNLIMITED);
        let mut checkpointer = Self { server, manifest, salt, job: None, schedule, outlook };
        checkpointer.publish_sizes();
        checkpointer
    }

    pub(super) fn server(&self) -> &ServerLink {
        &self.server
    }

    /// Does one piece of work, and returns whether there was any. An error must stop the server.
    pub fn step(&mut self, now_ms: impl Fn() -> u64) -> io::Result<bool> {
        if self.job.is_none() && !self.is_due(now_ms()) {
            return Ok(false);
        }
        let outcome = match &self.job {
            None => match self.begin(now_ms()) {
                Ok(()) => return Ok(true),
                failed => failed,
            },
            Some(job) if job.saving.is_complete() => self.finish(),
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

    /// Whether the disk is so full that [`Self::step`] should be called often.
    pub fn is_tight(&self) -> bool {
        self.outlook.is_tight()
    }

    fn is_due(&mut self, now_ms: u64) -> bool {
        let control = &self.server.control;
        self.outlook = control.logs.assess_space();
        let is_requested = control.checkpoints.status().is_busy();
        is_requested || self.schedule.is_due(control, self.outlook, now_ms)
    }

    fn begin(&mut self, now_ms: u64) -> Result<(), Failure> {
        let (control, disk) = (self.server.control.clone(), self.server.disk.clone());
        control.checkpoints.begin(now_ms);
        let generation = self.manifest.next_generation();
        let id = CheckpointId { generation, salt: self.salt ^ generation.0 as u32 };
        let file = Ok(CheckpointFile::create(&*disk, generation, id.salt)?);
        let unfinished = disk.open(&(generation.checkpoint_name() + UNFINISHED))?;
        let expected_bytes = self.outlook.checkpoint_bytes;
        control.logs.space.update(|it| it.unfinished = Some((unfinished.clone(), expected_bytes)));
        let segments = Segment::create_all(&*disk, &self.manifest, generation, control.shards)?;
        let mut manifest = Manifest { leftover: Some(id), ..self.manifest.clone() };
        let run = manifest.runs.last_mut().expect("the server has a run");
        run.generations = *run.generations.start()..=generation.0;
        self.replace_manifest(manifest)?;
        self.job = Some(Job { id, saving: Saving::new(file, &control) });
        self.server.order(Order::Cut(segments));
        Ok(())
    }

    fn take_piece(&mut self) -> bool {
        let saving = &mut self.job.as_mut().expect("it has begun").saving;
        let (is_cut, has_piece) = (saving.frames.is_empty(), saving.take_piece(&self.server));
        if is_cut && has_piece {
            self.publish_sizes();
        }
        has_piece
    }

    fn finish(&mut self) -> Result<(), Failure> {
        let Job { id, saving: Saving { file, frames, changes, .. } } =
            self.job.take().expect("it has begun");
        // A round of syncing closes the old log files, and only then is their space free.
        self.server.control.logs.request_round();
        let (disk, path) = (&*self.server.disk, self.server.disk.path(&id.name()));
        if disk.open(&id.name()).is_ok() {
            let why = format!("{path} exists and may be a backup; move it out");
            return Err(io::Error::other(why).into());
        }
        let size_bytes = file?.finish(disk)?;
        let generations = id.generation.0..=id.generation.0;
        let runs = vec![Run { generations, starts: frames, ends: None }];
        let Manifest { salt, checkpoint: leftover, .. } = self.manifest;
        self.replace_manifest(Manifest { salt, checkpoint: Some(id), leftover, runs })?;
        self.server.control.checkpoints.status().saved_changes = changes;
        tracing::info!(size_bytes, "wrote the checkpoint {path}");
        Ok(())
    }

    fn end(&mut self, error: Option<io::Error>, now_ms: u64) {
        let (control, disk) = (self.server.control.clone(), &*self.server.disk);
        let has_overflowed = error.as_ref().is_some_and(is_full);
        control.logs.space.update(|it| (it.unfinished, it.has_overflowed) = (None, has_overflowed));
        remove_leftovers(disk, &mut self.manifest);
        // After a failure these stay, and the space that they hold is needed all the more.
        self.older_logs().iter().for_each(|name| drop(trim(disk, name)));
        self.publish_sizes();
        self.schedule.end(&control, now_ms, self.outlook.checkpoint_bytes, error);
    }

    fn replace_manifest(&mut self, manifest: Manifest) -> Result<(), Failure> {
        manifest.write(&*self.server.disk)?;
        self.server.disk.sync_names().map_err(Failure::Fatal)?;
        self.manifest = manifest;
        Ok(())
    }

    /// The logs before the last generation.
    fn older_logs(&self) -> Vec<String> {
        let mut logs: Vec<_> = self.manifest.runs.iter().flat_map(Run::names).collect();
        logs.truncate(logs.len() - self.server.control.shards);
        logs
    }

    fn publish_sizes(&mut self) {
        let (control, disk) = (&self.server.control, &*self.server.disk);
        let older_log_bytes = self.older_logs().iter().map(|name| size_bytes(disk, name)).sum();
        let base_bytes = self.manifest.checkpoint.map_or(0, |id| size_bytes(disk, &id.name()));
        control.logs.space.update(|files| files.settled_bytes = base_bytes + older_log_bytes);
        self.outlook = control.logs.assess_space();
        let mut status = control.checkpoints.status();
        (status.base_bytes, status.older_log_bytes) = (base_bytes, older_log_bytes);
    }
}
