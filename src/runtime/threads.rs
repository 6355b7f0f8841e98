//! Starts the shards' threads, all on the same driver.

use std::thread::{self, JoinHandle};
use std::{io, iter};

use crossbeam_channel::{Receiver, Sender, bounded};
use glommio::{LocalExecutorBuilder, Placement};

use super::epoll::Epoll;
use super::turn::{self, Wiring};
use super::uring::Uring;
use super::{StartError, cores};
use crate::config::Io;

/// The executor does no I/O of its own, and these count against the memlock limit.
const EXECUTOR_IO_MEMORY_BYTES: usize = 64 * 1024;
const EXECUTOR_RING_DEPTH: usize = 8;

/// Threads that have their drivers and wait for their shards.
pub struct Threads {
    pub driver: &'static str,
    handles: Vec<JoinHandle<()>>,
    starters: Vec<Sender<Wiring>>,
}

pub struct Running(Vec<JoinHandle<()>>);

/// A thread's side of its start.
struct Launch {
    outcome: Sender<io::Result<()>>,
    wiring: Receiver<Wiring>,
}

/// The `shards` setting, with zero replaced by the cores that the CPU set and the cgroup allow.
pub fn shard_count(setting: usize) -> usize {
    if setting == 0 { cores::available() } else { setting }
}

impl Threads {
    pub fn start(io: Io, shards: usize) -> Result<Self, StartError> {
        if io != Io::Epoll {
            let cause = match Self::spawn("uring", shards, run_on_uring) {
                Ok(threads) => return Ok(threads),
                Err(error) => explain_uring(&error),
            };
            if io == Io::Uring {
                return Err(StartError(format!("{cause}, or start with --io epoll")));
            }
            tracing::warn!("using epoll, because {cause}");
        }
        Self::spawn("epoll", shards, run_on_epoll).map_err(StartError::exhausted)
    }

    pub fn run(self, wirings: impl Iterator<Item = Wiring>) -> Running {
        for (starter, wiring) in iter::zip(self.starters, wirings) {
            starter.send(wiring).expect("the thread waits for its shard");
        }
        Running(self.handles)
    }

    fn spawn(
        driver: &'static str,
        shards: usize,
        body: fn(&Launch) -> io::Result<()>,
    ) -> io::Result<Self> {
        let mut threads = Self { driver, handles: Vec::new(), starters: Vec::new() };
        for _ in 0..shards {
            if let Err(error) = threads.add(body) {
                threads.run(iter::empty()).join();
                return Err(error);
            }
        }
        Ok(threads)
    }

    fn add(&mut self, body: fn(&Launch) -> io::Result<()>) -> io::Result<()> {
        let ((outcome, outcomes), (starter, wiring)) = (bounded(1), bounded(1));
        let launch = Launch { outcome, wiring };
        let builder = thread::Builder::new().name(format!("shard-{}", self.handles.len()));
        self.handles.push(builder.stack_size(8 << 20).spawn(move || {
            if let Err(error) = body(&launch) {
                launch.report(Err(error));
            }
        })?);
        self.starters.push(starter);
        outcomes.recv().expect("the thread reports before it ends")
    }
}

impl Running {
    pub fn join(self) {
        for handle in self.0 {
            handle.join().expect("a panic stops the whole process");
        }
    }
}

impl Launch {
    fn report(&self, outcome: io::Result<()>) {
        self.outcome.send(outcome).expect("the main thread waits for the outcome");
    }

    /// Reports success and waits for the shard, which does not come if the start is called off.
    fn ready(&self) -> Option<Wiring> {
        self.report(Ok(()));
        self.wiring.recv().ok()
    }
}

fn run_on_uring(launch: &Launch) -> io::Result<()> {
    // Ours comes first: glommio panics where io_uring is denied.
    let driver = Uring::new()?;
    let executor = LocalExecutorBuilder::new(Placement::Unbound)
        .io_memory(EXECUTOR_IO_MEMORY_BYTES)
        .ring_depth(EXECUTOR_RING_DEPTH)
        .make()?;
    if let Some(wiring) = launch.ready() {
        executor.run(async { turn::run(driver, wiring) });
    }
    Ok(())
}

fn run_on_epoll(launch: &Launch) -> io::Result<()> {
    let driver = Epoll::new()?;
    if let Some(wiring) = launch.ready() {
        turn::run(driver, wiring);
    }
    Ok(())
}

fn explain_uring(error: &io::Error) -> String {
    let remedy = match error.raw_os_error() {
        Some(libc::EPERM | libc::EACCES | libc::ENOSYS) => {
            "allow it in the seccomp profile and the kernel.io_uring_disabled sysctl"
        }
        Some(libc::EINVAL) => "use Linux 6.1 or later",
        Some(libc::EMFILE | libc::ENFILE) => "raise the limit on open files",
        _ => "raise the memlock limit with `ulimit -l` or systemd's LimitMEMLOCK",
    };
    format!("io_uring is not available: {error}; to have it, {remedy}")
}
