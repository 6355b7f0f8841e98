//! Passes a client's bytes to the leader and back. It reads no more than the other side has taken.

use std::io;
use std::net::Shutdown;

use bytes::BytesMut;
use socket2::Socket;

use super::watch::{Input, flush, send_some};

/// One direction.
#[derive(Default)]
pub struct Flow {
    pub input: Input,
    pub unsent: BytesMut,
}

pub struct Relay {
    pub leader: Socket,
    pub requests: Flow,
    pub replies: Flow,
}

impl Relay {
    pub fn new(leader: Socket) -> Self {
        let flow = || Flow { input: Input::Waiting, ..Flow::default() };
        Self { leader, requests: flow(), replies: flow() }
    }

    /// Moves one buffer each way. Gives whether more can move at once, or `None` when it is over.
    pub fn advance(&mut self, client: &Socket, buffer: &mut [u8]) -> Option<bool> {
        let was_open = self.requests.input != Input::Ended;
        // A leader that reads no more may still have replies on their way.
        if self.requests.advance(client, &self.leader, buffer).is_err() {
            self.requests = Flow { input: Input::Ended, unsent: BytesMut::new() };
        }
        if was_open && self.requests.input == Input::Ended {
            self.leader.shutdown(Shutdown::Write).ok();
        }
        self.replies.advance(&self.leader, client, buffer).ok()?;
        (self.replies.input != Input::Ended)
            .then(|| self.requests.has_work() || self.replies.has_work())
    }
}

impl Flow {
    fn has_work(&self) -> bool {
        self.unsent.is_empty() && self.input.is_pending()
    }

    fn advance(&mut self, from: &Socket, to: &Socket, buffer: &mut [u8]) -> io::Result<()> {
        flush(to, &mut self.unsent)?;
        if self.has_work() {
            let mut bytes = self.input.read(from, buffer)?;
            send_some(to, &mut bytes)?;
            self.unsent = bytes.into();
        }
        Ok(())
    }
}
