//! Passes a client's bytes to the leader and back. It reads no more than the other side has taken.

use std::io;
use std::net::Shutdown;

use bytes::BytesMut;

use crate::runtime::watch::{Input, flush, send_some};
use crate::tls::Stream;

/// One direction.
#[derive(Default)]
pub struct Flow {
    pub input: Input,
    pub unsent: BytesMut,
}

pub struct Relay {
    pub leader: Stream,
    pub requests: Flow,
    pub replies: Flow,
    /// The leader has been told that no more requests follow.
    is_shut: bool,
}

impl Relay {
    pub fn new(leader: Stream) -> Self {
        let flow = || Flow { input: Input::Waiting, ..Flow::default() };
        Self { leader, requests: flow(), replies: flow(), is_shut: false }
    }

    /// Moves one buffer each way. Gives whether more can move at once, or `None` when it is over.
    pub fn advance(&mut self, client: &mut Stream, buffer: &mut [u8]) -> Option<bool> {
        // A leader that reads no more may still have replies on their way.
        if self.requests.advance(client, &mut self.leader, buffer).is_err() {
            self.requests = Flow { input: Input::Ended, unsent: BytesMut::new() };
        }
        if self.requests.input == Input::Ended && !self.is_shut && !self.leader.has_unsent() {
            self.is_shut = true;
            self.leader.socket.shutdown(Shutdown::Write).ok();
        }
        self.replies.advance(&mut self.leader, client, buffer).ok()?;
        (self.replies.input != Input::Ended)
            .then(|| self.requests.has_work() || self.replies.has_work())
    }
}

impl Flow {
    fn has_work(&self) -> bool {
        self.unsent.is_empty() && self.input.is_pending()
    }

    fn advance(&mut self, from: &mut Stream, to: &mut Stream, buffer: &mut [u8]) -> io::Result<()> {
        flush(to, &mut self.unsent)?;
        if self.has_work() {
            let mut bytes = &*self.input.read(from, buffer)?;
            send_some(to, &mut bytes)?;
            self.unsent = bytes.into();
        }
        Ok(())
    }
}
