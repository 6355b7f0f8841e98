//! A client of the history: it sends operations, and records when each ran and what came back.

use crate::check::{Heard, Record, Track};
use crate::coverage::note;
use crate::model::Op;
use crate::reply::Reply;
use crate::workload::{RELAY, SCRIPT, Workload};
use crate::world::{Hangup, Moment, World, pick};

#[derive(Default)]
pub struct Actor {
    pub client: usize,
    /// How many of its operations change subscriptions. Only RESP3 allows others beside them.
    subscribes_percent: u8,
    /// Whether the server has a limit on this client's unread messages, or may lose its lead.
    may_be_cut_off: bool,
    /// The first reply is to HELLO, which is not part of the history.
    awaits_hello: bool,
    pub ops_left: usize,
    pub depth: usize,
    track: Track,
    answered: usize,
    /// For each operation, how many commands had been sent when it was complete.
    command_counts: Vec<u64>,
    ran: usize,
    /// The last operation that was seen parked.
    parked: Option<usize>,
    /// The replies to MULTI and to queued commands that have been passed over.
    skipped: usize,
    /// When the server let go of it.
    ended_at: Option<Moment>,
}

impl Actor {
    pub fn new(world: &mut World) -> Self {
        let (ops_left, depth) = (world.rng.usize(4..=16), pick(&mut world.rng, &[1, 1, 2, 6]));
        Self { client: world.connect(), ops_left, depth, ..Self::default() }
    }

    pub fn subscriber(world: &mut World) -> Self {
        let actor = Self::new(world);
        world.clients[actor.client].rest_ms = pick(&mut world.rng, &[0, 0, 3, 200]);
        let may_be_cut_off = world.control.config().pubsub_output_limit_bytes > 0;
        if world.rng.bool() {
            world.ask(actor.client, "HELLO 3");
            return Self { subscribes_percent: 40, may_be_cut_off, ..actor };
        }
        Self { subscribes_percent: 100, may_be_cut_off, ops_left: actor.ops_left / 2, ..actor }
    }

    /// A client of a group's leader.
    pub fn of_group(world: &mut World, subscribes: bool) -> Self {
        let mut actor = Self { may_be_cut_off: true, ..Self::new(world) };
        if subscribes {
            actor.awaits_hello = world.rng.bool();
            actor.subscribes_percent = if actor.awaits_hello { 40 } else { 100 };
        }
        if actor.awaits_hello {
            world.send_line(actor.client, "HELLO 3");
        }
        actor
    }

    /// Lets it send so many more operations, unless the server has let go of it.
    pub fn top_up(&mut self, ops: usize) {
        self.ops_left = self.ops_left.max(if self.ended_at.is_none() { ops } else { 0 });
    }

    pub fn unanswered(&self) -> &[Record] {
        &self.track.records[self.answered..]
    }

    pub fn send_random(&mut self, world: &mut World, workload: &mut Workload, clients: usize) {
        let op = match world.chance(self.subscribes_percent) {
            true => workload.next_subscription(),
            false => workload.next(clients),
        };
        self.send(world, op);
    }

    pub fn send(&mut self, world: &mut World, op: Op) {
        let client = self.client;
        match &op {
            Op::Command(words) => world.send(client, words),
            Op::Transaction(commands) => {
                world.send(client, &["MULTI"]);
                for words in commands {
                    let is_relayed = world.chance(15);
                    let relay = ["EVAL", RELAY, "0"].into_iter().filter(|_| is_relayed);
                    world.send(client, &Vec::from_iter(relay.chain(words.iter().map(|it| &**it))));
                }
                world.send(client, &["EXEC"]);
            }
            Op::Script(commands) => {
                let declared = commands.iter().filter_map(|words| words.get(1));
                let declared = Vec::from_iter(declared.take(world.rng.usize(..3)).cloned());
                let mut words = vec!["EVAL".into(), SCRIPT.into(), declared.len().to_string()];
                words.extend(declared);
                for command in commands {
                    words.push(command.len().to_string());
                    words.extend(command.iter().cloned());
                }
                world.send(client, &words);
            }
            Op::Unblock(target) => {
                let id = world.clients[*target].info.id.0.to_string();
                world.send(client, &["CLIENT", "UNBLOCK", &id]);
            }
            Op::Drop(_) => unreachable!("only the server drops a client"),
        }
        self.command_counts.push(world.clients[client].commands_sent);
        self.ops_left = self.ops_left.saturating_sub(1);
        let (op, sent_at) = (op.into(), world.moment + 1);
        self.track.records.push(Record { op, sent_at, ran_at: None, reply: None, done_at: 0 });
    }

    /// Takes in what the last turn did for this client.
    pub fn read(&mut self, world: &mut World) {
        let client = &mut world.clients[self.client];
        let commands_run = client.info.commands.get();
        while self.command_counts.get(self.ran).is_some_and(|count| *count <= commands_run) {
            self.track.records[self.ran].ran_at = Some(world.moment);
            self.ran += 1;
        }
        for (reply, moment) in client.replies.drain(..) {
            self.receive(reply, moment);
        }
        if client.info.blocked.is_on() {
            self.parked = Some(self.ran - 1);
        }
        self.ended_at = client.ended_at;
        if client.ended_at == Some(world.moment) {
            let is_cut_off = self.track.hung_up_at.is_none();
            assert!(self.may_be_cut_off || !is_cut_off, "client {} is dropped", self.client);
            note("the server cuts a client off", is_cut_off);
            self.track.hung_up_at.get_or_insert(world.moment);
            self.track.was_reset |= self.may_be_cut_off;
            self.ops_left = 0;
        }
    }

    fn receive(&mut self, mut reply: Reply, moment: Moment) {
        if std::mem::take(&mut self.awaits_hello) {
            return;
        }
        if reply.words().first().is_some_and(|it| it.ends_with("message")) {
            note("a message for a pattern", reply.words()[0] == "pmessage");
            note("a message beside other replies", self.subscribes_percent < 100);
            let confirmed = self.track.subscriptions_among(self.answered);
            return self.track.heard.push(Heard { message: reply, confirmed, at: moment });
        }
        let record = self.track.records.get_mut(self.answered).expect("one reply for each request");
        if matches!(&*record.op, Op::Transaction(commands) if self.skipped <= commands.len()) {
            assert_eq!(reply, Reply::text(if self.skipped == 0 { "OK" } else { "QUEUED" }));
            self.skipped += 1;
            return;
        }
        if self.parked == Some(self.answered) {
            note("a wait ends with nothing", reply == Reply::Nil);
            note("a parked group reader fails", reply == Reply::Error("NOGROUP".into()));
            for name in ["BLPOP", "BLMOVE", "BLMMOVE", "BLMOVEM", "BZPOPMIN", "XREAD", "XREADGROUP"]
            {
                let is_woken = record.op.commands()[0][0] == name && !reply.words().is_empty();
                note(&format!("{name} is woken"), is_woken);
            }
        }
        normalize(&record.op, &mut reply);
        (record.reply, record.done_at) = (Some(reply), moment);
        (self.answered, self.skipped) = (self.answered + 1, 0);
    }

    /// False if the client has already hung up.
    pub fn hang_up(&mut self, world: &mut World, how: Hangup) -> bool {
        if self.track.hung_up_at.is_some() {
            return false;
        }
        note("a subscriber hangs up", !self.track.heard.is_empty());
        world.hang_up(self.client, how);
        (self.track.hung_up_at, self.track.was_reset) = (Some(world.moment), how == Hangup::Reset);
        self.ops_left = 0;
        true
    }

    /// The step in which the server let go of this subscriber. No client sees its reply.
    pub fn drop_track(&self) -> Option<Track> {
        let at = self.ended_at.filter(|_| self.subscribes_percent > 0)?;
        let op = Op::Drop(self.client).into();
        let record = Record { op, sent_at: at, ran_at: Some(at), reply: None, done_at: at };
        Some(Track { records: vec![record], was_reset: true, ..Track::default() })
    }

    /// `end` is after the last turn.
    pub fn finish(mut self, end: Moment) -> Track {
        // The session of a client that is cut off may be on another shard, and go on for a while.
        let ended_at = self.ended_at.filter(|_| !self.may_be_cut_off);
        for record in &mut self.track.records[self.answered..] {
            record.done_at = ended_at.unwrap_or(end);
        }
        self.track
    }
}

/// KEYS and SMEMBERS promise no order, and the model's is by name.
fn normalize(op: &Op, reply: &mut Reply) {
    let replies = match (op, reply) {
        (Op::Transaction(_) | Op::Script(_), Reply::Array(replies)) => &mut replies[..],
        (_, reply) => std::slice::from_mut(reply),
    };
    for (words, reply) in op.commands().iter().zip(replies) {
        crate::model::streams::drop_unmodelled(words, reply);
        if let ("KEYS" | "SMEMBERS", Reply::Array(names)) = (&*words[0], reply) {
            names.sort_by_key(Reply::words);
        }
    }
}
