//! A file that holds disk space, so that no other program can take it, and a disk that falls back
//! on that space whenever it is full.

use std::io;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use super::{Disk, File, Usage, is_full, locked};

pub const RESERVE: &str = "shuntd.reserve";

/// The file grows and shrinks by at least this much.
const STEP_BYTES: u64 = 128 * 1024;

#[derive(Clone)]
pub struct Reserve {
    disk: Arc<dyn Disk>,
    held: Arc<Mutex<Held>>,
}

#[derive(Default)]
struct Held {
    file: Option<Arc<dyn File>>,
    size_bytes: u64,
    /// Set if the file system turns out not to set space aside.
    is_futile: bool,
}

struct BackedFile(Arc<dyn File>, Reserve);

impl Reserve {
    /// Changes nothing yet.
    pub fn open(disk: Arc<dyn Disk>) -> Self {
        let file = disk.edit(RESERVE).ok();
        let size_bytes = file.as_ref().and_then(|file| solid_bytes(&**file).ok()).unwrap_or(0);
        Self { disk, held: Arc::new(Mutex::new(Held { file, size_bytes, is_futile: false })) }
    }

    /// Brings the file's size within `wanted_bytes`, but does not grow it into the last
    /// `spared_bytes` of `free_bytes`. Returns how much is free or in the file.
    pub fn adjust(&self, wanted_bytes: Range<u64>, free_bytes: u64, spared_bytes: u64) -> u64 {
        let mut held = locked(&self.held);
        let available_bytes = free_bytes.saturating_add(held.size_bytes);
        if held.size_bytes > wanted_bytes.end {
            held.shrink_to(wanted_bytes.start).ok();
        }
        match held.grow_to(
            &*self.disk,
            wanted_bytes.start.min(available_bytes.saturating_sub(spared_bytes)),
        ) {
            // A quota has run out, which the file system's figures do not show.
            Err(error) if is_full(&error) => held.size_bytes,
            _ => available_bytes,
        }
    }

    /// Repeats a change that the disk has no room for, after giving it more each time.
    fn back<T>(&self, len_bytes: u64, change: impl Fn() -> io::Result<T>) -> io::Result<T> {
        loop {
            match change() {
                Err(error) if is_full(&error) && self.release(len_bytes.max(STEP_BYTES)) => {}
                outcome => return outcome,
            }
        }
    }

    fn release(&self, len_bytes: u64) -> bool {
        let mut held = locked(&self.held);
        let size_bytes = held.size_bytes;
        size_bytes > 0 && held.shrink_to(size_bytes.saturating_sub(len_bytes)).is_ok()
    }

    fn wrap(&self, file: Arc<dyn File>) -> Arc<dyn File> {
        Arc::new(BackedFile(file, self.clone()))
    }
}

impl Held {
    fn grow_to(&mut self, disk: &dyn Disk, size_bytes: u64) -> io::Result<()> {
        let mut step_bytes = size_bytes.saturating_sub(self.size_bytes);
        while step_bytes >= STEP_BYTES && !self.is_futile {
            match self.grow_by(disk, step_bytes) {
                Err(error) if is_full(&error) && step_bytes >= 2 * STEP_BYTES => step_bytes /= 2,
                Err(error) => return Err(error),
                Ok(()) => step_bytes = step_bytes.min(size_bytes - self.size_bytes),
            }
        }
        Ok(())
    }

    fn grow_by(&mut self, disk: &dyn Disk, len_bytes: u64) -> io::Result<()> {
        let file = self.file.take().map_or_else(|| disk.create(RESERVE), Ok)?;
        let (file, size_bytes) = (self.file.insert(file), self.size_bytes + len_bytes);
        let grown =
            file.reserve(self.size_bytes, len_bytes).and_then(|()| file.truncate(size_bytes));
        match grown.and_then(|()| solid_bytes(&**file)) {
            Ok(0) => {
                self.is_futile = true;
                self.shrink_to(0)
            }
            Ok(_) => {
                self.size_bytes = size_bytes;
                Ok(())
            }
            // A failed allocation may keep all the space that it did find.
            Err(error) => file.truncate(self.size_bytes).and(Err(error)),
        }
    }

    fn shrink_to(&mut self, size_bytes: u64) -> io::Result<()> {
        let file = self.file.as_ref().expect("only a file has a size");
        file.truncate(size_bytes)?;
        self.size_bytes = size_bytes;
        // Some file systems reuse space only once they have recorded its release.
        file.sync()
    }
}

/// The file's size, or zero if it has holes, as a copy of it does.
fn solid_bytes(file: &dyn File) -> io::Result<u64> {
    let size_bytes = file.size_bytes()?;
    Ok(if file.allocated_bytes()? >= size_bytes { size_bytes } else { 0 })
}

impl Disk for Reserve {
    fn path(&self, name: &str) -> String {
        self.disk.path(name)
    }

    fn list(&self) -> io::Result<Vec<String>> {
        self.disk.list()
    }

    fn open(&self, name: &str) -> io::Result<Arc<dyn File>> {
        self.disk.open(name)
    }

    fn edit(&self, name: &str) -> io::Result<Arc<dyn File>> {
        self.disk.edit(name).map(|file| self.wrap(file))
    }

    fn create(&self, name: &str) -> io::Result<Arc<dyn File>> {
        self.back(0, || self.disk.create(name)).map(|file| self.wrap(file))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        self.back(0, || self.disk.rename(from, to))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.back(0, || self.disk.remove(name))
    }

    fn sync_names(&self) -> io::Result<()> {
        self.disk.sync_names()
    }

    fn sync_files(&self, files: &[Arc<dyn File>]) -> io::Result<()> {
        self.disk.sync_files(files)
    }

    fn usage(&self) -> Option<Usage> {
        self.disk.usage()
    }
}

impl File for BackedFile {
    fn size_bytes(&self) -> io::Result<u64> {
        self.0.size_bytes()
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.0.read_at(offset, buffer)
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.1.back(bytes.len() as u64, || self.0.write_at(offset, bytes))
    }

    fn reserve(&self, offset: u64, len_bytes: u64) -> io::Result<()> {
        self.1.back(len_bytes, || self.0.reserve(offset, len_bytes))
    }

    fn truncate(&self, size_bytes: u64) -> io::Result<()> {
        self.1.back(0, || self.0.truncate(size_bytes))
    }

    /// A failed sync is never repeated, because the second would succeed without the data.
    fn sync(&self) -> io::Result<()> {
        self.0.sync()
    }

    fn evict(&self, range: Range<u64>) {
        self.0.evict(range);
    }
}
