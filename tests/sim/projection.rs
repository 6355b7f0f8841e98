//! Projects the rate of each mix onto more cores than there are to measure it on.
//!
//! Real shards run, each on a clock of its own that advances by a measured cost for each thing
//! that it does. Waiting for keys and for a busy hub therefore counts, but caches, memory bandwidth,
//! the network card and the disk do not. `SIM_CORES="4 16 64"` with `--nocapture` prints the table
//! in BENCHMARKS.md.

use std::collections::BTreeMap;
use std::sync::Arc;

use fastrand::Rng;
use shuntd::client::Next;
use shuntd::config::Config;
use shuntd::control::{Control, Peer, ShardStats};
use shuntd::ids::{ConnId, ShardId};
use shuntd::resp::encode_command;
use shuntd::shard::{Batch, Event, Layout, Shard};

use crate::wire;

/// Processor time for a read with its reply, a turn with its log write, a message at each of its
/// ends, and waking from sleep.
const READ_NS: u64 = 6000;
const TURN_NS: u64 = 3000;
const MESSAGE_NS: u64 = 350;
const WAKE_NS: u64 = 8000;
/// From a reply to the client's next request.
const CLIENT_NS: u64 = 20_000;

const CLIENTS_PER_CORE: usize = 24;
const QUEUES_PER_CORE: usize = 32;

const ADD: &str = "redis.call('HSET', ARGV[1], 'data', 'x') redis.call('LPUSH', KEYS[1], 'x')
    redis.call('RPOP', KEYS[1]) return redis.call('DEL', ARGV[1])";

/// Where a request is: its client's own queue, a random one, and the count of requests before it.
struct Spot {
    client: usize,
    random: usize,
    step: usize,
}

struct Mix {
    name: &'static str,
    /// What a request costs one shard in a long pipeline, and how many calls it makes.
    request_ns: u64,
    calls: u64,
    /// Its commands, with `;` between. `ADD` stands for that script.
    request: fn(Spot) -> String,
}

fn reliable(queue: usize, Spot { client, step, .. }: Spot) -> String {
    match step % 3 {
        0 => format!("LPUSH q{queue} job"),
        1 => format!("RPOPLPUSH q{queue} p{client}"),
        _ => format!("LREM p{client} -1 job"),
    }
}

const MIXES: [Mix; 7] = [
    Mix { name: "bound", request_ns: 340, calls: 1, request: |at| reliable(at.client, at) },
    Mix {
        name: "spread",
        request_ns: 340,
        calls: 1,
        request: |at| {
            [format!("LPUSH q{} job", at.random), format!("RPOP q{}", at.random)][at.step % 2]
                .clone()
        },
    },
    Mix { name: "roaming", request_ns: 350, calls: 1, request: |at| reliable(at.random, at) },
    Mix {
        name: "enqueue",
        request_ns: 2300,
        calls: 5,
        request: |Spot { client, random, step }| {
            format!("MULTI;HSET j{client}.{step} a b;SADD all q{random};LPUSH q{random} j;EXEC")
        },
    },
    Mix {
        name: "scripts, tagged",
        request_ns: 7000,
        calls: 5,
        request: |at| format!("EVAL ADD 1 {{{0}}}q {{{0}}}{1}", at.client, at.step),
    },
    Mix {
        name: "scripts, declared",
        request_ns: 7000,
        calls: 5,
        request: |at| format!("EVAL ADD 2 q{0} j{0}.{1} j{0}.{1}", at.client, at.step),
    },
    Mix {
        name: "scripts, prefixed",
        request_ns: 7000,
        calls: 5,
        request: |at| format!("EVAL ADD 1 q{0} j{0}.{1}", at.client, at.step),
    },
];

enum Arrival {
    Input(usize),
    Batch(Batch),
}

#[derive(Default)]
struct Core {
    free_at_ns: u64,
    /// By time, and then in the order sent.
    inbox: BTreeMap<(u64, u64), Arrival>,
    seats: BTreeMap<ConnId, usize>,
}

#[derive(Default)]
struct Client {
    seat: Option<(usize, ConnId)>,
    requests: usize,
    replies_due: usize,
}

struct Machine<'a> {
    mix: &'a Mix,
    pipeline: usize,
    control: Arc<Control>,
    shards: Vec<Shard>,
    cores: Vec<Core>,
    clients: Vec<Client>,
    rng: Rng,
    sent: u64,
    batches_answered: usize,
}

impl<'a> Machine<'a> {
    fn new(mix: &'a Mix, pipeline: usize, cores: usize, layout: Layout) -> Self {
        let config = Config { appendonly: false, ..Config::default() };
        let control = Arc::new(Control::new(config, cores, 0));
        let mut machine = Self {
            mix,
            pipeline,
            shards: ShardId::all(cores).map(|id| Shard::new(id, control.clone(), || 0)).collect(),
            control,
            cores: (0..cores).map(|_| Core::default()).collect(),
            clients: Vec::new(),
            rng: Rng::with_seed(1),
            sent: 0,
            batches_answered: 0,
        };
        for client in 0..CLIENTS_PER_CORE * cores {
            let conn = machine.shards[0].handle_connect(Peer::default()).expect("there is room");
            machine.clients.push(Client::default());
            machine.seat(client, 0, conn);
            machine.post(0, 0, Arrival::Input(client));
        }
        machine.shards[0].set_layout(layout);
        machine
    }

    /// Runs until each client has had so many more batches answered, on average. Gives the time.
    fn run(&mut self, rounds: usize) -> u64 {
        let until = self.batches_answered + rounds * self.clients.len();
        loop {
            let starts = (0..self.cores.len()).filter_map(|at| Some((self.next_turn_ns(at)?, at)));
            let (now_ns, at) = starts.min().expect("some client is waiting");
            if self.batches_answered >= until {
                return now_ns;
            }
            self.turn(at, now_ns);
        }
    }

    fn next_turn_ns(&self, at: usize) -> Option<u64> {
        let Core { free_at_ns, inbox, .. } = &self.cores[at];
        let deadline_ns = self.shards[at].next_deadline_ms().map(|ms| ms * 1_000_000);
        let due_ns = inbox.keys().next().map(|(ns, _)| *ns).into_iter().chain(deadline_ns).min()?;
        Some(if due_ns > *free_at_ns { due_ns + WAKE_NS } else { *free_at_ns })
    }

    fn turn(&mut self, at: usize, now_ns: u64) {
        let (control, mix) = (self.control.clone(), self.mix);
        let spent_ns = |stats: &ShardStats| {
            let calls = stats.commands.get() + stats.retries.get() * mix.calls;
            calls * mix.request_ns / mix.calls + stats.reads.get() * READ_NS
        };
        let (before_ns, mut messages) = (spent_ns(&control.stats[at]), 0);
        self.shards[at].set_time(now_ns / 1_000_000);
        while let Some(first) = self.cores[at].inbox.first_entry().filter(|it| it.key().0 <= now_ns)
        {
            match first.remove() {
                Arrival::Input(client) => self.deliver(client, at, now_ns),
                Arrival::Batch(batch) => {
                    messages += batch.count();
                    self.shards[at].handle_batch(batch);
                }
            }
        }
        self.shards[at].advance();
        let answered = self.take_replies(at);
        let batches = Vec::from_iter(std::iter::from_fn(|| self.shards[at].poll_batch(|_| true)));
        while self.shards[at].poll_garbage().is_some() {}
        messages += batches.iter().map(|(_, batch)| batch.count()).sum::<usize>();
        let work_ns = spent_ns(&control.stats[at]) - before_ns + messages as u64 * MESSAGE_NS;
        let end_ns = now_ns + TURN_NS + work_ns;
        self.cores[at].free_at_ns = end_ns;
        batches.into_iter().for_each(|(to, it)| self.post(to.index(), end_ns, Arrival::Batch(it)));
        self.batches_answered += answered.len();
        answered.into_iter().for_each(|it| self.post(at, end_ns + CLIENT_NS, Arrival::Input(it)));
    }

    /// Gives the shard a client's next batch, or passes that on to where its socket has gone.
    fn deliver(&mut self, client: usize, at: usize, now_ns: u64) {
        let Client { seat, requests, replies_due } = &mut self.clients[client];
        let Some((_, conn)) = seat.filter(|(shard, _)| *shard == at) else {
            let to = seat.map_or(at, |(shard, _)| shard);
            return self.post(to, now_ns + CLIENT_NS, Arrival::Input(client));
        };
        let mut bytes = Vec::new();
        for step in *requests..*requests + self.pipeline {
            let random = self.rng.usize(..QUEUES_PER_CORE * self.cores.len());
            for line in (self.mix.request)(Spot { client, random, step }).split(';') {
                let words = line.split(' ').map(|it| if it == "ADD" { ADD } else { it }.as_bytes());
                encode_command(&Vec::from_iter(words), &mut bytes);
                *replies_due += 1;
            }
        }
        *requests += self.pipeline;
        self.shards[at].handle_input(conn, &bytes);
    }

    /// Returns the clients that now have all their replies.
    fn take_replies(&mut self, at: usize) -> Vec<usize> {
        let mut answered = Vec::new();
        while let Some(event) = self.shards[at].poll_event() {
            let (Event::Ready(conn) | Event::Abort(conn) | Event::Arrive(conn, _)) = event;
            if let Event::Arrive(_, socket) = event {
                self.seat(*socket.downcast().expect("a client's number"), at, conn);
            }
            let (client, mut bytes) = (self.cores[at].seats[&conn], Vec::new());
            if self.shards[at].take_output(conn, &mut bytes) == Next::Send {
                let (mut rest, due) = (&bytes[..], &mut self.clients[client].replies_due);
                assert!(!bytes.starts_with(b"-"), "{}", bytes.escape_ascii());
                *due -= std::iter::from_fn(|| wire::Reply::read(&mut rest).ok()).count();
                answered.extend((*due == 0).then_some(client));
            }
            if self.shards[at].take_output(conn, &mut Vec::new()) == Next::Leave {
                self.clients[client].seat = None;
                self.shards[at].handle_leaving(conn);
                self.shards[at].handle_left(conn, Box::new(client));
            }
        }
        answered
    }

    fn seat(&mut self, client: usize, at: usize, conn: ConnId) {
        self.clients[client].seat = Some((at, conn));
        self.cores[at].seats.insert(conn, client);
    }

    fn post(&mut self, to: usize, at_ns: u64, arrival: Arrival) {
        self.sent += 1;
        self.cores[to].inbox.insert((at_ns, self.sent), arrival);
    }
}

/// Requests a nanosecond.
fn rate(mix: &Mix, pipeline: usize, cores: usize, layout: Layout) -> f64 {
    let mut machine = Machine::new(mix, pipeline, cores, layout);
    let rounds = if pipeline == 1 { 18 } else { 6 };
    let (start_ns, answered) = (machine.run(rounds), machine.batches_answered);
    let took_ns = machine.run(rounds) - start_ns;
    ((machine.batches_answered - answered) * pipeline) as f64 / took_ns as f64
}

/// Against one shard: with the keys spread, and with only the sockets.
fn speedups(mix: &Mix, pipeline: usize, cores: usize) -> [f64; 2] {
    let alone = rate(mix, pipeline, 1, Layout::fixed(1));
    let spread = Layout::fixed(cores);
    let sockets = Layout::packed(spread.slices(), cores);
    [spread, sockets].map(|layout| rate(mix, pipeline, cores, layout) / alone)
}

#[test]
fn work_on_separate_queues_is_projected_to_grow_with_the_cores() {
    for (mix, pipeline) in [(&MIXES[0], 12), (&MIXES[4], 2)] {
        let [spread, _] = speedups(mix, pipeline, 4);
        assert!(spread > 3.0, "{}: {spread}", mix.name);
    }
    let Ok(counts) = std::env::var("SIM_CORES") else { return };
    for (mix, pipeline) in MIXES.iter().flat_map(|mix| [(mix, 1), (mix, 48)]) {
        print!("| {} | {pipeline} |", mix.name);
        for cores in counts.split(' ').map(|count| count.parse().expect("SIM_CORES")) {
            let [spread, sockets] = speedups(mix, pipeline, cores);
            print!(" {spread:.1} / {sockets:.1} |");
        }
        println!();
    }
}
