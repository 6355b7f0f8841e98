//! The TLS sessions of a shard's connections. The shard sees only plain text, and the driver only
//! records, so back-pressure and closing work as they do without TLS.

use std::{io, mem};

use socket2::Socket;

use crate::client::KEPT_BUFFER_BYTES;
use crate::ids::ConnId;
use crate::runtime::driver::{Driver, Links};
use crate::tls::{Session, Stream};

pub struct Sessions {
    sessions: Links<Session>,
    scratch: Vec<u8>,
}

/// What follows a piece of input.
#[derive(PartialEq, Eq)]
pub enum Then {
    More,
    Eof,
    Broken,
}

impl Sessions {
    pub fn new() -> Self {
        Self { sessions: Links::new(), scratch: Vec::new() }
    }

    pub fn attach(&mut self, driver: &mut impl Driver, id: ConnId, stream: Stream) {
        if let Some(session) = stream.session {
            self.sessions.insert(id, session);
        }
        driver.attach(id, stream.socket);
    }

    /// For a socket that the driver has released.
    pub fn detach(&mut self, id: ConnId, socket: Socket) -> Stream {
        Stream::new(socket, self.sessions.remove(id))
    }

    /// Like [`Driver::close`], with TLS's notice of the end behind whatever is unsent.
    pub fn close(&mut self, driver: &mut impl Driver, id: ConnId) -> bool {
        if let Some((session, outgoing)) = self.sessions.get(id).zip(driver.outgoing(id)) {
            outgoing.append(session.finish(b""));
        }
        // A socket that is being released comes back, and then needs its session.
        let is_closed = driver.close(id);
        if is_closed {
            self.sessions.remove(id);
        }
        is_closed
    }

    /// The plain text that `bytes` complete, which may be none.
    #[inline]
    pub fn decrypt<'a>(&'a mut self, id: ConnId, bytes: &'a [u8]) -> (&'a [u8], Then) {
        let Some(session) = self.sessions.get(id) else {
            return (bytes, Then::More);
        };
        self.scratch.clear();
        let then = match session.decrypt(bytes, &mut self.scratch) {
            Ok(false) => Then::More,
            Ok(true) => Then::Eof,
            Err(_) => Then::Broken,
        };
        (&self.scratch, then)
    }

    /// Replaces output with its records. After a failure the connection has to be closed.
    #[inline]
    pub fn encrypt(&mut self, id: ConnId, output: &mut Vec<u8>) -> io::Result<()> {
        match self.sessions.get(id) {
            Some(session) => replace_with_records(session, output, &mut self.scratch),
            None => Ok(()),
        }
    }
}

/// Only a large buffer changes hands, so that no connection keeps another's capacity.
fn replace_with_records(
    session: &mut Session,
    output: &mut Vec<u8>,
    scratch: &mut Vec<u8>,
) -> io::Result<()> {
    if output.len() > KEPT_BUFFER_BYTES {
        // A record of 16 KiB adds under 32 bytes.
        let capacity = output.len() + output.len() / 512 + 64;
        let plain = mem::replace(output, Vec::with_capacity(capacity));
        return session.encrypt(&plain, output);
    }
    scratch.clear();
    scratch.append(output);
    session.encrypt(scratch, output)
}
