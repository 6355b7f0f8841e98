//! A socket that is read and written in plain text, whether or not it has TLS.

use std::io::{self, ErrorKind, IoSlice, Read, Write};
use std::time::{Duration, Instant};

use socket2::Socket;

use super::Session;

/// With TLS a write may leave some records behind, until the next write or a flush.
pub struct Stream {
    pub socket: Socket,
    pub session: Option<Session>,
    deadline: Option<Instant>,
}

/// The socket's own bytes.
struct Wire<'a>(&'a Socket, Option<Instant>);

impl From<Socket> for Stream {
    fn from(socket: Socket) -> Self {
        Self::new(socket, None)
    }
}

impl Stream {
    pub fn new(socket: Socket, session: Option<Session>) -> Self {
        Self { socket, session, deadline: None }
    }

    /// Gives all further reads and writes of a blocking socket one deadline.
    pub fn set_deadline(&mut self, deadline: Instant) {
        self.deadline = Some(deadline);
    }

    pub fn set_nonblocking(&mut self) -> io::Result<()> {
        self.deadline = None;
        self.socket.set_nonblocking(true)
    }

    /// Does nothing without TLS. After `WouldBlock` it can be called again.
    pub fn shake_hands(&mut self) -> io::Result<()> {
        let (session, mut wire) = self.parts();
        session.map_or(Ok(()), |session| session.shake_hands(&mut wire))
    }

    pub fn has_unsent(&self) -> bool {
        self.session.as_ref().is_some_and(Session::has_unsent)
    }

    /// The socket, and all that it has to send for the connection to end with `last`.
    pub fn finish(self, last: &[u8]) -> (Socket, Vec<u8>) {
        (self.socket, self.session.map_or_else(|| last.to_vec(), |mut it| it.finish(last)))
    }

    fn parts(&mut self) -> (Option<&mut Session>, Wire<'_>) {
        (self.session.as_mut(), Wire(&self.socket, self.deadline))
    }
}

impl Read for Stream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.parts() {
            (Some(session), mut wire) => session.read(&mut wire, buffer),
            (None, mut wire) => wire.read(buffer),
        }
    }
}

impl Write for Stream {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let (session, mut wire) = self.parts();
        let Some(session) = session else {
            return wire.write(bytes);
        };
        session.flush(&mut wire)?;
        let count = session.write(bytes)?;
        match session.flush(&mut wire) {
            Err(error) if error.kind() != ErrorKind::WouldBlock => Err(error),
            _ => Ok(count),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        let (session, mut wire) = self.parts();
        session.map_or(Ok(()), |session| session.flush(&mut wire))
    }
}

impl Wire<'_> {
    fn in_time(
        &self,
        set_timeout: fn(&Socket, Option<Duration>) -> io::Result<()>,
        call: impl FnOnce(&Socket) -> io::Result<usize>,
    ) -> io::Result<usize> {
        let Self(socket, Some(deadline)) = self else {
            return call(self.0);
        };
        let left = deadline.checked_duration_since(Instant::now()).ok_or(ErrorKind::TimedOut)?;
        set_timeout(socket, Some(left + Duration::from_millis(1)))?;
        call(socket).map_err(|error| match error.kind() {
            ErrorKind::WouldBlock => ErrorKind::TimedOut.into(),
            _ => error,
        })
    }
}

impl Read for Wire<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.in_time(Socket::set_read_timeout, |mut socket| socket.read(buffer))
    }
}

impl Write for Wire<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.in_time(Socket::set_write_timeout, |socket| socket.send(bytes))
    }

    fn write_vectored(&mut self, parts: &[IoSlice]) -> io::Result<usize> {
        self.in_time(Socket::set_write_timeout, |socket| socket.send_vectored(parts))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
