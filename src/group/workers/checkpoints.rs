//! Loads checkpoints for the hub, and writes the ones that the shards copy.

use std::sync::Arc;

use crossbeam_channel::Receiver;

use super::log::explain;
use super::{Done, Reporter, Step, Worker, wait_for};
use crate::ids::slice_count;
use crate::log::{CheckpointId, Fault, Generation, Time, UNFINISHED};
use crate::persist::{self, CheckpointFile, Saving, ServerLink};
use crate::shard::Order;
use crate::store::Store;

pub enum CheckpointJob {
    /// See what a directory that is no member's holds.
    Inspect,
    /// Write what it holds as the first checkpoint of a group with this salt.
    Seed(u32),
    Load(u64),
    /// Write the snapshot that the hub has been told to cut.
    Save(CheckpointId),
}

pub struct CheckpointWorker {
    jobs: Receiver<CheckpointJob>,
    server: Arc<ServerLink>,
    reporter: Reporter,
    seed: Option<Store>,
    saving: Option<(Generation, Saving)>,
}

impl Worker for CheckpointWorker {
    fn name(&self) -> &'static str {
        "checkpoint"
    }

    fn step(&mut self) -> Step {
        if let Some((generation, saving)) = self.saving.take_if(|(_, saving)| saving.is_complete())
        {
            self.finish(generation, saving);
        } else if let Some((_, saving)) = &mut self.saving {
            return if saving.take_piece(&self.server) { Step::Worked } else { Step::Idle };
        } else {
            match self.jobs.try_recv() {
                Err(_) => return Step::Idle,
                Ok(CheckpointJob::Inspect) => self.inspect(),
                Ok(CheckpointJob::Seed(salt)) => self.write_seed(salt),
                Ok(CheckpointJob::Load(generation)) => {
                    let outcome = self.load(Generation(generation)).map_err(explain);
                    self.reporter.report(Done::Loaded { generation, outcome });
                }
                Ok(CheckpointJob::Save(CheckpointId { generation, salt })) => {
                    let file = CheckpointFile::create(&*self.server.disk, generation, salt);
                    self.saving = Some((generation, Saving::new(file, &self.server.control)));
                }
            }
        }
        Step::Worked
    }

    fn wait(&self) {
        if self.saving.is_some() { wait_for(&self.server.pieces) } else { wait_for(&self.jobs) }
    }
}

impl CheckpointWorker {
    pub fn new(jobs: Receiver<CheckpointJob>, server: Arc<ServerLink>, reporter: Reporter) -> Self {
        Self { jobs, server, reporter, seed: None, saving: None }
    }

    fn inspect(&mut self) {
        let loaded = persist::load(&*self.server.disk, 0, 1, |_, _| ()).and_then(|mut loaded| {
            loaded.faults.drain(..).next().map_or(Ok(()), Err)?;
            self.server.check_databases(&loaded.store).map(|()| loaded.store)
        });
        self.reporter.report(match loaded {
            Ok(store) => {
                Done::Unclaimed { has_data: self.seed.insert(store).databases_needed() > 0 }
            }
            Err(fault) => Done::Failed(fault.to_string()),
        });
    }

    fn write_seed(&mut self, salt: u32) {
        let mut store = self.seed.take().expect("the directory has been inspected");
        self.reporter.report(match persist::add_checkpoint(&*self.server.disk, &mut store, salt) {
            Ok((Generation(generation), size_bytes)) => {
                Done::Saved { generation, outcome: Ok((size_bytes, 0)) }
            }
            Err(fault) => Done::Failed(format!("cannot found the group: {fault}")),
        });
    }

    fn load(&mut self, generation: Generation) -> Result<Time, Fault> {
        let (disk, control) = (&*self.server.disk, &self.server.control);
        let empty = || Store::new(slice_count(control.shards));
        self.seed = None;
        if !control.loading.is_on() {
            // Memory need not hold the old data beside the new.
            self.server.order(Order::Install(empty().slices, Time::default()));
        }
        let mut store = empty();
        persist::restore_whole(disk, generation, &mut store)?;
        self.server.check_databases(&store)?;
        let time = store.time();
        self.server.order(Order::Install(store.slices, time));
        Ok(time)
    }

    fn finish(&self, generation: Generation, Saving { file, changes, .. }: Saving) {
        let (disk, name) = (&*self.server.disk, generation.checkpoint_name());
        let written = file.and_then(|file| file.finish(disk));
        if written.is_err() {
            disk.remove(&(name + UNFINISHED)).ok();
        }
        let outcome = written.map(|size| (size, changes)).map_err(|error| error.to_string());
        self.reporter.report(Done::Saved { generation: generation.0, outcome });
    }
}
