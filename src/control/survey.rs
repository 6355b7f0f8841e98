//! The survey of queues, which the shards make for the HTTP thread, a little each turn.

use std::mem;
use std::sync::{Arc, Mutex};

use ahash::HashSet;

use super::{Counter, QueueId, QueueReport, Switch, lock};

#[derive(Debug, Default)]
pub struct Survey {
    /// Goes through every key, for the names of those that may be queues. It needs no gather, and
    /// so may miss a key that is lent meanwhile.
    pub search: Pass,
    /// Takes the figures of the names that it is given. It is as quick however many other keys
    /// there are, and runs in gathers, so it misses none.
    pub reading: Pass,
}

/// One trip through the slices. Whichever shard has the next slice takes it further.
#[derive(Debug, Default)]
pub struct Pass {
    is_wanted: Switch,
    /// A copy of the walk's, so that shards need no lock to see whose turn it is.
    slice: Counter,
    walk: Mutex<Walk>,
}

#[derive(Debug, Default)]
pub struct Walk {
    /// Those that a reading has yet to look up.
    pub names: Vec<QueueId>,
    /// Which slice is next, and which table of which of its databases.
    pub slice: usize,
    pub stage: usize,
    /// The place in that table, as for SCAN.
    pub cursor: usize,
    pub found: QueueReport,
}

impl Pass {
    /// The report has room for every one of `names`. The shards have to be woken afterwards.
    pub fn start(&self, names: HashSet<QueueId>) {
        let listed = Vec::from_iter(names.iter().cloned());
        let found = QueueReport::keeping(Arc::new(names));
        *lock(&self.walk) = Walk { names: listed, found, ..Walk::default() };
        self.slice.set(0);
        self.is_wanted.set(true);
    }

    /// The slice that is next, while the pass is under way.
    #[inline]
    pub fn next_slice(&self) -> Option<usize> {
        self.is_wanted.is_on().then(|| self.slice.get() as usize)
    }

    /// Runs `step`, unless another thread has the walk. The pass ends after `slices` slices.
    pub fn advance(&self, slices: usize, step: impl FnOnce(&mut Walk)) {
        if let Ok(mut walk) = self.walk.try_lock()
            && self.is_wanted.is_on()
        {
            step(&mut walk);
            match walk.slice < slices {
                true => self.slice.set(walk.slice as u64),
                false => self.is_wanted.set(false),
            }
        }
    }

    /// What the pass has found, once it has ended.
    pub fn take(&self) -> Option<QueueReport> {
        (!self.is_wanted.is_on()).then(|| mem::take(&mut *lock(&self.walk)).found)
    }
}
