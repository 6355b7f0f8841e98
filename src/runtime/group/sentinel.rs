//! The thread of the Sentinel port.

use std::collections::BTreeSet;
use std::io;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::time::Duration;

use crossbeam_channel::{Receiver, unbounded};
use slab::Slab;
use socket2::Socket;

use super::spawn;
use crate::config::Address;
use crate::control::{Control, Peer};
use crate::group::sentinel::Session;
use crate::runtime::accept::Acceptor;
use crate::runtime::clock;
use crate::runtime::handshakes::Handshakes;
use crate::runtime::linger::Linger;
use crate::runtime::listen::{Listener, remote_of};
use crate::runtime::watch::{Input, Watch, send_some};
use crate::shard::{PROTECTED, TOO_MANY_CLIENTS};
use crate::tls::Stream;

/// How often a held question is looked at.
const RETRY_EVERY: Duration = Duration::from_millis(50);

struct Client {
    stream: Stream,
    input: Input,
    session: Session,
}

struct Sentinel {
    control: Arc<Control>,
    acceptor: Acceptor,
    /// New clients, whose handshakes are over.
    arrivals: Receiver<Stream>,
    linger: Linger,
    watch: Watch,
    clients: Slab<Client>,
    /// Clients with an event, a held question or more to do.
    awake: BTreeSet<usize>,
    last_id: u64,
    /// The last leader that took clients.
    leader: Option<Address>,
}

/// With `handshakes`, the port has TLS.
pub fn start(
    sockets: Vec<Socket>,
    control: Arc<Control>,
    linger: Linger,
    handshakes: Option<Handshakes>,
) -> io::Result<()> {
    if sockets.is_empty() {
        return Ok(());
    }
    let ((sender, arrivals), shared) = (unbounded(), control.clone());
    let admit = move |stream: Stream| {
        sender.send(stream).expect("the thread never ends");
        shared.group.sentinel.ring();
    };
    let listener = if handshakes.is_some() { Listener::tls } else { Listener::tcp };
    let listeners = sockets.into_iter().map(listener).collect();
    let acceptor = Acceptor::new(listeners, handshakes, Arc::new(admit));
    let watch = Watch::new(&control.group.sentinel)?;
    acceptor.wake(&watch)?;
    let (clients, awake) = (Slab::new(), BTreeSet::new());
    let it = Sentinel {
        control,
        acceptor,
        arrivals,
        linger,
        watch,
        clients,
        awake,
        last_id: 0,
        leader: None,
    };
    spawn("sentinel", move || it.run()).map(drop)
}

impl Sentinel {
    fn run(mut self) {
        let control = self.control.clone();
        loop {
            let accept_in = self.acceptor.accept(control.config().tcp_keepalive_s);
            while let Ok(stream) = self.arrivals.try_recv() {
                self.admit(stream);
            }
            self.announce();
            let mut has_work = false;
            for slot in std::mem::take(&mut self.awake) {
                has_work |= self.serve(slot);
            }
            let retry = (!self.awake.is_empty()).then_some(RETRY_EVERY);
            let most = if has_work { Some(Duration::ZERO) } else { accept_in.or(retry) };
            for event in self.watch.wait(&control.group.sentinel, most) {
                if let Some(client) = self.clients.get_mut(event.token().0) {
                    client.input.note(event);
                    self.awake.insert(event.token().0);
                }
            }
        }
    }

    fn admit(&mut self, stream: Stream) {
        let config = self.control.config();
        let remote = remote_of(&stream.socket);
        if config.turns_away(remote) {
            self.linger.close_with(stream, PROTECTED);
        } else if self.clients.len() >= config.maxclients {
            self.linger.close_with(stream, TOO_MANY_CLIENTS);
        } else if self.watch.add(&stream.socket, self.clients.vacant_key()).is_ok() {
            self.last_id += 1;
            let local = stream.socket.local_addr().ok().and_then(|it| it.as_socket());
            let peer = Peer { remote, local, fd: stream.socket.as_raw_fd() };
            let session = Session::new(self.last_id, peer, clock::now_ms());
            let slot = self.clients.insert(Client { stream, input: Input::Waiting, session });
            self.awake.insert(slot);
        }
    }

    fn announce(&mut self) {
        let view = self.control.group.view().expect("it is a member");
        if let Some(new) = view.open_leader()
            && let Some(old) = self.leader.replace(new.clone()).filter(|old| old != new)
        {
            let config = self.control.config();
            for (slot, client) in &mut self.clients {
                client.session.announce(&config, &old, new);
                self.awake.insert(slot);
            }
        }
    }

    /// Returns whether the client has more to do at once.
    fn serve(&mut self, slot: usize) -> bool {
        let Client { stream, input, session } = &mut self.clients[slot];
        let mut exchange = || -> io::Result<bool> {
            if session.has_room() {
                session.handle_input(&input.read(stream, &mut [0; 4096])?);
            }
            let has_run = session.advance(&self.control, clock::now_ms());
            let mut unsent = &session.out.bytes[..];
            send_some(stream, &mut unsent)?;
            let sent_bytes = session.out.bytes.len() - unsent.len();
            session.out.bytes.drain(..sent_bytes);
            Ok(has_run || sent_bytes > 0 || input.is_pending() && session.has_room())
        };
        let outcome = exchange();
        let is_busy = outcome.as_ref().is_ok_and(|it| *it) || session.held_until_ms.is_some();
        if outcome.is_err() || session.is_over || *input == Input::Ended && !is_busy {
            let Client { stream, session, .. } = self.clients.remove(slot);
            self.watch.remove(&stream.socket);
            self.linger.close_with(stream, &session.out.bytes);
            return false;
        }
        if is_busy {
            self.awake.insert(slot);
        }
        outcome.unwrap_or(false)
    }
}
