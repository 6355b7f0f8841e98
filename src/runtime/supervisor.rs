//! The main thread: it accepts connections, says when the server is ready, and handles signals.
//!
//! No ring holds a listener. The kernel takes a ring apart some time after its process has died,
//! and a server restarted after `kill -9` would find its own port in use.

use std::convert::Infallible;
use std::io;
use std::sync::Arc;

use nix::sys::signal::Signal;
use nix::sys::signalfd::SignalFd;

use super::accept::Acceptor;
use super::process::tell_systemd;
use super::watch::Watch;
use crate::config::reports;
use crate::control::Control;

pub struct Supervisor {
    control: Arc<Control>,
    watch: Watch,
    acceptor: Acceptor,
    signals: SignalFd,
}

impl Supervisor {
    pub fn new(control: Arc<Control>, acceptor: Acceptor, signals: SignalFd) -> io::Result<Self> {
        let watch = Watch::new(&control.supervisor)?;
        acceptor.wake(&watch)?;
        watch.wake_on(&signals)?;
        Ok(Self { control, watch, acceptor, signals })
    }

    /// Returns once the shards have been told to stop.
    pub fn run(mut self) {
        let mut is_ready = false;
        loop {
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
            let most = self.acceptor.accept(self.control.config().tcp_keepalive_s);
            self.watch.wait(&self.control.supervisor, most).for_each(drop);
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
}
