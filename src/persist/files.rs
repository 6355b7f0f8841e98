//! Lists, measures and removes the files of a data directory, and commits its manifest.

use crate::log::{CheckpointId, Disk, Fault, Generation, MANIFEST, Manifest, is_data_file};

/// The logs and checkpoints in the directory, whether the manifest lists them or not.
pub fn data_files(disk: &dyn Disk) -> Result<Vec<String>, Fault> {
    let mut names = disk.list().map_err(|error| Fault::io(disk.path(""), error))?;
    names.retain(|name| is_data_file(name));
    names.sort();
    Ok(names)
}

/// Removes what a server has left behind and `manifest`, which must be safely on disk, does not
/// list. Then no checkpoint is a leftover any more: one that comes back is a backup.
pub fn remove_leftovers(disk: &dyn Disk, manifest: &mut Manifest) {
    let listed: Vec<_> = manifest.names().collect();
    let mut names = data_files(disk).unwrap_or_default();
    names.retain(|name| !listed.contains(name) && Generation::of_checkpoint(name).is_none());
    names.extend(manifest.leftover.filter(|id| id.is_on(disk)).map(CheckpointId::name));
    let mut is_clear = true;
    for name in names {
        if let Err(error) = disk.remove(&name) {
            tracing::warn!(
                "cannot remove {}, which is no longer needed: {error}",
                disk.path(&name)
            );
            is_clear = false;
        }
    }
    // Whichever manifest a failure leaves, it lists the same files.
    if is_clear
        && manifest.leftover.is_some()
        && disk.sync_names().is_ok()
        && commit(disk, &Manifest { leftover: None, ..manifest.clone() }).is_ok()
    {
        manifest.leftover = None;
    }
}

/// Frees the space that is reserved after the end of a log.
pub fn trim(disk: &dyn Disk, name: &str) -> Result<(), Fault> {
    let trimmed = disk.edit(name).and_then(|file| file.truncate(file.size_bytes()?));
    trimmed.map_err(|error| Fault::io(disk.path(name), error))
}

/// Zero for a file that cannot be opened.
pub fn size_bytes(disk: &dyn Disk, name: &str) -> u64 {
    disk.open(name).and_then(|file| file.size_bytes()).unwrap_or(0)
}

/// Puts `manifest` in place for good.
pub fn commit(disk: &dyn Disk, manifest: &Manifest) -> Result<(), Fault> {
    let outcome = manifest.write(disk).and_then(|()| disk.sync_names());
    outcome.map_err(|error| Fault::io(disk.path(MANIFEST), error))
}
