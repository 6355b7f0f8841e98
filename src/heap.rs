//! The allocator, and the count of the bytes in use that `maxmemory` is held against.
//!
//! jemalloc counts what each thread allocates and frees, at no cost. One thread often frees what
//! another has allocated, so **every thread must call [`report`]** after each piece of its work.

use std::cell::Cell;
use std::io;
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering::Relaxed};

use tikv_jemalloc_ctl::thread::{ThreadLocal, allocatedp, deallocatedp};
use tikv_jemalloc_ctl::{Access, AsName, background_thread, epoch, max_background_threads};
use tikv_jemallocator::Jemalloc;

/// A smaller change stays with its thread, so that shards seldom write to the shared count.
const REPORTED_BYTES: u64 = 4096;
/// How long free pages are kept for reuse before they have all gone back to the system.
const KEEP_FREE_PAGES_MS: isize = 1000;

#[global_allocator]
static HEAP: Jemalloc = Jemalloc;

static USED_BYTES: AtomicI64 = AtomicI64::new(0);

/// The bytes in use before any data or client.
pub static STARTUP_BYTES: AtomicU64 = AtomicU64::new(0);
/// The large values that the collector has yet to free, and has freed.
pub static GARBAGE_PENDING: AtomicU64 = AtomicU64::new(0);
pub static GARBAGE_FREED: AtomicU64 = AtomicU64::new(0);

struct Account {
    allocated: ThreadLocal<u64>,
    freed: ThreadLocal<u64>,
    reported_bytes: Cell<i64>,
}

thread_local! {
    static ACCOUNT: Account = Account {
        allocated: allocatedp::read().expect("jemalloc is built with statistics"),
        freed: deallocatedp::read().expect("jemalloc is built with statistics"),
        reported_bytes: Cell::new(0),
    };
}

/// Has a thread of the allocator's own return free pages, so that no shard waits for the kernel
/// to take them and an idle server returns them too. Call it before starting other threads.
pub fn tune() -> io::Result<()> {
    // Huge pages make pushes slower, and a queued job 6% larger.
    nix::sys::prctl::set_thp_disable(true).ok();
    let tuned = || {
        b"arenas.dirty_decay_ms\0".name().write(KEEP_FREE_PAGES_MS)?;
        b"arena.0.dirty_decay_ms\0".name().write(KEEP_FREE_PAGES_MS)?;
        max_background_threads::write(1)?;
        background_thread::write(true)
    };
    tuned().map_err(io::Error::other)
}

/// Adds what this thread has allocated and freed to the count.
#[inline]
pub fn report() {
    ACCOUNT.with(|account| {
        let net_bytes = account.allocated.get().wrapping_sub(account.freed.get()) as i64;
        let change = net_bytes - account.reported_bytes.get();
        if change.unsigned_abs() >= REPORTED_BYTES {
            account.reported_bytes.set(net_bytes);
            USED_BYTES.fetch_add(change, Relaxed);
        }
    });
}

pub fn used_bytes() -> u64 {
    report();
    USED_BYTES.load(Relaxed).max(0) as u64
}

/// The allocator's own account: of what it has handed out, of the pages that hold that, and of
/// all its pages in memory.
pub struct Pages {
    pub allocated_bytes: u64,
    pub active_bytes: u64,
    pub resident_bytes: u64,
}

pub fn pages() -> Pages {
    epoch::advance().ok();
    let read = |name: &[u8]| name.name().read().map_or(0, |bytes: usize| bytes as u64);
    Pages {
        allocated_bytes: read(b"stats.allocated\0"),
        active_bytes: read(b"stats.active\0"),
        resident_bytes: read(b"stats.resident\0"),
    }
}

pub fn version() -> &'static str {
    let full = tikv_jemalloc_ctl::version::read().unwrap_or_default();
    full.split_once('-').map_or(full, |(release, _)| release)
}

/// All that this thread has ever allocated.
pub fn allocated_here_bytes() -> u64 {
    ACCOUNT.with(|account| account.allocated.get())
}
