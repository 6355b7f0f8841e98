//! Clients pipeline random operations, subscribe, and hang up at random; the history must fit
//! the model.

use crate::actor::Actor;
use crate::check::{Record, Track, describe, is_linearizable};
use crate::coverage::note;
use crate::model::Op;
use crate::reply::Reply;
use crate::workload::Workload;
use crate::world::{Hangup, World, pick};

pub struct History {
    /// These are the world's first clients, so each has the same number there and in the model.
    actors: Vec<Actor>,
    hangups_per_mille: u16,
}

impl History {
    pub fn new(world: &mut World) -> Self {
        assert!(world.clients.is_empty());
        let mut actors: Vec<_> = (0..world.rng.usize(2..=5)).map(|_| Actor::new(world)).collect();
        if world.chance(10) {
            (actors[0].ops_left, actors[0].depth) = (45, 45);
        }
        actors.extend((0..world.rng.usize(1..=3)).map(|_| Actor::subscriber(world)));
        Self { actors, hangups_per_mille: pick(&mut world.rng, &[0, 1, 5]) }
    }

    /// Lets each client take its next step. False if none had one.
    pub fn act(&mut self, world: &mut World, workload: &mut Workload, is_busy: bool) -> bool {
        let (clients, mut active) = (self.actors.len(), false);
        for actor in &mut self.actors {
            actor.read(world);
            if world.rng.u16(..1000) < self.hangups_per_mille {
                let how = pick(&mut world.rng, &[Hangup::Eof, Hangup::Reset]);
                active |= actor.hang_up(world, how);
            }
            let room = (actor.depth - actor.unanswered().len()).min(actor.ops_left);
            if room > 0 && (!(is_busy || active) || world.chance(30)) {
                (0..room).for_each(|_| actor.send_random(world, workload, clients));
                active = true;
            }
        }
        active
    }

    /// When all is quiet, whoever lacks a reply must be parked. Disconnects one such client.
    pub fn release_one(&mut self, world: &mut World) -> bool {
        let is_stuck = |actor: &&mut Actor| {
            !actor.unanswered().is_empty() && world.clients[actor.client].ended_at.is_none()
        };
        let Some(actor) = self.actors.iter_mut().find(is_stuck) else {
            return false;
        };
        let op = actor.unanswered()[0].op.clone();
        assert!(world.clients[actor.client].info.blocked.is_on(), "{op:?} never finishes");
        assert!(actor.hang_up(world, Hangup::Eof), "{op:?} outlives its connection");
        true
    }

    pub fn add_audit(&mut self, world: &mut World, workload: &Workload) {
        self.actors.push(run_auditor(world, workload));
    }

    /// Checks all that the clients saw of a server that is quiet or has crashed.
    pub fn check(self, world: &World) -> Vec<Track> {
        let drops: Vec<Track> = self.actors.iter().filter_map(Actor::drop_track).collect();
        let mut tracks: Vec<Track> =
            self.actors.into_iter().map(|it| it.finish(world.moment + 1)).collect();
        tracks.extend(drops);
        if world.has_crashed() {
            tracks.iter_mut().for_each(|track| track.cut_off(world.moment + 1));
        }
        assert!(is_linearizable(&tracks), "no order explains this history:\n{}", describe(&tracks));
        for record in tracks.iter().flat_map(|track| &track.records) {
            check_throttle(world, record);
            note_reply(record);
        }
        let listeners = tracks.iter().filter(|track| track.heard.len() > 1).count();
        note("several subscribers get several messages", listeners > 1);
        tracks
    }
}

/// Reads every key, so that a lost or doubled element contradicts the model.
pub fn audit(world: &mut World, workload: &Workload) -> Track {
    run_auditor(world, workload).finish(world.moment + 1)
}

fn run_auditor(world: &mut World, workload: &Workload) -> Actor {
    let mut auditor = Actor::new(world);
    workload.audit().for_each(|op| auditor.send(world, op));
    while world.step() {
        auditor.read(world);
    }
    assert!(auditor.unanswered().is_empty(), "a key is stuck");
    auditor
}

/// Nothing may be published while the hub has too much that it cannot send. An operation without
/// a reply is passed over, since a dead client's last one may be counted and yet refused.
fn check_throttle(world: &World, Record { op, sent_at, ran_at, reply, .. }: &Record) {
    if let Some(ran_at) = *ran_at
        && reply.is_some()
        && op.commands().iter().any(|words| words[0] == "PUBLISH")
    {
        let turns = &world.congested_turns;
        assert!(!turns.contains(&ran_at), "{op:?} ran at {ran_at}, while a peer was behind");
        let has_waited = turns.iter().any(|turn| (*sent_at..ran_at).contains(turn));
        note("a PUBLISH is outstanding while a peer is behind", has_waited);
    }
}

/// Counts a command only if it found something to work on.
pub fn note_reply(Record { op, reply, .. }: &Record) {
    let op = &**op;
    let (place, replies) = match (op, reply) {
        (_, None) => return,
        (Op::Transaction(_), Some(Reply::Array(replies))) => ("in a transaction", &replies[..]),
        (Op::Script(_), Some(Reply::Array(replies))) => ("in a script", &replies[..]),
        (_, Some(reply)) => ("alone", std::slice::from_ref(reply)),
    };
    note("a watch breaks", matches!((op, reply), (Op::Transaction(_), Some(Reply::Nil))));
    note("CLIENT UNBLOCK", matches!((op, reply), (Op::Unblock(_), Some(Reply::Int(1)))));
    for (words, reply) in op.commands().iter().zip(replies) {
        let is_idle = matches!(reply, Reply::Nil | Reply::Int(0) | Reply::Error(_));
        let has_worked = !is_idle && *reply != Reply::Array(Vec::new());
        note(&words[0], has_worked);
        if words[0] == "PUBLISH" {
            for wanted in ["alone", "in a transaction", "in a script"] {
                note(&format!("PUBLISH {wanted}"), has_worked && place == wanted);
            }
        }
    }
}
