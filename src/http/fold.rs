//! Makes queues out of keys: a list with its processing and dead-letter lists, or all that a
//! framework keeps for one of its queues.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use crate::control::{Figures, Finding, QueueId};
use crate::store::Kind;
use crate::store::frameworks::{self, Match, Role};

/// The roles that hold jobs, under their names in the metrics and on the page.
pub const STATES: [(Role, &str); 4] = [
    (Role::Ready, "ready"),
    (Role::Active, "active"),
    (Role::Delayed, "delayed"),
    (Role::Dead, "dead"),
];

type Findings = BTreeMap<QueueId, Finding>;

/// A database, and a name in it.
type Id<'a> = (usize, &'a [u8]);

#[derive(Default)]
pub struct Queue {
    pub id: QueueId,
    pub framework: Option<&'static str>,
    /// It stands for the keys that all the framework's queues share.
    pub is_shared: bool,
    /// Here `leased` counts every job that a worker has.
    pub figures: Figures,
    pub limits: Vec<(&'static str, u64)>,
    pub dead_letter: Option<Vec<u8>>,
    /// By role, and then the fullest first.
    pub parts: Vec<Part>,
}

/// One of a queue's keys.
pub struct Part {
    pub name: Vec<u8>,
    pub role: Role,
    pub jobs: u64,
    /// How many of them are on lease.
    pub held: u64,
    /// A sorted set has no age.
    pub oldest_ms: Option<u64>,
}

impl Part {
    pub fn holds_jobs(&self) -> bool {
        self.role != Role::Control
    }
}

impl Queue {
    /// `None` if the framework does not keep such jobs by queue, so that zero would mislead.
    pub fn jobs(&self, role: Role) -> Option<u64> {
        let Figures { ready, leased, delayed, dead_letters, has_settings, .. } = self.figures;
        let jobs = match role {
            Role::Ready => ready,
            Role::Active => leased,
            Role::Delayed => delayed,
            _ => dead_letters,
        };
        let is_kept = self.framework.is_none_or(|it| frameworks::keeps(it, role, self.is_shared));
        (jobs > 0 || has_settings || is_kept).then_some(jobs)
    }

    /// The age of the oldest ready job in a list. `None` if only sorted sets have ready jobs.
    pub fn oldest_ms(&self) -> Option<u64> {
        let is_dated = |it: &Part| it.role == Role::Ready && it.jobs > 0 && it.oldest_ms.is_some();
        let is_known = self.jobs(Role::Ready)? == 0 || self.parts.iter().any(is_dated);
        is_known.then_some(self.figures.oldest_ms)
    }

    /// The lists to pause or purge.
    pub fn lists(&self) -> BTreeSet<Vec<u8>> {
        let mut lists = BTreeSet::new();
        if !self.is_shared {
            lists.extend(frameworks::lists_of(self.framework, &self.id.name));
        }
        if !lists.is_empty() {
            let ready = self.parts.iter().filter(|part| part.role == Role::Ready);
            lists.extend(ready.map(|part| part.name.clone()));
        }
        lists
    }

    fn take_in(&mut self, name: &[u8], role: Role, found: &Finding) {
        let (sum, Finding { figures, held, .. }) = (&mut self.figures, found);
        // A worker waits on all of a queue's lists at once.
        let waiters = sum.waiters.max(figures.waiters);
        match role {
            Role::Ready | Role::Control => {
                sum.add(&Figures { ready: 0, ..*figures });
                sum.waiters = waiters;
                sum.ready += if role == Role::Ready { figures.ready } else { 0 };
            }
            // The lists that gave the leases count those.
            Role::Active => sum.leased += figures.ready.saturating_sub(*held),
            Role::Delayed => sum.delayed += figures.ready,
            Role::Dead | Role::Mark => sum.dead_letters += figures.ready,
        }
        if role == Role::Ready && figures.has_settings {
            (self.limits, self.dead_letter) = (found.limits.clone(), found.dead_letter.clone());
        }
        let oldest_ms = found.is_list.then_some(figures.oldest_ms);
        let (name, jobs, held) = (name.to_vec(), figures.ready, *held);
        self.parts.push(Part { name, role, jobs, held, oldest_ms });
    }
}

/// Gives the queues, and the keys that only mark a framework.
pub fn fold(findings: &Findings) -> (Vec<Queue>, Vec<QueueId>) {
    let proven = Proven::from(findings);
    let dead_letters =
        findings.iter().filter_map(|(id, it)| Some((id.db, &it.dead_letter.as_ref()?[..])));
    let dead_letters = BTreeSet::from_iter(dead_letters);
    let sources = processing_lists(findings, &dead_letters);
    let (mut queues, mut marks) = (BTreeMap::<QueueId, Queue>::new(), Vec::new());

    for (key, found) in findings {
        let id = (key.db, &key.name[..]);
        let (name, role, framework) =
            match (proven.find(id.0, id.1, found.is_list), sources.get(&id)) {
                (Some(Match { role: Role::Mark, .. }), _) => {
                    marks.push(key.clone());
                    continue;
                }
                (Some(it), _) => (it.queue, it.role, Some(it.framework)),
                _ if !found.is_list => continue,
                _ if dead_letters.contains(&id) && !is_served(found) => continue,
                (None, Some(source)) => (Some(proven.queue_of(key.db, source)), Role::Active, None),
                (None, None) => (Some(id.1), Role::Ready, proven.framework_of(id)),
            };
        let shared = || format!("{} (all queues)", framework.unwrap_or_default()).into_bytes();
        let (id, is_shared) = (
            QueueId { db: key.db, name: name.map_or_else(shared, <[u8]>::to_vec) },
            name.is_none(),
        );
        let queue = queues.entry(id.clone()).or_default();
        (queue.id, queue.is_shared, queue.framework) =
            (id, is_shared, queue.framework.or(framework));
        queue.take_in(&key.name, role, found);
    }

    let empty = Finding::of_list(Figures::default());
    for queue in queues.values_mut() {
        if let Some(name) = queue.dead_letter.clone() {
            let id = QueueId { db: queue.id.db, name };
            queue.take_in(&id.name, Role::Dead, findings.get(&id).unwrap_or(&empty));
        }
        queue.parts.sort_by_key(|part| (part.role, Reverse(part.jobs)));
    }
    (queues.into_values().collect(), marks)
}

/// Whether a list is a queue in its own right, whatever else it is.
fn is_served(found: &Finding) -> bool {
    let Figures { has_settings, is_paused, waiters, delayed, .. } = found.figures;
    has_settings || is_paused || waiters > 0 || delayed > 0
}

/// The lists that jobs are moved to and acknowledged in, each with its queue. The next stage of a
/// pipeline is not one of them, or its backlog would be hidden.
fn processing_lists<'a>(
    findings: &'a Findings,
    dead_letters: &BTreeSet<Id>,
) -> BTreeMap<Id<'a>, &'a [u8]> {
    let links = findings.iter().filter_map(|(key, found)| {
        let (id, source) = ((key.db, &key.name[..]), found.source.as_deref()?);
        let is_queue = found.is_pushed_to || is_served(found);
        let is_dead = dead_letters.contains(&id) || dead_letters.contains(&(key.db, source));
        let has_source = || findings.contains_key(&QueueId { db: key.db, name: source.to_vec() });
        (found.is_acknowledged && !is_queue && !is_dead && has_source()).then_some((id, source))
    });
    let mut links = BTreeMap::from_iter(links);
    let queues = BTreeSet::from_iter(links.iter().map(|((db, _), source)| (*db, *source)));
    links.retain(|id, _| !queues.contains(id));
    links
}

/// The queues that are known to be a framework's. Without a name, those are all in the database.
struct Proven<'a>(BTreeSet<(usize, Option<&'a [u8]>, &'static str)>);

impl<'a> From<&'a Findings> for Proven<'a> {
    fn from(findings: &'a Findings) -> Self {
        let proofs = findings.iter().flat_map(|(key, found)| {
            let is_proven =
                |it: &Match| it.is_proven_by_name() || found.framework == Some(it.framework);
            let proven = matches(&key.name, found.is_list).filter(is_proven);
            proven.map(|it| (key.db, it.queue, it.framework))
        });
        Self(proofs.collect())
    }
}

impl<'a> Proven<'a> {
    fn find(&self, db: usize, key: &'a [u8], is_list: bool) -> Option<Match<'a>> {
        let is_proven = |it: &Match<'a>| {
            [it.queue, None].iter().any(|queue| self.0.contains(&(db, *queue, it.framework)))
        };
        matches(key, is_list).find(is_proven)
    }

    fn queue_of(&self, db: usize, list: &'a [u8]) -> &'a [u8] {
        self.find(db, list, true).and_then(|it| it.queue).unwrap_or(list)
    }

    fn framework_of(&self, (db, name): Id<'a>) -> Option<&'static str> {
        let next = self.0.range((db, Some(name), "")..).next();
        next.filter(|it| (it.0, it.1) == (db, Some(name))).map(|it| it.2)
    }
}

fn matches(key: &[u8], is_list: bool) -> impl Iterator<Item = Match<'_>> {
    frameworks::matches(key, move |kind| (kind == Kind::List) == is_list)
}
