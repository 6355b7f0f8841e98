//! Threads, sockets, signals and clocks: everything that turns the shards into a process.
//!
//! Each shard has a thread that repeats the [`turn`] over one of two socket drivers, [`uring`]
//! and [`epoll`]. The main thread is the [`supervisor`].

mod accept;
mod batching;
mod clock;
mod cores;
mod driver;
mod epoll;
mod group;
mod handshakes;
mod linger;
mod listen;
mod mail;
mod memory;
mod process;
mod storage;
mod supervisor;
mod threads;
mod turn;
mod uring;
mod watch;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::{fmt, io};

use self::accept::Acceptor;
use self::handshakes::Handshakes;
use self::linger::Linger;
use self::memory::MemoryWatch;
use self::storage::Storage;
use self::supervisor::Supervisor;
use self::threads::Threads;
use self::turn::Wiring;
use crate::config::Config;
use crate::control::Control;
use crate::heap;
use crate::http::{self, Admit};

/// Why the server did not start, and what to do about it.
#[derive(Debug)]
pub struct StartError(pub String);

impl StartError {
    /// For a step that fails only when the process is out of threads, descriptors or memory.
    fn exhausted(error: io::Error) -> Self {
        Self(format!(
            "cannot start: {error}; raise the limits on open files and threads, or lower --shards"
        ))
    }
}

impl fmt::Display for StartError {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for StartError {}

/// Runs the server until it is told to stop. Call it before the process has a second thread.
pub fn serve(mut config: Config) -> Result<(), StartError> {
    process::abort_on_panic();
    let signals = process::catch_signals().map_err(StartError::exhausted)?;
    if let Err(error) = heap::tune() {
        tracing::warn!(%error, "cannot tune the allocator, so free memory may return late");
    }
    let shards = threads::shard_count(config.shards);
    config.maxclients = process::make_room_for_clients(config.maxclients, shards)?;
    config.certificates = config.read_certificates().map_err(StartError)?;
    listen::check_ports(&config)?;
    let directory = storage::open(&config)?;
    let member_ports = group::open(&config)?;
    let listeners = listen::open(&config)?;
    let http_listeners = listen::open_tcp(&config, config.http_port, "--http-port")?;
    let threads = Threads::start(config.io, shards)?;

    let control = Arc::new(Control::new(config, shards, clock::now_ms()));
    control.io_driver.get_or_init(|| threads.driver);
    control.memory_gauge.get_or_init(|| heap::used_bytes);
    let (intake, mailboxes) = mail::connect(&control);
    let (linger, linger_thread) = Linger::start(control.clone()).map_err(StartError::exhausted)?;
    let handshakes = Handshakes::start(&control, &linger).map_err(StartError::exhausted)?;
    heap::STARTUP_BYTES.store(heap::used_bytes(), Relaxed);
    let (mut storage, mut member) = (None, None);
    match (directory, member_ports) {
        (Some(directory), Some(ports)) => {
            let (intake, handshakes) = (intake.clone(), handshakes.clone());
            member = Some(ports.start(&control, directory, intake, linger.clone(), handshakes)?);
        }
        (Some(directory), None) => {
            storage = Some(Storage::start(&control, directory).map_err(StartError::exhausted)?);
        }
        (None, _) => {}
    }
    let log = storage.as_ref().map(|it| &it.link).or(member.as_ref().map(|it| &it.link));
    let gateway = member.as_ref().map(|it| it.gateway.clone());
    // On a group's member, the gateway decides where a client goes.
    let admit: Admit = Arc::new(move |stream| match &gateway {
        Some(gateway) => gateway.admit(stream),
        None => intake.admit(stream),
    });
    let for_http = linger.clone();
    let close = move |stream| for_http.close_with(stream, b"");
    http::start(http_listeners, control.clone(), admit.clone(), close)
        .map_err(StartError::exhausted)?;
    let acceptor = Acceptor::new(listeners, handshakes, admit);
    let supervisor = Supervisor::new(control.clone(), acceptor, signals);
    let supervisor = supervisor.map_err(StartError::exhausted)?;
    let memory_watch = MemoryWatch::start().map_err(StartError::exhausted)?;

    let running = threads.run(mailboxes.into_iter().map(|mailbox| Wiring {
        control: control.clone(),
        mailbox,
        log: log.cloned(),
        memory_watch: memory_watch.clone(),
        linger: linger.clone(),
    }));
    storage.iter().for_each(Storage::wait_for_quick_start);
    supervisor.run();
    running.join();
    let synced = storage.map(Storage::finish).or(member.map(group::Running::finish));
    linger.finish(linger_thread);
    synced.transpose()?;
    tracing::info!("stopped");
    Ok(())
}
