//! The watch on `maxmemory`, and the thread that frees large values.

use std::sync::atomic::Ordering::Relaxed;
use std::{io, thread};

use crossbeam_channel::{Sender, bounded};

use crate::control::Control;
use crate::heap;
use crate::store::Garbage;

const GARBAGE_VALUES: usize = 4096;
/// Use is compared with the limit each millisecond, and sooner after this much input.
const REVIEW_AFTER_INPUT_BYTES: usize = 32 * 1024;

/// One shard's part in looking after memory.
#[derive(Clone)]
pub struct MemoryWatch {
    collector: Sender<Garbage>,
    reviewed_at_ms: u64,
    input_bytes: usize,
}

impl MemoryWatch {
    /// Starts the collector's thread, which all clones share.
    pub fn start() -> io::Result<Self> {
        let (collector, garbage) = bounded::<Garbage>(GARBAGE_VALUES);
        let collect = move || {
            for value in &garbage {
                heap::GARBAGE_PENDING.store(garbage.len() as u64 + 1, Relaxed);
                drop(value);
                heap::report();
                heap::GARBAGE_PENDING.store(garbage.len() as u64, Relaxed);
                heap::GARBAGE_FREED.fetch_add(1, Relaxed);
            }
        };
        thread::Builder::new().name("collector".into()).spawn(collect)?;
        Ok(Self { collector, reviewed_at_ms: 0, input_bytes: 0 })
    }

    #[inline]
    pub fn begin_turn(&mut self, control: &Control, maxmemory: u64, now_ms: u64) {
        if control.out_of_memory.is_on() || self.reviewed_at_ms != now_ms {
            (self.reviewed_at_ms, self.input_bytes) = (now_ms, 0);
            control.review_memory(maxmemory);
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
