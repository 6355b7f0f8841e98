//! A file of the simulated disk: what the cache shows, what the disk holds, and what it may hold.

use std::collections::BTreeSet;
use std::ops::Range;

use fastrand::Rng;

const SECTOR_BYTES: usize = 512;
const BLOCK_BYTES: u64 = 4096;

/// The zeros at the end are not stored.
#[derive(Clone, Default)]
pub struct Contents {
    bytes: Vec<u8>,
    pub size_bytes: usize,
}

#[derive(Default)]
pub struct Inode {
    pub cached: Contents,
    synced: Contents,
    /// What a sync would leave after each change since the last one.
    versions: Vec<(u64, Contents)>,
    /// Sectors that a failed sync has left in the cache alone. As on ext4, not even a new write
    /// gets them to the disk, unless they have been evicted first.
    stranded: BTreeSet<usize>,
    pub reserved_bytes: u64,
    pub handles: usize,
}

impl Contents {
    pub fn read(&self, offset: usize, buffer: &mut [u8]) {
        let stored = self.bytes.get(offset..).unwrap_or_default();
        let (head, zeros) = buffer.split_at_mut(stored.len().min(buffer.len()));
        head.copy_from_slice(&stored[..head.len()]);
        zeros.fill(0);
    }

    pub fn write(&mut self, offset: usize, bytes: &[u8]) {
        let end = offset + bytes.len();
        let zeros = vec![0; end.saturating_sub(self.bytes.len())];
        self.bytes.extend_from_slice(&zeros);
        self.bytes[offset..end].copy_from_slice(bytes);
        self.size_bytes = self.size_bytes.max(end);
    }

    pub fn resize(&mut self, size_bytes: usize) {
        self.bytes.truncate(size_bytes);
        self.size_bytes = size_bytes;
    }

    fn sectors(&self) -> Range<usize> {
        0..self.bytes.len().div_ceil(SECTOR_BYTES)
    }

    fn sector(&self, at: usize) -> [u8; SECTOR_BYTES] {
        let mut sector = [0; SECTOR_BYTES];
        self.read(at * SECTOR_BYTES, &mut sector);
        sector
    }

    fn take_sector(&mut self, at: usize, from: &Self) {
        let size_bytes = self.size_bytes;
        self.write(at * SECTOR_BYTES, &from.sector(at));
        self.resize(size_bytes);
    }
}

impl Inode {
    /// The space that the file would take if it reached this far.
    pub fn allocated_bytes(&self, end: u64) -> u64 {
        end.max(self.reserved_bytes)
            .max(self.cached.size_bytes as u64)
            .next_multiple_of(BLOCK_BYTES)
    }

    pub fn edit(&mut self, clock: u64, edit: impl FnOnce(&mut Contents)) {
        edit(&mut self.cached);
        self.versions.push((clock, self.writable()));
    }

    /// Covers the changes up to `horizon`.
    pub fn sync(&mut self, horizon: u64) {
        let covered = self.versions.partition_point(|(clock, _)| *clock <= horizon);
        if let Some((_, contents)) = self.versions.drain(..covered).next_back() {
            self.synced = contents;
        }
    }

    /// Some or all of the changed sectors miss the disk, and Linux marks them clean all the same.
    pub fn fail_sync(&mut self, rng: &mut Rng) {
        let failed_percent = [50, 100][rng.usize(..2)];
        let is_changed = |at: &usize| self.cached.sector(*at) != self.synced.sector(*at);
        let changed = self.cached.sectors().filter(is_changed);
        self.stranded.extend(changed.filter(|_| rng.u8(..100) < failed_percent));
        self.synced = self.writable();
        self.versions.clear();
    }

    /// The range of the cache shows the disk again.
    pub fn evict(&mut self, Range { start, end }: Range<u64>) {
        let sectors = start as usize / SECTOR_BYTES..end as usize / SECTOR_BYTES;
        for at in self.stranded.extract_if(sectors, |_| true) {
            self.cached.take_sector(at, &self.synced);
        }
    }

    /// The size and each sector are as they were at some time since the last sync.
    pub fn lose_power(&mut self, rng: &mut Rng) {
        let later = std::mem::take(&mut self.versions).into_iter().map(|(_, contents)| contents);
        let versions: Vec<_> = [self.synced.clone()].into_iter().chain(later).collect();
        let usual = [rng.usize(..versions.len()), versions.len() - 1][rng.usize(..2)];
        let odd_percent = [0, 20, 100][rng.usize(..3)];
        let mut pick = || match rng.u8(..100) < odd_percent {
            true => &versions[rng.usize(..versions.len())],
            false => &versions[usual],
        };
        self.cached = Contents { bytes: Vec::new(), size_bytes: pick().size_bytes };
        for at in 0..versions.iter().map(|version| version.sectors().end).max().unwrap_or(0) {
            self.cached.take_sector(at, pick());
        }
        self.synced = self.cached.clone();
        self.stranded.clear();
    }

    /// What a sync would put on the disk.
    fn writable(&self) -> Contents {
        let mut contents = self.cached.clone();
        self.stranded.iter().for_each(|at| contents.take_sector(*at, &self.synced));
        contents
    }
}
