//! The shards, the channels between them and the clients' sockets, under one seeded scheduler.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use fastrand::Rng;
use shuntd::client::{Next, Socket};
use shuntd::config::{Config, Fsync};
use shuntd::control::{ClientInfo, Control, Doorbell, Peer};
use shuntd::ids::{ConnId, ShardId};
use shuntd::resp::encode_command;
use shuntd::shard::{Batch, Event, Shard, Tuning};

use crate::clocks;
use crate::coverage::note;
use crate::disk::SimDisk;
use crate::layouts::{self, Layouts};
use crate::reply::Reply;
use crate::storage::Storage;
use crate::wire;

const START_MS: u64 = 1_000_000;
/// No scenario needs this many turns unless something spins.
const MAX_TURNS: u64 = 2_000_000;

/// A moment in the run, counted in turns.
pub type Moment = u64;

/// How a client's socket ends.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Hangup {
    /// The client stops sending and goes on reading.
    Eof,
    Reset,
}

pub struct Client {
    pub info: Arc<ClientInfo>,
    /// Absent while the connection moves between shards, and once it is closed.
    seat: Option<(usize, ConnId)>,
    pub commands_sent: u64,
    unsent: VecDeque<u8>,
    hangup: Option<Hangup>,
    /// The shard has something for this socket.
    ready: bool,
    /// How long the client rests after each read, and when it next reads.
    pub rest_ms: u64,
    reads_at_ms: u64,
    /// The start of a reply that comes in parts.
    unparsed: Vec<u8>,
    pub replies: VecDeque<(Reply, Moment)>,
    /// When the server let go of the client.
    pub ended_at: Option<Moment>,
}

/// How often, in percent, each thing that could happen in a turn does.
#[derive(Clone, Copy)]
pub struct Odds {
    pub batch: u8,
    pub socket: u8,
    pub split: u8,
    pub tick: u8,
    /// The wall clock is set.
    pub clock_step: u8,
}

pub struct World {
    pub rng: Rng,
    pub control: Arc<Control>,
    pub clients: Vec<Client>,
    pub odds: Odds,
    pub moment: Moment,
    pub now_ms: u64,
    /// How long the next input that a shard is given keeps it busy.
    pub stall_ms: u64,
    pub layouts: Layouts,
    /// Batches sent to a shard that had nothing else to do.
    pub wake_ups: u64,
    /// The hub's turns that began with a peer too far behind for PUBLISH.
    pub congested_turns: Vec<Moment>,
    pub has_throttled_input: bool,
    pub shards: Vec<Shard>,
    /// `None` while the log is off.
    pub storage: Option<Storage>,
    /// For each shard, whether its doorbell has woken it.
    rung: Vec<Arc<AtomicBool>>,
    /// For each shard, the deadline that it went to sleep with.
    deadlines_ms: Vec<Option<u64>>,
    /// `links[to][from]`, each in order and of bounded length.
    links: Vec<Vec<VecDeque<Batch>>>,
    link_capacity: usize,
}

impl World {
    /// A server in which everything happens as soon as it can.
    pub fn calm(seed: u64, shards: usize, config: Config) -> Self {
        let control = Arc::new(Control::new(config, shards, START_MS));
        let new_shard = |id| Shard::new(id, control.clone(), clocks::stopwatch_ns);
        clocks::set_stopwatch(0);
        Self {
            rng: Rng::with_seed(seed),
            shards: ShardId::all(shards).map(new_shard).collect(),
            storage: None,
            rung: control.doorbells.iter().map(listen_to).collect(),
            deadlines_ms: vec![Some(0); shards],
            control,
            clients: Vec::new(),
            odds: Odds { batch: 100, socket: 100, split: 0, tick: 0, clock_step: 0 },
            moment: 0,
            now_ms: START_MS,
            stall_ms: 0,
            layouts: Layouts::default(),
            wake_ups: 0,
            has_throttled_input: false,
            congested_turns: Vec::new(),
            links: (0..shards).map(|_| (0..shards).map(|_| VecDeque::new()).collect()).collect(),
            link_capacity: usize::MAX,
        }
    }

    /// A server whose size, tuning and delays all come from the seed.
    pub fn stormy(seed: u64) -> Self {
        let mut rng = Rng::with_seed(!seed);
        let shards = if rng.bool() { rng.usize(2..=4) } else { rng.usize(1..=16) };
        Self::stormy_with(shards, seed, rng)
    }

    pub fn stormy_with(shards: usize, seed: u64, mut rng: Rng) -> Self {
        let config = Config {
            client_output_pause_bytes: pick(&mut rng, &[16, 1 << 20, 1 << 20]),
            pubsub_output_limit_bytes: pick(&mut rng, &[100, 0, 0]),
            appendonly: false,
            shard_packing: rng.u8(..4) == 0,
            ..Config::default()
        };
        let mut world = Self::calm(seed, shards, config);
        let tuning = Tuning {
            keep_destination_ms: pick(&mut rng, &[0, 3, 2000]),
            keep_loan_ms: pick(&mut rng, &[0, 2, 20]),
            attempts_before_gather: pick(&mut rng, &[1, 4, 4, 100]),
            gather_cost_ns: pick(&mut rng, &[0, 3_000_000]),
            turn_ns: pick(&mut rng, &[0, u64::MAX, u64::MAX]),
            save_step_bytes: pick(&mut rng, &[1, 200, 1 << 20]),
            congested_messages: pick(&mut rng, &[1, 3, usize::MAX]),
            flood_bytes: pick(&mut rng, &[32, u64::MAX]),
            survey_step_keys: [1, 5, 1024][seed as usize % 3],
        };
        world.shards.iter_mut().for_each(|shard| shard.tuning = tuning);
        world.layouts = Layouts::new(&mut rng);
        world.link_capacity = pick(&mut rng, &[1, 1, 4, usize::MAX]);
        world.odds = Odds {
            batch: pick(&mut rng, &[15, 50, 90]),
            socket: pick(&mut rng, &[30, 90]),
            split: pick(&mut rng, &[0, 30]),
            tick: pick(&mut rng, &[1, 10, 30]),
            clock_step: 0,
        };
        world
    }

    /// Turns the log on and recovers from `disk`. False if the disk dies first.
    pub fn attach_disk(&mut self, disk: &SimDisk, mode: Fsync) -> bool {
        let Ok(()) = self.control.edit_config(|config| {
            (config.appendonly, config.appendfsync) = (true, mode);
            Ok::<(), std::convert::Infallible>(())
        });
        self.storage = Storage::start(disk, &self.control, &mut self.shards, self.rng.fork());
        self.storage.is_some()
    }

    pub fn has_crashed(&self) -> bool {
        self.storage.as_ref().is_some_and(|storage| storage.disk.is_dead())
    }

    pub fn connect(&mut self) -> usize {
        let shard = self.rng.usize(..self.shards.len());
        self.shards[shard].set_time(self.now_ms);
        self.control.doorbells[shard].ring();
        let conn = self.shards[shard].handle_connect(Peer::default()).expect("room for a client");
        self.clients.push(Client {
            info: self.control.clients.all().pop().expect("the new client is listed"),
            seat: Some((shard, conn)),
            commands_sent: 0,
            unsent: VecDeque::new(),
            hangup: None,
            ready: false,
            rest_ms: 0,
            reads_at_ms: 0,
            unparsed: Vec::new(),
            replies: VecDeque::new(),
            ended_at: None,
        });
        self.clients.len() - 1
    }

    pub fn send(&mut self, client: usize, words: &[impl AsRef<str>]) {
        let args: Vec<&[u8]> = words.iter().map(|word| word.as_ref().as_bytes()).collect();
        let mut bytes = Vec::new();
        encode_command(&args, &mut bytes);
        self.clients[client].unsent.extend(bytes);
        self.clients[client].commands_sent += 1;
    }

    /// Sends a command that is written as words with spaces between.
    pub fn send_line(&mut self, client: usize, line: &str) {
        self.send(client, &line.split(' ').collect::<Vec<_>>());
    }

    /// Sends a command and runs until the client has a reply.
    pub fn ask(&mut self, client: usize, line: &str) -> Reply {
        self.send_line(client, line);
        loop {
            if let Some((reply, _)) = self.clients[client].replies.pop_front() {
                return reply;
            }
            assert!(self.step(), "`{line}` is never answered");
        }
    }

    pub fn hang_up(&mut self, client: usize, how: Hangup) {
        self.clients[client].hangup = Some(how);
    }

    /// Gives one shard a turn. False once nothing will ever happen again unless a client acts.
    ///
    /// A shard gets a turn only when a driver would wake it, so a missing deadline shows as a hang.
    pub fn step(&mut self) -> bool {
        self.now_ms += u64::from(self.chance(self.odds.tick));
        if self.odds.clock_step > 0 && self.chance(self.odds.clock_step) {
            clocks::step_at_random(self);
        }
        let awake: Vec<usize> = (0..self.shards.len()).filter(|at| self.is_awake(*at)).collect();
        let works =
            |storage: &mut Storage| storage.step(self.moment, self.now_ms, awake.is_empty());
        let has_stored = self.storage.as_mut().is_some_and(works);
        if self.has_crashed() {
            return false;
        }
        if let Some(shard) = self.rng.choice(awake) {
            self.turn(shard);
            return true;
        }
        if has_stored {
            return true;
        }
        let resting = self.clients.iter().filter(|client| client.ready && client.seat.is_some());
        let reads_ms = resting.map(|client| client.reads_at_ms);
        let next_ms = self.deadlines_ms.iter().flatten().copied().chain(reads_ms).min();
        self.now_ms = next_ms.unwrap_or(self.now_ms);
        next_ms.is_some()
    }

    /// Closes every socket, and checks that the server is left with nothing in hand.
    pub fn shut_down(&mut self) {
        (0..self.clients.len()).for_each(|client| self.hang_up(client, Hangup::Reset));
        while self.step() {}
        assert_eq!(self.control.clients.count(), 0, "a connection never ended");
        assert!(self.shards.iter().all(Shard::is_at_rest), "a key or a slice never went home");
        let parked = self.control.total(|stats| &stats.parked);
        assert_eq!(parked, self.control.total(|stats| &stats.unparked), "a waiter was left");
        let topics = self.control.total(|it| &it.channels) + self.control.total(|it| &it.patterns);
        assert_eq!(topics, 0, "a subscription was left");
    }

    pub fn chance(&mut self, percent: u8) -> bool {
        self.rng.u8(..100) < percent
    }

    fn is_awake(&self, shard: usize) -> bool {
        let has_event = |client: &Client| {
            client.seat.is_some_and(|(at, conn)| {
                let has_input = client.hangup.is_some() || !client.unsent.is_empty();
                at == shard
                    && (client.takes_output(self.now_ms)
                        || client.hangup == Some(Hangup::Reset)
                        || has_input && !self.shards[shard].is_flooded(conn))
            })
        };
        self.links[shard].iter().any(|link| !link.is_empty())
            || self.rung[shard].load(Relaxed)
            || self.clients.iter().any(has_event)
            || self.deadlines_ms[shard].is_some_and(|due_ms| due_ms <= self.now_ms)
    }

    fn turn(&mut self, shard: usize) {
        self.moment += 1;
        assert!(self.moment < MAX_TURNS, "the run does not finish");
        if shard == ShardId::HUB.index() && self.shards[shard].is_congested() {
            self.congested_turns.push(self.moment);
        }
        self.control.doorbells[shard].rise();
        if shard == ShardId::HUB.index() {
            layouts::change_at_random(self);
        }
        self.shards[shard].set_time(self.now_ms);
        for client in 0..self.clients.len() {
            self.read_socket(shard, client);
        }
        for from in 0..self.shards.len() {
            while !self.links[shard][from].is_empty() && self.chance(self.odds.batch) {
                let batch = self.links[shard][from].pop_front().expect("not empty");
                self.shards[shard].handle_batch(batch);
            }
        }
        self.shards[shard].advance();
        self.now_ms = self.now_ms.max(clocks::stopwatch_ms());
        self.shards[shard].write_log();
        self.take_events(shard);
        for client in 0..self.clients.len() {
            self.write_socket(shard, client);
        }
        self.take_events(shard);
        self.send_batches(shard);
        while self.shards[shard].poll_garbage().is_some() {}
        self.deadlines_ms[shard] = self.shards[shard].next_deadline_ms();
        self.rung[shard].store(!self.control.doorbells[shard].may_sleep(), Relaxed);
        for client in self.clients.iter_mut().filter(|client| client.info.closed.is_on()) {
            client.ended_at.get_or_insert(self.moment);
        }
    }

    /// The client's slot, if its socket is on `shard` and gets attention in this turn.
    fn serviced(&mut self, shard: usize, client: usize) -> Option<ConnId> {
        let (_, conn) = self.clients[client].seat.filter(|seat| seat.0 == shard)?;
        self.chance(self.odds.socket).then_some(conn)
    }

    fn read_socket(&mut self, shard: usize, client: usize) {
        let Some(conn) = self.serviced(shard, client) else {
            return;
        };
        let splits = self.chance(self.odds.split);
        let (client, shard) = (&mut self.clients[client], &mut self.shards[shard]);
        let is_flooded = shard.is_flooded(conn);
        self.has_throttled_input |= is_flooded && !client.unsent.is_empty();
        if client.hangup == Some(Hangup::Reset) {
            client.seat = None;
            shard.handle_closed(conn);
        } else if !is_flooded && !client.unsent.is_empty() {
            let all = client.unsent.len();
            let len = if splits { self.rng.usize(1..=all) } else { all };
            shard.handle_input(conn, &client.unsent.drain(..len).collect::<Vec<u8>>());
            self.now_ms += std::mem::take(&mut self.stall_ms);
            clocks::set_stopwatch(self.now_ms);
        } else if !is_flooded && client.hangup.take().is_some() {
            shard.handle_eof(conn);
        }
    }

    fn take_events(&mut self, shard: usize) {
        while let Some(event) = self.shards[shard].poll_event() {
            let (Event::Ready(conn) | Event::Abort(conn) | Event::Arrive(conn, _)) = event;
            if let Event::Arrive(_, socket) = event {
                let client = socket.downcast::<usize>().expect("a client's number");
                self.clients[*client].seat = Some((shard, conn));
            }
            let seated = self.clients.iter_mut().find(|client| client.seat == Some((shard, conn)));
            seated.expect("an event is for an open socket").ready = true;
        }
    }

    fn write_socket(&mut self, shard: usize, index: usize) {
        while self.clients[index].takes_output(self.now_ms)
            && let Some(conn) = self.serviced(shard, index)
        {
            let (client, shard) = (&mut self.clients[index], &mut self.shards[shard]);
            let mut bytes = Vec::new();
            let next = shard.take_output(conn, &mut bytes);
            client.ready = next == Next::Send;
            match next {
                Next::Send => {
                    client.receive(&bytes, self.moment);
                    client.reads_at_ms = self.now_ms + client.rest_ms;
                }
                Next::Idle => {}
                Next::Close => {
                    client.seat = None;
                    shard.handle_closed(conn);
                }
                Next::Leave => {
                    client.seat = None;
                    shard.handle_leaving(conn);
                    shard.handle_left(conn, Box::new(index) as Socket);
                }
            }
        }
    }

    /// A sender that finds a link full tries again once the receiver has emptied it.
    fn send_batches(&mut self, running: usize) {
        let unblocked = (0..self.shards.len()).filter(|_| self.link_capacity < usize::MAX);
        for from in unblocked.chain([running]).collect::<Vec<_>>() {
            while let Some((to, batch)) = self.shards[from]
                .poll_batch(|to| self.links[to.index()][from].len() < self.link_capacity)
            {
                self.wake_ups += u64::from(!self.is_awake(to.index()));
                self.links[to.index()][from].push_back(batch);
            }
        }
    }
}

impl Client {
    fn takes_output(&self, now_ms: u64) -> bool {
        self.ready && self.reads_at_ms <= now_ms
    }

    fn receive(&mut self, bytes: &[u8], moment: Moment) {
        self.unparsed.extend_from_slice(bytes);
        let (mut rest, mut left) = (&self.unparsed[..], self.unparsed.len());
        while let Ok(reply) = wire::Reply::read(&mut rest) {
            self.replies.push_back((reply.into(), moment));
            left = rest.len();
        }
        note("a reply comes in parts", left > 0);
        self.unparsed.drain(..self.unparsed.len() - left);
    }
}

/// A flag that a ring sets while the doorbell's owner sleeps, as it does at first.
pub fn listen_to(doorbell: &Doorbell) -> Arc<AtomicBool> {
    let rung = Arc::new(AtomicBool::new(!doorbell.may_sleep()));
    let flag = rung.clone();
    doorbell.connect(move || flag.store(true, Relaxed));
    rung
}

pub fn pick<T: Clone>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())].clone()
}
