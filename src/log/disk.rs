//! All that the log asks of a file system, so that a simulated one can stand in.

use std::io;
use std::ops::Range;
use std::sync::Arc;

#[derive(Clone, Copy, Debug)]
pub struct Usage {
    pub size_bytes: u64,
    pub free_bytes: u64,
}

/// One flat directory. A change of names survives a power loss only after [`Disk::sync_names`].
pub trait Disk: Send + Sync {
    /// How a message should refer to the file.
    fn path(&self, name: &str) -> String;
    /// The regular files.
    fn list(&self) -> io::Result<Vec<String>>;
    /// Opens a file for reading and syncing.
    fn open(&self, name: &str) -> io::Result<Arc<dyn File>>;
    /// Makes an empty file, in place of any with that name.
    fn create(&self, name: &str) -> io::Result<Arc<dyn File>>;
    fn rename(&self, from: &str, to: &str) -> io::Result<()>;
    fn remove(&self, name: &str) -> io::Result<()>;
    fn sync_names(&self) -> io::Result<()>;

    /// Opens a file for writing too.
    fn edit(&self, name: &str) -> io::Result<Arc<dyn File>> {
        self.open(name)
    }

    /// `None` if the file system does not tell.
    fn usage(&self) -> Option<Usage> {
        None
    }

    /// Syncs the files, side by side if that is possible.
    fn sync_files(&self, files: &[Arc<dyn File>]) -> io::Result<()> {
        files.iter().try_for_each(|file| file.sync())
    }
}

/// Until [`File::sync`], a power loss may undo the writes to any sector. After a sync has failed,
/// no later one covers those writes.
pub trait File: Send + Sync {
    fn size_bytes(&self) -> io::Result<u64>;
    /// Fills all of `buffer`.
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()>;
    /// Writes all of `bytes`. After an error, some of them may have been written.
    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;
    /// Sets space aside for writes to this range, without changing the size, if the file system can.
    fn reserve(&self, offset: u64, len_bytes: u64) -> io::Result<()>;
    fn truncate(&self, size_bytes: u64) -> io::Result<()>;
    fn sync(&self) -> io::Result<()>;

    /// The space that the file takes, which is less than its size if it has holes.
    fn allocated_bytes(&self) -> io::Result<u64> {
        self.size_bytes()
    }

    /// Drops the range from the cache, except for writes that await their first sync.
    fn evict(&self, _: Range<u64>) {}
}

/// Gives `name` these contents in one step, which lasts once [`Disk::sync_names`] has been called.
/// Until then they are written as `unfinished`.
pub fn put_in_place(
    disk: &dyn Disk,
    unfinished: &str,
    name: &str,
    contents: &[u8],
) -> io::Result<Arc<dyn File>> {
    let file = disk.create(unfinished)?;
    file.write_at(0, contents)?;
    file.sync()?;
    disk.rename(unfinished, name).map(|()| file)
}

/// Whether the disk, or the user's share of it, has no more room.
pub fn is_full(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded)
}
