//! The machines and the network between them, under one seeded scheduler.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use fastrand::Rng;
use shuntd::config::Address;
use shuntd::group::Tuning;

use super::clients::Clients;
use super::node::Node;
use super::note;
use crate::world::pick;

const START_MS: u64 = 2_000_000;
/// A group that is left in peace is well again by then.
const RECOVERY_MS: u64 = 20_000;

/// How often, in percent, a message is lost, repeated, and held up for long.
#[derive(Clone, Copy, Default)]
pub struct Weather {
    pub loss: u8,
    pub repeat: u8,
    pub late: u8,
}

struct Packet {
    from: usize,
    /// A message is for one process, as a connection is.
    to: (usize, u64),
    bytes: Bytes,
}

pub struct Cluster {
    pub rng: Rng,
    pub now_ms: u64,
    pub nodes: Vec<Node>,
    /// The machines that the operator wants in the group.
    pub wanted: BTreeSet<usize>,
    pub clients: Clients,
    /// Directions in which nothing gets through.
    pub cuts: BTreeSet<(usize, usize)>,
    pub weather: Weather,
    tuning: Tuning,
    /// How often, in percent, a thread that could run does.
    odds: [u8; 5],
    /// By time of arrival, and then of sending.
    packets: BTreeMap<(u64, u64), Packet>,
    sent: u64,
}

pub fn address(at: usize) -> Address {
    Address { host: "m".into(), port: at as u16 + 1 }
}

impl Cluster {
    pub fn new(mut rng: Rng, size: usize) -> Self {
        let members: Vec<_> = (0..size).map(address).collect();
        let tuning = Tuning {
            part_bytes: pick(&mut rng, &[60, 300, 1 << 19]),
            tail_bytes: pick(&mut rng, &[0, 1000, 1 << 20]),
            segment_bytes: pick(&mut rng, &[200, 2000]),
            zeros_bytes: pick(&mut rng, &[0, 1024]),
            open_rounds: rng.usize(1..=3),
        };
        Self {
            nodes: members.iter().map(|it| Node::new(it.clone(), &members, rng.fork())).collect(),
            wanted: (0..size).collect(),
            clients: Clients::new(rng.fork()),
            odds: std::array::from_fn(|_| pick(&mut rng, &[20, 60, 100])),
            rng,
            now_ms: START_MS,
            cuts: BTreeSet::new(),
            weather: Weather::default(),
            tuning,
            packets: BTreeMap::new(),
            sent: 0,
        }
    }

    pub fn chance(&mut self, percent: u8) -> bool {
        self.rng.u8(..100) < percent
    }

    /// The machine that takes clients in the latest term.
    pub fn leader(&self) -> Option<usize> {
        let open = (0..self.nodes.len()).filter(|at| self.nodes[*at].is_open());
        open.max_by_key(|at| self.nodes[*at].view().map(|view| view.term))
    }

    pub fn run_for(&mut self, span_ms: u64) {
        let until_ms = self.now_ms + span_ms;
        while self.now_ms < until_ms {
            self.step(until_ms);
        }
    }

    pub fn run_until(&mut self, what: &str, mut is_done: impl FnMut(&mut Self) -> bool) {
        let until_ms = self.now_ms + RECOVERY_MS;
        while !is_done(self) {
            let fields = |it: &Node| Some(format!("{:?}\n", it.view()?.info_fields(&it.address)));
            let views = || String::from_iter(self.nodes.iter().filter_map(fields));
            assert!(self.now_ms < until_ms, "waited in vain until {what}:\n{}", views());
            self.run_for(5);
        }
    }

    /// Ends every fault, and waits until each wanted machine votes and knows that the others do.
    pub fn heal(&mut self) {
        (self.cuts, self.weather) = Default::default();
        for node in &mut self.nodes {
            node.disk.revive(false);
            (node.frozen_until_ms, node.stalled_until_ms) = (0, 0);
            node.down_until_ms = if node.down_until_ms == u64::MAX { u64::MAX } else { 0 };
        }
        self.run_until("the group is well", |cluster| cluster.is_well());
    }

    fn is_well(&self) -> bool {
        if !self.clients.are_served(self.leader(), &self.nodes) {
            return false;
        }
        let own_id = |at: &usize| Some(self.nodes[*at].view()?.member(&address(*at))?.id);
        let seats: Vec<_> = self.wanted.iter().map(|at| (address(*at), own_id(at))).collect();
        let agrees = |node: &Node| {
            let is_steady = node.process.as_ref().is_some_and(|it| !it.is_stopping);
            node.view().filter(|view| is_steady && view.is_open).is_some_and(|view| {
                let fit = view.voters().filter(|it| it.is_reachable && it.is_ready);
                view.members.len() == seats.len()
                    && view.majority == seats.len() / 2 + 1
                    && fit.map(|it| (it.address.clone(), Some(it.id))).eq(seats.iter().cloned())
            })
        };
        self.wanted.iter().all(|at| agrees(&self.nodes[*at]))
    }

    /// Lets each thread run that can and is not unlucky. When none can, time moves on.
    fn step(&mut self, most_ms: u64) {
        self.deliver();
        let mut is_busy = false;
        for at in 0..self.nodes.len() {
            is_busy |= self.step_node(at, false);
        }
        if !is_busy {
            is_busy = (0..self.nodes.len()).any(|at| self.step_node(at, true));
        }
        self.now_ms = match is_busy {
            true => self.now_ms + u64::from(self.chance(5)),
            false => self.next_event_ms().clamp(self.now_ms + 1, most_ms),
        };
    }

    fn next_event_ms(&self) -> u64 {
        let of_node = |node: &Node| match &node.process {
            None => node.down_until_ms,
            Some(process) => process.next_deadline_ms().max(node.frozen_until_ms),
        };
        let arrival = self.packets.keys().next().map(|(at_ms, _)| *at_ms);
        self.nodes.iter().map(of_node).chain(arrival).min().unwrap_or(0)
    }

    /// Until the messages that are now on their way have come.
    pub fn wait_for_late_messages(&mut self) {
        let last_ms = self.packets.keys().next_back().map_or(0, |(at_ms, _)| *at_ms);
        self.run_for((last_ms + 1).saturating_sub(self.now_ms));
    }

    fn step_node(&mut self, at: usize, is_sure: bool) -> bool {
        let (node, now_ms, rng) = (&mut self.nodes[at], self.now_ms, &mut self.rng);
        let _span = tracing::info_span!("on", m = at + 1, now_ms).entered();
        if node.process.is_none() && node.down_until_ms <= now_ms {
            node.start(now_ms, self.tuning, rng);
        }
        let Some(process) = node.process.as_mut().filter(|_| node.frozen_until_ms <= now_ms) else {
            return false;
        };
        let runs = self.odds.map(|percent| is_sure || rng.u8(..100) < percent);
        let mut is_busy = self.clients.act((at, node.starts), process, &self.wanted, now_ms);
        if is_busy {
            process.stir();
        }
        if runs[0] && process.step_shards(now_ms) {
            self.clients.listen((at, node.starts), &mut process.world);
            is_busy = true;
        }
        is_busy |= runs[1] && process.step_member(now_ms);
        let mut is_dead = node.disk.is_dead();
        for worker in usize::from(now_ms < node.stalled_until_ms)..3 {
            if runs[2 + worker] && !is_dead && process.step_worker(worker) {
                (is_busy, is_dead) = (true, node.disk.is_dead());
            }
        }
        let messages = Vec::from_iter(std::iter::from_fn(|| process.member.poll_message()));
        assert_eq!(process.member.failure(), None, "{} has given up", node.address);
        let has_stopped = process.member.has_stopped();
        if has_stopped || is_dead {
            note("a member stops on request", has_stopped);
            note("a disk dies in a write", is_dead);
            node.crash(is_dead && rng.bool(), now_ms + rng.u64(..300));
        }
        messages.into_iter().for_each(|(to, bytes)| self.send(at, &to, bytes.into()));
        is_busy
    }

    fn send(&mut self, from: usize, address: &Address, bytes: Bytes) {
        let (to, weather) = (usize::from(address.port) - 1, self.weather);
        if self.cuts.contains(&(from, to)) || self.chance(weather.loss) {
            let reports = self.rng.bool();
            let sender = self.nodes[from].process.iter_mut().filter(|_| reports);
            return sender.for_each(|process| process.member.handle_loss(address));
        }
        for _ in 0..=u8::from(self.chance(weather.repeat)) {
            let most_ms = if self.chance(weather.late) { 250 } else { 1 };
            self.sent += 1;
            let packet = Packet { from, to: (to, self.nodes[to].starts), bytes: bytes.clone() };
            self.packets.insert((self.now_ms + self.rng.u64(..=most_ms), self.sent), packet);
        }
    }

    fn deliver(&mut self) {
        while let Some(entry) = self.packets.first_entry().filter(|it| it.key().0 <= self.now_ms) {
            let Packet { from, to: (to, starts), bytes } = entry.remove();
            let node = &mut self.nodes[to];
            if let Some(process) = node.process.as_mut().filter(|_| node.starts == starts) {
                process.inbox.push_back((address(from), bytes));
            }
        }
    }
}
