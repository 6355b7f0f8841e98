//! Lists, measures and removes the files of a data directory, and commits its manifest.

use crate::log::{Disk, Fault, MANIFEST, Manifest, is_data_file};

/// The logs and checkpoints in the directory, whether the manifest lists them or not.
pub fn data_files(disk: &dyn Disk) -> Result<Vec<String>, Fault> {
    let mut names = disk.list().map_err(|error| Fault::io(disk.path(""), error))?;
    names.retain(|name| is_data_file(name));
    names.sort();
    Ok(names)
}

/// Removes the data files that `manifest`, which must be safely on disk, does not list.
pub fn remove_unlisted(disk: &dyn Disk, manifest: &Manifest) {
    let listed: Vec<_> = manifest.names().collect();
    for name in data_files(disk).unwrap_or_default().iter().filter(|name| !listed.contains(name)) {
        if let Err(error) = disk.remove(name) {
            tracing::warn!("cannot remove {}, which is no longer needed: {error}", disk.path(name));
        }
    }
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
