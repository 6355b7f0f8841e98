//! The real disk: a data directory, locked against other processes.

use std::ops::Range;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::{fs, io, thread};

use crossbeam_channel::{Sender, bounded, unbounded};
use nix::errno::Errno;
use nix::fcntl::{FallocateFlags, PosixFadviseAdvice, fallocate, posix_fadvise};
use nix::sys::resource::{Resource, getrlimit};
use nix::sys::statvfs::fstatvfs;

use super::lock::Lock;
use super::{Disk, File, MANIFEST, Usage, is_data_file, locked};

const MAX_SYNCERS: usize = 15;

type SyncRequest = (Arc<dyn File>, Sender<io::Result<()>>);

pub struct Directory {
    path: PathBuf,
    handle: fs::File,
    _lock: Option<Lock>,
    /// The file whose owner and permissions new files get.
    model: Option<fs::Metadata>,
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
            sync_directory(&fs::File::open(parent)?)?;
        }
        Self::lock(path, true)
    }

    /// Takes an existing directory.
    pub fn lock(path: &Path, is_writer: bool) -> io::Result<Self> {
        Ok(Self { _lock: Some(Lock::take(path, is_writer)?), ..Self::unlocked(path)? })
    }

    /// For files that no server changes.
    pub fn unlocked(path: &Path) -> io::Result<Self> {
        let handle = fs::File::open(path)?;
        Ok(Self { path: path.into(), handle, _lock: None, model: None, syncers: Mutex::default() })
    }

    /// Has new files belong to whoever owns the data, so that a server can open what root wrote.
    pub fn keeping_owner(self) -> io::Result<Self> {
        let names = self.list()?.into_iter().filter(|name| name == MANIFEST || is_data_file(name));
        let model = names.max().map(|name| fs::metadata(self.path.join(name))).transpose()?;
        Ok(Self { model, ..self })
    }

    pub fn with_owner_of(self, other: &Self) -> Self {
        Self { model: other.model.clone(), ..self }
    }
}

impl Disk for Directory {
    fn path(&self, name: &str) -> String {
        self.path.join(name).display().to_string()
    }

    fn list(&self) -> io::Result<Vec<String>> {
        let name = |entry: fs::DirEntry| entry.file_name().to_string_lossy().into_owned();
        let entries = fs::read_dir(&self.path)?.collect::<io::Result<Vec<_>>>()?;
        Ok(entries.into_iter().filter(|entry| entry.path().is_file()).map(name).collect())
    }

    fn open(&self, name: &str) -> io::Result<Arc<dyn File>> {
        Ok(Arc::new(fs::File::open(self.path.join(name))?))
    }

    fn edit(&self, name: &str) -> io::Result<Arc<dyn File>> {
        Ok(Arc::new(fs::File::options().read(true).write(true).open(self.path.join(name))?))
    }

    fn create(&self, name: &str) -> io::Result<Arc<dyn File>> {
        let mut options = fs::File::options();
        options.read(true).write(true).create(true).truncate(true).mode(0o640);
        let file = options.open(self.path.join(name))?;
        if let Some(model) = &self.model {
            // Only root may give a file away, and some file systems have no owners.
            fchown(&file, Some(model.uid()), Some(model.gid())).ok();
            file.set_permissions(fs::Permissions::from_mode(model.mode() | 0o600)).ok();
        }
        Ok(Arc::new(file))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        fs::rename(self.path.join(from), self.path.join(to))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        fs::remove_file(self.path.join(name))
    }

    fn sync_names(&self) -> io::Result<()> {
        sync_directory(&self.handle)
    }

    fn usage(&self) -> Option<Usage> {
        let space = fstatvfs(&self.handle).ok().filter(|space| space.blocks() > 0)?;
        let bytes = |blocks: u64| blocks.saturating_mul(space.fragment_size());
        Some(Usage {
            size_bytes: bytes(space.blocks()),
            free_bytes: bytes(space.blocks_available()),
        })
    }

    fn sync_files(&self, files: &[Arc<dyn File>]) -> io::Result<()> {
        let [first, others @ ..] = files else {
            return Ok(());
        };
        if others.is_empty() {
            return first.sync();
        }
        let (done, results) = bounded(others.len());
        let mut syncers = locked(&self.syncers);
        while syncers.len() < others.len().min(MAX_SYNCERS) {
            syncers.push(start_syncer()?);
        }
        for (file, syncer) in others.iter().zip(syncers.iter().cycle()) {
            syncer.send((file.clone(), done.clone())).expect("a syncer outlives its sender");
        }
        results.iter().take(others.len()).fold(first.sync(), Result::and)
    }
}

/// Some file systems cannot sync a directory, and then there is nothing more to ask of them.
fn sync_directory(handle: &fs::File) -> io::Result<()> {
    match handle.sync_all() {
        Err(error) if error.raw_os_error().map(Errno::from_raw).is_some_and(is_lacking) => Ok(()),
        outcome => outcome,
    }
}

/// Whether the error says that the file system, the kernel or a sandbox lacks the call.
fn is_lacking(errno: Errno) -> bool {
    matches!(errno, Errno::EINVAL | Errno::ENOSYS | Errno::EOPNOTSUPP)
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
        let keep_size = FallocateFlags::FALLOC_FL_KEEP_SIZE;
        match fallocate(self, keep_size, offset as i64, len_bytes as i64) {
            Err(errno) if !is_lacking(errno) && errno != Errno::EINTR => Err(errno.into()),
            _ => Ok(()),
        }
    }

    fn truncate(&self, size_bytes: u64) -> io::Result<()> {
        self.set_len(size_bytes)
    }

    fn sync(&self) -> io::Result<()> {
        self.sync_data()
    }

    fn allocated_bytes(&self) -> io::Result<u64> {
        Ok(self.metadata()?.blocks() * 512)
    }

    fn evict(&self, Range { start, end }: Range<u64>) {
        let advice = PosixFadviseAdvice::POSIX_FADV_DONTNEED;
        posix_fadvise(self, start as i64, (end - start) as i64, advice).ok();
    }
}
