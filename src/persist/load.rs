//! Reads a data directory into a keyspace, and changes nothing in it.

use super::backups::{read_manifest, stray};
use super::files::size_bytes;
use super::replay::Replayer;
use super::restore::restore;
use crate::ids::slice_count;
use crate::log::{Disk, Dropped, Fault, Generation, Manifest, Stray, Unsynced, merge};
use crate::store::Store;

pub struct Loaded {
    pub store: Store,
    /// Each run that was replayed has its ends.
    pub manifest: Manifest,
    pub records: u64,
    /// What a crash left unfinished or, if there are faults, what depends on their loss.
    pub dropped: Vec<Dropped>,
    pub unsynced: Vec<Unsynced>,
    /// With any of these, `store` holds only what could be salvaged.
    pub faults: Vec<Fault>,
}

/// Loads into the slices of so many `shards`. `progress` is told the bytes done and their total.
pub fn load(
    disk: &dyn Disk,
    salt: u32,
    shards: usize,
    progress: impl FnMut(u64, u64),
) -> Result<Loaded, Fault> {
    load_listed(disk, read_manifest(disk, salt)?, shards, progress)
}

pub fn load_listed(
    disk: &dyn Disk,
    mut manifest: Manifest,
    shards: usize,
    mut progress: impl FnMut(u64, u64),
) -> Result<Loaded, Fault> {
    let total_bytes = manifest.names().map(|name| size_bytes(disk, &name)).sum();
    let mut done_bytes = 0;
    let mut advance = |bytes: usize| {
        done_bytes += bytes as u64;
        progress(done_bytes, total_bytes);
    };
    let mut store = Store::new(slice_count(shards));
    store.replaying = true;
    let mut faults = match manifest.checkpoint {
        Some(id) => restore(disk, &id.name(), &mut store, &mut advance)?,
        None => Vec::new(),
    };
    if let Some(id) = manifest.checkpoint.filter(|id| faults.is_empty() && !id.is_on(disk)) {
        return Err(stray(disk, &id.name(), Stray::Substituted));
    }
    let (mut replayer, mut records, mut dropped) = (Replayer::new(), 0, Vec::new());
    let (mut is_broken, mut unsynced) = (false, Vec::new());
    for at in 0..manifest.runs.len() {
        let run = &manifest.runs[at];
        if is_broken {
            dropped.extend(run.names().filter_map(|name| Dropped::whole(disk, name)));
            continue;
        }
        let merged = merge(disk, &manifest, run, |format, frame| {
            store.format = format;
            advance(frame.0.len());
            frame.try_for_each(|record| {
                records += 1;
                replayer.apply(&mut store, record)
            })
        })?;
        is_broken = !merged.faults.is_empty() && run.ends.as_ref() != Some(&merged.ends);
        manifest.runs[at].ends = Some(merged.ends);
        dropped.extend(merged.dropped);
        unsynced.extend(merged.unsynced);
        faults.extend(merged.faults);
    }
    Ok(Loaded { store, manifest, records, dropped, unsynced, faults })
}

/// Loads one checkpoint, which must be intact, into an empty `store`.
pub fn restore_whole(disk: &dyn Disk, at: Generation, store: &mut Store) -> Result<(), Fault> {
    store.replaying = true;
    restore(disk, &at.checkpoint_name(), store, |_| ())?.into_iter().next().map_or(Ok(()), Err)
}

impl Loaded {
    pub fn keys(&self) -> usize {
        count_keys(&self.store)
    }
}

pub fn count_keys(store: &Store) -> usize {
    let parts = store.slices.iter().flat_map(|slice| slice.dbs.iter());
    parts.map(|part| part.entries().len()).sum()
}
