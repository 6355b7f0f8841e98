//! Reads what a member that is behind needs, writes the checkpoint that this one fetches, and
//! removes old files.

use std::error::Error;
use std::io;
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use crossbeam_channel::Receiver;

use super::log::explain;
use super::{Done, Reporter, Step, Worker, wait_for};
use crate::control::lock;
use crate::group::Tuning;
use crate::group::files::Spans;
use crate::log::{Disk, File, FileKind, Found, Generation, Reader, UNFINISHED};

/// Syncing as it goes keeps a checkpoint from filling the disk's queue ahead of the log.
const SYNC_EVERY_BYTES: u64 = 4 << 20;

pub enum Errand {
    /// Read entries from this index on.
    Fetch(u64),
    /// Read a part of a checkpoint. The file stays readable, even if it is removed,
    Read {
        reader: u64,
        generation: u64,
        offset: u64,
    },
    /// until this.
    Release,
    /// Write the next part of a checkpoint, or at offset zero begin another.
    Receive {
        generation: u64,
        offset: u64,
        bytes: Bytes,
        is_last: bool,
    },
    Remove(Vec<String>),
}

pub struct Courier {
    errands: Receiver<Errand>,
    disk: Arc<dyn Disk>,
    spans: Arc<Mutex<Spans>>,
    reporter: Reporter,
    tuning: Tuning,
    outgoing: Vec<(u64, Arc<dyn File>)>,
    incoming: Option<(String, Arc<dyn File>)>,
}

impl Worker for Courier {
    fn name(&self) -> &'static str {
        "courier"
    }

    fn step(&mut self) -> Step {
        let Ok(errand) = self.errands.try_recv() else {
            return Step::Idle;
        };
        match errand {
            Errand::Fetch(index) => self.fetch(index),
            Errand::Read { reader, generation, offset } => match self.read(generation, offset) {
                Ok(bytes) => self.reporter.report(Done::Read { reader, generation, offset, bytes }),
                Err(error) => tracing::debug!("cannot read a checkpoint: {error}"),
            },
            Errand::Release => self.outgoing.clear(),
            Errand::Receive { generation, offset, bytes, is_last } => {
                let written = self.receive(Generation(generation), offset, &bytes, is_last);
                let outcome = written.map_err(|error| error.to_string());
                if outcome.is_err() {
                    self.discard_incoming();
                }
                self.reporter.report(Done::Received { generation, outcome });
            }
            // What stays is removed at the next start.
            Errand::Remove(names) => names.iter().for_each(|name| drop(self.disk.remove(name))),
        }
        Step::Worked
    }

    fn wait(&self) {
        wait_for(&self.errands);
    }
}

impl Courier {
    pub fn new(
        errands: Receiver<Errand>,
        disk: Arc<dyn Disk>,
        spans: Arc<Mutex<Spans>>,
        reporter: Reporter,
        tuning: Tuning,
    ) -> Self {
        Self { errands, disk, spans, reporter, tuning, outgoing: Vec::new(), incoming: None }
    }

    /// A segment goes only by an errand, and only once no span is in it.
    fn fetch(&self, index: u64) {
        let span = lock(&self.spans).around(index);
        self.reporter.report(match span.read(&*self.disk, index) {
            Ok(entries) => Done::Fetched { index, entries },
            Err(fault) => Done::Failed(explain(fault)),
        });
    }

    fn read(&mut self, generation: u64, offset: u64) -> io::Result<Bytes> {
        let file = match self.outgoing.iter().find(|(open, _)| *open == generation) {
            Some((_, file)) => file.clone(),
            None => {
                let file = self.disk.open(&Generation(generation).checkpoint_name())?;
                self.outgoing.push((generation, file.clone()));
                file
            }
        };
        let left_bytes =
            file.size_bytes()?.checked_sub(offset).ok_or(io::ErrorKind::InvalidInput)?;
        let mut bytes = vec![0; left_bytes.min(self.tuning.part_bytes as u64) as usize];
        file.read_at(offset, &mut bytes)?;
        Ok(bytes.into())
    }

    fn receive(
        &mut self,
        generation: Generation,
        offset: u64,
        bytes: &[u8],
        is_last: bool,
    ) -> Result<(), Box<dyn Error>> {
        if offset == 0 {
            self.discard_incoming();
            let name = generation.checkpoint_name() + UNFINISHED;
            self.incoming = Some((name.clone(), self.disk.create(&name)?));
        }
        let (name, file) = self.incoming.as_ref().ok_or("an earlier part has failed")?;
        file.write_at(offset, bytes)?;
        if is_last || (offset + bytes.len() as u64) / SYNC_EVERY_BYTES > offset / SYNC_EVERY_BYTES {
            file.sync()?;
        }
        if is_last {
            verify(&*self.disk, name)?;
            self.disk.rename(name, &generation.checkpoint_name())?;
            self.disk.sync_names()?;
            self.incoming = None;
        }
        Ok(())
    }

    fn discard_incoming(&mut self) {
        self.incoming.take().map(|(name, _)| self.disk.remove(&name));
    }
}

/// The member's own data goes only for a checkpoint that is whole.
fn verify(disk: &dyn Disk, name: &str) -> Result<(), Box<dyn Error>> {
    let (mut reader, mut expected) = (Reader::open(disk, name, FileKind::Checkpoint)?, 1);
    while matches!(reader.next(expected)?, Found::Frame { number, .. } if number == expected) {
        if reader.body().is_empty() {
            return Ok(());
        }
        expected += 1;
    }
    Err("it is damaged; SAVE on the leader writes a new one".into())
}
