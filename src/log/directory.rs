//! The real disk: a data directory, locked against other processes.

use std::fs::{self, TryLockError};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::{io, thread};

use crossbeam_channel::{Sender, bounded, unbounded};
use nix::errno::Errno;
use nix::fcntl::{FallocateFlags, fallocate};
use nix::sys::resource::{Resource, getrlimit};
use nix::sys::statvfs::fstatvfs;

use super::{Disk, File};

const MAX_SYNCERS: usize = 15;

type SyncRequest = (Arc<dyn File>, Sender<io::Result<()>>);

pub struct Directory {
    path: PathBuf,
    /// Holds the lock, which the kernel releases however the process ends.
    handle: fs::File,
    writable: bool,
    /// Threads that sync files beside the caller, started when first needed.
    syncers: Mutex<Vec<Sender<SyncRequest>>>,
}

impl Directory {
    /// Makes the directory if need be, and takes it for writing.
    pub fn create(path: &Path) -> io::Result<Self> {
        let whole = std::path::absolute(path)?;
        let missing = whole.ancestors().take_while(|dir| !dir.exists()).count();
        fs::create_dir_all(path)?;
        for parent in whole.ancestors().skip(1).take(missing) {
            fs::File::open(parent)?.sync_all()?;
        }
        Self::lock(path, true)
    }

    /// Takes an existing directory.
    pub fn lock(path: &Path, writable: bool) -> io::Result<Self> {
        let handle = fs::File::open(path)?;
        handle.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => io::Error::other("it is in use by another shuntd"),
            TryLockError::Error(error) => error,
        })?;
        Ok(Self { path: path.into(), handle, writable, syncers: Mutex::default() })
    }
}

impl Disk for Directory {
    fn path(&self, name: &str) -> String {
        self.path.join(name).display().to_string()
    }

    fn list(&self) -> io::Result<Vec<String>> {
        let name = |entry: fs::DirEntry| entry.file_name().to_string_lossy().into_owned();
        fs::read_dir(&self.path)?.map(|entry| entry.map(name)).collect()
    }

    fn open(&self, name: &str) -> io::Result<Arc<dyn File>> {
        let path = self.path.join(name);
        Ok(Arc::new(fs::File::options().read(true).write(self.writable).open(path)?))
    }

    fn create(&self, name: &str) -> io::Result<Arc<dyn File>> {
        let mut options = fs::File::options();
        options.read(true).write(true).create(true).truncate(true).mode(0o640);
        Ok(Arc::new(options.open(self.path.join(name))?))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        fs::rename(self.path.join(from), self.path.join(to))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        fs::remove_file(self.path.join(name))
    }

    fn sync_names(&self) -> io::Result<()> {
        self.handle.sync_all()
    }

    fn sync_files(&self, files: &[Arc<dyn File>]) -> io::Result<()> {
        let [first, others @ ..] = files else {
            return Ok(());
        };
        if others.is_empty() {
            return first.sync();
        }
        let (done, results) = bounded(others.len());
        let mut syncers = self.syncers.lock().expect("a panic stops the whole process");
        while syncers.len() < others.len().min(MAX_SYNCERS) {
            syncers.push(start_syncer()?);
        }
        for (file, syncer) in others.iter().zip(syncers.iter().cycle()) {
            syncer.send((file.clone(), done.clone())).expect("a syncer outlives its sender");
        }
        results.iter().take(others.len()).fold(first.sync(), Result::and)
    }
}

fn start_syncer() -> io::Result<Sender<SyncRequest>> {
    let (sender, requests) = unbounded::<SyncRequest>();
    thread::Builder::new().name("log-sync".into()).spawn(move || {
        for (file, done) in requests {
            done.send(file.sync()).expect("the caller waits for every result");
            crate::heap::report();
        }
    })?;
    Ok(sender)
}

impl File for fs::File {
    fn size_bytes(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.read_exact_at(buffer, offset)
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.write_all_at(bytes, offset)
    }

    fn reserve(&self, offset: u64, len_bytes: u64) -> io::Result<()> {
        if offset + len_bytes > getrlimit(Resource::RLIMIT_FSIZE)?.0 {
            return Err(Errno::EFBIG.into());
        }
        // Asking first matters: a failed allocation may keep all the space that it did find.
        let space = fstatvfs(self)?;
        let free_bytes = space.blocks_available().saturating_mul(space.fragment_size());
        if space.blocks() > 0 && free_bytes < len_bytes {
            return Err(Errno::ENOSPC.into());
        }
        let keep_size = FallocateFlags::FALLOC_FL_KEEP_SIZE;
        match fallocate(self, keep_size, offset as i64, len_bytes as i64) {
            Ok(()) | Err(Errno::EOPNOTSUPP | Errno::EINTR) => Ok(()),
            Err(errno) => Err(errno.into()),
        }
    }

    fn truncate(&self, size_bytes: u64) -> io::Result<()> {
        self.set_len(size_bytes)
    }

    fn sync(&self) -> io::Result<()> {
        self.sync_data()
    }
}
