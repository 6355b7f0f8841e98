//! Compares the memory in use with `maxmemory`.

use super::Control;

impl Control {
    /// The bytes allocated and not yet freed, by all threads. Zero where nothing counts them.
    pub fn used_memory_bytes(&self) -> u64 {
        self.memory_gauge.get().map_or(0, |gauge| gauge())
    }

    /// Brings `out_of_memory` up to date. Threads may race here; each puts it right next time.
    pub fn review_memory(&self, maxmemory: u64) {
        let is_over = maxmemory > 0 && self.used_memory_bytes() > maxmemory;
        if self.out_of_memory.is_on() != is_over {
            self.out_of_memory.set(is_over);
        }
    }
}
