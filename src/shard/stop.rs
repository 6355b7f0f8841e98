//! A stopping shard runs no more commands, but brings the replies already made to their sockets.
//! One that stayed on another shard might hold a job that the log says was taken.
//!
//! A session on its way to a shard is sent home from there, so two rounds of messages are enough.

use super::message::Message;
use super::run::Stop;
use super::{Batch, Shard};
use crate::client::Session;
use crate::ids::ConnId;

impl Shard {
    /// Sends every waiting session home. From here on a turn has no [`Shard::advance`], and
    /// batches go to [`Shard::handle_last_batch`].
    pub fn stop(&mut self) {
        let waiting = std::mem::take(&mut self.waiting).into_values();
        let mut sessions: Vec<Session> = waiting.map(|waiting| *waiting.session).collect();
        sessions.extend(self.gather.take_sessions());
        sessions.append(&mut self.awaiting);
        for session in sessions {
            self.send_home(Box::new(session));
        }
        self.collect_last_replies();
    }

    pub fn handle_last_batch(&mut self, batch: Batch) {
        for message in batch.messages {
            match message {
                Message::Visit(session) | Message::Home(session) => self.send_home(session),
                Message::Notice(notice) => self.handle_notice(notice),
                Message::Adopt(conn) => self.handle_adopt(*conn),
                // Freeing a slice would only delay the exit.
                other => std::mem::forget(other),
            }
        }
        self.collect_last_replies();
    }

    /// Writes the next part of each long reply that its client is ready for. Returns whether
    /// there was any.
    pub fn write_last_parts(&mut self) -> bool {
        for (slot, conn) in &mut self.conns {
            if !conn.is_gone()
                && conn.output.len() < self.node.config.client_output_pause_bytes
                && let Some(Session { caller, out, .. }) = conn.session.as_deref_mut()
                && caller.continuation.is_some()
            {
                caller.continuation.take_if(|rest| rest.write_part(out, &self.node.config));
                self.runnable.push_back(ConnId(slot as u32));
            }
        }
        let has_written = !self.runnable.is_empty();
        self.collect_last_replies();
        has_written
    }

    fn send_home(&mut self, session: Box<Session>) {
        if session.task.is_none() {
            self.send_on(session, Stop::Idle);
        }
    }

    fn collect_last_replies(&mut self) {
        while let Some(id) = self.runnable.pop_front() {
            if let Some(conn) = self.conns.get_mut(id.index()) {
                conn.collect_replies();
                self.announce(id);
            }
        }
    }
}
