//! Keeps other processes out of a data directory. The kernel unlocks however a process ends.

use std::fs::{self, TryLockError};
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

/// It is never removed, or two processes could each lock a file of this name.
pub const LOCK: &str = "shuntd.lock";

/// NFS shares the lock of a file between hosts, but not that of a directory. The builds that wrote
/// format 1 lock only the directory. So this holds both.
pub struct Lock {
    _handles: (fs::File, Option<fs::File>),
}

impl Lock {
    /// Readers share the lock, and create nothing.
    pub fn take(dir: &Path, is_writer: bool) -> io::Result<Self> {
        let directory = fs::File::open(dir)?;
        let on_directory = try_lock(&directory, is_writer)?;
        let mut options = fs::File::options();
        options.read(true).write(is_writer).create(is_writer).mode(0o640);
        let file = match options.open(dir.join(LOCK)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound && !is_writer => None,
            opened => Some(opened?),
        };
        let on_file = file.as_ref().map_or(Ok(Ok(())), |file| try_lock(file, is_writer))?;
        if let Err(error) = on_file {
            on_directory?;
            let path = dir.join(LOCK).display().to_string();
            tracing::warn!("cannot lock {path}, so other hosts are not kept out: {error}");
        }
        Ok(Self { _handles: (directory, file) })
    }
}

/// The outer error means that another process has the lock, the inner that locks do not work here.
fn try_lock(handle: &fs::File, is_exclusive: bool) -> io::Result<io::Result<()>> {
    match if is_exclusive { handle.try_lock() } else { handle.try_lock_shared() } {
        Ok(()) => Ok(Ok(())),
        Err(TryLockError::Error(error)) => Ok(Err(error)),
        Err(TryLockError::WouldBlock) => Err(io::Error::other("it is in use by another shuntd")),
    }
}
