//! Parks blocked clients, and ends their wait by a wake or by their own withdrawal.

use std::sync::Arc;

use super::Shard;
use super::message::Message;
use super::run::Stop;
use crate::client::{Parked, Session, Withdrawal};
use crate::command::{self, Caller, Ctx, Flow, NoticeKind};
use crate::resp::Reply;
use crate::store::{Wait, Waiter};

impl Shard {
    pub(super) fn park(&mut self, session: &mut Session, wait: Wait) {
        // The clock may be nearly a millisecond past `now_ms`, and a timeout is never early.
        let deadline_ms = (wait.timeout_ms > 0).then(|| self.now_ms + wait.timeout_ms + 1);
        let waiter = Arc::new(Waiter {
            wait,
            ticket: self.ticket(),
            client: session.caller.info.clone(),
            db: session.caller.db,
            protocol: session.out.protocol,
        });
        self.store.park(&waiter);
        self.prefetch_destination(&waiter);
        session.caller.info.has_timeout.set(deadline_ms.is_some());
        session.caller.info.blocked.set(true);
        session.parked = Some(Parked { waiter, deadline_ms, withdrawal: None });
        self.send_notices(session);
    }

    /// For a session that is still parked: claims its waiter, or says where it must go next.
    pub(super) fn withdraw(&mut self, session: &mut Session) -> Option<Stop> {
        let parked = session.parked.as_ref()?;
        let (waiter, reason) = (parked.waiter.clone(), parked.withdrawal);
        if let Some(stop) = self.route_withdrawal(session, &waiter) {
            return Some(stop);
        }
        session.hops = 0;
        if !self.store.claim(&waiter) {
            return Some(Stop::Idle);
        }
        if reason == Some(Withdrawal::Timeout) {
            session.unpark(waiter.wait.timed_out);
        } else {
            session.unpark(|_| {});
            session.caller.quitting = true;
        }
        None
    }

    /// Ends a command: serves the waiters it has fed, through the whole chain, and sends what it
    /// has for other clients.
    #[inline]
    pub(super) fn settle(&mut self, session: &mut Session) {
        // A paused script's pushes wake nobody until it ends.
        if self.store.has_ready() && self.paused.is_none() {
            self.serve_ready();
        }
        if !self.node.notices.is_empty() {
            self.send_notices(session);
        }
    }

    fn serve_ready(&mut self) {
        while let Some((db, key)) = self.store.pop_ready() {
            let mut last = None;
            while let Some(waiter) = self.store.next_to_serve(db, &key, last) {
                // A move onto this very key may complete a batch that was passed over.
                let feeds_key = waiter.destination().is_some_and(|(name, _)| *name == *key);
                let was_served = self.serve(&waiter);
                last = (!(was_served && feeds_key)).then_some(waiter.ticket);
            }
            self.store.end_serving(db, &key);
        }
    }

    /// Runs the waiter's command again. If it still finds nothing, it keeps its place and the
    /// answer is false.
    fn serve(&mut self, waiter: &Waiter) -> bool {
        assert!(self.has_keys_of(waiter), "a wake needs a key that was not foreseen");
        let args = waiter.wait.args.slices();
        let command = command::named(&args[..1]).expect("the command ran before it parked");
        let mut caller = Caller::new(waiter.client.clone(), true);
        caller.db = waiter.db;
        let mut out = Reply::new(waiter.protocol);
        let mut ctx = Ctx {
            store: &mut self.store,
            out: &mut out,
            caller: &mut caller,
            node: &mut self.node,
            guard: None,
        };
        let is_served = matches!(command::call_again(&mut ctx, command, &args), Flow::Done);
        if is_served {
            assert!(self.store.claim(waiter), "a waiter in line is unclaimed");
            self.node.notify(&waiter.client, NoticeKind::Woken(out.bytes));
        }
        is_served
    }

    fn has_keys_of(&self, waiter: &Waiter) -> bool {
        let mut keys = waiter.sources().chain(waiter.destination().map(|(name, _)| name));
        self.has_all_slices
            || keys.all(|name| self.holds.place(waiter.db, name) == super::holds::Place::Here)
    }

    fn send_notices(&mut self, session: &mut Session) {
        let mut notices = std::mem::take(&mut self.node.notices);
        for notice in notices.drain(..) {
            match (&notice.kind, notice.client.address().0) {
                // A client's message to itself follows the reply to the command that sent it.
                (NoticeKind::Push(bytes), _) if notice.client.id == session.caller.info.id => {
                    session.out.raw(bytes);
                }
                (_, shard) if shard == self.node.id => self.handle_notice(notice),
                (_, shard) => self.post.send(shard, Message::Notice(notice)),
            }
        }
        self.node.notices = notices;
    }
}
