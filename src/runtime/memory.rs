//! The allocator, the watch on `maxmemory`, and the thread that gives memory back.
//!
//! mimalloc returns free pages to the system only in the course of later work, and a drained
//! server has none. So shards tell the collector when they are active, and it follows up.

use std::time::{Duration, Instant};
use std::{io, thread};

use accounting_allocator::AccountingAlloc;
use crossbeam_channel::{Receiver, Sender, bounded};
use rustfs_mimalloc::MiMalloc;

use crate::control::Control;
use crate::store::Garbage;

const GARBAGE_VALUES: usize = 4096;
const PURGE_EVERY: Duration = Duration::from_secs(1);
/// Shorter than `PURGE_EVERY`, so that a purge comes after a shard's last turn.
const NUDGE_EVERY_MS: u64 = 500;
/// Use is compared with the limit each millisecond, and sooner after this much input.
const REVIEW_AFTER_INPUT_BYTES: usize = 32 * 1024;

/// Each thread counts for itself, so the shards share no cache line here.
#[global_allocator]
static HEAP: AccountingAlloc<MiMalloc> = AccountingAlloc::with_allocator(MiMalloc);

/// All that the process has ever allocated.
pub fn allocated_bytes() -> u64 {
    HEAP.count().all_time.alloc as u64
}

pub fn used_bytes() -> u64 {
    let totals = HEAP.count().all_time;
    totals.alloc.saturating_sub(totals.dealloc) as u64
}

/// One shard's part in looking after memory.
#[derive(Clone)]
pub struct Steward {
    collector: Sender<Garbage>,
    reviewed_at_ms: u64,
    input_bytes: usize,
    nudged_at_ms: u64,
}

impl Steward {
    /// Starts the collector's thread, which all clones share.
    pub fn start() -> io::Result<Self> {
        let (collector, garbage) = bounded(GARBAGE_VALUES);
        thread::Builder::new().name("collector".into()).spawn(move || collect(&garbage))?;
        Ok(Self { collector, reviewed_at_ms: 0, input_bytes: 0, nudged_at_ms: 0 })
    }

    #[inline]
    pub fn begin_turn(&mut self, control: &Control, maxmemory: u64, now_ms: u64) {
        if control.out_of_memory.is_on() || (maxmemory > 0 && self.reviewed_at_ms != now_ms) {
            (self.reviewed_at_ms, self.input_bytes) = (now_ms, 0);
            control.review_memory(maxmemory);
        }
        if now_ms.abs_diff(self.nudged_at_ms) >= NUDGE_EVERY_MS {
            self.nudged_at_ms = now_ms;
            // The reading keeps the peak up to date.
            control.used_memory_bytes();
            self.discard(Box::new(()));
        }
    }

    /// Call this after the shard has handled the input.
    #[inline]
    pub fn count_input(&mut self, control: &Control, maxmemory: u64, bytes: usize) {
        if maxmemory > 0 {
            self.input_bytes += bytes;
            if self.input_bytes >= REVIEW_AFTER_INPUT_BYTES {
                self.input_bytes = 0;
                control.review_memory(maxmemory);
            }
        }
    }

    /// Drops a value on the collector's thread, or here if that is far behind.
    pub fn discard(&self, value: Garbage) {
        drop(self.collector.try_send(value));
    }
}

/// Purges once a period, until a whole period has been quiet.
fn collect(garbage: &Receiver<Garbage>) {
    while garbage.recv().is_ok() {
        let mut is_active = true;
        while std::mem::take(&mut is_active) {
            let deadline = Instant::now() + PURGE_EVERY;
            while Instant::now() < deadline && garbage.recv_deadline(deadline).is_ok() {
                is_active = true;
            }
            MiMalloc::collect(true);
        }
    }
}
