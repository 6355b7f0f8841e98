//! Non-blocking sockets on edge-triggered epoll, for threads other than the shards'.

use std::borrow::Cow;
use std::io::{self, Write};
use std::os::fd::AsRawFd;
use std::time::Duration;

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token, Waker};
use socket2::Socket;

use crate::control::Doorbell;
use crate::heap;
use crate::tls::Stream;

const DOORBELL: Token = Token(usize::MAX);

/// A thread's sockets and its doorbell.
pub struct Watch {
    poll: Poll,
    events: Events,
}

impl Watch {
    pub fn new(doorbell: &Doorbell) -> io::Result<Self> {
        let poll = Poll::new()?;
        let waker = Waker::new(poll.registry(), DOORBELL)?;
        doorbell.connect(move || waker.wake().expect("an eventfd takes a write"));
        Ok(Self { poll, events: Events::with_capacity(256) })
    }

    /// Reports each change of the socket's state once, for as long as it is open.
    pub fn add(&self, socket: &Socket, token: usize) -> io::Result<()> {
        socket.set_nonblocking(true)?;
        let both = Interest::READABLE | Interest::WRITABLE;
        self.poll.registry().register(&mut SourceFd(&socket.as_raw_fd()), Token(token), both)
    }

    /// Has input end a sleep, as a ring does, and give no event. The thread looks for it each time.
    pub fn wake_on(&self, source: &impl AsRawFd) -> io::Result<()> {
        self.poll.registry().register(
            &mut SourceFd(&source.as_raw_fd()),
            DOORBELL,
            Interest::READABLE,
        )
    }

    /// For a socket that stays open elsewhere.
    pub fn remove(&self, socket: &Socket) {
        self.poll.registry().deregister(&mut SourceFd(&socket.as_raw_fd())).ok();
    }

    /// Sleeps unless the doorbell has rung, and gives the sockets' events.
    pub fn wait(
        &mut self,
        doorbell: &Doorbell,
        most: Option<Duration>,
    ) -> impl Iterator<Item = &mio::event::Event> {
        heap::report();
        let timeout = if doorbell.may_sleep() { most } else { Some(Duration::ZERO) };
        if let Err(error) = self.poll.poll(&mut self.events, timeout) {
            assert_eq!(error.kind(), io::ErrorKind::Interrupted, "epoll_wait failed: {error}");
        }
        doorbell.rise();
        self.events.iter().filter(|event| event.token() != DOORBELL)
    }
}

/// Sends as much as the socket takes, and leaves the rest. Call it again when there is room, even
/// with no bytes left, since TLS may have kept some.
pub fn send_some(stream: &mut Stream, bytes: &mut &[u8]) -> io::Result<()> {
    let mut send_all = || {
        while !bytes.is_empty() {
            *bytes = &bytes[stream.write(bytes)?..];
        }
        stream.flush()
    };
    match send_all() {
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(()),
        outcome => outcome,
    }
}

/// Like [`send_some`], from a buffer.
pub fn flush(stream: &mut Stream, buffer: &mut bytes::BytesMut) -> io::Result<()> {
    let mut rest = &buffer[..];
    send_some(stream, &mut rest)?;
    bytes::Buf::advance(buffer, buffer.len() - rest.len());
    Ok(())
}

/// What is known of a socket's input since its last event.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Input {
    #[default]
    Drained,
    Waiting,
    /// Its end has come, and gives no further event.
    Ending,
    Ended,
}

impl Input {
    pub fn note(&mut self, event: &mio::event::Event) {
        if event.is_read_closed() || event.is_error() {
            *self = Self::Ending.max(*self);
        } else if event.is_readable() {
            *self = Self::Waiting.max(*self);
        }
    }

    pub fn is_pending(self) -> bool {
        matches!(self, Self::Waiting | Self::Ending)
    }

    /// Reads once, if there may be something to read.
    pub fn read<'a>(
        &mut self,
        stream: &mut Stream,
        buffer: &'a mut [u8],
    ) -> io::Result<Cow<'a, [u8]>> {
        if !self.is_pending() {
            return Ok(Cow::Borrowed(&[]));
        }
        let bytes = self.read_socket(&stream.socket, buffer)?;
        let Some(session) = &mut stream.session else {
            return Ok(bytes.into());
        };
        let mut plain = Vec::with_capacity(bytes.len());
        if session.decrypt(bytes, &mut plain)? || *self == Self::Ended {
            // As with a socket, the end comes in a read of its own.
            *self = if plain.is_empty() { Self::Ended } else { Self::Ending };
        }
        Ok(plain.into())
    }

    fn read_socket<'a>(
        &mut self,
        mut socket: &Socket,
        buffer: &'a mut [u8],
    ) -> io::Result<&'a [u8]> {
        let count = match io::Read::read(&mut socket, buffer) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                *self = Self::Drained;
                return Ok(&[]);
            }
            read => read?,
        };
        match count {
            0 => *self = Self::Ended,
            _ if count < buffer.len() && *self == Self::Waiting => *self = Self::Drained,
            _ => {}
        }
        Ok(&buffer[..count])
    }
}
