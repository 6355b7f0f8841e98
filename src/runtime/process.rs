//! What is set once for the whole process: panics, signals and the descriptor limit.

use std::{io, panic, process};

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};

use super::StartError;

/// Descriptors kept back from clients, for listeners, rings and the log.
const RESERVED_DESCRIPTORS: u64 = 32;
const RESERVED_DESCRIPTORS_PER_SHARD: u64 = 12;

/// A shard that died alone would leave the others waiting for its keys.
pub fn abort_on_panic() {
    let report = panic::take_hook();
    panic::set_hook(Box::new(move |info| {
        report(info);
        process::abort();
    }));
}

/// Returns where the requests to stop arrive. Threads started later inherit the mask.
pub fn catch_signals() -> io::Result<SignalFd> {
    // With these blocked, the write that would have raised them returns an error.
    SigSet::from_iter([Signal::SIGPIPE, Signal::SIGXFSZ]).thread_block()?;
    let stop = SigSet::from_iter([Signal::SIGTERM, Signal::SIGINT]);
    stop.thread_block()?;
    Ok(SignalFd::with_flags(&stop, SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC)?)
}

/// Raises the descriptor limit as far as it goes, which also covers a later CONFIG SET, and
/// returns how many of `maxclients` fit.
pub fn make_room_for_clients(maxclients: usize, shards: usize) -> Result<usize, StartError> {
    let (soft, hard) =
        getrlimit(Resource::RLIMIT_NOFILE).map_err(|errno| StartError::exhausted(errno.into()))?;
    let limit = setrlimit(Resource::RLIMIT_NOFILE, hard, hard).map_or(soft, |()| hard);
    let reserved = RESERVED_DESCRIPTORS + RESERVED_DESCRIPTORS_PER_SHARD * shards as u64;
    let needed = reserved.saturating_add(maxclients as u64);
    if needed <= limit {
        return Ok(maxclients);
    }
    let remedy = format!("raise it to {needed} with `ulimit -n` or systemd's LimitNOFILE");
    if limit <= reserved {
        return Err(StartError(format!("the limit of {limit} open files is too low; {remedy}")));
    }
    let room = limit - reserved;
    tracing::warn!("maxclients is lowered to {room} by the limit of {limit} open files; {remedy}");
    Ok(room as usize)
}
