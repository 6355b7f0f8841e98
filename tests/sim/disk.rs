//! A disk in memory. It can die at any change, and a power loss then keeps or loses each sector
//! and each change of names that was not synced.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, Mutex, MutexGuard};

use fastrand::Rng;
use shuntd::log::{Disk, File};

const SECTOR_BYTES: usize = 512;

#[derive(Clone)]
pub struct SimDisk(Arc<Mutex<State>>);

struct State {
    rng: Rng,
    inodes: Vec<Inode>,
    names: BTreeMap<String, usize>,
    synced_names: BTreeMap<String, usize>,
    renamings: Vec<Renaming>,
    /// Counts the changes. The disk dies in the one numbered `dies_at`.
    clock: u64,
    dies_at: u64,
    /// A sync covers only the changes up to this.
    sync_horizon: u64,
}

#[derive(Default)]
struct Inode {
    bytes: Vec<u8>,
    synced: Vec<u8>,
    /// The contents after each change since the last sync.
    versions: Vec<(u64, Vec<u8>)>,
}

/// One name goes and one comes, in a single step.
struct Renaming {
    gone: Option<String>,
    added: Option<(String, usize)>,
}

struct SimFile(SimDisk, usize);

impl SimDisk {
    pub fn new(rng: Rng) -> Self {
        Self(Arc::new(Mutex::new(State {
            rng,
            inodes: Vec::new(),
            names: BTreeMap::new(),
            synced_names: BTreeMap::new(),
            renamings: Vec::new(),
            clock: 0,
            dies_at: u64::MAX,
            sync_horizon: u64::MAX,
        })))
    }

    pub fn clock(&self) -> u64 {
        self.state().clock
    }

    pub fn die_after(&self, changes: u64) {
        let mut state = self.state();
        state.dies_at = state.clock + changes + 1;
    }

    pub fn is_dead(&self) -> bool {
        let state = self.state();
        state.clock >= state.dies_at
    }

    /// Ends a sync that began at `clock`, and so owes nothing to later writes.
    pub fn sync_as_of(&self, clock: u64, files: &[Arc<dyn File>]) -> io::Result<()> {
        self.state().sync_horizon = clock;
        let outcome = self.sync_files(files);
        self.state().sync_horizon = u64::MAX;
        outcome
    }

    /// Makes the disk work again for a new process.
    pub fn revive(&self, has_lost_power: bool) {
        let state = &mut *self.state();
        state.dies_at = u64::MAX;
        if has_lost_power {
            state.inodes.iter_mut().for_each(|inode| inode.lose_power(&mut state.rng));
            for renaming in state.renamings.drain(..).filter(|_| state.rng.bool()) {
                renaming.apply(&mut state.synced_names);
            }
            state.names = state.synced_names.clone();
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }
}

impl State {
    fn tick(&mut self) -> io::Result<()> {
        self.clock += 1;
        if self.clock < self.dies_at {
            Ok(())
        } else {
            Err(io::Error::other("the machine is down"))
        }
    }

    fn find(&self, name: &str) -> io::Result<usize> {
        self.names.get(name).copied().ok_or(io::ErrorKind::NotFound.into())
    }

    fn rename(&mut self, gone: Option<&str>, added: Option<(&str, usize)>) -> io::Result<()> {
        self.tick()?;
        let added = added.map(|(name, inode)| (name.into(), inode));
        let renaming = Renaming { gone: gone.map(String::from), added };
        renaming.apply(&mut self.names);
        self.renamings.push(renaming);
        Ok(())
    }

    fn edit(&mut self, inode: usize, edit: impl FnOnce(&mut Vec<u8>)) {
        let inode = &mut self.inodes[inode];
        edit(&mut inode.bytes);
        inode.versions.push((self.clock, inode.bytes.clone()));
    }
}

impl Renaming {
    fn apply(&self, names: &mut BTreeMap<String, usize>) {
        self.gone.as_ref().map(|name| names.remove(name));
        names.extend(self.added.clone());
    }
}

impl Inode {
    /// The size and each sector are as they were at some time since the last sync.
    fn lose_power(&mut self, rng: &mut Rng) {
        let later = std::mem::take(&mut self.versions).into_iter().map(|(_, bytes)| bytes);
        let versions: Vec<_> = [self.synced.clone()].into_iter().chain(later).collect();
        let usual = [rng.usize(..versions.len()), versions.len() - 1][rng.usize(..2)];
        let odd_percent = [0, 20, 100][rng.usize(..3)];
        let mut pick = || match rng.u8(..100) < odd_percent {
            true => &versions[rng.usize(..versions.len())],
            false => &versions[usual],
        };
        self.bytes = vec![0; pick().len()];
        for (at, sector) in self.bytes.chunks_mut(SECTOR_BYTES).enumerate() {
            let kept = pick().iter().skip(at * SECTOR_BYTES);
            sector.iter_mut().zip(kept).for_each(|(byte, kept)| *byte = *kept);
        }
        self.synced = self.bytes.clone();
    }
}

impl Disk for SimDisk {
    fn path(&self, name: &str) -> String {
        name.into()
    }

    fn list(&self) -> io::Result<Vec<String>> {
        Ok(self.state().names.keys().cloned().collect())
    }

    fn open(&self, name: &str) -> io::Result<Arc<dyn File>> {
        Ok(Arc::new(SimFile(self.clone(), self.state().find(name)?)))
    }

    fn create(&self, name: &str) -> io::Result<Arc<dyn File>> {
        let mut state = self.state();
        let inode = state.inodes.len();
        state.inodes.push(Inode::default());
        state.rename(None, Some((name, inode)))?;
        Ok(Arc::new(SimFile(self.clone(), inode)))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        let mut state = self.state();
        let inode = state.find(from)?;
        state.rename(Some(from), Some((to, inode)))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.state().rename(Some(name), None)
    }

    fn sync_names(&self) -> io::Result<()> {
        let mut state = self.state();
        state.tick()?;
        (state.synced_names, state.renamings) = (state.names.clone(), Vec::new());
        Ok(())
    }
}

impl File for SimFile {
    fn size_bytes(&self) -> io::Result<u64> {
        Ok(self.0.state().inodes[self.1].bytes.len() as u64)
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        buffer.copy_from_slice(
            &self.0.state().inodes[self.1].bytes[offset as usize..][..buffer.len()],
        );
        Ok(())
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let mut state = self.0.state();
        let outcome = state.tick();
        let len = match outcome {
            Ok(()) => bytes.len(),
            Err(_) if state.clock == state.dies_at => state.rng.usize(..=bytes.len()),
            Err(_) => return outcome,
        };
        let (start, end) = (offset as usize, offset as usize + len);
        state.edit(self.1, |file| {
            file.resize(file.len().max(end), 0);
            file[start..end].copy_from_slice(&bytes[..len]);
        });
        outcome
    }

    fn reserve(&self, _: u64, _: u64) -> io::Result<()> {
        Ok(())
    }

    fn truncate(&self, size_bytes: u64) -> io::Result<()> {
        let mut state = self.0.state();
        state.tick()?;
        state.edit(self.1, |file| file.resize(size_bytes as usize, 0));
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        let state = &mut *self.0.state();
        state.tick()?;
        let Inode { synced, versions, .. } = &mut state.inodes[self.1];
        let covered = versions.partition_point(|(clock, _)| *clock <= state.sync_horizon);
        if let Some((_, bytes)) = versions.drain(..covered).next_back() {
            *synced = bytes;
        }
        Ok(())
    }
}
