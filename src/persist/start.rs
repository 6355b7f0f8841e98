//! Recovery: loads the data, closes the last run for good, and opens a new one.

use std::sync::Arc;

use super::backups::warn_of_renamed;
use super::checkpointer::Checkpointer;
use super::files::{commit, remove_leftovers, trim};
use super::link::ServerLink;
use super::load::{Loaded, load};
use crate::control::Control;
use crate::log::{
    Disk, Dropped, Fault, FaultKind, FileKind, MANIFEST, Reserve, Run, Segment, UNFINISHED,
    Unsynced, is_full,
};
use crate::shard::{CheckpointLink, Order};

/// With more runs than this, a checkpoint is taken to replace their files.
const MAX_RUNS: usize = 8;

/// A server that has a directory and has not read it yet.
pub struct Recovery(ServerLink, Reserve);

/// Puts the server in the loading state. Each shard is to be given a copy of the link.
pub fn connect(control: Arc<Control>, disk: Arc<dyn Disk>) -> (Recovery, CheckpointLink) {
    control.loading.set(true);
    let reserve = Reserve::open(disk);
    let (server, for_shards) = ServerLink::new(control, Arc::new(reserve.clone()));
    (Recovery(server, reserve), for_shards)
}

impl Recovery {
    /// Ends the loading state in the hub's next turn. `salt` is a random number.
    pub fn run(self, salt: u32, mut progress: impl FnMut(u64, u64)) -> Result<Checkpointer, Fault> {
        let (disk, control) = (&*self.0.disk, &self.0.control);
        let mut loaded = load(disk, salt, control.shards, &mut progress)?;
        if !loaded.faults.is_empty() {
            return Err(loaded.faults.swap_remove(0));
        }
        self.0.check_databases(&loaded.store)?;
        for dropped in &loaded.dropped {
            tracing::warn!("dropped an unfinished tail: {}", dropped.describe(disk));
        }
        warn_of_renamed(disk);
        let (keys, records) = (loaded.keys(), loaded.records);
        let segments = start_run(disk, &mut loaded, control.shards)?;
        tracing::info!(keys, records, "loaded {}", disk.path(""));
        control.checkpoints.status().loaded_keys = keys as u64;
        control.logs.switch_to(segments);
        control.logs.space.attach(self.1, control.shards, control.memory_gauge.get().copied());
        if loaded.manifest.runs.len() > MAX_RUNS {
            control.checkpoints.request();
        }
        let (time, slices) = (loaded.store.time(), loaded.store.slices);
        let checkpointer = Checkpointer::new(self.0, loaded.manifest, salt);
        checkpointer.server().order(Order::Install(slices, time));
        Ok(checkpointer)
    }
}

/// A crash at any step leaves either the old manifest with its files, or the new one.
fn start_run(
    disk: &dyn Disk,
    Loaded { manifest, dropped, unsynced, .. }: &mut Loaded,
    shards: usize,
) -> Result<Vec<Arc<Segment>>, Fault> {
    let in_directory = |error| Fault::io(disk.path(""), error);
    manifest.runs.last().into_iter().flat_map(Run::names).try_for_each(|name| trim(disk, &name))?;
    // The files may be copies that nobody has synced, and a page can be evicted only when clean.
    for name in manifest.names() {
        let synced = disk.open(&name).and_then(|file| file.sync());
        synced.map_err(|error| Fault::io(disk.path(&name), error))?;
    }
    unsynced.iter().try_for_each(|frames| rewrite(disk, frames))?;
    // No log ever exists without a manifest, so a lost manifest is noticed.
    if disk.open(MANIFEST).is_err() {
        manifest.checkpoint.map_or(Ok(()), |id| adopt(disk, id.name()))?;
        manifest.write(disk).map_err(|error| Fault::io(disk.path(MANIFEST), error))?;
    }
    disk.sync_names().map_err(in_directory)?;
    remove_leftovers(disk, manifest);
    let generation = manifest.next_generation();
    let segments = Segment::create_all(disk, manifest, generation, shards).map_err(in_directory)?;
    manifest.runs.retain(|run| run.ends.as_ref() != Some(&run.starts));
    let generations = generation.0..=generation.0;
    manifest.runs.push(Run { generations, starts: vec![0; shards], ends: None });
    commit(disk, manifest)?;
    for Dropped { name, offset, .. } in dropped {
        let trimmed = disk.edit(name).and_then(|file| file.truncate(*offset));
        trimmed.map_err(|error| Fault::io(disk.path(name), error))?;
    }
    remove_leftovers(disk, manifest);
    Ok(segments)
}

fn rewrite(disk: &dyn Disk, frames: &Unsynced) -> Result<(), Fault> {
    let file =
        disk.edit(&frames.name).map_err(|error| Fault::io(disk.path(&frames.name), error))?;
    frames.write_to(disk, &*file)
}

/// Makes a restored checkpoint the server's own. It may be read-only, or a link to the backup, so
/// it is written in place only if there is no room for a copy.
fn adopt(disk: &dyn Disk, name: String) -> Result<(), Fault> {
    let copy = name.clone() + UNFINISHED;
    let failed = |error| Fault::io(disk.path(&copy), error);
    let whole = Unsynced { name, kind: FileKind::Checkpoint, offset: 0, frames: 1..=u64::MAX };
    let created = disk.create(&copy).map_err(failed);
    match created.and_then(|file| whole.write_to(disk, &*file)) {
        Ok(()) => disk.rename(&copy, &whole.name).map_err(failed)?,
        Err(Fault { kind: FaultKind::Io(error), .. }) if is_full(&error) => {
            disk.remove(&copy).ok();
            rewrite(disk, &whole)?;
        }
        Err(fault) => return Err(fault),
    }
    disk.sync_names().map_err(|error| Fault::io(disk.path(""), error))
}
