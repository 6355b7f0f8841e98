//! How a shard's thread lets go of clients: one that is cut off, and all of them at a stop. Their
//! sockets end in [`super::super::linger`], with whatever is unsent.

use std::time::{Duration, Instant};

use super::{Turn, send_batches};
use crate::client::Next;
use crate::ids::ConnId;
use crate::runtime::driver::{Driver, Report};
use crate::runtime::linger::PATIENCE;
use crate::runtime::mail::Letter;

impl<D: Driver> Turn<D> {
    /// Takes all output without waiting for the client to read, and closes after the last.
    pub(super) fn abort(&mut self, id: ConnId) {
        loop {
            let mut bytes = Vec::new();
            match self.shard.take_output(id, &mut bytes) {
                Next::Send if self.sessions.encrypt(id, &mut bytes).is_ok() => {
                    self.driver.send_behind(id, bytes)
                }
                Next::Idle => return,
                Next::Send | Next::Close | Next::Leave => return self.close(id),
            }
        }
    }

    pub(super) fn close(&mut self, id: ConnId) {
        if self.sessions.close(&mut self.driver, id) {
            self.closed.push(id);
        }
    }

    /// Sends the replies that are already made, on whichever shard, and closes every socket. No
    /// more input reaches the shard.
    pub(super) fn send_last_replies(&mut self) {
        let deadline = Instant::now() + PATIENCE;
        let mut timeout = Duration::ZERO;
        self.shard.stop();
        // A client may not read before its write has returned.
        self.throttled.drain(..).for_each(|id| self.driver.set_reading(id, true));
        while Instant::now() < deadline {
            self.wait_while_stopping(timeout, deadline);
            let has_all_replies = self.wiring.mailbox.exchange_last(|mailbox| {
                mailbox.receive(|letter| {
                    if let Letter::Batch(batch) = letter {
                        self.shard.handle_last_batch(batch);
                    }
                });
                self.shard.write_log();
                send_batches(&mut self.shard, mailbox);
            });
            let has_output = self.obey_events();
            // After the flush, a reply that gets no part has bytes waiting in the driver.
            let has_parts = self.shard.write_last_parts();
            // A send that succeeds at once does not end a wait.
            timeout =
                if has_output || has_parts { Duration::ZERO } else { Duration::from_millis(5) };
            let is_sending = has_output || has_parts || self.driver.has_unsent();
            if has_all_replies && !is_sending && !self.shard.has_unsynced_replies() {
                break;
            }
        }
        self.driver.connections().into_iter().for_each(|id| self.close(id));
        self.wait_while_stopping(Duration::ZERO, deadline);
    }

    fn wait_while_stopping(&mut self, timeout: Duration, deadline: Instant) {
        let linger = &self.wiring.linger;
        self.driver.wait(Some(timeout));
        self.driver.report(|id, report| match report {
            Report::Drained => self.ready.push(id),
            Report::Broken => self.broken.push(id),
            Report::Released(socket) => {
                let (socket, unsent) = self.sessions.detach(id, socket).finish(b"");
                linger.close_by(deadline, socket, unsent.into());
            }
            Report::Closed(socket, outgoing) => linger.close_by(deadline, socket, outgoing),
            Report::Input(_) | Report::Eof | Report::Room => {}
        });
        while let Some(id) = self.broken.pop() {
            self.close(id);
        }
    }
}
