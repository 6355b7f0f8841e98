//! A disk in memory. It can die at any change, and a power loss then keeps or loses each sector
//! and each change of names that was not synced. If it dies in a sync, that sync may have failed.
//! It can also fill up.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard};

use fastrand::Rng;
use shuntd::log::{Disk, File, Usage};

use crate::inode::{Contents, Inode};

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
    failed_syncs: u64,
    is_short_of_memory: bool,
    size_bytes: u64,
    /// What the files take, and what other programs do.
    used_bytes: u64,
    foreign_bytes: u64,
}

/// One name goes and one comes, in a single step.
struct Renaming {
    gone: Option<String>,
    added: Option<(String, usize)>,
}

struct SimFile(SimDisk, usize);

impl SimDisk {
    pub fn new(rng: Rng) -> Self {
        Self::of_size(rng, 1 << 40)
    }

    pub fn of_size(rng: Rng, size_bytes: u64) -> Self {
        Self(Arc::new(Mutex::new(State {
            rng,
            inodes: Vec::new(),
            names: BTreeMap::new(),
            synced_names: BTreeMap::new(),
            renamings: Vec::new(),
            clock: 0,
            dies_at: u64::MAX,
            sync_horizon: u64::MAX,
            failed_syncs: 0,
            is_short_of_memory: true,
            size_bytes,
            used_bytes: 0,
            foreign_bytes: 0,
        })))
    }

    pub fn clock(&self) -> u64 {
        self.state().clock
    }

    pub fn failed_syncs(&self) -> u64 {
        self.state().failed_syncs
    }

    /// From now on, the cache drops only what it is told to.
    pub fn keep_cache(&self) {
        self.state().is_short_of_memory = false;
    }

    /// Has another program take every free byte.
    pub fn fill(&self) {
        let mut state = self.state();
        state.foreign_bytes += state.free_bytes();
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
            state.count_space();
        }
    }

    fn handle(&self, inode: usize) -> Arc<dyn File> {
        self.state().inodes[inode].handles += 1;
        Arc::new(SimFile(self.clone(), inode))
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
        self.count_space();
        Ok(())
    }

    fn edit(&mut self, inode: usize, edit: impl FnOnce(&mut Contents)) {
        self.inodes[inode].edit(self.clock, edit);
        self.count_space();
    }

    /// A file that has lost its name takes space until it is closed.
    fn count_space(&mut self) {
        let mut is_named = vec![false; self.inodes.len()];
        self.names.values().for_each(|inode| is_named[*inode] = true);
        let live = self.inodes.iter().zip(is_named).filter(|(it, named)| *named || it.handles > 0);
        self.used_bytes = live.map(|(inode, _)| inode.allocated_bytes(0)).sum();
    }

    fn free_bytes(&self) -> u64 {
        self.size_bytes.saturating_sub(self.used_bytes + self.foreign_bytes)
    }

    fn check_room(&self, inode: usize, end: u64) -> io::Result<()> {
        let inode = &self.inodes[inode];
        let fits = inode.allocated_bytes(end) - inode.allocated_bytes(0) <= self.free_bytes();
        if fits { Ok(()) } else { Err(io::ErrorKind::StorageFull.into()) }
    }
}

impl Renaming {
    fn apply(&self, names: &mut BTreeMap<String, usize>) {
        self.gone.as_ref().map(|name| names.remove(name));
        names.extend(self.added.clone());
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
        let inode = self.state().find(name)?;
        Ok(self.handle(inode))
    }

    fn create(&self, name: &str) -> io::Result<Arc<dyn File>> {
        let mut state = self.state();
        let inode = state.inodes.len();
        state.inodes.push(Inode::default());
        state.rename(None, Some((name, inode)))?;
        drop(state);
        Ok(self.handle(inode))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        let mut state = self.state();
        let inode = state.find(from)?;
        state.rename(Some(from), Some((to, inode)))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.state().rename(Some(name), None)
    }

    fn usage(&self) -> Option<Usage> {
        let state = self.state();
        Some(Usage { size_bytes: state.size_bytes, free_bytes: state.free_bytes() })
    }

    fn sync_names(&self) -> io::Result<()> {
        let mut state = self.state();
        state.tick()?;
        (state.synced_names, state.renamings) = (state.names.clone(), Vec::new());
        Ok(())
    }
}

impl Drop for SimFile {
    fn drop(&mut self) {
        let mut state = self.0.state();
        state.inodes[self.1].handles -= 1;
        state.count_space();
    }
}

impl File for SimFile {
    fn size_bytes(&self) -> io::Result<u64> {
        Ok(self.0.state().inodes[self.1].cached.size_bytes as u64)
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.0.state().inodes[self.1].cached.read(offset as usize, buffer);
        Ok(())
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let mut state = self.0.state();
        state.check_room(self.1, offset + bytes.len() as u64)?;
        let outcome = state.tick();
        let len = match outcome {
            Ok(()) => bytes.len(),
            Err(_) if state.clock == state.dies_at => state.rng.usize(..=bytes.len()),
            Err(_) => return outcome,
        };
        state.edit(self.1, |file| file.write(offset as usize, &bytes[..len]));
        outcome
    }

    fn reserve(&self, offset: u64, len_bytes: u64) -> io::Result<()> {
        let mut state = self.0.state();
        state.check_room(self.1, offset + len_bytes)?;
        let inode = &mut state.inodes[self.1];
        inode.reserved_bytes = inode.reserved_bytes.max(offset + len_bytes);
        state.count_space();
        Ok(())
    }

    fn truncate(&self, size_bytes: u64) -> io::Result<()> {
        let mut state = self.0.state();
        state.tick()?;
        state.inodes[self.1].reserved_bytes = 0;
        state.edit(self.1, |file| file.resize(size_bytes as usize));
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        let state = &mut *self.0.state();
        let outcome = state.tick();
        let inode = &mut state.inodes[self.1];
        if outcome.is_ok() {
            inode.sync(state.sync_horizon);
            // The kernel may want a clean page back at any time, even in the middle of a recovery.
            if state.is_short_of_memory && state.rng.u8(..8) == 0 {
                inode.evict(0..u64::MAX);
            }
        } else if state.clock == state.dies_at && state.rng.u8(..4) > 0 {
            inode.fail_sync(&mut state.rng);
            state.failed_syncs += 1;
        }
        outcome
    }

    fn evict(&self, range: Range<u64>) {
        self.0.state().inodes[self.1].evict(range);
    }
}
