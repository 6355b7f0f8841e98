//! The main thread: it accepts connections, says when the server is ready, and handles signals.
//!
//! No ring holds a listener. The kernel takes a ring apart some time after its process has died,
//! and a server restarted after `kill -9` would find its own port in use.

use std::convert::Infallible;
use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::time::Duration;

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token, Waker};
use nix::sys::signal::Signal;
use nix::sys::signalfd::SignalFd;

use super::handshakes::Handshakes;
use super::listen::Listener;
use super::process::tell_systemd;
use crate::config::reports;
use crate::control::Control;
use crate::heap;
use crate::http::Admit;

const ACCEPTS_PER_ROUND: usize = 64;
/// How long connections wait in the backlog when there is no descriptor or memory for them.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

pub struct Supervisor {
    control: Arc<Control>,
    poll: Poll,
    listeners: Vec<Listener>,
    signals: SignalFd,
    admit: Admit,
    handshakes: Option<Handshakes>,
    /// The last accept failed, and that has been reported.
    starved: bool,
}

impl Supervisor {
    pub fn new(
        control: Arc<Control>,
        listeners: Vec<Listener>,
        signals: SignalFd,
        admit: Admit,
        handshakes: Option<Handshakes>,
    ) -> io::Result<Self> {
        // There are few sources, so each round tries them all and they share a token.
        let (poll, token) = (Poll::new()?, Token(0));
        let sockets = listeners.iter().map(|listener| listener.socket.as_raw_fd());
        for fd in sockets.chain([signals.as_raw_fd()]) {
            poll.registry().register(&mut SourceFd(&fd), token, Interest::READABLE)?;
        }
        let waker = Waker::new(poll.registry(), token)?;
        control.supervisor.connect(move || waker.wake().expect("an eventfd takes a write"));
        Ok(Self { control, poll, listeners, signals, admit, handshakes, starved: false })
    }

    /// Returns once the shards have been told to stop.
    pub fn run(mut self) {
        let mut events = Events::with_capacity(16);
        let mut is_ready = false;
        loop {
            self.control.supervisor.rise();
            self.handle_signals();
            if self.control.stopping.is_on() {
                tell_systemd("STOPPING=1");
                return self.control.ring_all();
            }
            if !is_ready && !self.control.loading.is_on() {
                is_ready = true;
                let (shards, io) = (self.control.shards, self.control.io_driver.get());
                tracing::info!(shards, io, "ready to accept connections");
                tell_systemd("READY=1");
            }
            let timeout = self.accept();
            heap::report();
            if self.control.supervisor.may_sleep()
                && let Err(error) = self.poll.poll(&mut events, timeout)
            {
                assert_eq!(error.kind(), ErrorKind::Interrupted, "epoll_wait failed: {error}");
            }
        }
    }

    fn handle_signals(&mut self) {
        while let Ok(Some(signal)) = self.signals.read_signal() {
            if signal.ssi_signo == Signal::SIGHUP as u32 {
                reports::reopen();
                self.reload_certificates();
            } else {
                tracing::info!(signal = signal.ssi_signo, "stopping");
                self.control.stopping.set(true);
            }
        }
    }

    /// Connections that are open keep their sessions.
    fn reload_certificates(&self) {
        match self.control.config().read_certificates() {
            Ok(None) => {}
            Ok(certificates) => {
                let Ok(()) = self.control.edit_config(|config| {
                    config.certificates = certificates;
                    Ok::<_, Infallible>(())
                });
                tracing::info!("reloaded the certificates");
            }
            Err(reason) => tracing::warn!("the old certificates stay in force: {reason}"),
        }
    }

    /// Takes waiting connections, and says when to come back for those that are left.
    fn accept(&mut self) -> Option<Duration> {
        let keepalive_s = self.control.config().tcp_keepalive_s;
        let mut timeout = None;
        'listeners: for listener in &self.listeners {
            for _ in 0..ACCEPTS_PER_ROUND {
                match listener.accept(keepalive_s) {
                    Ok(socket) if listener.is_tls => {
                        let handshakes = self.handshakes.as_ref().expect("there is a tls-port");
                        let admit = self.admit.clone();
                        handshakes.begin(socket, move |stream| admit(stream));
                    }
                    Ok(socket) => (self.admit)(socket.into()),
                    Err(error) if error.kind() == ErrorKind::WouldBlock => continue 'listeners,
                    Err(error) if error.kind() == ErrorKind::ConnectionAborted => {}
                    Err(error) => {
                        if !std::mem::replace(&mut self.starved, true) {
                            tracing::warn!(%error, "cannot accept connections for now");
                        }
                        return Some(ACCEPT_PAUSE);
                    }
                }
            }
            timeout = Some(Duration::ZERO);
        }
        self.starved = false;
        timeout
    }
}
