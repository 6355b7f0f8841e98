//! Recovery: loads the data, closes the last run for good, and opens a new one.

use std::sync::Arc;

use super::checkpointer::Checkpointer;
use super::files::{commit, remove_unlisted};
use super::link::ServerLink;
use super::load::{Loaded, load};
use crate::control::Control;
use crate::log::{Disk, Dropped, Fault, FaultKind, MANIFEST, Run, Segment};
use crate::shard::{CheckpointLink, Order};

/// With more runs than this, a checkpoint is taken to replace their files.
const MAX_RUNS: usize = 8;

/// A server that has a directory and has not read it yet.
pub struct Recovery(ServerLink);

/// Puts the server in the loading state. Each shard is to be given a copy of the link.
pub fn connect(control: Arc<Control>, disk: Arc<dyn Disk>) -> (Recovery, CheckpointLink) {
    control.loading.set(true);
    let (server, for_shards) = ServerLink::new(control, disk);
    (Recovery(server), for_shards)
}

impl Recovery {
    /// Ends the loading state in the hub's next turn. `salt` is a random number.
    pub fn run(self, salt: u32, mut progress: impl FnMut(u64, u64)) -> Result<Checkpointer, Fault> {
        let (disk, control) = (&*self.0.disk, &self.0.control);
        let mut loaded = load(disk, salt, control.shards, &mut progress)?;
        if !loaded.faults.is_empty() {
            return Err(loaded.faults.swap_remove(0));
        }
        let needed = loaded.store.databases_needed();
        if needed > control.config().databases {
            return Err(Fault { path: disk.path(""), kind: FaultKind::NeedsDatabases(needed) });
        }
        for dropped in &loaded.dropped {
            tracing::warn!("dropped an unfinished tail: {}", dropped.describe(disk));
        }
        let (keys, records) = (loaded.keys(), loaded.records);
        let segments = start_run(disk, &mut loaded, control.shards)?;
        tracing::info!(keys, records, "loaded {}", disk.path(""));
        control.logs.switch_to(segments);
        if loaded.manifest.runs.len() > MAX_RUNS {
            control.checkpoints.request();
        }
        let (time, slices) = (loaded.store.time(), loaded.store.slices);
        let checkpointer = Checkpointer::new(self.0, loaded.manifest);
        checkpointer.server().order(Order::Install(slices, time));
        Ok(checkpointer)
    }
}

/// A crash at any step leaves either the old manifest with its files, or the new one.
fn start_run(
    disk: &dyn Disk,
    Loaded { manifest, dropped, .. }: &mut Loaded,
    shards: usize,
) -> Result<Vec<Arc<Segment>>, Fault> {
    let in_directory = |error| Fault::io(disk.path(""), error);
    // After `kill -9`, what was just read may not be on the disk yet. Truncating a file to its own
    // size frees the space reserved after it, which a full disk needs for the new files.
    for name in manifest.runs.last().into_iter().flat_map(Run::names) {
        let synced = disk.open(&name).and_then(|file| {
            file.truncate(file.size_bytes()?)?;
            file.sync()
        });
        synced.map_err(|error| Fault::io(disk.path(&name), error))?;
    }
    // No log ever exists without a manifest, so a lost manifest is noticed.
    if disk.open(MANIFEST).is_err() {
        manifest.write(disk).map_err(|error| Fault::io(disk.path(MANIFEST), error))?;
    }
    disk.sync_names().map_err(in_directory)?;
    let generation = manifest.next_generation();
    let segments = Segment::create_all(disk, manifest, generation, shards).map_err(in_directory)?;
    manifest.runs.retain(|run| run.ends.as_ref() != Some(&run.starts));
    let generations = generation.0..=generation.0;
    manifest.runs.push(Run { generations, starts: vec![0; shards], ends: None });
    commit(disk, manifest)?;
    for Dropped { name, offset, .. } in dropped {
        let trimmed = disk.open(name).and_then(|file| file.truncate(*offset));
        trimmed.map_err(|error| Fault::io(disk.path(name), error))?;
    }
    remove_unlisted(disk, manifest);
    Ok(segments)
}
