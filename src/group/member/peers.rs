//! What a member has heard from the others, and whose messages it lets through.

use std::collections::BTreeMap;

use super::Member;
use crate::config::{Address, MAX_MEMBERS};
use crate::control::Hindrances;
use crate::group::consensus::TIMEOUT_TICKS;
use crate::group::entry::Watermark;
use crate::group::message::{Body, HINDRANCES, Sender, Status, hindrances_in};

/// A peer that is silent for this many failover timeouts is forgotten.
const FORGET_AFTER_TIMEOUTS: u64 = 10;

#[derive(Clone, Debug, Default)]
pub struct Peer {
    pub sender: Sender,
    pub status: Status,
    /// As of when it last took clients.
    pub hindrances: Hindrances,
    /// Its `--members`, and whether it has data, while it is in no group.
    pub candidacy: Option<(Vec<Address>, bool)>,
    pub heard_ms: u64,
    heard_tick: u64,
}

#[derive(Default)]
pub struct Peers {
    by_address: BTreeMap<Address, Peer>,
    watermarks: Vec<Watermark>,
}

impl Peers {
    pub fn get(&self, address: &Address) -> Option<&Peer> {
        self.by_address.get(address)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Address, &Peer)> {
        self.by_address.iter()
    }

    /// The address and the run of the member with this id.
    pub fn find(&self, id: u64) -> Option<(Address, u64)> {
        let (address, peer) = self.iter().find(|(_, peer)| peer.sender.id == id)?;
        Some((address.clone(), peer.sender.run))
    }

    pub fn watermarks(&self) -> &[Watermark] {
        &self.watermarks
    }

    /// Starts again from what the log remembers.
    pub fn reset(&mut self, watermarks: Vec<Watermark>) {
        *self = Self { by_address: BTreeMap::new(), watermarks };
    }

    /// False if the sender began its run with less on its disk than it had in another.
    fn raise_watermark(&mut self, Sender { id, run, first_frames, frames, .. }: Sender) -> bool {
        match self.watermarks.iter_mut().find(|mark| mark.id == id) {
            None => self.watermarks.push(Watermark { id, run, frames }),
            Some(mark) if mark.run != run && first_frames <= mark.frames => return false,
            Some(mark) => (mark.run, mark.frames) = (run, frames.max(mark.frames)),
        }
        true
    }
}

impl Member {
    /// The link from that address has closed. If that was the leader's death, a client is better
    /// held for the election than sent there: some give up after one refused connection.
    pub fn handle_hangup(&mut self, from: &Address) {
        if let Some(peer) = self.peers.by_address.get_mut(from) {
            peer.status.is_open = false;
        }
    }

    /// Notes what a message says of its sender. Returns whether that is a sound member of this
    /// group.
    pub(super) fn hear(&mut self, from: &Address, sender: Sender, body: &Body) -> bool {
        let is_ours = self.raft.is_some() && sender.group == self.me.group && sender.id != 0;
        let is_stranger = self.peers.get(from).is_none();
        if is_stranger && self.peers.by_address.len() >= 4 * MAX_MEMBERS {
            return false;
        }
        if is_ours && matches!(body, Body::Outdated { run } if *run == self.me.run) {
            self.take_new_id(from);
            return false;
        }
        if is_ours && !self.peers.raise_watermark(sender) {
            if matches!(body, Body::Status { .. }) {
                self.send(from, Body::Outdated { run: sender.run });
            }
            return false;
        }
        if is_stranger {
            self.peers.by_address.insert(from.clone(), Peer::default());
        }
        let peer = self.peers.by_address.get_mut(from).expect("it has been added");
        let is_new_run = std::mem::replace(&mut peer.sender, sender).run != sender.run;
        if is_new_run {
            *peer = Peer { sender, ..Peer::default() };
        }
        if is_stranger || is_new_run {
            self.told = None;
        }
        (peer.heard_ms, peer.heard_tick) = (self.now_ms, self.ticks);
        match body {
            Body::Status { status } => peer.status = *status,
            Body::Part { generation: HINDRANCES, offset, .. } => {
                peer.hindrances = hindrances_in(*offset);
            }
            Body::Candidacy { members, has_data } => {
                peer.candidacy = Some((members.clone(), *has_data));
            }
            _ => {}
        }
        if is_new_run && sender.group != self.me.group && sender.group != 0 && self.raft.is_some() {
            tracing::warn!("{from} is a member of another group than {}", self.address);
        }
        is_ours
    }

    /// The peers that have been heard within the failover timeout.
    pub(super) fn live_peers(&self) -> impl Iterator<Item = (&Address, &Peer)> {
        self.peers.iter().filter(|(_, peer)| self.now_ms < peer.heard_ms + self.timeout_ms())
    }

    /// Those of them that are in this member's group.
    pub(super) fn live_members(&self) -> impl Iterator<Item = (&Address, &Peer)> {
        self.live_peers().filter(|(_, it)| it.sender.group == self.me.group && it.sender.id != 0)
    }

    /// It counts ticks, so that time in which this member was stopped is nobody's silence.
    pub(super) fn hears_majority(&self) -> bool {
        let is_recent = |peer: &Peer| self.ticks <= peer.heard_tick + TIMEOUT_TICKS as u64;
        let is_heard = |id| self.peers.iter().any(|(_, it)| it.sender.id == id && is_recent(it));
        self.raft.as_ref().map(|raft| raft.roster()).is_some_and(|roster| {
            let heard = roster.voters().filter(|seat| seat.id == self.me.id || is_heard(seat.id));
            heard.count() >= roster.majority()
        })
    }

    pub(super) fn review_peers(&mut self) {
        let since_ms = self.now_ms.saturating_sub(FORGET_AFTER_TIMEOUTS * self.timeout_ms());
        let Peers { by_address, watermarks } = &mut self.peers;
        by_address.retain(|_, peer| peer.heard_ms >= since_ms);
        // A member that is behind may have a roster that lacks some of those it has met.
        if let Some(raft) = self.raft.as_ref().filter(|_| watermarks.len() > 4 * MAX_MEMBERS) {
            let is_heard = |id| by_address.values().any(|peer| peer.sender.id == id);
            watermarks.retain(|mark| raft.roster().seat(mark.id).is_some() || is_heard(mark.id));
        }
    }
}
