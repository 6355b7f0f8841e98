//! Sessions whose reply comes from another thread's work: those in SAVE, and in a group's WAIT.

use super::Shard;
use super::message::Message;
use super::run::Stop;
use crate::client::Session;
use crate::command::Awaited;

const SAVE_FAILED: &str = "ERR the checkpoint failed; see the server's output";

impl Shard {
    /// It waits beside its connection, so that the client's leaving is noticed.
    #[cold]
    pub(super) fn hold(&mut self, session: Box<Session>) {
        match session.caller.info.address() {
            (home, _) if home == self.node.id => self.awaiting.push(*session),
            (home, _) => self.post.send(home, Message::Visit(session)),
        }
    }

    pub(super) fn awaiting_deadline_ms(&self) -> Option<u64> {
        let deadline_ms = |session: &Session| match session.caller.awaited.as_ref()? {
            _ if self.is_deserted(session) => Some(0),
            Awaited::Copies(copies) => copies.deadline_ms,
            Awaited::Checkpoint(_) => None,
        };
        self.awaiting.iter().filter_map(deadline_ms).min()
    }

    /// No script may be paused.
    #[cold]
    pub(super) fn answer_awaiting(&mut self) {
        self.write_journal();
        for mut session in std::mem::take(&mut self.awaiting) {
            let reply_start = session.out.bytes.len();
            if self.is_deserted(&session) {
                session.caller.quitting = true;
            } else if !self.answer(&mut session) {
                self.awaiting.push(session);
                continue;
            }
            session.caller.awaited = None;
            session.end_reply(reply_start);
            self.send_on(Box::new(session), Stop::Yield);
        }
    }

    /// A client that has only stopped sending is still told how its SAVE went.
    fn is_deserted(&self, session: &Session) -> bool {
        let (_, id) = session.caller.info.address();
        let has_no_end = matches!(session.caller.awaited, Some(Awaited::Copies(_)));
        session.is_over() || has_no_end && self.conns[id.index()].input_ended
    }

    /// False if it is too early.
    fn answer(&self, Session { caller, out, .. }: &mut Session) -> bool {
        match caller.awaited.as_mut().expect("it awaits something") {
            Awaited::Copies(copies) => copies.answer(self.now_ms, out),
            Awaited::Checkpoint(number) => {
                let status = self.node.control.checkpoints.status();
                match *number {
                    number if number > status.finished => return false,
                    number if number <= status.last_succeeded => out.ok(),
                    _ => out.error(SAVE_FAILED),
                }
                true
            }
        }
    }
}
