//! Keeps replies behind the log: none leaves before the writes it may reveal are safe.

use super::Shard;
use crate::client::{Connection, KEPT_BUFFER_BYTES, Next, Phase};
use crate::config::Fsync;
use crate::control::Admission;
use crate::ids::ConnId;
use crate::log::Round;

/// How often a log that lacks room, or cannot be written, is tried again.
const RETRY_EVERY_MS: u64 = 100;
/// How long clients wait for a failed write before they are told.
const PATIENCE_MS: u64 = 500;

const IN_DOUBT: &[u8] = b"-MISCONF the log cannot be written. Commands that have not been \
answered may still take effect; see the server's output.\r\n";

#[derive(Default)]
pub struct Durable {
    /// The last round known to be complete, as of this turn's write.
    synced: Round,
    /// The round that this turn's replies wait for, once one has asked.
    needed: Option<Round>,
    /// Connections whose output waits for a sync.
    unsynced: Vec<(Round, ConnId)>,
    retry_at_ms: u64,
    outage: Outage,
}

/// While a write to any shard's log keeps failing, all shards refuse commands on keys.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Outage {
    #[default]
    None,
    Since(u64),
    /// The clients that were waiting have been cut off, so no reply reveals the write.
    Contained,
}

impl Shard {
    /// Writes this turn's changes to the log, and releases the replies whose sync is complete.
    #[inline]
    pub fn write_log(&mut self) {
        if self.store.journal.is_on() {
            self.write_journal();
            self.release_synced();
            self.follow_outage();
            let admission = self.node.control.group.admission();
            if admission != Admission::Open {
                self.dismiss_clients(admission, self.durable.synced);
                self.durable.unsynced.retain(|_| admission == Admission::Draining);
            }
        }
    }

    /// Whether some replies are made and wait only for a sync.
    pub fn has_unsynced_replies(&self) -> bool {
        !self.durable.unsynced.is_empty()
    }

    pub(super) fn write_journal(&mut self) {
        let journal = &mut self.store.journal;
        let is_retry = journal.is_failing() && self.durable.retry_at_ms <= self.now_ms;
        let was_stuck = journal.is_stuck();
        if was_stuck && !is_retry {
            return;
        }
        let syncs_often = self.node.config.appendfsync == Fsync::Always;
        match self.paused {
            Some(_) => journal.write_to_mark(syncs_often),
            None => journal.write(syncs_often),
        }
        if journal.is_stuck() && !was_stuck {
            // Whatever was done about an earlier failure does not cover this turn's replies.
            self.durable.outage = Outage::None;
        }
        if is_retry {
            // The attempt is what matters: the journal stops failing once there is room.
            journal.make_room(0).ok();
            self.durable.retry_at_ms = self.now_ms + RETRY_EVERY_MS;
        }
    }

    /// Whether the shard has made a change that its log lacks, which a reply might reveal.
    #[inline]
    pub(super) fn must_keep_quiet(&self) -> bool {
        self.store.journal.is_stuck() && self.durable.outage != Outage::Contained
    }

    /// Whether the shard may make changes that no client has asked for.
    #[inline]
    pub(super) fn may_run_timers(&self) -> bool {
        self.paused.is_none()
            && !self.store.journal.is_failing()
            && !self.node.control.logs.is_stuck()
            && self.node.control.group.is_open()
    }

    /// Like [`Connection::take_output`], but gives only what may leave now.
    #[inline]
    pub(super) fn take_safe_output(&mut self, id: ConnId, empty: &mut Vec<u8>) -> Next {
        if self.must_keep_quiet() {
            self.alert(id);
            return Next::Idle;
        }
        let config = &self.node.config;
        let waits = self.store.journal.is_on()
            && (config.appendfsync == Fsync::Always || !config.members.is_empty());
        let conn = &mut self.conns[id.index()];
        let is_plain = !waits && !conn.wants_sync && conn.unsynced.is_empty() && !conn.is_cut_off;
        if is_plain || conn.phase == Phase::Closed {
            return conn.take_output(empty);
        }
        self.take_synced_output(id, empty)
    }

    pub(super) fn durable_deadline_ms(&self) -> Option<u64> {
        let Durable { unsynced, retry_at_ms, outage, synced, .. } = &self.durable;
        if !unsynced.is_empty() && self.node.control.logs.completed() > *synced {
            return Some(0);
        }
        let retry_ms = self.store.journal.is_failing().then_some(*retry_at_ms);
        match outage {
            Outage::None => retry_ms,
            _ => Some(self.now_ms + RETRY_EVERY_MS),
        }
    }

    /// Leaves the connection's `output` empty, unless earlier output still waits.
    fn take_synced_output(&mut self, id: ConnId, empty: &mut Vec<u8>) -> Next {
        let (conn, durable) = (&mut self.conns[id.index()], &mut self.durable);
        let logs = &self.node.control.logs;
        if conn.is_cut_off {
            conn.output.clear();
        }
        if !conn.unsynced.is_empty() {
            if conn.synced_by > durable.synced {
                return Next::Idle;
            }
            *empty = std::mem::replace(&mut conn.unsynced, reusable(empty));
        }
        if !conn.output.is_empty() {
            conn.wants_sync = false;
            let needed = *durable.needed.get_or_insert_with(|| logs.round_for_written());
            if needed <= durable.synced {
                empty.append(&mut conn.output);
            } else {
                std::mem::swap(&mut conn.unsynced, &mut conn.output);
                conn.synced_by = needed;
                if durable.unsynced.last().is_none_or(|(last, _)| *last < needed) {
                    logs.wake_until(self.node.id.index(), needed);
                }
                durable.unsynced.push((needed, id));
            }
        }
        match (empty.is_empty(), conn.unsynced.is_empty()) {
            (false, _) => Next::Send,
            (true, false) => Next::Idle,
            (true, true) => conn.take_output(empty),
        }
    }

    fn release_synced(&mut self) {
        let synced = self.node.control.logs.completed();
        self.durable.needed = None;
        if std::mem::replace(&mut self.durable.synced, synced) == synced {
            return;
        }
        let mut unsynced = std::mem::take(&mut self.durable.unsynced);
        for (_, id) in unsynced.extract_if(.., |(round, _)| *round <= synced) {
            self.alert(id);
        }
        self.durable.unsynced = unsynced;
    }

    /// Has the driver ask for the connection's output.
    fn alert(&mut self, id: ConnId) {
        if let Some(conn) = self.conns.get_mut(id.index())
            && !std::mem::replace(&mut conn.announced, true)
        {
            self.announced.push_back(id);
        }
    }

    fn follow_outage(&mut self) {
        self.durable.outage = match self.durable.outage {
            _ if !self.node.control.logs.is_stuck() => Outage::None,
            Outage::None => {
                self.node.control.ring_all();
                Outage::Since(self.now_ms)
            }
            Outage::Since(since_ms)
                if since_ms + PATIENCE_MS <= self.now_ms && self.paused.is_none() =>
            {
                self.cut_off_waiting_clients();
                Outage::Contained
            }
            unchanged => unchanged,
        };
    }

    /// Their commands may have run, so they get neither a reply nor a plain refusal.
    #[cold]
    fn cut_off_waiting_clients(&mut self) {
        let is_stuck = self.store.journal.is_stuck();
        let is_waiting = |conn: &Connection| {
            conn.phase != Phase::Closed
                && !conn.is_cut_off
                && (conn.session.is_none() || is_stuck && !conn.output.is_empty())
        };
        let waiting = self.conns.iter().filter(|(_, conn)| is_waiting(conn));
        for id in waiting.map(|(slot, _)| ConnId(slot as u32)).collect::<Vec<_>>() {
            let conn = &mut self.conns[id.index()];
            conn.abort();
            (conn.phase, conn.is_cut_off) = (Phase::Closing, true);
            if !conn.is_in_mid_reply() {
                conn.unsynced.extend_from_slice(IN_DOUBT);
            }
            self.alert(id);
            self.runnable.push_back(id);
        }
    }
}

/// The buffer, unless it is too large to keep for an idle connection.
fn reusable(empty: &mut Vec<u8>) -> Vec<u8> {
    Some(std::mem::take(empty)).filter(|it| it.capacity() <= KEPT_BUFFER_BYTES).unwrap_or_default()
}
