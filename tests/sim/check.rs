//! Searches for an order of the operations in which the model gives the replies that were seen.
//!
//! The order must keep each connection's order, and put an operation after every one that was
//! answered before it was sent. Waiters wake oldest first inside the step that feeds them, so
//! a wrong wake order, or a state seen halfway through a chain, has no such order.
//!
//! The same order must give each subscriber the messages that it got, each in its place among the
//! confirmations and none before its PUBLISH ran. Only a closed connection may lack the last ones.
//!
//! To keep the search small, each operation must also take effect in the turn in which the server
//! counted it as run. That only rules orders out, so it cannot make a bad history pass.

use std::collections::{HashSet, VecDeque};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::rc::Rc;

use crate::model::{Model, Op, times_out};
use crate::reply::Reply;
use crate::world::Moment;

const MAX_STATES: usize = 2_000_000;

#[derive(Clone, Debug)]
pub struct Record {
    pub op: Rc<Op>,
    pub sent_at: Moment,
    pub ran_at: Option<Moment>,
    /// Absent if the connection ended first.
    pub reply: Option<Reply>,
    /// When the reply came, or the server let go of the client.
    pub done_at: Moment,
}

/// A published message as a subscriber got it.
#[derive(Clone, Debug)]
pub struct Heard {
    pub message: Reply,
    /// How many changes to its subscriptions had been confirmed.
    pub confirmed: usize,
    pub at: Moment,
}

/// One connection's operations.
#[derive(Clone, Debug, Default)]
pub struct Track {
    pub records: Vec<Record>,
    pub heard: Vec<Heard>,
    pub hung_up_at: Option<Moment>,
    /// After a reset, operations may have run without their replies being seen.
    pub was_reset: bool,
}

impl Track {
    /// How many of the first so many operations have run and change subscriptions.
    pub fn subscriptions_among(&self, first: usize) -> usize {
        let ran = self.records[..first].iter().filter(|record| record.ran_at.is_some());
        ran.filter(|record| record.op.is_subscription()).count()
    }

    /// Ends the connection with a crash of the server.
    pub fn cut_off(&mut self, at: Moment) {
        self.records.retain(|record| record.ran_at.is_some());
        self.hung_up_at.get_or_insert(at);
        self.was_reset = true;
    }
}

pub fn describe(tracks: &[Track]) -> String {
    let mut text = String::new();
    for (client, Track { records, heard, hung_up_at, was_reset }) in tracks.iter().enumerate() {
        text += &format!("client {client}: hung up {hung_up_at:?}, reset {was_reset}\n");
        for Record { op, sent_at, ran_at, reply, done_at } in records {
            text += &format!("  {sent_at}..{done_at} ran {ran_at:?} {op:?} -> {reply:?}\n");
        }
        for Heard { message, confirmed, at } in heard {
            text += &format!("  {at} after {confirmed} confirmations heard {message:?}\n");
        }
    }
    text.replace('"', "")
}

/// The model, each connection's first unfinished operation, and how many messages it is due.
#[derive(Clone, PartialEq, Eq, Hash)]
struct State {
    model: Model,
    next: Vec<usize>,
    messages: Vec<usize>,
}

pub fn is_linearizable(tracks: &[Track]) -> bool {
    reaches(Model::default(), tracks, |state, horizon| {
        horizon == Moment::MAX && state.has_told_all(tracks)
    })
}

/// Whether some order passes through a state that `fits`, after all that ran up to `floor`. With
/// `keeps_answered` that state must also follow every reply and message that a client got.
pub fn passes_through(
    tracks: &[Track],
    floor: Moment,
    keeps_answered: bool,
    fits: impl Fn(&Model) -> bool,
) -> bool {
    reaches(Model::default(), tracks, |state, horizon| {
        horizon > floor && (!keeps_answered || state.has_told_all(tracks)) && fits(&state.model)
    })
}

/// Whether some order leads from `start` through all that was answered to a state that `fits`.
pub fn leads_from(start: Model, tracks: &[Track], fits: impl Fn(&Model) -> bool) -> bool {
    reaches(start, tracks, |state, _| state.has_told_all(tracks) && fits(&state.model))
}

/// `is_goal` also gets the moment by which the next step must come, if one is left.
///
/// A shard runs a client's commands in bursts, so orders that interrupt fewer come first.
fn reaches(model: Model, tracks: &[Track], is_goal: impl Fn(&State, Moment) -> bool) -> bool {
    let zeros = vec![0; tracks.len()];
    let start = State { model, next: zeros.clone(), messages: zeros };
    let mut pending = VecDeque::from([(start, None)]);
    // Two states with one hash could only make a good history fail.
    let mut seen = HashSet::new();
    while let Some((state, last)) = pending.pop_back() {
        if !seen.insert(BuildHasherDefault::<DefaultHasher>::default().hash_one(&state)) {
            continue;
        }
        assert!(seen.len() < MAX_STATES, "the search for an order is too large");
        let open: Vec<_> = (0..tracks.len()).filter_map(|at| state.window(tracks, at)).collect();
        let horizon = open.iter().map(|(_, _, latest)| *latest).min().unwrap_or(Moment::MAX);
        if is_goal(&state, horizon) {
            return true;
        }
        let mut successors: Vec<_> = state.expiries().map(|state| (state, last)).collect();
        let mut burst = None;
        for (client, _, _) in open.into_iter().filter(|(_, earliest, _)| *earliest <= horizon) {
            let record = &tracks[client].records[state.next[client]];
            let is_due = record.ran_at.is_some() && !state.model.is_parked(client);
            let has_left = tracks[client].hung_up_at.is_some_and(|at| at <= horizon);
            // The last command counted may be a blocking one that a dead client was refused.
            let later = tracks[client].records.get(state.next[client] + 1);
            let goes_on = is_due && later.is_some_and(|later| later.ran_at.is_some());
            if has_left && record.reply.is_none() && !goes_on {
                successors.extend(state.disconnect(tracks, client).map(|state| (state, last)));
            }
            let stepped = record.ran_at.and_then(|_| state.step(tracks, client, record));
            burst = burst.or(last.filter(|last| *last == client && is_due && stepped.is_some()));
            successors.extend(stepped.map(|state| (state, Some(client))));
        }
        for (state, client) in successors {
            if burst.is_some() && client != burst {
                pending.push_front((state, client));
            } else {
                pending.push_back((state, client));
            }
        }
    }
    false
}

impl State {
    /// The client, with the earliest and the latest moment of its next step.
    fn window(&self, tracks: &[Track], client: usize) -> Option<(usize, Moment, Moment)> {
        let record = tracks[client].records.get(self.next[client])?;
        Some(match record.ran_at.filter(|_| !self.model.is_parked(client)) {
            Some(at) => (client, at.max(record.sent_at), at.min(record.done_at)),
            None => (client, record.sent_at, record.done_at),
        })
    }

    /// Whether every reply and message that was seen has been explained.
    fn has_told_all(&self, tracks: &[Track]) -> bool {
        tracks.iter().enumerate().all(|(client, track)| {
            track.heard.len() <= self.messages[client]
                && track.records.get(self.next[client]).is_none_or(|next| next.reply.is_none())
        })
    }

    fn expiries(&self) -> impl Iterator<Item = Self> {
        self.model.volatile.iter().map(|key| {
            let mut state = self.clone();
            state.model.delete(key);
            state
        })
    }

    /// A client that only stops sending has everything run, up to a command that parks.
    fn disconnect(&self, tracks: &[Track], client: usize) -> Option<Self> {
        let mut state = self.clone();
        state.model.unpark(client);
        state.next[client] = tracks[client].records.len();
        (tracks[client].was_reset || self.model.is_parked(client)).then_some(state)
    }

    /// Runs the client's operation, or times it out or fails it if it is parked.
    fn step(&self, tracks: &[Track], client: usize, record: &Record) -> Option<Self> {
        let mut state = self.clone();
        let replies = match &*record.op {
            Op::Command(words) if state.model.is_parked(client) => {
                state.model.unpark(client);
                let failure =
                    self.model.late_failure(words).filter(|_| record.reply != Some(Reply::Nil));
                vec![(client, failure.or(times_out(words).then_some(Reply::Nil))?)]
            }
            op => state.model.apply(client, op),
        };
        for (client, reply) in replies {
            let track = &tracks[client];
            let seen = &track.records[state.next[client]].reply;
            if !seen.as_ref().map_or(track.was_reset, |seen| *seen == reply) {
                return None;
            }
            state.next[client] += 1;
        }
        for (client, message) in std::mem::take(&mut state.model.channels.sent) {
            let track = &tracks[client];
            let confirmed = track.subscriptions_among(state.next[client]);
            let fits = |heard: &Heard| {
                (&heard.message, heard.confirmed) == (&message, confirmed)
                    && record.ran_at <= Some(heard.at)
            };
            if !track.heard.get(state.messages[client]).map_or(track.hung_up_at.is_some(), fits) {
                return None;
            }
            state.messages[client] += 1;
        }
        Some(state)
    }
}
