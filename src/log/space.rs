//! Shares out the last of a disk, so that the data can always be drained and its files shrunk.
//!
//! Only a checkpoint frees space, and it needs space first. So beside the room for one, the server
//! wants two *margins* to be available, in the [`Reserve`] or free. While it uses up the first, it
//! takes checkpoints early. In the second it refuses commands that add data, and after that all
//! writes.

use std::io;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use super::{Disk, File, Reserve, locked};

/// A margin is the sum of these and an eighth of a checkpoint, up to a quarter of the disk.
const MARGIN_BYTES: u64 = 4 << 20;
const MARGIN_PER_SHARD_BYTES: u64 = 256 * 1024;
/// What a start, a flush and an empty checkpoint need, for each shard and for the other files.
const LEAST_PER_FILE_BYTES: u64 = 16 * 1024;
const OTHER_FILES: u64 = 4;

#[derive(Default)]
pub struct Space {
    is_low: AtomicBool,
    budget: Mutex<Option<Budget>>,
}

struct Budget {
    reserve: Reserve,
    shards: u64,
    memory_gauge: Option<fn() -> u64>,
    files: Files,
    outlook: Outlook,
}

/// What the checkpointer knows.
#[derive(Default)]
pub struct Files {
    /// The checkpoint, and the logs that are no longer written.
    pub settled_bytes: u64,
    /// The checkpoint under way, and the size that it is expected to reach.
    pub unfinished: Option<(Arc<dyn File>, u64)>,
    /// Whether the last checkpoint ran out of room.
    pub has_overflowed: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Outlook {
    /// Free, or in the reserve.
    pub available_bytes: u64,
    /// The estimated size of a checkpoint, or of the rest of one that is under way.
    pub checkpoint_bytes: u64,
    pub margin_bytes: u64,
}

impl Outlook {
    pub const UNLIMITED: Self =
        Self { available_bytes: u64::MAX, checkpoint_bytes: 0, margin_bytes: 0 };

    /// Whether the first margin has been entered.
    pub fn is_tight(&self) -> bool {
        self.available_bytes < self.wanted_bytes()
    }

    fn wanted_bytes(&self) -> u64 {
        self.checkpoint_bytes + 2 * self.margin_bytes
    }
}

impl Space {
    /// Until this call, space is unlimited.
    pub fn attach(&self, reserve: Reserve, shards: usize, memory_gauge: Option<fn() -> u64>) {
        let (shards, files, outlook) = (shards as u64, Files::default(), Outlook::UNLIMITED);
        *locked(&self.budget) = Some(Budget { reserve, shards, memory_gauge, files, outlook });
    }

    /// Whether commands that add data were to be refused at the last [`Self::assess`].
    #[inline]
    pub fn is_low(&self) -> bool {
        self.is_low.load(Relaxed)
    }

    /// Whether a few bytes can still be written, when all other writes are refused.
    pub fn has_any(&self) -> bool {
        locked(&self.budget)
            .as_ref()
            .is_some_and(|it| it.outlook.available_bytes >= LEAST_PER_FILE_BYTES)
    }

    pub fn update(&self, change: impl FnMut(&mut Files)) {
        locked(&self.budget).iter_mut().map(|budget| &mut budget.files).for_each(change);
    }

    /// Looks at the disk, and adjusts the reserve. `log_bytes` is the size of the current logs.
    pub(super) fn assess(&self, log_bytes: u64) -> Outlook {
        locked(&self.budget)
            .as_mut()
            .map_or(Outlook::UNLIMITED, |it| it.assess(log_bytes, &self.is_low))
    }

    /// Calls `allocate` if a log may have `len_bytes` more. If it can do without, it gets them only
    /// when there is plenty.
    pub(super) fn claim(
        &self,
        log_bytes: u64,
        len_bytes: u64,
        is_needed: bool,
        allocate: impl FnOnce() -> io::Result<()>,
    ) -> io::Result<()> {
        let mut budget = locked(&self.budget);
        if let Some(budget) = &mut *budget {
            let outlook = budget.assess(log_bytes, &self.is_low);
            let kept_bytes =
                if is_needed { budget.kept_bytes(log_bytes) } else { outlook.wanted_bytes() };
            // What the log takes, the next checkpoint may need again.
            if outlook.available_bytes < kept_bytes + 2 * len_bytes {
                return Err(nix::errno::Errno::ENOSPC.into());
            }
        }
        allocate()
    }
}

impl Budget {
    fn assess(&mut self, log_bytes: u64, is_low: &AtomicBool) -> Outlook {
        let Some(usage) = self.reserve.usage() else {
            return self.outlook;
        };
        // The files overstate the data by what has been removed, and memory by its overhead.
        let memory_bytes = self.memory_gauge.map_or(u64::MAX, |gauge| gauge());
        let whole_bytes = memory_bytes.min(self.files.settled_bytes + log_bytes);
        let margin_bytes = MARGIN_BYTES + self.shards * MARGIN_PER_SHARD_BYTES + whole_bytes / 8;
        let margin_bytes = margin_bytes.min(usage.size_bytes / 4);
        let checkpoint_bytes =
            self.files.unfinished.as_ref().map_or(whole_bytes, |(file, bytes)| {
                bytes.saturating_sub(file.size_bytes().unwrap_or(0))
            });
        self.outlook = Outlook { available_bytes: 0, checkpoint_bytes, margin_bytes };
        let sizes =
            self.outlook.wanted_bytes()..whole_bytes.max(checkpoint_bytes) + 3 * margin_bytes;
        let available_bytes = self.reserve.adjust(sizes, usage.free_bytes, margin_bytes / 2);
        self.outlook.available_bytes = available_bytes;

        let was_low = is_low.load(Relaxed);
        let hysteresis_bytes = if was_low { margin_bytes / 8 } else { 0 };
        let needed_bytes = checkpoint_bytes + margin_bytes + hysteresis_bytes;
        is_low.store(available_bytes < needed_bytes, Relaxed);
        match (was_low, available_bytes < needed_bytes) {
            (false, true) => tracing::error!(
                available_bytes,
                needed_bytes,
                "the disk is nearly full, so commands that add data are refused"
            ),
            (true, false) => tracing::warn!("the disk has room again"),
            _ => {}
        }
        self.outlook
    }

    /// What no client's write may take. If a checkpoint would not fit, or would free too little, its
    /// room is better spent on draining.
    fn kept_bytes(&self, log_bytes: u64) -> u64 {
        let Outlook { available_bytes, checkpoint_bytes, margin_bytes } = self.outlook;
        let fits = !self.files.has_overflowed
            && checkpoint_bytes <= available_bytes.saturating_add(margin_bytes / 8);
        let is_of_use = self.files.unfinished.is_some() || log_bytes >= margin_bytes / 4;
        let least_bytes = (self.shards + OTHER_FILES) * LEAST_PER_FILE_BYTES;
        least_bytes + if fits && is_of_use { checkpoint_bytes } else { 0 }
    }
}
