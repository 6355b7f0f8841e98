//! The driver for machines without io_uring: edge-triggered epoll and plain reads and writes.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read};
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::time::Duration;

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Registry, Token, Waker};
use socket2::Socket;

use super::driver::{Driver, Links, Outgoing, Report};
use crate::ids::ConnId;

const WAKER: Token = Token(usize::MAX);
const EVENTS_PER_TURN: usize = 1024;
/// The most that is read from one client in one turn.
const READ_BYTES: usize = 64 * 1024;

pub struct Epoll {
    poll: Poll,
    events: Events,
    waker: Arc<Waker>,
    links: Links<Link>,
    buffer: Box<[u8]>,
    /// The connections to read from in the next turn.
    readable: VecDeque<ConnId>,
    /// What has happened outside [`Driver::report`].
    untold: Vec<(ConnId, Report<'static>)>,
}

struct Link {
    socket: Socket,
    outgoing: Outgoing,
    interest: Interest,
    reading: bool,
    /// Whether the connection is in `readable`.
    listed: bool,
    /// The end of the input is in the socket, and no further event will tell of it.
    hung_up: bool,
}

impl Epoll {
    pub fn new() -> io::Result<Self> {
        let poll = Poll::new()?;
        Ok(Self {
            waker: Arc::new(Waker::new(poll.registry(), WAKER)?),
            poll,
            events: Events::with_capacity(EVENTS_PER_TURN),
            links: Links::new(),
            buffer: vec![0; READ_BYTES].into(),
            readable: VecDeque::new(),
            untold: Vec::new(),
        })
    }

    fn read(&mut self, id: ConnId, on: &mut impl FnMut(ConnId, Report)) {
        let Some(link) = self.links.get(id) else {
            return;
        };
        link.listed = false;
        if !link.reading {
            return;
        }
        match link.socket.read(&mut self.buffer) {
            Ok(0) => on(id, Report::Eof),
            Ok(count) => {
                if count == READ_BYTES || link.hung_up {
                    link.list(id, &mut self.readable);
                }
                on(id, Report::Input(&self.buffer[..count]));
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            Err(_) => on(id, Report::Broken),
        }
    }

    fn detach(&mut self, id: ConnId) -> Option<Link> {
        let link = self.links.remove(id)?;
        self.untold.retain(|(other, report)| *other != id || matches!(report, Report::Closed(..)));
        if link.listed {
            self.readable.retain(|other| *other != id);
        }
        // This fails only for a socket that could not be registered.
        drop(self.poll.registry().deregister(&mut SourceFd(&link.socket.as_raw_fd())));
        Some(link)
    }
}

impl Link {
    fn list(&mut self, id: ConnId, readable: &mut VecDeque<ConnId>) {
        if !std::mem::replace(&mut self.listed, true) {
            readable.push_back(id);
        }
    }

    /// Writes what the socket takes, and asks to hear of room for the rest.
    fn write(&mut self, id: ConnId, registry: &Registry) -> Option<Report<'static>> {
        let mut drained = false;
        let mut interest = Interest::READABLE;
        while !self.outgoing.unsent().is_empty() {
            match self.socket.send(self.outgoing.unsent()) {
                Ok(count) => drained = self.outgoing.advance(count),
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    interest |= Interest::WRITABLE;
                    break;
                }
                Err(_) => return Some(Report::Broken),
            }
        }
        if std::mem::replace(&mut self.interest, interest) != interest {
            let source = &mut SourceFd(&self.socket.as_raw_fd());
            if registry.reregister(source, Token(id.index()), interest).is_err() {
                return Some(Report::Broken);
            }
        }
        drained.then_some(Report::Drained)
    }
}

impl Driver for Epoll {
    fn waker(&self) -> impl Fn() + Send + Sync + 'static {
        let waker = self.waker.clone();
        move || waker.wake().expect("an eventfd takes a write")
    }

    fn attach(&mut self, id: ConnId, socket: Socket) {
        let (source, interest) = (&mut SourceFd(&socket.as_raw_fd()), Interest::READABLE);
        if let Err(error) = self.poll.registry().register(source, Token(id.index()), interest) {
            tracing::warn!(%error, "closed a client that epoll cannot watch");
            self.untold.push((id, Report::Broken));
        }
        let outgoing = Outgoing::default();
        let link =
            Link { socket, outgoing, interest, reading: true, listed: false, hung_up: false };
        self.links.insert(id, link);
    }

    fn set_reading(&mut self, id: ConnId, reading: bool) {
        if let Some(link) = self.links.get(id) {
            link.reading = reading;
            link.list(id, &mut self.readable);
        }
    }

    #[inline]
    fn outgoing(&mut self, id: ConnId) -> Option<&mut Outgoing> {
        Some(&mut self.links.get(id)?.outgoing)
    }

    #[inline]
    fn send(&mut self, id: ConnId) {
        let report = self.links.get(id).and_then(|link| link.write(id, self.poll.registry()));
        self.untold.extend(report.map(|report| (id, report)));
    }

    fn release(&mut self, id: ConnId) {
        if let Some(Link { socket, .. }) = self.detach(id) {
            self.untold.push((id, Report::Released(socket)));
        }
    }

    fn close(&mut self, id: ConnId) -> bool {
        let Some(Link { socket, outgoing, .. }) = self.detach(id) else {
            return false;
        };
        self.untold.push((id, Report::Closed(socket, outgoing)));
        true
    }

    fn connections(&self) -> Vec<ConnId> {
        self.links.ids()
    }

    fn has_unsent(&self) -> bool {
        self.links.iter().any(|link| !link.outgoing.unsent().is_empty())
    }

    fn wait(&mut self, timeout: Option<Duration>) {
        let is_idle = self.readable.is_empty() && self.untold.is_empty();
        let timeout = if is_idle { timeout } else { Some(Duration::ZERO) };
        if let Err(error) = self.poll.poll(&mut self.events, timeout) {
            assert_eq!(error.kind(), ErrorKind::Interrupted, "epoll_wait failed: {error}");
        }
    }

    fn report(&mut self, mut on: impl FnMut(ConnId, Report)) {
        self.untold.drain(..).for_each(|(id, report)| on(id, report));
        for event in self.events.iter().filter(|event| event.token() != WAKER) {
            let id = ConnId(event.token().0 as u32);
            let Some(link) = self.links.get(id) else {
                continue;
            };
            link.hung_up |= event.is_read_closed() || event.is_error();
            if event.is_readable() || link.hung_up {
                link.list(id, &mut self.readable);
            }
            if event.is_writable() {
                on(id, Report::Room);
            }
            if let Some(report) = link.write(id, self.poll.registry()) {
                on(id, report);
            }
        }
        for _ in 0..self.readable.len() {
            let id = self.readable.pop_front().expect("reading removes no other entry");
            self.read(id, &mut on);
        }
    }
}
