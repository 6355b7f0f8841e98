//! Someone on call, who pauses, redrives, cancels and purges while the workers go on.

use super::{Actor, DEAD, Jobs, PROCESSING, Purpose, QUEUES, elements};
use crate::coverage::note;
use crate::reply::Reply;
use crate::world::{Moment, World, pick};

/// Runs each argument as a command, mostly on keys that it has not declared.
const SCRIPT: &str = "local replies = {} for at, line in ipairs(ARGV) do local words = {} \
    for word in line:gmatch('%S+') do words[#words + 1] = word end \
    replies[at] = redis.call(unpack(words)) end return replies";

/// What the reply to a step of the operator is to show. A number is that of a queue.
pub enum Errand {
    Pause(usize),
    /// A pop from a paused queue.
    Pop,
    Resume(usize),
    Redrive {
        most: usize,
    },
    Purge {
        jobs: usize,
    },
}

#[derive(Default)]
pub struct Operator {
    errands_left: usize,
    /// The queue that it has paused, and the jobs that were ready then.
    paused: Option<(usize, Vec<String>)>,
}

impl Operator {
    pub fn new(world: &mut World) -> Self {
        Self { errands_left: pick(&mut world.rng, &[0, 3, 8]), paused: None }
    }
}

/// Sends commands as one step: a transaction, or a script that may be undone at its end.
fn send_step(world: &mut World, actor: &mut Actor, queue: &str, lines: &[String], errand: Errand) {
    if world.rng.bool() {
        let last = format!("LLEN {}", pick(&mut world.rng, &PROCESSING));
        let lines = lines.iter().chain([&last]).map(String::as_str);
        let words = Vec::from_iter(["EVAL", SCRIPT, "1", queue].into_iter().chain(lines));
        world.send(actor.client, &words);
        return actor.pending.push_back(Purpose::Errand(errand));
    }
    actor.send(world, "MULTI", Purpose::Other);
    lines.iter().for_each(|line| actor.send(world, line, Purpose::Other));
    actor.send(world, "EXEC", Purpose::Errand(errand));
}

impl Jobs {
    /// Whether the operator has more to do.
    pub(super) fn operate(&mut self, world: &mut World, actor: &mut Actor) -> bool {
        self.read(world, actor);
        let has_more = self.operator.errands_left > 0 || self.operator.paused.is_some();
        if !actor.pending.is_empty() {
            return false;
        }
        if has_more && world.chance(3) {
            match self.operator.paused {
                Some((at, _)) => self.go_on_paused(world, actor, at),
                None => self.start_errand(world, actor),
            }
        }
        has_more
    }

    fn start_errand(&mut self, world: &mut World, actor: &mut Actor) {
        self.operator.errands_left -= 1;
        let at = world.rng.usize(..QUEUES.len());
        let (queue, most) = (QUEUES[at], pick(&mut world.rng, &[1, 2, 100]));
        let redrive = format!("QUEUE.REDRIVE {queue} COUNT {most}");
        match world.rng.u8(..10) {
            0..3 => {
                self.books.pauses[at] = None;
                let lines = [format!("QUEUE.PAUSE {queue}"), format!("LRANGE {queue} 0 -1")];
                send_step(world, actor, queue, &lines, Errand::Pause(at));
            }
            3 => actor.send(world, &redrive, Purpose::Other),
            4 | 5 => {
                let range = |list| format!("LRANGE {list} 0 -1");
                let lines = [range(DEAD), range(queue), redrive, range(DEAD), range(queue)];
                send_step(world, actor, queue, &lines, Errand::Redrive { most });
            }
            6..9 => {
                let job = format!("j{}", self.books.offered.saturating_sub(world.rng.usize(..3)));
                self.books.settling.push(job.clone());
                actor.send(world, &format!("QUEUE.CANCEL {queue} {job}"), Purpose::Cancel(job));
            }
            _ => {
                self.books.settling.extend((1..=self.total).map(|n| format!("j{n}")));
                let jobs = |state| format!("QUEUE.JOBS {queue} {state}");
                let lines = [jobs("READY"), jobs("DELAYED"), format!("QUEUE.PURGE {queue}")];
                send_step(world, actor, queue, &lines, Errand::Purge { jobs: self.total });
            }
        }
    }

    fn go_on_paused(&mut self, world: &mut World, actor: &mut Actor, at: usize) {
        let queue = QUEUES[at];
        let resume = format!("QUEUE.RESUME {queue}");
        match world.rng.u8(..4) {
            0 => {
                let pops = ["RPOP @", "LPOP @ 2", "BRPOP @ 1", "LMPOP 1 @ LEFT", "RPOPLPUSH @ @"];
                let lines = [pick(&mut world.rng, &pops).replace('@', queue)];
                send_step(world, actor, queue, &lines, Errand::Pop);
            }
            1 => {
                (self.books.pauses[at], self.operator.paused) = (None, None);
                actor.send(world, &resume, Purpose::Errand(Errand::Resume(at)));
            }
            _ => {
                self.books.pauses[at] = None;
                let lines = [resume, format!("LRANGE {queue} 0 -1")];
                send_step(world, actor, queue, &lines, Errand::Resume(at));
            }
        }
    }

    pub(super) fn check_errand(&mut self, errand: Errand, reply: &Reply, moment: Moment) {
        let parts = if let Reply::Array(parts) = reply { &parts[..] } else { &[] };
        match errand {
            Errand::Pause(at) => {
                self.books.pauses[at] = Some((true, moment));
                self.operator.paused = Some((at, parts[1].words()));
            }
            Errand::Pop => assert_eq!(parts[0], Reply::Nil, "a paused queue gives a job"),
            Errand::Resume(at) => {
                self.books.pauses[at] = Some((false, moment));
                if let Some((_, held)) = self.operator.paused.take() {
                    let ready = parts[1].words();
                    note("a pause holds a job back", !held.is_empty());
                    assert!(held.iter().all(|job| ready.contains(job)), "a job left in a pause");
                }
            }
            Errand::Redrive { most } => {
                let [dead, ready, dead_after, ready_after] =
                    [0, 1, 3, 4].map(|at| parts[at].words());
                let (kept, moved) = dead.split_at(dead.len().saturating_sub(most));
                note("a job is redriven", !moved.is_empty());
                assert_eq!(parts[2], Reply::count(moved.len()), "a redrive miscounts");
                let is_right = dead_after == kept && ready_after == [moved, &ready].concat();
                assert!(is_right, "a redrive moves other jobs, or in another order");
            }
            Errand::Purge { jobs } => {
                let purged = [elements(&parts[0]), elements(&parts[1])].concat();
                note("a job is purged", !purged.is_empty());
                assert_eq!(parts[2], Reply::count(purged.len()), "a purge miscounts");
                for job in (1..=jobs).map(|n| format!("j{n}")) {
                    let is_done = purged.contains(&job);
                    self.settle(job, is_done, moment);
                }
            }
        }
    }
}
