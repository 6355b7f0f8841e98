//! Producers, unreliable workers and an auditor on queues with leases, dead letters and delays.
//! Every job must be in exactly one place at every instant, and end acknowledged or dead.

use std::collections::{BTreeSet, VecDeque};

use fastrand::Rng;
use shuntd::config::Fsync;

use crate::machine::Machine;
use crate::reply::Reply;
use crate::world::{Hangup, World, pick};

const QUEUES: [&str; 2] = ["urgent", "normal"];
const DEAD: &str = "dead";
const PROCESSING: [&str; 3] = ["busy:a", "busy:b", "busy:c"];

/// What a client's outstanding command is for.
enum Purpose {
    Push(String),
    Take(&'static str),
    Ack(String),
    Other,
}

struct Actor {
    client: usize,
    pending: VecDeque<Purpose>,
    /// A job that has been taken, its processing list, and when the work on it ends.
    working: Option<(String, &'static str, u64)>,
}

/// What the clients know of the jobs, from the commands they have sent and the replies so far.
#[derive(Clone, Default)]
struct Books {
    offered: usize,
    accepted: BTreeSet<String>,
    /// Jobs with an acknowledgement under way; a job can have several.
    settling: Vec<String>,
    acknowledged: BTreeSet<String>,
}

struct Scenario {
    world: World,
    books: Books,
    jobs: usize,
    deaths_left: usize,
}

pub fn run(seed: u64) {
    let mut world = World::stormy(seed);
    set_up_queues(&mut world);
    let mut scenario = play(world);
    let dead = scenario.final_audit();
    assert_eq!(
        dead + scenario.books.acknowledged.len(),
        scenario.jobs,
        "a job is not done or dead"
    );
    scenario.world.shut_down();
}

/// The same with the log, checkpoints and a crash. Leases and delays must outlive the crash, run
/// out, and leave each job that may still exist in exactly one list.
pub fn run_to_a_crash(seed: u64) {
    let mut machine = Machine::new(Rng::with_seed(seed), Fsync::Always);
    let mut world = machine.boot();
    set_up_queues(&mut world);
    machine.light_fuse(&mut world, 300);
    let mut scenario = play(world);
    machine.crash(&scenario.world);
    scenario.world = machine.boot();
    scenario.final_audit();
}

fn set_up_queues(world: &mut World) {
    let operator = world.connect();
    for queue in QUEUES {
        let (lease_ms, most) = (world.rng.u8(1..12), world.rng.u8(1..5));
        let settings =
            format!("QUEUE.SET {queue} LEASE {lease_ms} MAXDELIVERIES {most} DEADLETTER {DEAD}");
        assert_eq!(world.ask(operator, &settings), Reply::text("OK"));
    }
}

/// Runs until no job is left or the server crashes.
fn play(mut world: World) -> Scenario {
    let auditor = world.connect();
    let mut producer = Actor::new(&mut world);
    let mut workers: Vec<Actor> =
        (0..world.rng.usize(1..=5)).map(|_| Actor::new(&mut world)).collect();
    let jobs = world.rng.usize(1..=20);
    let mut scenario = Scenario { world, books: Books::default(), jobs, deaths_left: 6 };
    let mut audit_began: Option<Books> = None;
    let mut audits_left = pick(&mut scenario.world.rng, &[0, 4]);
    loop {
        let mut active = scenario.world.step() | scenario.produce(&mut producer);
        for worker in &mut workers {
            active |= scenario.work(worker, active);
        }
        if scenario.world.has_crashed() {
            break;
        }
        if let Some(before) = &audit_began {
            if scenario.check_audit(auditor, before).is_some() {
                audit_began = None;
            }
        } else if audits_left > 0 && scenario.world.chance(3) {
            audits_left -= 1;
            audit_began = Some(scenario.begin_audit(auditor));
        } else if !active {
            break;
        }
    }
    scenario
}

impl Actor {
    fn new(world: &mut World) -> Self {
        Self { client: world.connect(), pending: VecDeque::new(), working: None }
    }

    fn send(&mut self, world: &mut World, line: &str, purpose: Purpose) {
        world.send_line(self.client, line);
        self.pending.push_back(purpose);
    }
}

impl Scenario {
    fn read(&mut self, actor: &mut Actor) {
        while let Some((reply, _)) = self.world.clients[actor.client].replies.pop_front() {
            assert!(!matches!(reply, Reply::Error(_)), "{reply:?}");
            match (actor.pending.pop_front().expect("one reply for each request"), reply) {
                (Purpose::Push(job), _) => drop(self.books.accepted.insert(job)),
                (Purpose::Take(list), reply) => {
                    let done_ms = self.world.now_ms + self.world.rng.u64(..8);
                    actor.working = reply.words().pop().map(|job| (job, list, done_ms));
                }
                (Purpose::Ack(job), reply) => {
                    let at = self.books.settling.iter().position(|other| *other == job);
                    self.books.settling.remove(at.expect("it was listed when sent"));
                    let twice = reply == Reply::Int(1) && !self.books.acknowledged.insert(job);
                    assert!(!twice, "a job is acknowledged twice");
                }
                (Purpose::Other, _) => {}
            }
        }
    }

    fn produce(&mut self, producer: &mut Actor) -> bool {
        self.read(producer);
        let has_more = self.books.offered < self.jobs;
        if has_more && self.world.chance(20) {
            self.books.offered += 1;
            let (job, queue) =
                (format!("j{}", self.books.offered), pick(&mut self.world.rng, &QUEUES));
            let lines =
                [format!("LPUSH {queue} {job}"), format!("QUEUE.PUSH {queue} {job} DELAY 5")];
            let line = pick(&mut self.world.rng, &lines);
            producer.send(&mut self.world, &line, Purpose::Push(job));
        }
        has_more
    }

    /// Whether the worker has anything to do but wait for a job.
    fn work(&mut self, worker: &mut Actor, others_are_active: bool) -> bool {
        self.read(worker);
        let world = &mut self.world;
        if !worker.pending.is_empty() {
            return false;
        }
        let Some((job, list, _)) =
            worker.working.take_if(|work| work.2 <= world.now_ms || !others_are_active)
        else {
            if worker.working.is_none() {
                let list = pick(&mut world.rng, &PROCESSING);
                let queue = pick(&mut world.rng, &QUEUES);
                let lines = [
                    format!("BLMMOVE 0 2 {} {list} RIGHT LEFT", QUEUES.join(" ")),
                    format!("BRPOPLPUSH {queue} {list} 0.01"),
                    format!("LMOVEM {queue} {list} RIGHT LEFT COUNT 2 OBO"),
                ];
                let line = pick(&mut world.rng, &lines);
                worker.send(world, &line, Purpose::Take(list));
            }
            return true;
        };
        match world.rng.u8(..10) {
            0 if self.deaths_left > 0 => {
                self.deaths_left -= 1;
                world.hang_up(worker.client, Hangup::Reset);
                *worker = Actor::new(world);
            }
            1 => worker.send(world, &format!("QUEUE.NACK {list} {job}"), Purpose::Other),
            2 => worker.send(world, &format!("QUEUE.NACK {list} {job} DELAY 3"), Purpose::Other),
            touches => {
                if touches == 3 {
                    worker.send(world, &format!("QUEUE.TOUCH {list} {job}"), Purpose::Other);
                }
                self.books.settling.push(job.clone());
                worker.send(world, &format!("LREM {list} 1 {job}"), Purpose::Ack(job));
            }
        }
        true
    }

    /// Audits a server whose timers have all run out, and returns the number of dead jobs.
    fn final_audit(&mut self) -> usize {
        let auditor = self.world.connect();
        let before = self.begin_audit(auditor);
        while self.world.step() {}
        let dead = self.check_audit(auditor, &before).expect("the audit is answered");
        for queue in QUEUES {
            let stats = self.world.ask(auditor, &format!("QUEUE.STATS {queue}"));
            assert_eq!(stats.field("leased") + stats.field("delayed"), 0, "a timer was lost");
        }
        dead
    }

    /// Asks for every list and count at one instant.
    fn begin_audit(&mut self, auditor: usize) -> Books {
        self.world.send_line(auditor, "MULTI");
        for queue in QUEUES {
            self.world.send_line(auditor, &format!("QUEUE.STATS {queue}"));
        }
        for list in QUEUES.iter().chain(&PROCESSING).chain(&[DEAD]) {
            self.world.send_line(auditor, &format!("LRANGE {list} 0 -1"));
        }
        self.world.send_line(auditor, "EXEC");
        self.books.clone()
    }

    /// Checks the audit if it has been answered, and returns the number of dead jobs.
    fn check_audit(&mut self, auditor: usize, before: &Books) -> Option<usize> {
        let replies = &mut self.world.clients[auditor].replies;
        let (Reply::Array(parts), _) = replies.back()?.clone() else {
            return None;
        };
        replies.clear();
        let (stats, lists) = parts.split_at(QUEUES.len());
        let total = |field| stats.iter().map(|stats| stats.field(field)).sum::<usize>();
        let lists: Vec<Vec<String>> = lists.iter().map(Reply::words).collect();
        let listed: BTreeSet<&String> = lists.iter().flatten().collect();
        assert_eq!(listed.len(), lists.iter().flatten().count(), "a job is in two places");
        assert!(!listed.iter().any(|job| before.acknowledged.contains(*job)), "a done job is back");
        let leased = lists[QUEUES.len()..][..PROCESSING.len()].iter().flatten().count();
        assert_eq!(total("leased"), leased, "a taken job has no lease");

        let may_be_done =
            |job| self.books.acknowledged.contains(job) || self.books.settling.contains(job);
        let unseen =
            before.accepted.iter().filter(|job| !listed.contains(job) && !may_be_done(job));
        assert!(unseen.count() <= total("delayed"), "a job is nowhere");
        let placed = listed.len() + total("delayed") + before.acknowledged.len();
        assert!(placed <= self.books.offered, "a job is both delayed and elsewhere");
        lists.last().map(Vec::len)
    }
}
