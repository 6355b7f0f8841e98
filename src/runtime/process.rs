//! What is set once for the whole process: panics, signals, the descriptor limit, and what
//! systemd is told.

use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::{env, io, panic, process};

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

/// Returns where SIGHUP and the requests to stop arrive. Threads started later inherit the mask.
pub fn catch_signals() -> io::Result<SignalFd> {
    // With these blocked, the write that would have raised them returns an error.
    SigSet::from_iter([Signal::SIGPIPE, Signal::SIGXFSZ]).thread_block()?;
    let caught = SigSet::from_iter([Signal::SIGTERM, Signal::SIGINT, Signal::SIGHUP]);
    caught.thread_block()?;
    Ok(SignalFd::with_flags(&caught, SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC)?)
}

/// Does nothing unless a service manager has asked to be told.
pub fn tell_systemd(state: &str) {
    let Some(name) = env::var_os("NOTIFY_SOCKET").filter(|name| !name.is_empty()) else {
        return;
    };
    let address = match name.as_bytes().strip_prefix(b"@") {
        Some(name) => SocketAddr::from_abstract_name(name),
        None => SocketAddr::from_pathname(&name),
    };
    let send = |address| UnixDatagram::unbound()?.send_to_addr(state.as_bytes(), &address);
    if let Err(error) = address.and_then(send) {
        tracing::warn!(%error, "cannot notify the service manager at NOTIFY_SOCKET");
    }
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
