//! What the kernel has counted for this process and its threads, for reports and for the packer.

use std::fs;
use std::time::Duration;

use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::{TimeVal, TimeValLike};
use nix::time::ClockId;
use nix::unistd::gettid;

use super::Counter;

pub struct Usage {
    pub user: Duration,
    pub system: Duration,
    /// Zero where `/proc` is not mounted.
    pub resident_bytes: u64,
}

impl Usage {
    /// The machine's memory, whatever the limit of a container is, as in Redis.
    pub fn system_memory_bytes() -> u64 {
        size_in("/proc/meminfo", "MemTotal:").unwrap_or(0)
    }

    pub fn read() -> Self {
        let usage = getrusage(UsageWho::RUSAGE_SELF).expect("the arguments are valid");
        let duration = |time: TimeVal| Duration::from_micros(time.num_microseconds() as u64);
        Self {
            user: duration(usage.user_time()),
            system: duration(usage.system_time()),
            resident_bytes: size_in("/proc/self/status", "VmRSS:").unwrap_or(0),
        }
    }
}

/// The bytes of a figure that a file gives in kB.
fn size_in(path: &str, label: &str) -> Option<u64> {
    let text = fs::read_to_string(path).ok()?;
    let kb: u64 = text.split_once(label)?.1.split_whitespace().next()?.parse().ok()?;
    Some(kb * 1024)
}

/// Lets any thread read the processor time of one thread, at no cost to that one.
#[derive(Debug, Default)]
pub struct ThreadClock {
    thread_id: Counter,
}

impl ThreadClock {
    pub fn follow_this_thread(&self) {
        self.thread_id.set(gettid().as_raw() as u64);
    }

    pub fn spent(&self) -> Duration {
        // Linux's encoding of a thread's scheduler clock, as `pthread_getcpuclockid` gives it.
        let clock = ClockId::from_raw(!(self.thread_id.get() as i32) << 3 | 6);
        clock.now().map(Duration::from).unwrap_or_default()
    }
}
