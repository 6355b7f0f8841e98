//! The shard's side of its sockets: what a driver reports, and what it is told to do.

use std::sync::Arc;
use std::sync::atomic::{Ordering, fence};

use super::Shard;
use super::message::Message;
use crate::client::{Affinity, Connection, Duty, Next, Phase, Seating, Session, Socket};
use crate::command::{Caller, Notice, NoticeKind};
use crate::control::Peer;
use crate::ids::{ConnId, ShardId};
use crate::store::Garbage;

/// The most input kept for a client that has not authenticated.
const BEFORE_AUTH_INPUT_BYTES: usize = 1 << 20;

pub const TOO_MANY_CLIENTS: &[u8] = b"-ERR max number of clients reached\r\n";
pub const PROTECTED: &[u8] =
    b"-DENIED shuntd is in protected mode: no password is set, so it only \
accepts connections from the loopback interface. Set --requirepass, or, if the network is \
trusted, --protected-mode no.\r\n";
const TOO_MUCH_INPUT: &[u8] = b"-ERR unprocessed input exceeds client-query-buffer-limit\r\n";

/// Something for the driver to do.
pub enum Event {
    /// Call [`Shard::take_output`], now or when the socket's unsent bytes have gone.
    Ready(ConnId),
    /// Call [`Shard::take_output`] until it gives no more, whatever the socket has unsent.
    Abort(ConnId),
    /// Serve this socket, which another shard has handed over, and treat it as ready.
    Arrive(ConnId, Socket),
}

impl Shard {
    /// Takes a new client on, or gives the reply to send before closing its socket.
    pub fn handle_connect(&mut self, peer: Peer) -> Result<ConnId, &'static [u8]> {
        self.node.refresh_config();
        let config = &self.node.config;
        let admitted = if config.turns_away(peer.remote) {
            Err(PROTECTED)
        } else {
            let clients = &self.node.control.clients;
            clients.admit(peer, self.now_ms, config.maxclients).ok_or(TOO_MANY_CLIENTS)
        };
        let info = admitted.inspect_err(|_| self.node.stats().rejected_connections.add(1))?;
        // Asked after the client is listed, so that a member which sees none will have none.
        if !self.node.control.group.is_open() {
            self.node.control.clients.remove(&info);
            return Err(b"");
        }
        self.node.stats().connections.add(1);
        let mut session = Session::new(Caller::new(info, self.node.is_open()));
        session.affinity = Affinity::new(self.gather.layout_number);
        Ok(self.seat(Connection::new(session)))
    }

    #[inline]
    pub fn handle_input(&mut self, id: ConnId, bytes: &[u8]) {
        self.node.stats().input_bytes.add(bytes.len() as u64);
        self.node.stats().reads.add(1);
        let has_time = self.has_time();
        let (conn, config) = (&mut self.conns[id.index()], &self.node.config);
        let authenticated =
            conn.session.as_ref().is_none_or(|session| session.caller.authenticated);
        let limit_bytes = match authenticated || self.node.is_open() {
            true => config.client_query_buffer_limit,
            false => BEFORE_AUTH_INPUT_BYTES,
        };
        if has_time && let Some(session) = conn.take_idle_session(config.client_output_pause_bytes)
        {
            return self.start(session, bytes);
        }
        if !matches!(conn.phase, Phase::Open | Phase::Leaving { .. }) {
            return;
        }
        if conn.keep_input(bytes) > limit_bytes {
            tracing::warn!(client = conn.info.id.0, "closed a client past its query buffer limit");
            self.node.stats().query_limit_closes.add(1);
            let in_turn = conn.output.is_empty()
                && !conn.is_in_mid_reply()
                && conn.session.as_ref().is_some_and(|session| session.parked.is_none());
            conn.abort();
            if in_turn {
                conn.output.extend_from_slice(TOO_MUCH_INPUT);
            }
        }
        self.tend(id);
    }

    /// Whether input waits only because the shard is behind with it, so that the driver should
    /// read no more for now. A client that is blocked or does not read is never in this state.
    #[inline]
    pub fn is_flooded(&self, id: ConnId) -> bool {
        self.conns.get(id.index()).is_some_and(|conn| {
            conn.info.input_bytes.get() > self.tuning.flood_bytes
                && conn.phase == Phase::Open
                && !conn.is_paused(self.node.config.client_output_pause_bytes)
                && (conn.session.as_ref())
                    .is_none_or(|session| session.has_work && session.parked.is_none())
        })
    }

    /// Whether all that the client has sent has run, here and to its end.
    #[inline]
    pub fn has_answered(&self, id: ConnId) -> bool {
        let session = self.conns.get(id.index()).and_then(|conn| conn.session.as_ref());
        session.is_some_and(|session| !session.has_work)
    }

    /// The client is reading its replies, so it is not idle.
    pub fn handle_room(&mut self, id: ConnId) {
        self.conns[id.index()].info.active_at_ms.set(self.now_ms);
    }

    /// The client will send no more. What it has sent still runs, and is still answered.
    pub fn handle_eof(&mut self, id: ConnId) {
        self.conns[id.index()].input_ended = true;
        self.tend(id);
    }

    /// The socket is closed, for whatever reason, and the driver is finished with `id`.
    pub fn handle_closed(&mut self, id: ConnId) {
        let conn = &mut self.conns[id.index()];
        (conn.phase, conn.input_ended) = (Phase::Closed, true);
        self.tend(id);
    }

    /// The driver begins to obey [`Next::Leave`], and must be given nothing more to send.
    pub fn handle_leaving(&mut self, id: ConnId) {
        let conn = &mut self.conns[id.index()];
        if let Phase::Leaving { by_ms, .. } = &mut conn.phase {
            *by_ms = None;
        }
        conn.listed_deadline_ms.take().map(|listed_ms| self.deadlines.remove(&(listed_ms, id)));
    }

    /// The driver has obeyed [`Next::Leave`] and is finished with `id`.
    pub fn handle_left(&mut self, id: ConnId, socket: Socket) {
        let Phase::Leaving { to, .. } = self.conns[id.index()].phase else {
            // It was cut off meanwhile, and is closed here like any other.
            self.conns[id.index()].arriving = Some(socket);
            return self.announce(id);
        };
        let mut conn = self.conns.remove(id.index());
        (conn.phase, conn.announced, conn.arriving) = (Phase::Open, false, Some(socket));
        conn.had_share = false;
        self.node.stats().moved_connections.add(1);
        self.post.send(to, Message::Adopt(Box::new(conn)));
    }

    #[inline]
    pub fn poll_event(&mut self) -> Option<Event> {
        if self.must_keep_quiet() {
            return None;
        }
        loop {
            let id = self.announced.pop_front()?;
            let Some(conn) = self.conns.get_mut(id.index()).filter(|conn| conn.announced) else {
                continue;
            };
            conn.announced = false;
            return Some(match (conn.arriving.take(), conn.phase) {
                (Some(socket), _) => Event::Arrive(id, socket),
                (None, Phase::Closed) => continue,
                (None, Phase::Aborted) => Event::Abort(id),
                (None, _) => Event::Ready(id),
            });
        }
    }

    /// Swaps a connection's output into `empty`. The driver calls this only when the socket has
    /// nothing unsent, and only after the turn's log write.
    #[inline]
    pub fn take_output(&mut self, id: ConnId, empty: &mut Vec<u8>) -> Next {
        let next = self.take_safe_output(id, empty);
        if empty.len() >= self.node.config.client_output_pause_bytes {
            self.runnable.push_back(id);
        }
        self.node.stats().output_bytes.add(empty.len() as u64);
        next
    }

    pub(super) fn handle_adopt(&mut self, conn: Connection) {
        let id = self.seat(conn);
        self.tend(id);
    }

    #[inline]
    pub(super) fn handle_home(&mut self, session: Box<Session>) {
        let (_, id) = session.caller.info.address();
        let conn = &mut self.conns[id.index()];
        let has_work = session.has_work && session.parked.is_none();
        conn.receive(session);
        if has_work {
            conn.had_share = true;
            self.next_turn.push(id);
            self.announce(id);
        } else {
            self.runnable.push_back(id);
        }
    }

    pub(super) fn handle_notice(&mut self, notice: Notice) {
        let (_, id) = notice.client.address();
        let seated = self.conns.get_mut(id.index());
        let Some(conn) = seated.filter(|conn| Arc::ptr_eq(&conn.info, &notice.client)) else {
            return;
        };
        match notice.kind {
            NoticeKind::Woken(reply) => conn.woken = Some(reply),
            NoticeKind::Killed => conn.abort(),
            NoticeKind::Push(bytes) => {
                conn.output.extend_from_slice(&bytes);
                conn.limit_output(self.node.config.pubsub_output_limit_bytes, self.node.stats());
            }
        }
        self.runnable.push_back(id);
    }

    /// Does whatever the connection's state calls for.
    #[inline]
    pub(super) fn tend(&mut self, id: ConnId) {
        self.tend_with(id, self.has_time());
    }

    /// Runs the connection that has waited longest for a turn with time, if there is one.
    #[inline]
    pub(super) fn run_next_postponed(&mut self) -> bool {
        let Some(id) = self.postponed.pop_front() else {
            return false;
        };
        if let Some(conn) = self.conns.get_mut(id.index()) {
            conn.had_share = false;
        }
        self.tend_with(id, true);
        true
    }

    /// Whether a connection's commands may run now, ahead of nobody.
    #[inline]
    fn has_time(&self) -> bool {
        !self.is_turn_over && self.postponed.is_empty()
    }

    #[inline]
    fn tend_with(&mut self, id: ConnId, has_time: bool) {
        let (here, layout_number) = (self.node.id, self.gather.layout_number);
        let seating = Seating { here, layout_number, socket_shards: self.layout().socket_shards };
        let Some(conn) = self.conns.get_mut(id.index()) else {
            return;
        };
        let pause_bytes = self.node.config.client_output_pause_bytes;
        if conn.output.len() >= pause_bytes && !conn.is_paused(pause_bytes) {
            conn.limit_output(self.node.config.pubsub_output_limit_bytes, self.node.stats());
        }
        let duty = conn.advance(seating, self.now_ms, pause_bytes);
        let deadline_ms = conn.deadline_ms();
        let listed_ms = std::mem::replace(&mut conn.listed_deadline_ms, deadline_ms);
        if listed_ms != deadline_ms {
            listed_ms.map(|listed_ms| self.deadlines.remove(&(listed_ms, id)));
            self.deadlines.extend(deadline_ms.map(|deadline_ms| (deadline_ms, id)));
        }
        self.announce(id);
        match duty {
            Duty::None => {}
            Duty::Run if !has_time => {
                self.conns[id.index()].had_share = true;
                self.postponed.push_back(id);
            }
            Duty::Run | Duty::Withdraw => {
                let session = self.conns[id.index()].session.take();
                self.resume(session.expect("only a session has such duties"));
            }
            Duty::Free => self.free(id),
        }
    }

    /// Closes the clients that have been silent for longer than the `timeout` setting. One whose
    /// reply waits for the disk is not to blame.
    pub(super) fn close_idle(&mut self) {
        let since_ms = self.now_ms.saturating_sub(self.node.config.timeout_s.saturating_mul(1000));
        for (slot, conn) in &mut self.conns {
            let is_waiting =
                |session: &Session| session.parked.is_some() || session.caller.subscriptions > 0;
            if !conn.unsynced.is_empty() {
                conn.info.active_at_ms.set(self.now_ms);
            } else if conn.info.active_at_ms.get() < since_ms
                && conn.session.as_deref().is_some_and(|session| !is_waiting(session))
                && !conn.info.monitoring.is_on()
            {
                conn.abort();
                self.runnable.push_back(ConnId(slot as u32));
            }
        }
    }

    fn seat(&mut self, conn: Connection) -> ConnId {
        let info = conn.info.clone();
        let id = ConnId(self.conns.insert(conn) as u32);
        info.set_address(self.node.id, id);
        // CLIENT KILL marks the client and then reads the address, so it reaches a moving
        // connection one way or the other.
        fence(Ordering::SeqCst);
        id
    }

    #[inline]
    pub(super) fn announce(&mut self, id: ConnId) {
        let conn = &mut self.conns[id.index()];
        if conn.needs_driver() && !std::mem::replace(&mut conn.announced, true) {
            self.announced.push_back(id);
        }
    }

    fn free(&mut self, id: ConnId) {
        let conn = self.conns.remove(id.index());
        self.node.control.clients.remove(&conn.info);
        let Some(Session { caller, .. }) = conn.session.map(|session| *session) else {
            return;
        };
        self.store
            .garbage
            .extend(caller.continuation.map(|continuation| Box::new(continuation) as Garbage));
        if caller.subscriptions > 0 {
            match self.node.id {
                ShardId::HUB => self.node.channels.forget(conn.info.id),
                _ => self.post.send(ShardId::HUB, Message::Gone(conn.info.id)),
            }
        }
    }
}
