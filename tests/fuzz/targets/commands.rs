//! Sequences of commands from several clients through real shards. Nothing panics or spins, all
//! output is well-formed RESP, and when the clients have gone the shards come to rest.

#![no_main]

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use shuntd::client::Next;
use shuntd::config::Config;
use shuntd::control::{Control, Peer};
use shuntd::ids::{ConnId, ShardId};
use shuntd::resp::encode_command;
use shuntd::shard::{Event, Shard};
use shuntd_fuzz::wire::Reply;
use shuntd_fuzz::words::{SCRIPTS, add_command};

const CLIENTS: usize = 4;
const MAX_TURNS: usize = 10_000;

/// Each reading takes a while, so that a script that computes becomes busy.
fn stopwatch() -> u64 {
    static NOW_NS: AtomicU64 = AtomicU64::new(0);
    NOW_NS.fetch_add(500_000, Ordering::Relaxed)
}

struct Client {
    shard: usize,
    conn: ConnId,
    output: Vec<u8>,
}

struct World {
    shards: Vec<Shard>,
    clients: [Option<Client>; CLIENTS],
    control: Arc<Control>,
    now_ms: u64,
}

impl World {
    fn new(shards: usize) -> Self {
        let config = Config {
            proto_max_bulk_len: 1 << 20,
            busy_reply_threshold_ms: 2,
            shard_packing: false,
            ..Config::default()
        };
        let now_ms = 1 << 40;
        let control = Arc::new(Control::new(config, shards, now_ms));
        let shards = ShardId::all(shards).map(|id| Shard::new(id, control.clone(), stopwatch));
        let mut world =
            Self { shards: shards.collect(), clients: Default::default(), control, now_ms };
        world.turn();
        world
    }

    fn send(&mut self, who: usize, bytes: &[u8]) {
        let client = self.clients[who].get_or_insert_with(|| {
            let shard = who % self.shards.len();
            let conn = self.shards[shard].handle_connect(Peer::default()).expect("there is room");
            Client { shard, conn, output: Vec::new() }
        });
        self.shards[client.shard].handle_input(client.conn, bytes);
    }

    fn close(&mut self, who: usize) {
        if let Some(client) = self.clients[who].take() {
            self.shards[client.shard].handle_closed(client.conn);
        }
    }

    /// One turn of each shard. Returns whether any has more to do now.
    fn turn(&mut self) -> bool {
        let mut is_busy = false;
        for at in 0..self.shards.len() {
            self.shards[at].set_time(self.now_ms);
            self.shards[at].advance();
            self.shards[at].write_log();
            while let Some(event) = self.shards[at].poll_event() {
                self.serve(at, event);
            }
            while let Some((to, batch)) = self.shards[at].poll_batch(|_| true) {
                self.shards[to.index()].handle_batch(batch);
                is_busy = true;
            }
            is_busy |=
                self.shards[at].next_deadline_ms().is_some_and(|due_ms| due_ms <= self.now_ms);
        }
        is_busy
    }

    fn serve(&mut self, shard: usize, event: Event) {
        let (Event::Ready(conn) | Event::Abort(conn) | Event::Arrive(conn, _)) = event;
        let is_it = |client: &Option<Client>| {
            client.as_ref().is_some_and(|client| (client.shard, client.conn) == (shard, conn))
        };
        let who = self.clients.iter().position(is_it).expect("an event is for an open socket");
        let client = self.clients[who].as_mut().expect("it was just found");
        if !matches!(event, Event::Ready(_)) {
            return self.close(who);
        }
        loop {
            let mut bytes = Vec::new();
            let next = self.shards[shard].take_output(conn, &mut bytes);
            client.output.append(&mut bytes);
            let mut unread = &client.output[..];
            while let Some(rest) = skip_reply(unread) {
                unread = rest;
            }
            client.output = unread.to_vec();
            match next {
                Next::Send => {}
                Next::Idle => return assert!(client.output.is_empty(), "a reply is cut short"),
                Next::Close | Next::Leave => break,
            }
        }
        self.close(who);
    }

    fn settle(&mut self) {
        assert!((0..MAX_TURNS).any(|_| !self.turn()), "the shards never go idle");
    }
}

/// What follows the first reply, if that is whole.
fn skip_reply(mut bytes: &[u8]) -> Option<&[u8]> {
    Reply::read(&mut bytes).ok().map(|_| bytes)
}

fn act(world: &mut World, input: &mut &[u8]) -> Option<()> {
    let choice = usize::from(*input.split_off_first()?);
    let (who, mut words) = (choice % CLIENTS, Vec::new());
    match choice / CLIENTS {
        0 => world.close(who),
        1 => world.now_ms += 1 << (input.split_off_first()? % 16),
        2..6 => _ = world.turn(),
        6..12 => world.settle(),
        12..16 => words.push(&b"multi"[..]),
        16..20 => words.push(b"exec"),
        script @ 20..24 => {
            words.extend([b"eval", SCRIPTS[script - 20].as_bytes(), b"0"]);
            add_command(input, &mut words)?;
        }
        _ => add_command(input, &mut words)?,
    }
    if !words.is_empty() {
        let mut frame = Vec::new();
        encode_command(&words, &mut frame);
        world.send(who, &frame);
    }
    Some(())
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let [shards, input @ ..] = input else {
        return;
    };
    let (mut world, mut input) = (World::new(usize::from(shards % 3) + 1), input);
    while act(&mut world, &mut input).is_some() {}
    world.settle();
    (0..CLIENTS).for_each(|who| world.close(who));
    // Each command that is left may have to wait for the time of the next gather.
    let comes_to_rest = (0..MAX_TURNS).any(|minutes| {
        world.settle();
        world.now_ms += 60_000;
        minutes >= 2 && world.shards.iter().all(Shard::is_at_rest)
    });
    assert!(comes_to_rest);
    assert_eq!(world.control.clients.count(), 0);
});
