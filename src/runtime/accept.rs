//! Takes new connections from non-blocking listeners, for the main thread and the Sentinel port.

use std::io::{self, ErrorKind};
use std::time::Duration;

use super::handshakes::Handshakes;
use super::listen::Listener;
use super::watch::Watch;
use crate::http::Admit;

const ACCEPTS_PER_ROUND: usize = 64;
/// How long connections wait in the backlog when there is no descriptor or memory for them.
pub const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

pub struct Acceptor {
    listeners: Vec<Listener>,
    handshakes: Option<Handshakes>,
    admit: Admit,
    /// The last accept failed, and that has been reported.
    is_starved: bool,
}

impl Acceptor {
    /// Each connection goes to `admit`, after its handshake if its listener has TLS.
    pub fn new(listeners: Vec<Listener>, handshakes: Option<Handshakes>, admit: Admit) -> Self {
        Self { listeners, handshakes, admit, is_starved: false }
    }

    /// Has a new connection end the sleep of that thread.
    pub fn wake(&self, watch: &Watch) -> io::Result<()> {
        self.listeners.iter().try_for_each(|listener| watch.wake_on(&listener.socket))
    }

    /// Takes waiting connections, and says when to come back for those that are left.
    pub fn accept(&mut self, keepalive_s: u64) -> Option<Duration> {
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
                        if !std::mem::replace(&mut self.is_starved, true) {
                            tracing::warn!(%error, "cannot accept connections for now");
                        }
                        return Some(ACCEPT_PAUSE);
                    }
                }
            }
            timeout = Some(Duration::ZERO);
        }
        self.is_starved = false;
        timeout
    }
}
