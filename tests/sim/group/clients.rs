//! The clients of a group. Each time that a leader opens is a *reign*, with clients of its own.
//!
//! All reigns together must be one history of the model: each starts from a state of the one before
//! in which all that was answered has happened, and none answers once a later one has.

use std::cell::RefCell;
use std::collections::{BTreeSet, HashSet};

use fastrand::Rng;

use super::cluster::address;
use super::node::{Node, Process};
use super::note;
use crate::actor::Actor;
use crate::check::{Track, describe, leads_from};
use crate::history::note_reply;
use crate::jobs::Jobs;
use crate::model::Model;
use crate::reply::Reply;
use crate::workload::Workload;
use crate::world::World;

/// A machine, and the count of its starts.
type ProcessId = (usize, u64);

struct Reign {
    process: ProcessId,
    term: u64,
    /// The first audits every key, and the others start when it is answered.
    actors: Vec<Actor>,
    is_audited: bool,
    /// What the clients saw, once the reign is over.
    tracks: Option<Vec<Track>>,
    /// A client that reads once a later reign has answered, and whether it has.
    latecomer: (usize, bool),
    /// A client for other databases and for the operator, and its open request.
    helper: (usize, Option<String>),
    next_op_ms: u64,
    /// The last turn of the shards.
    moment: u64,
}

pub struct Clients {
    pub workload: Workload,
    rng: Rng,
    reigns: Vec<Reign>,
    /// The latest reign that has answered. The workers of `jobs` are connected to it.
    current: Option<usize>,
    pub jobs: Option<Jobs>,
    /// Commands for the helper of whichever reign comes, and the replies that it has had.
    pub errands: Vec<String>,
    pub answers: Vec<(String, Reply)>,
    /// Only audits and latecomers are sent.
    pub are_quiet: bool,
}

impl Clients {
    pub fn new(mut rng: Rng) -> Self {
        let (workload, reigns) = (Workload::new(rng.fork()), Vec::new());
        Self {
            workload,
            rng,
            reigns,
            current: None,
            jobs: None,
            errands: vec![],
            answers: vec![],
            are_quiet: false,
        }
    }

    pub fn reigns(&self) -> usize {
        self.reigns.iter().filter(|reign| reign.is_audited).count()
    }

    /// Whether that machine's reign is the latest, and has answered all errands.
    pub fn are_served(&self, leader: Option<usize>, nodes: &[Node]) -> bool {
        self.current.map(|at| &self.reigns[at]).zip(leader).is_some_and(|(reign, at)| {
            reign.process == (at, nodes[at].starts)
                && reign.tracks.is_none()
                && self.errands.is_empty()
        })
    }

    /// Gives the latest reign's clients more to do, so that a fault finds them at work.
    pub fn top_up(&mut self) {
        if let Some(reign) = self.current.map(|at| &mut self.reigns[at]) {
            reign.actors.iter_mut().for_each(|actor| actor.top_up(4));
        }
        self.jobs.iter_mut().for_each(|jobs| jobs.top_up(2));
    }

    fn open_reign(&self, process: ProcessId) -> Option<usize> {
        self.reigns.iter().rposition(|reign| reign.process == process && reign.tracks.is_none())
    }

    /// Lets the clients of one server send. Returns whether any did.
    pub fn act(
        &mut self,
        id: ProcessId,
        process: &mut Process,
        wanted: &BTreeSet<usize>,
        now_ms: u64,
    ) -> bool {
        let world = &mut process.world;
        world.now_ms = now_ms;
        let is_open = world.control.group.is_open() && !process.is_stopping;
        let Some(at) = self.open_reign(id) else {
            return is_open && self.begin_reign(id, world);
        };
        let reign = &mut self.reigns[at];
        if !is_open {
            if world.control.clients.count() == 0 {
                reign.end(Some(world));
            }
            return false;
        }
        if self.current.is_some_and(|current| current > at) && !reign.latecomer.1 {
            world.send_line(reign.latecomer.0, "GET anything");
            reign.latecomer.1 = true;
            return true;
        }
        if !reign.is_audited || self.are_quiet || now_ms < reign.next_op_ms {
            return false;
        }
        reign.next_op_ms = now_ms + self.rng.u64(1..12);
        let clients = reign.actors.len();
        for actor in reign.actors[1..].iter_mut().filter(|_| self.rng.bool()) {
            let room = (actor.depth - actor.unanswered().len()).min(actor.ops_left);
            (0..room).for_each(|_| actor.send_random(world, &mut self.workload, clients));
        }
        if reign.helper.1.is_none() {
            reign.helper.1 = self.errands.first().cloned().or_else(|| operator_step(world, wanted));
            reign.helper.1.iter().for_each(|line| world.send_line(reign.helper.0, line));
        }
        if let Some(jobs) = self.jobs.as_mut().filter(|_| self.current == Some(at)) {
            (0..4).for_each(|_| _ = jobs.act(world, true));
        }
        true
    }

    fn begin_reign(&mut self, process: ProcessId, world: &mut World) -> bool {
        assert_eq!(world.control.clients.count(), 0, "a client has outlived its leader's reign");
        world.clients.clear();
        let count = self.rng.usize(3..=5);
        let mut actors = Vec::from_iter((0..count).map(|at| Actor::of_group(world, at == 4)));
        self.workload.audit().for_each(|op| actors[0].send(world, op));
        let (latecomer, helper) =
            ((world.connect(), false), (world.connect(), Some(SELECT.into())));
        world.send_line(helper.0, SELECT);
        let term = world.control.group.view().expect("it is a member").term;
        let (tracks, is_audited, moment) = (None, false, world.moment);
        let reign = Reign {
            process,
            term,
            actors,
            is_audited,
            tracks,
            latecomer,
            helper,
            next_op_ms: 0,
            moment,
        };
        // A leader that has been held up may open after its successor.
        let at = self.reigns.partition_point(|other| other.term <= term);
        self.reigns.insert(at, reign);
        self.current.iter_mut().for_each(|current| *current += usize::from(at <= *current));
        true
    }

    /// Takes in what a shard's turn has done.
    pub fn listen(&mut self, id: ProcessId, world: &mut World) {
        let Some(at) = self.open_reign(id) else {
            return;
        };
        let reign = &mut self.reigns[at];
        reign.moment = world.moment;
        reign.actors.iter_mut().for_each(|actor| actor.read(world));
        let stale = world.clients[reign.latecomer.0].replies.front();
        assert!(stale.is_none(), "the leader of term {} answered after a later one", reign.term);
        if let Some((reply, _)) = world.clients[reign.helper.0].replies.pop_front() {
            let line = reign.helper.1.take().expect("one reply for each request");
            self.errands.retain(|errand| *errand != line);
            self.answers.push((line, reply));
        }
        if !reign.is_audited && reign.actors[0].unanswered().is_empty() {
            reign.is_audited = true;
            if self.current < Some(at) {
                self.current = Some(at);
                let is_open = world.control.group.is_open();
                self.jobs.get_or_insert_default().move_to(is_open.then_some(world));
            }
        } else if let Some(jobs) = self.jobs.as_mut().filter(|_| self.current == Some(at)) {
            jobs.listen(world);
        }
    }

    /// `last` is an audit of the data after all reigns.
    pub fn check(mut self, last: Track) {
        note("a deposed leader is asked", self.reigns.iter().any(|reign| reign.latecomer.1));
        let mut history = Vec::new();
        for mut reign in self.reigns.drain(..).filter(|reign| reign.is_audited) {
            reign.end(None);
            let tracks = reign.tracks.expect("it has ended");
            let in_doubt = tracks.iter().flat_map(|it| &it.records).any(|it| it.reply.is_none());
            note("a reign ends with commands unanswered", in_doubt);
            tracks.iter().flat_map(|it| &it.records).for_each(note_reply);
            history.push(tracks);
        }
        history.push(vec![last]);
        let dead_ends = RefCell::default();
        let described = || history.iter().map(|it| describe(it)).collect::<Vec<_>>().join("--\n");
        assert!(
            explains(&history, Model::default(), &dead_ends),
            "no order explains these reigns:\n{}",
            described()
        );
    }
}

const SELECT: &str = "SELECT 2";

impl Reign {
    /// Its server may be gone.
    fn end(&mut self, world: Option<&World>) {
        let end = world.map_or(self.moment, |world| world.moment) + 1;
        let actors = std::mem::take(&mut self.actors);
        let drops: Vec<_> = actors.iter().filter_map(Actor::drop_track).collect();
        let tracks = actors.into_iter().map(|actor| actor.finish(end)).chain(drops);
        self.tracks
            .get_or_insert_with(|| tracks.collect())
            .iter_mut()
            .for_each(|it| it.cut_off(end));
    }
}

/// The next command that brings the group closer to what the operator wants.
fn operator_step(world: &World, wanted: &BTreeSet<usize>) -> Option<String> {
    let view = world.control.group.view()?;
    let wanted = Vec::from_iter(wanted.iter().copied().map(address));
    if let Some(new) = wanted.iter().find(|it| view.member(it).is_none()) {
        return Some(format!("GROUP ADD {new}"));
    }
    let old = &view.members.iter().find(|it| !wanted.contains(&it.address))?.address;
    let leads = view.leader.as_ref() == Some(old);
    Some(if leads { "GROUP HANDOVER".into() } else { format!("GROUP REMOVE {old}") })
}

fn explains(
    reigns: &[Vec<Track>],
    start: Model,
    dead_ends: &RefCell<HashSet<(usize, Model)>>,
) -> bool {
    let Some((tracks, later)) = reigns.split_first() else {
        return true;
    };
    dead_ends.borrow_mut().insert((reigns.len(), start.clone()))
        && leads_from(start, tracks, |model| explains(later, model.after_failover(), dead_ends))
}
