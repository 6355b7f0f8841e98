//! Recognises backups, so that a start loads one or stops, and never ignores or removes one.

use super::files::{data_files, size_bytes};
use crate::log::{
    CheckpointId, Disk, FILE_HEADER_BYTES, Fault, FaultKind, FileKind, Generation, Manifest,
    Reader, Stray, UNFINISHED, is_data_file,
};

/// The directory's manifest. An empty directory needs none, and nor does a restored backup, which
/// is a checkpoint alone; theirs gets `salt`.
pub fn read_manifest(disk: &dyn Disk, salt: u32) -> Result<Manifest, Fault> {
    match Manifest::read(disk) {
        Err(missing @ Fault { kind: FaultKind::Missing, .. }) => {
            if has_logs(disk)? {
                return Err(missing);
            }
            Ok(Manifest { salt, checkpoint: restored(disk)?, ..Manifest::default() })
        }
        read => read.and_then(|manifest| refuse_strays(disk, &manifest).map(|()| manifest)),
    }
}

pub fn has_logs(disk: &dyn Disk) -> Result<bool, Fault> {
    Ok(data_files(disk)?.iter().any(|name| Generation::of_log(name).is_some()))
}

/// The files that are checkpoints by their names or by their first bytes, in order.
pub fn checkpoints(disk: &dyn Disk) -> Result<Vec<String>, Fault> {
    let mut names = disk.list().map_err(|error| Fault::io(disk.path(""), error))?;
    names.retain(|name| {
        is_named_like_one(name)
            || matches!(
                Reader::open(disk, name, FileKind::Checkpoint),
                Ok(_) | Err(Fault { kind: FaultKind::NewerFormat(_), .. })
            )
    });
    names.sort();
    Ok(names)
}

/// A checkpoint that is kept beside the data under another name is in no danger, but whoever put
/// it there may expect it to be loaded.
pub fn warn_of_renamed(disk: &dyn Disk) {
    let is_renamed = |name: &&String| is_named_like_one(name) && !is_data_file(name);
    for name in disk.list().unwrap_or_default().iter().filter(is_renamed) {
        let path = disk.path(name);
        tracing::warn!("{path} is not loaded; a backup is restored in an empty directory");
    }
}

fn is_named_like_one(name: &str) -> bool {
    let compressed = [".gz", ".zst", ".xz", ".bz2"].iter().find_map(|it| name.strip_suffix(it));
    compressed.unwrap_or(name).ends_with(".checkpoint")
}

/// The checkpoint of a directory without a manifest.
fn restored(disk: &dyn Disk) -> Result<Option<CheckpointId>, Fault> {
    let names = checkpoints(disk)?;
    let named: Vec<_> = names.iter().filter_map(|name| Generation::of_checkpoint(name)).collect();
    match (&named[..], names.first()) {
        ([], None) => Ok(None),
        ([], Some(name)) => Err(stray(disk, name, Stray::Renamed)),
        ([generation], _) => Ok(Some(identify(disk, *generation))),
        ([.., newest], _) => Err(stray(disk, &newest.checkpoint_name(), Stray::OneOfMany)),
    }
}

/// If the file's header cannot be read, loading it will say why.
pub fn identify(disk: &dyn Disk, generation: Generation) -> CheckpointId {
    CheckpointId::read(disk, generation).unwrap_or(CheckpointId { generation, salt: 0 })
}

fn refuse_strays(disk: &dyn Disk, manifest: &Manifest) -> Result<(), Fault> {
    let leftover = manifest.leftover.filter(|id| id.is_on(disk));
    let known = [manifest.checkpoint, leftover].map(|id| id.map(CheckpointId::name));
    for name in data_files(disk)?.into_iter().filter(|name| !name.ends_with(UNFINISHED)) {
        let found = match Generation::of_log(&name) {
            Some((generation, _)) => (generation >= manifest.next_generation()
                && size_bytes(disk, &name) > FILE_HEADER_BYTES)
                .then_some(Stray::LaterLog),
            None => (!known.iter().flatten().any(|it| *it == name)).then_some(Stray::Unlisted),
        };
        found.map_or(Ok(()), |found| Err(stray(disk, &name, found)))?;
    }
    Ok(())
}

pub fn stray(disk: &dyn Disk, name: &str, stray: Stray) -> Fault {
    Fault { path: disk.path(name), kind: FaultKind::Stray(stray) }
}
