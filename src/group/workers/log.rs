//! Writes and syncs the member's log. All that has come since the last sync shares the next.

use std::collections::VecDeque;
use std::io;
use std::sync::{Arc, Mutex};

use crossbeam_channel::Receiver;

use super::{Done, Errand, Jobs, Reporter, Step, Worker, wait_for};
use crate::group::Tuning;
use crate::group::consensus::Write;
use crate::group::entry::{Base, Entry, Watermark};
use crate::group::files::{Batch, Contents, LogWriter, MemberManifest, Spans, read_log};
use crate::log::{Disk, Fault, Generation, is_full};

/// No further writes join a frame of this size.
const FRAME_BYTES: usize = 4 << 20;

pub enum LogJob {
    /// Read the log, which is that of a member once the adoption is done.
    Open(Adoption),
    Write(Write, Vec<Watermark>),
    /// Take this checkpoint as the base, and keep the entries after the index.
    Rebase(Base, u64),
}

pub enum Adoption {
    AsItIs,
    /// Begin an empty log, in this term.
    New(MemberManifest, u64),
    NewId(u64),
}

pub struct Opened {
    pub manifest: MemberManifest,
    pub contents: Contents,
    /// No checkpoint in the directory has this number or a higher one.
    pub next_generation: u64,
}

pub struct LogWorker {
    jobs: Receiver<LogJob>,
    taken: VecDeque<LogJob>,
    disk: Arc<dyn Disk>,
    spans: Arc<Mutex<Spans>>,
    errands: Jobs<Errand>,
    reporter: Reporter,
    tuning: Tuning,
    writer: Option<LogWriter>,
    is_stuck: bool,
    has_failed: bool,
}

impl Worker for LogWorker {
    fn name(&self) -> &'static str {
        "log-sync"
    }

    fn step(&mut self) -> Step {
        self.taken.extend(self.jobs.try_iter());
        if self.has_failed {
            self.taken.clear();
        }
        let outcome = match self.taken.front() {
            None => return Step::Idle,
            Some(LogJob::Open(_)) => self.open().map_err(io::Error::other),
            Some(LogJob::Write(..)) => self.write(),
            Some(LogJob::Rebase(..)) => self.rebase(),
        };
        let was_stuck = std::mem::replace(&mut self.is_stuck, outcome.as_ref().is_err_and(is_full));
        if was_stuck != self.is_stuck {
            self.reporter.control.logs.set_failing(self.is_stuck);
        }
        match outcome {
            Ok(()) if was_stuck => tracing::warn!("the log can be written again"),
            Err(error) if !self.is_stuck => {
                self.has_failed = true;
                let dir = self.disk.path("");
                self.reporter.report(Done::Failed(format!("cannot use the log in {dir}: {error}")));
            }
            Err(error) if !was_stuck => tracing::error!("cannot write the log: {error}"),
            _ => {}
        }
        if self.is_stuck { Step::Stuck } else { Step::Worked }
    }

    fn wait(&self) {
        wait_for(&self.jobs);
    }
}

impl LogWorker {
    pub fn new(
        jobs: Receiver<LogJob>,
        disk: &Arc<dyn Disk>,
        spans: &Arc<Mutex<Spans>>,
        errands: Jobs<Errand>,
        reporter: Reporter,
        tuning: Tuning,
    ) -> Self {
        Self {
            jobs,
            taken: VecDeque::new(),
            disk: disk.clone(),
            spans: spans.clone(),
            errands,
            reporter,
            tuning,
            writer: None,
            is_stuck: false,
            has_failed: false,
        }
    }

    fn open(&mut self) -> Result<(), String> {
        let disk = &*self.disk;
        let adopted = match (self.taken.pop_front(), self.writer.take()) {
            (Some(LogJob::Open(Adoption::New(manifest, term))), _) => {
                LogWriter::create(disk, &manifest, term)
            }
            (Some(LogJob::Open(Adoption::NewId(id))), Some(writer)) => {
                MemberManifest { id, ..writer.manifest }.commit(disk)
            }
            _ => Ok(()),
        };
        adopted.map_err(|error| error.to_string())?;
        let manifest = MemberManifest::read(disk).map_err(explain)?.ok_or("it has no manifest")?;
        let mut contents = read_log(disk, &manifest, self.tuning.tail_bytes).map_err(explain)?;
        let (disk, spans) = (self.disk.clone(), self.spans.clone());
        let opened = LogWriter::open(disk, manifest.clone(), &mut contents, spans, self.tuning);
        let writer = self.writer.insert(opened.map_err(explain)?);
        // With a frame of its own, no run can pass for the one before it.
        let (state, watermarks) = (contents.state, contents.watermarks.clone());
        let first = Batch { state, watermarks, entries: Vec::new() };
        writer.append(&first).map_err(|error| error.to_string())?;
        contents.frames = writer.frames;
        let names = self.disk.list().map_err(|error| error.to_string())?;
        let last = names.iter().filter_map(|name| Generation::of_checkpoint(name)).max();
        let next_generation = last.unwrap_or_default().0 + 1;
        self.reporter.report(Done::Opened(Box::new(Opened {
            manifest,
            contents,
            next_generation,
        })));
        Ok(())
    }

    fn write(&mut self) -> io::Result<()> {
        let writer = self.writer.as_mut().expect("the log is open");
        let (mut update, mut jobs, mut number, mut size_bytes) = (Batch::default(), 0, 0, 0);
        while let Some(LogJob::Write(write, watermarks)) = self.taken.get_mut(jobs) {
            let replaces = (update.entries.last().zip(write.entries.first()))
                .is_some_and(|(last, next)| next.at.index != last.at.index + 1);
            if jobs > 0 && (replaces || write.base.is_some() || size_bytes >= FRAME_BYTES) {
                break;
            }
            (update.state, number, jobs) = (write.state, write.number, jobs + 1);
            update.watermarks.clone_from(watermarks);
            if let Some(base) = &write.base {
                self.errands.add(Errand::Remove(writer.install(base, &update)?));
                write.base = None;
            }
            size_bytes += write.entries.iter().map(Entry::weight_bytes).sum::<usize>();
            update.entries.extend_from_slice(&write.entries);
        }
        writer.append(&update)?;
        self.taken.drain(..jobs);
        self.reporter.report(Done::Synced { number, frames: writer.frames });
        Ok(())
    }

    fn rebase(&mut self) -> io::Result<()> {
        if let (Some(LogJob::Rebase(base, floor)), Some(log)) =
            (self.taken.front(), &mut self.writer)
        {
            self.errands.add(Errand::Remove(log.rebase(base, *floor)?));
        }
        self.taken.pop_front();
        self.reporter.report(Done::Rebased);
        Ok(())
    }
}

/// Says what to do about a member's damaged files.
pub fn explain(fault: Fault) -> String {
    match fault.is_loss() {
        true => format!(
            "{fault}. If a majority of the group is running, start this member with an empty \
             directory and it will catch up"
        ),
        false => fault.to_string(),
    }
}
