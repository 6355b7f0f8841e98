//! A producer, unreliable workers, an operator and an auditor on queues with leases, dead letters
//! and delays. Every job must be in exactly one place at every instant, and end done or dead. A job
//! that is cancelled or purged counts as acknowledged.

mod operator;

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use self::operator::{Errand, Operator};
use crate::coverage::note;
use crate::reply::Reply;
use crate::world::{Hangup, Moment, World, pick};

/// The jobs have a database of their own.
const SELECT: &str = "SELECT 1";
const QUEUES: [&str; 2] = ["urgent", "normal"];
const DEAD: &str = "dead";
const PROCESSING: [&str; 3] = ["busy:a", "busy:b", "busy:c"];

/// What a client's outstanding command is for.
enum Purpose {
    Push(String),
    Take(&'static str),
    Ack(String),
    Cancel(String),
    Errand(Errand),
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
    /// Jobs with the moment of the reply, here and in `acknowledged`.
    accepted: BTreeMap<String, Moment>,
    /// Jobs with an acknowledgement under way; a job can have several.
    settling: Vec<String>,
    acknowledged: BTreeMap<String, Moment>,
    /// Whether each queue is paused, unless that is in doubt, with the moment of the reply.
    pauses: [Option<(bool, Moment)>; 2],
}

#[derive(Default)]
pub struct Jobs {
    books: Books,
    total: usize,
    /// The producer, the operator, and then the workers.
    actors: Vec<Actor>,
    operator: Operator,
    deaths_left: usize,
    auditor: usize,
    audits_left: usize,
    /// The books when the audit that is under way began.
    audit_began: Option<Books>,
}

impl Actor {
    fn new(world: &mut World) -> Self {
        let mut actor = Self { client: world.connect(), pending: VecDeque::new(), working: None };
        actor.send(world, SELECT, Purpose::Other);
        actor
    }

    fn send(&mut self, world: &mut World, line: &str, purpose: Purpose) {
        world.send_line(self.client, line);
        self.pending.push_back(purpose);
    }
}

fn settings(world: &mut World) -> [String; 2] {
    QUEUES.map(|queue| {
        let (lease_ms, most) = (world.rng.u8(1..30), world.rng.u8(1..5));
        let backoff = pick(&mut world.rng, &["", " BACKOFF 2 9"]);
        format!(
            "QUEUE.SET {queue} LEASE {lease_ms} MAXDELIVERIES {most} DEADLETTER {DEAD}{backoff}"
        )
    })
}

/// The jobs in the only page of a reply to QUEUE.JOBS.
fn page(reply: &Reply) -> &[Reply] {
    match reply {
        Reply::Array(parts) if parts[0] == Reply::text(0) => match &parts[1] {
            Reply::Array(jobs) => jobs,
            other => panic!("not jobs: {other:?}"),
        },
        other => panic!("not a last page: {other:?}"),
    }
}

fn elements(reply: &Reply) -> Vec<String> {
    page(reply).iter().map(|job| job.words().swap_remove(1)).collect()
}

impl Jobs {
    pub fn new(world: &mut World) -> Self {
        let auditor = world.connect();
        world.ask(auditor, SELECT);
        for line in settings(world) {
            assert_eq!(world.ask(auditor, &line), Reply::text("OK"));
        }
        Self {
            books: Books::default(),
            total: world.rng.usize(1..=16),
            actors: (0..world.rng.usize(3..=6)).map(|_| Actor::new(world)).collect(),
            operator: Operator::new(world),
            deaths_left: 6,
            auditor,
            audits_left: pick(&mut world.rng, &[0, 4]),
            audit_began: None,
        }
    }

    /// Goes on with more jobs at a group's next leader, unless that has closed already. What the
    /// last one left unanswered stays in doubt.
    pub fn move_to(&mut self, world: Option<&mut World>) {
        (self.actors, self.audit_began) = (Vec::new(), None);
        let Some(world) = world else {
            return;
        };
        self.actors = (0..world.rng.usize(3..=4)).map(|_| Actor::new(world)).collect();
        self.operator = Operator::new(world);
        for line in settings(world) {
            self.actors[..2].iter_mut().for_each(|actor| actor.send(world, &line, Purpose::Other));
        }
        self.auditor = world.connect();
        world.send_line(self.auditor, SELECT);
        (self.total, self.audits_left) = (self.books.offered + 5, 4);
    }

    /// Lets the producer push so many more jobs.
    pub fn top_up(&mut self, jobs: usize) {
        self.total = self.total.max(self.books.offered + jobs);
        // A purge that is on its way may take these too.
        for purpose in self.actors.iter_mut().flat_map(|actor| &mut actor.pending) {
            if let Purpose::Errand(Errand::Purge { jobs }) = purpose {
                self.books.settling.extend((*jobs + 1..=self.total).map(|n| format!("j{n}")));
                *jobs = self.total;
            }
        }
    }

    /// Takes in the replies, and sends nothing.
    pub fn listen(&mut self, world: &mut World) {
        let mut actors = std::mem::take(&mut self.actors);
        actors.iter_mut().for_each(|actor| self.read(world, actor));
        self.actors = actors;
    }

    /// Lets each client take its next step. False if all of them only wait.
    pub fn act(&mut self, world: &mut World, others_are_active: bool) -> bool {
        let mut actors = std::mem::take(&mut self.actors);
        let mut active = self.produce(world, &mut actors[0]);
        active |= self.operate(world, &mut actors[1]);
        for worker in &mut actors[2..] {
            active |= self.work(world, worker, active || others_are_active);
        }
        self.actors = actors;
        if self.audit_began.is_some() {
            self.check_audit(world);
        } else if self.audits_left > 0 && world.chance(2) {
            self.audits_left -= 1;
            self.begin_audit(world);
            active = true;
        }
        active
    }

    pub fn check_all_are_done_or_dead(&mut self, world: &mut World) {
        assert!(self.audit_began.is_none(), "an audit is never answered");
        let dead = self.final_audit(world);
        assert_eq!(dead + self.books.acknowledged.len(), self.total, "a job is not done or dead");
    }

    /// After a power loss, the pushes and acknowledgements that were not synced may be undone.
    pub fn doubt_replies_after(&mut self, synced_through: Moment) {
        let Books { accepted, settling, acknowledged, pauses, .. } = &mut self.books;
        pauses.iter_mut().for_each(|pause| _ = pause.take_if(|(_, at)| *at > synced_through));
        accepted.retain(|_, at| *at <= synced_through);
        settling.extend(acknowledged.extract_if(.., |_, at| *at > synced_through).map(|it| it.0));
    }

    fn read(&mut self, world: &mut World, actor: &mut Actor) {
        while let Some((reply, moment)) = world.clients[actor.client].replies.pop_front() {
            assert!(!matches!(reply, Reply::Error(_)), "{reply:?}");
            match (actor.pending.pop_front().expect("one reply for each request"), reply) {
                (Purpose::Push(job), _) => drop(self.books.accepted.insert(job, moment)),
                (Purpose::Take(list), reply) => {
                    let done_ms = world.now_ms + world.rng.u64(..8);
                    let mut words = reply.words();
                    let has = |queue: &str| words.iter().any(|word| word == queue);
                    note("a job is taken by priority", has(QUEUES[0]));
                    note("jobs move in a batch", words.len() > 1 && !QUEUES.into_iter().any(has));
                    actor.working = words.pop().map(|job| (job, list, done_ms));
                }
                (Purpose::Ack(job), reply) => {
                    let is_done = reply == Reply::Int(1);
                    note("a job is acknowledged", is_done);
                    note("a lease ends before its acknowledgement", !is_done);
                    self.settle(job, is_done, moment);
                }
                (Purpose::Cancel(job), reply) => {
                    note("a job is cancelled", reply == Reply::Int(1));
                    self.settle(job, reply == Reply::Int(1), moment);
                }
                (Purpose::Errand(errand), reply) => self.check_errand(errand, &reply, moment),
                (Purpose::Other, _) => {}
            }
        }
    }

    fn settle(&mut self, job: String, is_done: bool, moment: Moment) {
        let at = self.books.settling.iter().position(|other| *other == job);
        self.books.settling.remove(at.expect("it was listed when sent"));
        let twice = is_done && self.books.acknowledged.insert(job, moment).is_some();
        assert!(!twice, "a job is acknowledged twice");
    }

    fn produce(&mut self, world: &mut World, producer: &mut Actor) -> bool {
        self.read(world, producer);
        let has_more = self.books.offered < self.total;
        if has_more && world.chance(10) {
            self.books.offered += 1;
            let (job, queue) = (format!("j{}", self.books.offered), pick(&mut world.rng, &QUEUES));
            let lines =
                [format!("LPUSH {queue} {job}"), format!("QUEUE.PUSH {queue} {job} DELAY 5")];
            let line = pick(&mut world.rng, &lines);
            producer.send(world, &line, Purpose::Push(job));
        }
        has_more
    }

    /// Whether the worker has anything to do but wait for a job.
    fn work(&mut self, world: &mut World, worker: &mut Actor, others_are_active: bool) -> bool {
        self.read(world, worker);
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
    pub fn final_audit(&mut self, world: &mut World) -> usize {
        self.auditor = world.connect();
        world.ask(self.auditor, SELECT);
        self.begin_audit(world);
        while world.step() {}
        let dead = self.check_audit(world).expect("the audit is answered");
        note("a job is dead", dead > 0);
        for queue in QUEUES {
            let stats = world.ask(self.auditor, &format!("QUEUE.STATS {queue}"));
            assert_eq!(stats.field("leased") + stats.field("delayed"), 0, "a timer was lost");
        }
        dead
    }

    /// Asks for every list and count at one instant.
    fn begin_audit(&mut self, world: &mut World) {
        let auditor = self.auditor;
        world.send_line(auditor, "MULTI");
        for queue in QUEUES {
            world.send_line(auditor, &format!("QUEUE.STATS {queue}"));
        }
        for state in ["DELAYED", "LEASED"] {
            for queue in QUEUES {
                world.send_line(auditor, &format!("QUEUE.JOBS {queue} {state} COUNT 1000"));
            }
        }
        for list in QUEUES.iter().chain(&PROCESSING).chain(&[DEAD]) {
            world.send_line(auditor, &format!("LRANGE {list} 0 -1"));
        }
        world.send_line(auditor, "EXEC");
        self.audit_began = Some(self.books.clone());
    }

    /// Checks the audit if it has been answered, and returns the number of dead jobs.
    fn check_audit(&mut self, world: &mut World) -> Option<usize> {
        let replies = &mut world.clients[self.auditor].replies;
        let (Reply::Array(parts), _) = replies.back()?.clone() else {
            return None;
        };
        replies.clear();
        let before = self.audit_began.take().expect("an audit is under way");
        let (stats, rest) = parts.split_at(QUEUES.len());
        let (pages, lists) = rest.split_at(2 * QUEUES.len());
        let (delayed, leased) = pages.split_at(QUEUES.len());
        let total = |field| stats.iter().map(|stats| stats.field(field)).sum::<usize>();
        let mut lists: Vec<Vec<String>> = lists.iter().map(Reply::words).collect();
        let dead = lists[lists.len() - 1].len();
        lists.extend(delayed.iter().map(elements));
        let listed: BTreeSet<&String> = lists.iter().flatten().collect();
        assert_eq!(listed.len(), lists.iter().flatten().count(), "a job is in two places");
        assert!(
            !listed.iter().any(|job| before.acknowledged.contains_key(*job)),
            "a done job is back"
        );
        let taken = BTreeSet::from_iter(lists[QUEUES.len()..][..PROCESSING.len()].concat());
        assert_eq!(total("leased"), taken.len(), "a taken job has no lease");
        assert_eq!(taken, leased.iter().flat_map(elements).collect(), "a lease is not listed");
        let delayed = Vec::from_iter(delayed.iter().flat_map(page));
        assert_eq!(total("delayed"), delayed.len(), "a delayed job is not listed");
        let backs_off = |job: &&Reply| job.field("deliveries") > 0 && job.field("left_ms") > 3;
        note("a job is seen to back off", delayed.iter().any(backs_off));
        note("a job is seen leased", !taken.is_empty());
        note("a job is seen delayed", total("delayed") > 0);
        note("a job is delivered again", total("redelivered") > 0);

        let may_be_done =
            |job| self.books.acknowledged.contains_key(job) || self.books.settling.contains(job);
        let is_lost = |job| !listed.contains(job) && !may_be_done(job);
        assert!(!before.accepted.keys().any(is_lost), "a job is nowhere");
        for (at, stats) in stats.iter().enumerate() {
            let is_paused = stats.field("paused") == 1;
            let known = before.pauses[at].filter(|_| before.pauses[at] == self.books.pauses[at]);
            assert!(known.is_none_or(|(was, _)| was == is_paused), "a pause or its end is lost");
            let has_both = stats.field("ready") > 0 && stats.field("waiters") > 0;
            note("a worker waits on a paused queue that has jobs", has_both);
            assert!(is_paused || !has_both, "a worker is not woken");
            assert_eq!(stats.field("dead_letters"), dead, "the dead letters are miscounted");
        }
        Some(dead)
    }
}
