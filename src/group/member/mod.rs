//! One member as a state machine. A driver repeats this turn:
//!
//! 1. [`Member::set_time`];
//! 2. a `handle_*` call for each thing that has happened;
//! 3. [`Member::advance`];
//! 4. [`Member::poll_message`] until it gives `None`;
//! 5. sleep until a message comes, its doorbell rings or [`Member::next_deadline_ms`] comes.

mod checkpoints;
mod forming;
mod handover;
mod membership;
mod peers;
mod queue_lines;
mod replica;
mod report;
mod service;
mod transfer;

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::Bytes;
use fastrand::Rng;

use self::checkpoints::Checkpoints;
use self::forming::Standing;
use self::handover::Handover;
use self::peers::Peers;
use self::queue_lines::QueueLines;
use self::replica::Replica;
use self::report::Part;
use self::service::Service;
use self::transfer::Transfers;
use super::Tuning;
use super::codec::{Codec, draw_id};
use super::consensus::{Consensus, HEARTBEAT_TICKS, Output, RaftMessage, TIMEOUT_TICKS};
use super::message::{Body, HINDRANCES, Message, Sender};
use super::workers::{Adoption, CheckpointJob, Done, Errand, LogJob, Workers};
use crate::config::{Address, Config};
use crate::control::Control;

pub struct Member {
    control: Arc<Control>,
    /// The settings as they were at the start.
    config: Arc<Config>,
    address: Address,
    tuning: Tuning,
    rng: Rng,
    workers: Workers,
    now_ms: u64,
    next_tick_ms: u64,
    ticks: u64,
    me: Sender,
    standing: Standing,
    /// Present while the standing is `Joined`.
    raft: Option<Consensus>,
    peers: Peers,
    replica: Replica,
    queue_lines: QueueLines,
    service: Service,
    handover: Handover,
    checkpoints: Checkpoints,
    transfers: Transfers,
    /// What the last status said of this member's part, unless a peer may have missed that.
    told: Option<Part>,
    outgoing: VecDeque<(Address, Vec<u8>)>,
    /// Why the server must stop, and when.
    failure: Option<(String, u64)>,
}

impl Member {
    pub(super) fn new(
        address: Address,
        has_joined: bool,
        workers: Workers,
        tuning: Tuning,
        seed: u64,
    ) -> Self {
        match has_joined {
            true => workers.log.add(LogJob::Open(Adoption::AsItIs)),
            false => workers.checkpoints.add(CheckpointJob::Inspect),
        }
        let control = workers.server.control.clone();
        let member = Self {
            config: control.config(),
            control,
            address,
            tuning,
            rng: Rng::with_seed(seed),
            workers,
            now_ms: 0,
            next_tick_ms: 0,
            ticks: 0,
            me: Sender::default(),
            standing: Standing::Opening,
            raft: None,
            peers: Peers::default(),
            replica: Replica::default(),
            queue_lines: QueueLines::default(),
            service: Service::default(),
            handover: Handover::default(),
            checkpoints: Checkpoints::default(),
            transfers: Transfers::default(),
            told: None,
            outgoing: VecDeque::new(),
            failure: None,
        };
        member.publish_view();
        member
    }

    /// Starts a turn at this time, on the shards' clock.
    pub fn set_time(&mut self, now_ms: u64) {
        self.now_ms = now_ms;
    }

    /// Takes a message from a peer that has proved to be `from`. False if it is malformed.
    pub fn handle_message(&mut self, from: &Address, bytes: Bytes) -> bool {
        let Some(Message { sender, body }) = Message::decode(bytes) else {
            return false;
        };
        if matches!(&body, Body::Raft { message, .. } if !message.is_well_formed()) {
            return false;
        }
        if *from == self.address || !self.hear(from, sender, &body) {
            return true;
        }
        match body {
            Body::Raft { run, message } if run == self.me.run => {
                self.step(from, sender.id, message)
            }
            Body::Read { generation, offset } => self.handle_read(sender.id, generation, offset),
            Body::Part { generation, offset, bytes } if generation != HINDRANCES => {
                self.handle_part(sender.id, generation, offset, bytes);
            }
            Body::Status { status } if status.is_leader => {
                self.queue_lines.hear_leader(status.committed);
                self.follow_clock(status);
            }
            Body::Status { status } => self.follow_clock(status),
            Body::HandOver => self.begin_handover(),
            _ => {}
        }
        true
    }

    /// A link to another member has been made.
    pub fn handle_link(&mut self) {
        self.told = None;
    }

    /// The link to that address has broken, and messages to it may have been lost.
    pub fn handle_loss(&mut self, address: &Address) {
        if let Some((raft, peer)) = self.raft.as_mut().zip(self.peers.get(address)) {
            raft.report_loss(peer.sender.id);
        }
    }

    /// Does the work that this turn's events and time have made possible.
    pub fn advance(&mut self) {
        while let Ok(done) = self.workers.done.try_recv() {
            self.handle_done(done);
        }
        let is_tick = self.next_tick_ms <= self.now_ms;
        if is_tick {
            // A member that was stopped for a while has heard nothing, and that is no silence.
            self.next_tick_ms = self.now_ms + self.timeout_ms() / TIMEOUT_TICKS as u64;
            self.ticks += 1;
            self.tick();
        }
        self.flush();
        if self.raft.as_ref().is_none_or(|raft| raft.roster().is_forming) {
            self.try_to_form();
            self.review_roster();
        }
        self.advance_replica(is_tick);
        self.advance_handover();
        self.advance_service(is_tick);
        self.advance_checkpoint(is_tick);
        self.flush();
        self.report(is_tick && self.ticks.is_multiple_of(HEARTBEAT_TICKS as u64));
    }

    pub fn poll_message(&mut self) -> Option<(Address, Vec<u8>)> {
        self.outgoing.pop_front()
    }

    pub fn next_deadline_ms(&self) -> u64 {
        self.service_deadline_ms().unwrap_or(u64::MAX).min(self.next_tick_ms)
    }

    /// Why the server must stop, if it must.
    pub fn failure(&self) -> Option<&str> {
        let due = self.failure.as_ref().filter(|(_, at_ms)| *at_ms <= self.now_ms);
        due.map(|(reason, _)| reason.as_str())
    }

    fn timeout_ms(&self) -> u64 {
        self.config.failover_timeout_ms
    }

    fn fail(&mut self, reason: String) {
        self.failure.get_or_insert((reason, self.now_ms));
    }

    fn send(&mut self, to: &Address, body: Body) {
        self.outgoing.push_back((to.clone(), Message { sender: self.me, body }.encode()));
    }

    fn tick(&mut self) {
        let (may_lead, maxmemory) = (self.is_ready(), self.control.config().maxmemory);
        if let Some(raft) = &mut self.raft {
            (raft.may_lead, raft.maxmemory) = (may_lead, maxmemory);
            raft.tick();
        }
        // Entries come and go while the shards sleep.
        self.control.review_memory(maxmemory);
        self.review_peers();
        self.try_to_form();
        self.review_roster();
        self.review_transfers();
        self.watch_progress();
    }

    fn step(&mut self, from: &Address, id: u64, message: RaftMessage) {
        if message.offer.is_some() {
            return self.handle_offer(from, id, message);
        }
        let may_lead = self.is_ready();
        if let Some(raft) = &mut self.raft {
            raft.may_lead = may_lead;
            raft.step(id, message);
        }
    }

    fn handle_done(&mut self, done: Done) {
        match done {
            Done::Unclaimed { has_data } => self.standing = Standing::Unclaimed { has_data },
            Done::Opened(opened) => {
                self.me.run = draw_id(&mut self.rng);
                self.handle_opened(*opened);
            }
            Done::Synced { number, frames } => {
                self.me.frames = frames;
                let mut output = Output::default();
                self.raft.iter_mut().for_each(|raft| raft.handle_synced(number, &mut output));
                self.carry_out(output);
            }
            Done::Rebased => self.handle_rebased(),
            Done::Fetched { index, entries } => {
                if let Some(raft) = &mut self.raft {
                    raft.handle_fetched(index, entries);
                }
            }
            Done::Read { reader, generation, offset, bytes } => {
                self.send_part(reader, generation, offset, bytes);
            }
            Done::Received { generation, outcome } => self.handle_received(generation, outcome),
            Done::Loaded { generation, outcome } => self.handle_loaded(generation, outcome),
            Done::Replayed { index, time, settings } => {
                self.queue_lines.review(&self.control, index, settings);
                self.handle_replayed(time);
            }
            Done::Saved { generation, outcome } => self.handle_saved(generation, outcome),
            Done::Failed(reason) => self.fail(reason),
        }
    }

    /// Passes on all that Raft has to write, read and say.
    fn flush(&mut self) {
        let Some(raft) = &mut self.raft else {
            return;
        };
        let mut output = Output::default();
        let has_new_roster = raft.poll(&mut output);
        while let Some(index) = raft.poll_fetch() {
            self.workers.courier.add(Errand::Fetch(index));
        }
        self.carry_out(output);
        if has_new_roster {
            self.told = None;
            self.publish_view();
        }
    }

    fn carry_out(&mut self, Output { messages, writes }: Output) {
        for write in writes {
            self.workers.log.add(LogJob::Write(write, self.peers.watermarks().to_vec()));
        }
        for message in messages {
            if let Some((address, run)) = self.peers.find(message.to) {
                self.send(&address, Body::Raft { run, message });
            }
        }
    }
}
