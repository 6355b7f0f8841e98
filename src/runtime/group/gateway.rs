//! Takes the clients that the shards do not. Each is forwarded to the leader and closed when that
//! changes, or waits out an election, or is told that there is no majority.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::io;
use std::sync::Arc;
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender, unbounded};

use super::relay::Relay;
use super::{calls, spawn};
use crate::config::Address;
use crate::control::{Control, View};
use crate::group::handshake::Purpose;
use crate::runtime::clock;
use crate::runtime::linger::Linger;
use crate::runtime::listen::remote_of;
use crate::runtime::mail::Intake;
use crate::runtime::watch::Watch;
use crate::shard::{PROTECTED, TOO_MANY_CLIENTS};
use crate::tls::Stream;

const MAX_CALLS: usize = 32;
const RETRY_EVERY_MS: u64 = 20;
const READ_BYTES: usize = 64 * 1024;

/// Where a member's new clients go in.
#[derive(Clone)]
pub struct Gateway {
    control: Arc<Control>,
    intake: Intake,
    sender: Sender<Arrival>,
}

enum Arrival {
    Client(Stream),
    /// The outcome of a call for that client, to the leader of that term.
    Leader(usize, u64, io::Result<Stream>),
}

/// A client of which nothing has been read.
struct Held {
    number: usize,
    stream: Stream,
    until_ms: u64,
}

struct Forwarder {
    gateway: Gateway,
    arrivals: Receiver<Arrival>,
    linger: Linger,
    watch: Watch,
    /// The term and the leader that the calls and the relays are to.
    lead: (u64, Option<Address>),
    held: VecDeque<Held>,
    calling: BTreeMap<usize, Held>,
    /// A client's socket has twice its number as its token, and the leader's the next.
    relays: BTreeMap<usize, (Stream, Relay)>,
    runnable: BTreeSet<usize>,
    last_number: usize,
    /// After a call has failed: why, and when the next may start.
    trouble: Option<(String, u64)>,
}

impl Gateway {
    pub fn start(control: Arc<Control>, intake: Intake, linger: Linger) -> io::Result<Self> {
        let ((sender, arrivals), watch) = (unbounded(), Watch::new(&control.group.gateway)?);
        let gateway = Self { control, intake, sender };
        let forwarder = Forwarder {
            gateway: gateway.clone(),
            arrivals,
            linger,
            watch,
            lead: (0, None),
            held: VecDeque::new(),
            calling: BTreeMap::new(),
            relays: BTreeMap::new(),
            runnable: BTreeSet::new(),
            last_number: 0,
            trouble: None,
        };
        spawn("gateway", move || forwarder.run()).map(|_| gateway)
    }

    pub fn admit(&self, stream: Stream) {
        match self.control.group.is_open() {
            true => self.intake.admit(stream),
            false => self.pass(Arrival::Client(stream)),
        }
    }

    fn pass(&self, arrival: Arrival) {
        self.sender.send(arrival).expect("the thread never ends");
        self.control.group.gateway.ring();
    }
}

impl Forwarder {
    fn run(mut self) {
        let (control, mut buffer) = (self.gateway.control.clone(), vec![0; READ_BYTES]);
        loop {
            let (now_ms, view) = (clock::now_ms(), control.group.view().expect("it is a member"));
            self.follow(&view);
            while let Ok(arrival) = self.arrivals.try_recv() {
                match arrival {
                    Arrival::Client(stream) => self.hold(stream, now_ms),
                    Arrival::Leader(number, term, outcome) => {
                        self.join(number, term, outcome, now_ms)
                    }
                }
            }
            self.release(&view, now_ms);
            self.relay(&mut buffer);
            let retry = (!self.held.is_empty()).then_some(Duration::from_millis(RETRY_EVERY_MS));
            let most = if self.runnable.is_empty() { retry } else { Some(Duration::ZERO) };
            for event in self.watch.wait(&control.group.gateway, most) {
                let (number, is_leader) = (event.token().0 / 2, event.token().0 % 2 == 1);
                if let Some((_, relay)) = self.relays.get_mut(&number) {
                    if is_leader { &mut relay.replies } else { &mut relay.requests }
                        .input
                        .note(event);
                    self.runnable.insert(number);
                }
            }
        }
    }

    /// A leader that is frozen or cut off closes nobody, so that is done here.
    fn follow(&mut self, view: &View) {
        if (self.lead.0, &self.lead.1) != (view.term, &view.leader) {
            (self.lead, self.trouble) = ((view.term, view.leader.clone()), None);
            std::mem::take(&mut self.calling)
                .into_values()
                .rev()
                .for_each(|it| self.held.push_front(it));
            let mut buffer = vec![0; READ_BYTES];
            for (mut client, mut relay) in std::mem::take(&mut self.relays).into_values() {
                relay.requests = Default::default();
                while relay.advance(&mut client, &mut buffer) == Some(true) {}
                self.close(client, &relay.replies.unsent);
            }
        }
    }

    /// The leader applies its own rules too, to the client's real address.
    fn hold(&mut self, stream: Stream, now_ms: u64) {
        let config = self.gateway.control.config();
        if config.turns_away(remote_of(&stream.socket)) {
            self.close(stream, PROTECTED);
        } else if self.held.len() + self.calling.len() + self.relays.len() >= config.maxclients {
            self.close(stream, TOO_MANY_CLIENTS);
        } else {
            self.last_number += 1;
            let (number, until_ms) = (self.last_number, now_ms + config.patience_ms());
            self.held.push_back(Held { number, stream, until_ms });
        }
    }

    fn release(&mut self, view: &View, now_ms: u64) {
        let Gateway { control, intake, .. } = self.gateway.clone();
        while let Some(held) = self.held.pop_front() {
            let config = control.config();
            let leader = view.open_leader().filter(|it| Some(*it) != config.announce.as_ref());
            let is_resting = self.trouble.as_ref().is_some_and(|(_, at_ms)| now_ms < *at_ms);
            if control.group.is_open() {
                intake.admit(held.stream);
            } else if let Some(leader) = leader.filter(|_| !is_resting) {
                if self.calling.len() >= MAX_CALLS {
                    return self.held.push_front(held);
                }
                let purpose = Purpose::Client { remote: remote_of(&held.stream.socket) };
                let (gateway, number, term) = (self.gateway.clone(), held.number, view.term);
                self.calling.insert(number, held);
                let then = move |outcome| gateway.pass(Arrival::Leader(number, term, outcome));
                if let Err(error) = calls::call(config, leader.clone(), purpose, then) {
                    self.join(number, term, Err(error), now_ms);
                }
            } else if held.until_ms <= now_ms {
                let why = self.trouble.as_ref().map_or(&view.obstacle, |(why, _)| why);
                let refusal = format!("-CLUSTERDOWN {why}\r\n");
                self.close(held.stream, refusal.as_bytes());
            } else {
                return self.held.push_front(held);
            }
        }
    }

    fn join(&mut self, number: usize, term: u64, outcome: io::Result<Stream>, now_ms: u64) {
        let Some(held) = (term == self.lead.0).then(|| self.calling.remove(&number)).flatten()
        else {
            return;
        };
        match outcome
            .and_then(|leader| self.watch.add(&leader.socket, 2 * number + 1).map(|()| leader))
        {
            Ok(leader) if self.watch.add(&held.stream.socket, 2 * number).is_ok() => {
                self.relays.insert(number, (held.stream, Relay::new(leader)));
                self.runnable.insert(number);
                self.trouble = None;
            }
            Ok(_) => {}
            Err(error) => {
                let why = format!("cannot forward to {}: {error}", Address::join(&self.lead.1));
                self.trouble = Some((why, now_ms + RETRY_EVERY_MS));
                let at = self.held.partition_point(|other| other.number < number);
                self.held.insert(at, held);
            }
        }
    }

    fn relay(&mut self, buffer: &mut [u8]) {
        for number in std::mem::take(&mut self.runnable) {
            match self.relays.get_mut(&number).map(|(client, it)| it.advance(client, buffer)) {
                Some(Some(true)) => _ = self.runnable.insert(number),
                Some(None) => {
                    let (client, relay) = self.relays.remove(&number).expect("it has just run");
                    self.close(client, &relay.replies.unsent);
                }
                _ => {}
            }
        }
    }

    fn close(&self, client: Stream, last: &[u8]) {
        self.watch.remove(&client.socket);
        self.linger.close_with(client, last);
    }
}
