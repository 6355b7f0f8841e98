//! What the turn needs of a socket driver, and the parts that both drivers are made of.

#[cfg(test)]
mod tests;

use std::ops::Index;
use std::time::Duration;

use socket2::Socket;

use crate::client::KEPT_BUFFER_BYTES;
use crate::ids::ConnId;

/// Something that has happened to a connection.
pub enum Report<'a> {
    Input(&'a [u8]),
    /// The client will send no more.
    Eof,
    /// The client has made room for unsent bytes, by reading earlier ones.
    Room,
    /// The unsent bytes that made [`Driver::output`] refuse have gone.
    Drained,
    /// The socket has failed, and is to be closed.
    Broken,
    /// The answer to [`Driver::release`]. All that was read from the socket has been reported.
    Released(Socket),
    /// The answer to [`Driver::close`]. By now the number may be another connection's.
    Closed(Socket, Outgoing),
}

/// Serves non-blocking sockets. Calls for a connection that it does not have do nothing.
pub trait Driver {
    /// A function that ends a [`Self::wait`] from another thread.
    fn waker(&self) -> impl Fn() + Send + Sync + 'static;

    /// Starts reading from a socket.
    fn attach(&mut self, id: ConnId, socket: Socket);

    /// Stops or resumes reading. Input already on its way is still reported.
    fn set_reading(&mut self, id: ConnId, reading: bool);

    fn outgoing(&mut self, id: ConnId) -> Option<&mut Outgoing>;

    /// The connection's empty send buffer. With bytes unsent there is none, and
    /// [`Report::Drained`] follows.
    #[inline]
    fn output(&mut self, id: ConnId) -> Option<&mut Vec<u8>> {
        self.outgoing(id)?.buffer()
    }

    /// Sends what has been put into [`Self::output`], by the next [`Self::wait`] at the latest.
    fn send(&mut self, id: ConnId);

    /// Sends `bytes` after whatever is unsent.
    fn send_behind(&mut self, id: ConnId, bytes: Vec<u8>) {
        if self.outgoing(id).is_some_and(|outgoing| outgoing.append(bytes)) {
            self.send(id);
        }
    }

    /// Gives up a socket that has nothing unsent.
    fn release(&mut self, id: ConnId);

    /// Gives up the socket with whatever is unsent, and returns whether there was one. Only
    /// [`Report::Closed`] follows.
    fn close(&mut self, id: ConnId) -> bool;

    fn connections(&self) -> Vec<ConnId>;

    fn has_unsent(&self) -> bool;

    /// Sleeps until there is something to report, the waker is called or the time is up.
    fn wait(&mut self, timeout: Option<Duration>);

    /// Tells what has happened. Call it once after each [`Self::wait`].
    fn report(&mut self, on: impl FnMut(ConnId, Report));
}

/// The bytes on their way to one client.
#[derive(Default)]
pub struct Outgoing {
    bytes: Vec<u8>,
    sent: usize,
    /// Someone has asked for the buffer while it was in use.
    wanted: bool,
}

impl From<Vec<u8>> for Outgoing {
    fn from(bytes: Vec<u8>) -> Self {
        Self { bytes, ..Self::default() }
    }
}

impl Outgoing {
    #[inline]
    pub fn unsent(&self) -> &[u8] {
        &self.bytes[self.sent..]
    }

    #[inline]
    pub fn is_wanted(&self) -> bool {
        self.wanted
    }

    /// See [`Driver::output`].
    #[inline]
    pub fn buffer(&mut self) -> Option<&mut Vec<u8>> {
        self.wanted = !self.bytes.is_empty();
        (!self.wanted).then_some(&mut self.bytes)
    }

    /// Returns whether nothing was unsent before.
    pub fn append(&mut self, mut bytes: Vec<u8>) -> bool {
        let was_empty = self.bytes.is_empty();
        self.bytes.append(&mut bytes);
        was_empty
    }

    /// Notes that bytes have gone, and returns whether [`Report::Drained`] is now due.
    #[inline]
    pub fn advance(&mut self, count: usize) -> bool {
        self.sent += count;
        if self.sent < self.bytes.len() {
            return false;
        }
        self.sent = 0;
        self.bytes.clear();
        if self.bytes.capacity() > KEPT_BUFFER_BYTES {
            self.bytes = Vec::new();
        }
        std::mem::take(&mut self.wanted)
    }
}

/// A driver's state for each connection, under the shard's number for it.
pub struct Links<L>(Vec<Option<L>>);

impl<L> Links<L> {
    pub fn new() -> Self {
        Self(Vec::new())
    }

    pub fn insert(&mut self, id: ConnId, link: L) {
        if self.0.len() <= id.index() {
            self.0.resize_with(id.index() + 1, || None);
        }
        assert!(self.0[id.index()].replace(link).is_none(), "a slot has one socket");
    }

    #[inline]
    pub fn get(&mut self, id: ConnId) -> Option<&mut L> {
        self.0.get_mut(id.index())?.as_mut()
    }

    pub fn remove(&mut self, id: ConnId) -> Option<L> {
        self.0.get_mut(id.index())?.take()
    }

    pub fn ids(&self) -> Vec<ConnId> {
        (0..).zip(&self.0).filter(|(_, link)| link.is_some()).map(|(id, _)| ConnId(id)).collect()
    }

    pub fn iter(&self) -> impl Iterator<Item = &L> {
        self.0.iter().flatten()
    }
}

impl<L> Index<ConnId> for Links<L> {
    type Output = L;

    #[inline]
    fn index(&self, id: ConnId) -> &L {
        self.0[id.index()].as_ref().expect("the connection is attached")
    }
}
