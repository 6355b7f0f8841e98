//! Clients pipeline random operations and hang up at random; the history must fit the model.

use crate::check::{Record, Track, is_linearizable};
use crate::model::Op;
use crate::reply::Reply;
use crate::workload::{SCRIPT, Workload};
use crate::world::{Hangup, World, pick};

#[derive(Default)]
pub struct Actor {
    pub track: Track,
    ops_left: usize,
    depth: usize,
    answered: usize,
    /// For each operation, how many commands had been sent when it was complete.
    command_counts: Vec<u64>,
    ran: usize,
    /// The replies to MULTI and to queued commands that have been passed over.
    skipped: usize,
}

pub fn run(seed: u64) {
    let mut world = World::stormy(seed);
    let mut workload = Workload::new(world.rng.fork());
    let mut actors = play(&mut world, &mut workload);
    actors.push(audit(&mut world, &workload));
    world.shut_down();
    let tracks: Vec<Track> =
        actors.into_iter().enumerate().map(|(at, actor)| actor.finish(&world, at)).collect();
    assert!(is_linearizable(&tracks), "no order explains this history:\n{}", describe(&tracks));
}

/// Runs some clients until they are done or the server crashes.
pub fn play(world: &mut World, workload: &mut Workload) -> Vec<Actor> {
    let mut actors: Vec<Actor> = (0..world.rng.usize(2..=6)).map(|_| Actor::new(world)).collect();
    if world.chance(10) {
        (actors[0].ops_left, actors[0].depth) = (45, 45);
    }
    let hangups_per_mille = pick(&mut world.rng, &[0, 2, 10]);
    let clients = actors.len();
    loop {
        let mut active = world.step();
        for (client, actor) in actors.iter_mut().enumerate() {
            actor.read(world, client);
            if world.rng.u16(..1000) < hangups_per_mille {
                let how = pick(&mut world.rng, &[Hangup::Eof, Hangup::Reset]);
                active |= actor.hang_up(world, client, how);
            }
            let room = actor.depth - (actor.track.records.len() - actor.answered);
            if room.min(actor.ops_left) > 0 && (!active || world.chance(30)) {
                for _ in 0..room.min(actor.ops_left) {
                    actor.send(world, client, workload.next(clients));
                }
                active = true;
            }
        }
        if world.has_crashed() || !active && !release_one(world, &mut actors) {
            break;
        }
    }
    actors
}

/// When all is quiet, whoever lacks a reply must be parked. Disconnects one such client.
fn release_one(world: &mut World, actors: &mut [Actor]) -> bool {
    let is_stuck = |(client, actor): &(usize, &mut Actor)| {
        actor.answered < actor.track.records.len() && world.clients[*client].ended_at.is_none()
    };
    let Some((client, actor)) = actors.iter_mut().enumerate().find(is_stuck) else {
        return false;
    };
    let op = actor.track.records[actor.answered].op.clone();
    assert!(world.clients[client].card.blocked.is_on(), "{op:?} never finishes");
    assert!(actor.hang_up(world, client, Hangup::Eof), "{op:?} outlives its connection");
    true
}

/// Reads every key at the end, so that a lost or doubled element contradicts the model.
pub fn audit(world: &mut World, workload: &Workload) -> Actor {
    let mut auditor = Actor::new(world);
    let client = world.clients.len() - 1;
    for key in &workload.keys {
        for line in [format!("LRANGE {key} 0 -1"), format!("MGET {key}")] {
            auditor.send(world, client, Op::Command(line.split(' ').map(String::from).collect()));
        }
    }
    while world.step() {
        auditor.read(world, client);
    }
    assert_eq!(auditor.answered, auditor.track.records.len(), "a key is stuck");
    auditor
}

pub fn describe(tracks: &[Track]) -> String {
    let mut text = String::new();
    for (client, track) in tracks.iter().enumerate() {
        text += &format!(
            "client {client}: hung up {:?}, reset {}\n",
            track.hung_up_at, track.was_reset
        );
        for Record { op, sent_at, ran_at, reply, done_at } in &track.records {
            text += &format!("  {sent_at}..{done_at} ran {ran_at:?} {op:?} -> {reply:?}\n");
        }
    }
    text.replace('"', "")
}

impl Actor {
    fn new(world: &mut World) -> Self {
        world.connect();
        let (ops_left, depth) = (world.rng.usize(4..=16), pick(&mut world.rng, &[1, 1, 2, 6]));
        Self { ops_left, depth, ..Self::default() }
    }

    fn send(&mut self, world: &mut World, client: usize, op: Op) {
        match &op {
            Op::Command(words) => world.send(client, words),
            Op::Transaction(commands) => {
                world.send(client, &["MULTI"]);
                commands.iter().for_each(|words| world.send(client, words));
                world.send(client, &["EXEC"]);
            }
            Op::Script(commands) => {
                let mut words = vec!["EVAL".to_string(), SCRIPT.into(), "0".into()];
                for command in commands {
                    words.push(command.len().to_string());
                    words.extend(command.iter().cloned());
                }
                world.send(client, &words);
            }
            Op::Unblock(target) => {
                let id = world.clients[*target].card.id.0.to_string();
                world.send(client, &["CLIENT", "UNBLOCK", &id]);
            }
        }
        self.command_counts.push(world.clients[client].commands_sent);
        self.ops_left = self.ops_left.saturating_sub(1);
        self.track.records.push(Record {
            op,
            sent_at: world.moment + 1,
            ran_at: None,
            reply: None,
            done_at: 0,
        });
    }

    fn read(&mut self, world: &mut World, client: usize) {
        let commands_run = world.clients[client].card.commands.get();
        while self.command_counts.get(self.ran).is_some_and(|count| *count <= commands_run) {
            self.track.records[self.ran].ran_at = Some(world.moment);
            self.ran += 1;
        }
        while let Some((reply, moment)) = world.clients[client].replies.pop_front() {
            let record =
                self.track.records.get_mut(self.answered).expect("one reply for each request");
            if matches!(&record.op, Op::Transaction(commands) if self.skipped <= commands.len()) {
                assert_eq!(reply, Reply::text(if self.skipped == 0 { "OK" } else { "QUEUED" }));
                self.skipped += 1;
            } else {
                (record.reply, record.done_at) = (Some(reply), moment);
                (self.answered, self.skipped) = (self.answered + 1, 0);
            }
        }
    }

    /// False if the client has already hung up.
    fn hang_up(&mut self, world: &mut World, client: usize, how: Hangup) -> bool {
        if self.track.hung_up_at.is_some() {
            return false;
        }
        world.hang_up(client, how);
        (self.track.hung_up_at, self.track.was_reset) = (Some(world.moment), how == Hangup::Reset);
        self.ops_left = 0;
        true
    }

    fn finish(mut self, world: &World, client: usize) -> Track {
        for record in &mut self.track.records[self.answered..] {
            record.done_at = world.clients[client].ended_at.expect("every connection has ended");
        }
        self.track
    }
}
