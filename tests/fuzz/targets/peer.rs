//! Bytes on a member's ports never cause a panic: in the handshake, on the Sentinel port, or as
//! messages. For those a real group runs, and the input alters, drops and repeats what it sends.
//!
//! A member may give up with a reason, since a peer that lies can leave it nothing else to do.

#![no_main]

use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::sync::Arc;

use shuntd::config::{Address, Config};
use shuntd::control::{Control, Peer, Request};
use shuntd::group::{self, Member, Step, Tuning, Worker, handshake, sentinel};
use shuntd::ids::ShardId;
use shuntd::shard::Shard;
use shuntd_fuzz::disk::MemoryDisk;

const MEMBERS: usize = 3;
const TICK_MS: u64 = 5;

struct Server {
    control: Arc<Control>,
    shard: Shard,
    member: Member,
    workers: [Box<dyn Worker>; 3],
}

struct Group {
    servers: Vec<Server>,
    /// Each with its sender and its receiver.
    messages: VecDeque<(usize, usize, Vec<u8>)>,
    now_ms: u64,
}

fn address(at: usize) -> Address {
    Address { host: "m".into(), port: at as u16 + 1 }
}

impl Server {
    fn new(at: usize, seed: u64) -> Self {
        let (members, announce) = ((0..MEMBERS).map(address).collect(), Some(address(at)));
        let config = Config { members, announce, failover_timeout_ms: 100, ..Config::default() };
        let control = Arc::new(Control::new(config, 1, 0));
        let tuning =
            Tuning { part_bytes: 64, tail_bytes: 256, zeros_bytes: 0, ..Tuning::default() };
        let parts = group::connect(control.clone(), Arc::new(MemoryDisk::default()), tuning, seed);
        let (member, workers, link) = parts.expect("the disk is empty");
        let mut shard = Shard::new(ShardId::HUB, control.clone(), || 0);
        shard.attach_log(link);
        Self { control, shard, member, workers }
    }

    fn turn(&mut self, now_ms: u64) {
        self.shard.set_time(now_ms);
        self.shard.advance();
        self.shard.write_log();
        for worker in &mut self.workers {
            while worker.step() == Step::Worked {}
        }
        self.member.set_time(now_ms);
        self.member.advance();
    }

    fn write(&mut self) {
        if let Ok(conn) = self.shard.handle_connect(Peer::default()) {
            self.shard.handle_input(conn, b"RPUSH jobs a-job-that-needs-more-than-one-part\r\n");
            self.shard.handle_closed(conn);
        }
    }
}

impl Group {
    /// Delivers so many messages, and gives each server that has not given up a turn.
    fn run(&mut self, messages: usize) {
        for (from, to, bytes) in self.messages.drain(..messages.min(self.messages.len())) {
            self.servers[to].member.handle_message(&address(from), bytes.into());
        }
        self.now_ms += TICK_MS;
        for (from, server) in self.servers.iter_mut().enumerate() {
            if server.member.failure().is_none() {
                server.turn(self.now_ms);
            }
            while let Some((to, bytes)) = server.member.poll_message() {
                let to = (0..MEMBERS).find(|at| address(*at) == to);
                self.messages.extend(to.map(|to| (from, to, bytes)));
            }
        }
    }

    fn play(&mut self, [action, which, place, byte]: [u8; 4]) {
        let (at, place) = (usize::from(which) % MEMBERS, usize::from(place));
        let chosen = usize::from(which) % self.messages.len().max(1);
        match (action % 16, self.messages.get_mut(chosen)) {
            (0..4, Some((_, _, bytes))) if place < bytes.len() => bytes[place] = byte,
            (4, Some((_, _, bytes))) => bytes.insert(place.min(bytes.len()), byte),
            (5, Some((from, ..))) => *from = place % MEMBERS,
            (6, Some(message)) => {
                let copy = message.clone();
                self.messages.push_back(copy);
            }
            (7, _) => self.messages.retain(|(from, to, _)| *from != at && *to != at),
            (8, _) => self.servers.iter_mut().for_each(Server::write),
            (9, _) => drop(self.servers[at].control.checkpoints.request()),
            (10, _) => self.servers[at].control.group.request(Request::HandOver),
            (11, _) => self.servers[at] = Server::new(at, self.now_ms),
            (12, _) => self.run(place),
            _ => (0..byte % 8).for_each(|_| self.run(usize::MAX)),
        }
    }
}

/// Reads the input, and takes any output.
struct Stream<'a>(&'a [u8]);

impl Read for Stream<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer)
    }
}

impl Write for Stream<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let servers = (0..MEMBERS).map(|at| Server::new(at, at as u64)).collect();
    let mut group = Group { servers, messages: VecDeque::new(), now_ms: 1 << 40 };
    let control = group.servers[0].control.clone();
    let answered = handshake::answer(&mut Stream(input), &control.config(), [0; 16], || true);
    assert!(answered.is_err(), "a proof was guessed");
    group.servers[0].member.handle_message(&address(1), input.to_vec().into());
    (0..16).for_each(|_| group.run(usize::MAX));
    input.as_chunks().0.iter().take(200).for_each(|step| group.play(*step));
    (0..8).for_each(|_| group.run(usize::MAX));

    let mut session = sentinel::Session::new(1, Peer::default(), group.now_ms);
    session.handle_input(input);
    session.advance(&control, group.now_ms);
});
