//! The half of a client that stays with the socket: its buffers, and the steps of closing.

use std::any::Any;
use std::sync::Arc;

use bytes::BytesMut;

use super::{Seating, Session, Withdrawal};
use crate::control::{ClientInfo, ShardStats};
use crate::ids::ShardId;
use crate::log::Round;

/// Buffers larger than this are freed once they are empty.
pub const KEPT_BUFFER_BYTES: usize = 64 * 1024;

/// A move waits for the client to read its replies, and is given up after this long.
const LEAVING_MS: u64 = 100;

/// Whatever the driver needs to serve a connection on another shard.
pub type Socket = Box<dyn Any + Send>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    Open,
    /// Moving to another shard. Input is kept and not run.
    Leaving {
        to: ShardId,
        /// When the move is given up, until the driver begins to hand the socket over.
        by_ms: Option<u64>,
    },
    /// The socket closes once the output is sent.
    Closing,
    /// The socket closes once the last reply is made, without waiting for the client to read.
    Aborted,
    /// The socket is gone. The slot stays until the session has finished.
    Closed,
}

/// What the driver is to do with a socket that has nothing left to send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Next {
    /// Send the bytes just taken, then ask again.
    Send,
    Idle,
    Close,
    /// Stop reading, pass on what was read, and hand the socket over.
    Leave,
}

/// What the shard is to do with a connection.
pub enum Duty {
    None,
    /// The session has commands to run.
    Run,
    /// It has to claim its own waiter.
    Withdraw,
    Free,
}

pub struct Connection {
    pub info: Arc<ClientInfo>,
    pub phase: Phase,
    /// Absent while the session runs, waits for keys or is on another shard.
    pub session: Option<Box<Session>>,
    pub output: Vec<u8>,
    /// Earlier output, which waits for a round of syncing.
    pub unsynced: Vec<u8>,
    pub synced_by: Round,
    /// The next output waits for a sync, whatever `appendfsync` says.
    pub wants_sync: bool,
    /// The log has failed the client, which gets only its `unsynced` output.
    pub is_cut_off: bool,
    /// The reply to a blocking command. It can arrive before the session is back.
    pub woken: Option<Vec<u8>>,
    /// The socket of a connection that has moved here, until the driver takes it.
    pub arriving: Option<Socket>,
    pub input_ended: bool,
    /// The deadline under which the shard has listed this connection.
    pub listed_deadline_ms: Option<u64>,
    /// Whether the connection is in the shard's list for the driver.
    pub announced: bool,
    /// The session has run for its share of this turn, however much more input comes in it.
    pub had_share: bool,
    /// A move has been given up, and the client has read nothing since.
    is_stuck: bool,
    /// Input that came while the session was absent.
    backlog: BytesMut,
}

impl Connection {
    pub fn new(session: Session) -> Self {
        Self {
            info: session.caller.info.clone(),
            phase: Phase::Open,
            session: Some(Box::new(session)),
            output: Vec::new(),
            unsynced: Vec::new(),
            synced_by: Round::default(),
            wants_sync: false,
            is_cut_off: false,
            woken: None,
            arriving: None,
            input_ended: false,
            listed_deadline_ms: None,
            announced: false,
            had_share: false,
            is_stuck: false,
            backlog: BytesMut::new(),
        }
    }

    /// Whether the client's commands wait until it reads. A subscriber's do not, or it would miss
    /// messages in silence: it has an output limit instead.
    #[inline]
    pub fn is_paused(&self, pause_bytes: usize) -> bool {
        self.output.len() >= pause_bytes
            && !self.session.as_deref().is_some_and(Session::is_subscribing)
    }

    /// Closes a subscriber that has left more than `limit_bytes` unread, unless that is zero.
    pub fn limit_output(&mut self, limit_bytes: usize, stats: &ShardStats) {
        if limit_bytes > 0 && self.output.len() > limit_bytes && !self.info.closed.is_on() {
            tracing::warn!(client = self.info.id.0, "closed a subscriber past its output limit");
            stats.output_limit_closes.add(1);
            self.abort();
        }
    }

    /// The session, if new input can run straight from the driver's buffer.
    #[inline]
    pub fn take_idle_session(&mut self, pause_bytes: usize) -> Option<Box<Session>> {
        let open = self.phase == Phase::Open && self.output.len() < pause_bytes;
        self.session.take_if(|session| open && session.input.is_empty() && session.parked.is_none())
    }

    /// Whether the client is to be given nothing but the replies that are already due.
    #[inline]
    pub fn is_gone(&self) -> bool {
        matches!(self.phase, Phase::Aborted | Phase::Closed)
    }

    /// Whether a reply has been begun and not finished, so that nothing else may be sent.
    pub fn is_in_mid_reply(&self) -> bool {
        self.session.as_ref().is_some_and(|session| session.caller.continuation.is_some())
    }

    /// Keeps input for later, and returns how much is now kept.
    pub fn keep_input(&mut self, bytes: &[u8]) -> usize {
        let buffer = match &mut self.session {
            Some(session) => {
                session.has_work = true;
                &mut session.input
            }
            None => &mut self.backlog,
        };
        buffer.extend_from_slice(bytes);
        self.info.input_bytes.set(buffer.len() as u64);
        buffer.len()
    }

    /// Takes the session back, with its replies.
    #[inline]
    pub fn receive(&mut self, mut session: Box<Session>) {
        if !self.backlog.is_empty() {
            session.input.unsplit(std::mem::take(&mut self.backlog));
            session.has_work = true;
        }
        // A buffer that has been used up may still be large, so only a small one is kept.
        if session.input.is_empty() && session.input.try_reclaim(KEPT_BUFFER_BYTES) {
            session.input = BytesMut::new();
        }
        self.info.input_bytes.set(session.input.len() as u64);
        self.wants_sync |= std::mem::take(&mut session.caller.wants_sync);
        self.session = Some(session);
        self.collect_replies();
    }

    /// When a move or the blocking command times out, if that is still for this shard to notice.
    #[inline]
    pub fn deadline_ms(&self) -> Option<u64> {
        let Some(parked) = &self.session.as_ref()?.parked else {
            return if let Phase::Leaving { by_ms, .. } = self.phase { by_ms } else { None };
        };
        parked.deadline_ms.filter(|_| parked.withdrawal.is_none())
    }

    /// Moves the connection on as far as it can go alone, and says what is left to the shard.
    #[inline]
    pub fn advance(&mut self, seating: Seating, now_ms: u64, pause_bytes: usize) -> Duty {
        self.collect_replies();
        if matches!(self.phase, Phase::Leaving { by_ms: Some(by_ms), .. } if by_ms <= now_ms) {
            (self.phase, self.is_stuck) = (Phase::Open, true);
        }
        let is_gone = self.is_gone();
        let Some(session) = &mut self.session else {
            return Duty::None;
        };
        session.abandoned = is_gone;
        if let Some(parked) = &mut session.parked {
            let due = parked.deadline_ms.is_some_and(|deadline_ms| deadline_ms <= now_ms);
            if parked.withdrawal.is_some() || !(due || self.input_ended) {
                return Duty::None;
            }
            parked.withdrawal =
                Some(if self.input_ended { Withdrawal::Disconnect } else { Withdrawal::Timeout });
            Duty::Withdraw
        } else if session.is_over() || (self.input_ended && !session.has_work) {
            match self.phase {
                Phase::Closed => return Duty::Free,
                Phase::Open => self.phase = Phase::Closing,
                _ => {}
            }
            Duty::None
        } else {
            if self.phase == Phase::Open
                && !self.input_ended
                && !self.is_stuck
                && session.caller.subscriptions == 0
                && !session.is_subscribing()
                && !self.info.monitoring.is_on()
                && let Some(to) = session.affinity.choose(self.info.id, seating)
            {
                self.phase = Phase::Leaving { to, by_ms: Some(now_ms + LEAVING_MS) };
            }
            let leaving = matches!(self.phase, Phase::Leaving { .. });
            if leaving || self.had_share || !session.has_work || self.is_paused(pause_bytes) {
                return Duty::None;
            }
            Duty::Run
        }
    }

    /// Whether the driver has something to do here.
    #[inline]
    pub fn needs_driver(&self) -> bool {
        match self.phase {
            Phase::Open => !self.output.is_empty() || self.arriving.is_some(),
            Phase::Closed => false,
            _ => true,
        }
    }

    /// Swaps the output into `empty`, if there is any.
    #[inline]
    pub fn take_output(&mut self, empty: &mut Vec<u8>) -> Next {
        if empty.capacity() > KEPT_BUFFER_BYTES {
            *empty = Vec::new();
        }
        self.info.output_bytes.set(0);
        self.is_stuck = false;
        match self.phase {
            Phase::Closed => Next::Close,
            _ if !self.output.is_empty() => {
                std::mem::swap(&mut self.output, empty);
                Next::Send
            }
            Phase::Open => Next::Idle,
            Phase::Aborted if self.session.as_ref().is_none_or(|it| it.parked.is_some()) => {
                Next::Idle
            }
            Phase::Closing | Phase::Aborted => Next::Close,
            Phase::Leaving { .. } => Next::Leave,
        }
    }

    /// Stops all work for the client and has the socket closed.
    pub fn abort(&mut self) {
        self.info.closed.set(true);
        self.input_ended = true;
        if self.phase != Phase::Closed {
            self.phase = Phase::Aborted;
        }
    }

    /// Moves the session's replies, and that of a wake, to the output.
    #[inline]
    pub fn collect_replies(&mut self) {
        if let Some(session) = &mut self.session {
            if let Some(reply) = self.woken.take() {
                session.unpark(|out| out.raw(&reply));
            }
            let replies = &mut session.out.bytes;
            if !self.output.is_empty() {
                self.output.append(replies);
            } else if !replies.is_empty() {
                std::mem::swap(&mut self.output, replies);
            }
            if replies.capacity() > KEPT_BUFFER_BYTES {
                *replies = Vec::new();
            }
        }
        if self.phase == Phase::Closed {
            self.output = Vec::new();
        }
        self.info.output_bytes.set(self.output.len() as u64);
    }
}
