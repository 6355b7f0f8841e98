//! Where BullMQ, Sidekiq and Celery keep their jobs, so that monitoring counts all of them.

use memchr::memmem;

use self::Name::{After, Before, Exact, Numbered, Prefixed};
use self::Proof::{Holds, Kin, Named};
use super::{Kind, Value};

const BULLMQ: &str = "BullMQ";
const SIDEKIQ: &str = "Sidekiq";
const CELERY: &str = "Celery";

const PRIORITY: Name = Numbered("\x06\x16");

/// A proof is looked for this far from each end of a job.
const SEARCHED_BYTES: usize = 4096;

static LAYOUTS: [Layout; 17] = [
    Layout(BULLMQ, Before(":meta"), Kind::Hash, Role::Control, Holds("opts.maxLenEvents")),
    Layout(BULLMQ, Before(":marker"), Kind::Zset, Role::Control, Kin),
    Layout(BULLMQ, Before(":wait"), Kind::List, Role::Ready, Kin),
    Layout(BULLMQ, Before(":paused"), Kind::List, Role::Ready, Kin),
    Layout(BULLMQ, Before(":prioritized"), Kind::Zset, Role::Ready, Kin),
    Layout(BULLMQ, Before(":active"), Kind::List, Role::Active, Kin),
    Layout(BULLMQ, Before(":delayed"), Kind::Zset, Role::Delayed, Kin),
    Layout(BULLMQ, Before(":waiting-children"), Kind::Zset, Role::Delayed, Kin),
    Layout(BULLMQ, Before(":failed"), Kind::Zset, Role::Dead, Kin),
    Layout(SIDEKIQ, Exact("processes"), Kind::Set, Role::Mark, Named),
    Layout(SIDEKIQ, Prefixed("queue:"), Kind::List, Role::Ready, Holds("\"jid\":")),
    Layout(SIDEKIQ, Exact("schedule"), Kind::Zset, Role::Delayed, Holds("\"jid\":")),
    Layout(SIDEKIQ, Exact("retry"), Kind::Zset, Role::Delayed, Holds("\"jid\":")),
    Layout(SIDEKIQ, Exact("dead"), Kind::Zset, Role::Dead, Holds("\"jid\":")),
    Layout(CELERY, After("_kombu.binding."), Kind::Set, Role::Mark, Named),
    Layout(CELERY, PRIORITY, Kind::List, Role::Ready, Named),
    Layout(CELERY, Exact("unacked_index"), Kind::Zset, Role::Active, Named),
];

/// What a key is to its queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    Ready,
    Delayed,
    Dead,
    /// Workers have these jobs.
    Active,
    /// It holds no jobs, but workers wait on it or it can pause them.
    Control,
    /// It only shows that the framework is in use.
    Mark,
}

/// How a key's name gives its queue's.
enum Name {
    /// The queue's name comes before this ending,
    Before(&'static str),
    /// or before this and a number,
    Numbered(&'static str),
    /// or after this beginning,
    After(&'static str),
    /// or is the whole name, which begins so.
    Prefixed(&'static str),
    /// All the framework's queues share the key.
    Exact(&'static str),
}

/// What tells a framework's key from another program's of the same name.
enum Proof {
    Named,
    /// A hash has this field, or the first job this text. Failing that, `Kin` will do.
    Holds(&'static str),
    /// Another key of its queue, or one that all share, has a proof.
    Kin,
}

struct Layout(&'static str, Name, Kind, Role, Proof);

/// What a key is, if it is a framework's.
#[derive(Clone, Copy)]
pub struct Match<'a> {
    pub framework: &'static str,
    /// `None` if all the framework's queues share the key.
    pub queue: Option<&'a [u8]>,
    pub role: Role,
    proof: &'static Proof,
}

impl Name {
    #[inline]
    fn queue_in<'a>(&self, key: &'a [u8]) -> Option<Option<&'a [u8]>> {
        match self {
            Before(end) => key.strip_suffix(end.as_bytes()).map(Some),
            Numbered(mark) => {
                let digits = key.iter().rev().take_while(|byte| byte.is_ascii_digit()).count();
                key[..key.len() - digits].strip_suffix(mark.as_bytes()).map(Some)
            }
            After(start) => key.strip_prefix(start.as_bytes()).map(Some),
            Prefixed(start) => key.starts_with(start.as_bytes()).then_some(Some(key)),
            Exact(name) => (key == name.as_bytes()).then_some(None),
        }
    }
}

impl Match<'_> {
    pub fn is_proven_by_name(&self) -> bool {
        matches!(self.proof, Named)
    }

    pub fn is_proven_by(&self, value: &Value) -> bool {
        let Holds(text) = self.proof else {
            return self.is_proven_by_name();
        };
        let has_text = |job: &[u8]| {
            let len = job.len().min(SEARCHED_BYTES);
            let ends = [&job[..len], &job[job.len() - len..]];
            ends.iter().any(|end| memmem::find(end, text.as_bytes()).is_some())
        };
        match value {
            Value::Hash(hash) => hash.contains(text.as_bytes()),
            Value::List(list) => list.iter().next().is_some_and(|job| job.with(has_text)),
            Value::Zset(zset) => zset.iter().next().is_some_and(|(job, _)| has_text(job)),
            _ => false,
        }
    }

    pub fn pauses(&self, value: &Value) -> bool {
        self.role == Role::Control && matches!(value, Value::Hash(it) if it.contains(b"paused"))
    }
}

/// What `key` may be, if it has a type that `fits`.
#[inline]
pub fn matches(key: &[u8], fits: impl Fn(Kind) -> bool) -> impl Iterator<Item = Match<'_>> {
    LAYOUTS.iter().filter_map(move |Layout(framework, name, kind, role, proof)| {
        let queue = fits(*kind).then(|| name.queue_in(key))??;
        Some(Match { framework, queue, role: *role, proof })
    })
}

/// The keys that the framework may have for `queue`, as far as their names are fixed.
pub fn keys_of(framework: &str, queue: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    LAYOUTS.iter().filter(move |it| it.0 == framework).filter_map(move |it| match it.1 {
        Before(end) => Some([queue, end.as_bytes()].concat()),
        _ => None,
    })
}

/// Whether the framework has a key in this role for each queue, or else one that all share.
pub fn keeps(framework: &str, role: Role, is_shared: bool) -> bool {
    let fits = |it: &Layout| it.3 == role && matches!(it.1, Exact(_)) == is_shared;
    LAYOUTS.iter().any(|it| it.0 == framework && fits(it))
}

/// The lists that make up a queue for QUEUE.PAUSE and QUEUE.PURGE, also while they are empty.
/// BullMQ has none: its lists hold only the ids of jobs that are kept elsewhere.
pub fn lists_of(framework: Option<&str>, queue: &[u8]) -> Vec<Vec<u8>> {
    let endings: &[&[u8]] = match framework {
        Some(BULLMQ) => &[],
        Some(CELERY) => &[b"", b"\x06\x163", b"\x06\x166", b"\x06\x169"],
        _ => &[b""],
    };
    endings.iter().map(|end| [queue, end].concat()).collect()
}

/// Whether a list is a BullMQ job's log, or has the replies to a call on Celery's workers.
pub fn is_no_queue(list: &[u8]) -> bool {
    let without_priority = PRIORITY.queue_in(list).flatten().unwrap_or(list);
    list.starts_with(b"bull:") && list.ends_with(b":logs")
        || without_priority.ends_with(b".reply.celery.pidbox")
}
