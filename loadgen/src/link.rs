//! A non-blocking connection. A round trip costs it one write and, as a rule, one read.

use std::io::{self, Read, Write};

use mio::net::TcpStream;
use mio::{Interest, Registry, Token};

use crate::control::{self, Control};
use crate::options::Common;
use crate::tls::Session;

pub struct Link {
    stream: TcpStream,
    session: Option<Session>,
    /// With TLS, requests move here to wait for the socket.
    records: Vec<u8>,
    token: Token,
    /// Requests that the socket has not taken yet.
    pub output: Vec<u8>,
    /// The start of a reply whose end has not arrived.
    partial: Vec<u8>,
    awaits_room: bool,
}

impl Link {
    pub fn connect(options: &Common, registry: &Registry, token: Token) -> io::Result<Self> {
        let (stream, session) = Control::connect(options)?.into_parts();
        stream.set_nonblocking(true)?;
        let mut stream = TcpStream::from_std(stream);
        registry.register(&mut stream, token, Interest::READABLE)?;
        let [records, output, partial] = Default::default();
        Ok(Self { stream, session, records, token, output, partial, awaits_room: false })
    }

    pub fn flush(&mut self, registry: &Registry) -> io::Result<()> {
        let mut unsent = &mut self.output;
        if let Some(session) = &mut self.session {
            session.encrypt(unsent, &mut self.records)?;
            unsent.clear();
            unsent = &mut self.records;
        }
        while !unsent.is_empty() {
            match self.stream.write(unsent) {
                Ok(length) => drop(unsent.drain(..length)),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
                Err(error) => return Err(error),
            }
        }
        if self.awaits_room == unsent.is_empty() {
            self.awaits_room = !self.awaits_room;
            let interest = match self.awaits_room {
                true => Interest::READABLE | Interest::WRITABLE,
                false => Interest::READABLE,
            };
            registry.reregister(&mut self.stream, self.token, interest)?;
        }
        Ok(())
    }

    /// Hands over the bytes that have arrived. Those that `consume` does not count come again.
    pub fn receive(
        &mut self,
        scratch: &mut [u8],
        mut consume: impl FnMut(&[u8]) -> io::Result<usize>,
    ) -> io::Result<()> {
        loop {
            let length = match self.stream.read(scratch) {
                Ok(0) => return Err(control::closed()),
                Ok(length) => length,
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(()),
                Err(error) => return Err(error),
            };
            if self.partial.is_empty() && self.session.is_none() {
                let used = consume(&scratch[..length])?;
                self.partial.extend_from_slice(&scratch[used..length]);
            } else {
                match &mut self.session {
                    Some(session) => session.decrypt(&scratch[..length], &mut self.partial)?,
                    None => self.partial.extend_from_slice(&scratch[..length]),
                }
                let used = consume(&self.partial)?;
                self.partial.drain(..used);
            }
            // A short read has emptied the socket, and later bytes raise a new event.
            if length < scratch.len() {
                return Ok(());
            }
        }
    }
}
