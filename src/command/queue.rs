//! The QUEUE commands, and the two internal ones by which a shard moves jobs that are due.

use super::{Arg, Ctx, Feeds, Flags, Halt, Keys, Outcome, Spec};
use crate::config::Config;
use crate::resp::{Args, OwnedArgs};
use crate::store::Store;
use crate::store::list::{End, List};
use crate::store::queue::{Chore, Delayed, Queue, Settings};

/// Longer than anyone will wait, and safe to add to a time.
const MAX_SPAN_MS: u64 = 1 << 48;

pub fn specs() -> Vec<Spec> {
    let (fast, grows, internal) = (Flags::FAST, Flags::GROWS, Flags::INTERNAL);
    vec![
        Spec::writing("queue.set", -2, fast, set).doc(
            "queue [LEASE ms] [MAXDELIVERIES n DEADLETTER key] [MAXLEN n]",
            "Replaces a queue's settings.",
        ),
        Spec::reading("queue.get", 2, fast, get).doc("queue", "Gives a queue's settings."),
        Spec::writing("queue.unset", 2, fast, unset).doc("queue", "Removes a queue's settings."),
        Spec::new("queue.list", 1, Flags::READONLY, list)
            .global()
            .doc("", "Names the queues that have settings."),
        Spec::reading("queue.stats", 2, Flags::empty(), stats)
            .global()
            .doc("queue", "Counts a queue's jobs and waiters."),
        Spec::writing("queue.push", -3, fast | grows, push).feeds(Feeds::Push).doc(
            "queue element [DELAY ms] [DEDUP id ms]",
            "Adds a job at the head, now or later, unless it is a duplicate.",
        ),
        Spec::writing("queue.touch", -3, fast, touch)
            .doc("processing element [ms]", "Extends a job's lease."),
        Spec::writing("queue.nack", -3, fast, nack)
            .feeds(Feeds::Anything)
            .global()
            .doc("processing element [DELAY ms]", "Hands a leased job back to its queue."),
        Spec::writing("queue.release", 3, internal, release).feeds(Feeds::PushUpTo(jobs_in)),
        Spec::writing("queue.redeliver", 5, internal, redeliver)
            .keys(Keys::range(1, 3))
            .feeds(Feeds::PushUpTo(jobs_in)),
    ]
}

/// The internal command that carries out a chore.
pub fn chore_command(chore: &Chore) -> OwnedArgs {
    match chore {
        Chore::Release { queue, jobs } => {
            OwnedArgs::new(&[b"QUEUE.RELEASE", queue, jobs.to_string().as_bytes()])
        }
        Chore::Redeliver { processing, queue, target, jobs } => {
            let jobs = jobs.to_string();
            OwnedArgs::new(&[b"QUEUE.REDELIVER", target, processing, queue, jobs.as_bytes()])
        }
    }
}

/// A QUEUE.SET for each `queue` directive.
pub fn configured_queues(config: &Config) -> impl Iterator<Item = OwnedArgs> {
    config.queues.iter().map(|words| {
        let mut args = OwnedArgs::new(&[b"QUEUE.SET"]);
        words.iter().for_each(|word| args.push(word));
        args
    })
}

/// Says what is wrong with the first bad `queue` directive.
pub fn check_configured_queues(config: &Config) -> Result<(), String> {
    for args in configured_queues(config) {
        if let Err(Halt::Error(text)) = parse_settings(&args.slices()) {
            let reason = text.strip_prefix(b"ERR ").unwrap_or(&text).escape_ascii();
            return Err(format!("bad settings for queue {}: {reason}", args.get(1).escape_ascii()));
        }
    }
    Ok(())
}

/// Gives database 0 the settings from the configuration again, after `flush` has emptied it.
pub(super) fn restore_configured_queues(ctx: &mut Ctx, flush: Args) {
    let store = &mut *ctx.store;
    if store.replaying {
        return;
    }
    store.journal_as(flush);
    let selected = std::mem::take(&mut store.db);
    for args in configured_queues(&ctx.node.config) {
        let args = args.slices();
        if configure(store, &args).is_ok() {
            store.journal_as(&args);
        }
    }
    store.db = selected;
}

/// Refuses a push that would take the list past its MAXLEN. One that `creates` nothing is only
/// refused if the list exists.
#[inline]
pub(super) fn check_max_len(store: &mut Store, key: &[u8], added: usize, creates: bool) -> Outcome {
    let Some(max_len) = store.queue(key).and_then(Queue::settings).and_then(|it| it.max_len) else {
        return Ok(());
    };
    let len = store.read(key)?.map(List::len).or(creates.then_some(0));
    if len.is_some_and(|len| len + added > max_len) {
        return Err(Halt::error(format!(
            "ERR queue is full: the push would exceed MAXLEN {max_len}"
        )));
    }
    Ok(())
}

fn number(text: &[u8], name: &str, least: u64, most: u64) -> Outcome<u64> {
    let number = u64::try_from(text.int()?).ok().filter(|number| (least..=most).contains(number));
    number.ok_or_else(|| Halt::error(format!("ERR {name} must be between {least} and {most}")))
}

fn parse_settings(args: Args) -> Outcome<Settings> {
    let (mut settings, mut deliveries, mut dead_letter) = (Settings::default(), None, None);
    for option in args[2..].chunks(2) {
        let repeated = match option {
            [name, ms] if name.is("lease") => {
                settings.lease_ms.replace(number(ms, "LEASE", 1, MAX_SPAN_MS)?).is_some()
            }
            [name, n] if name.is("maxdeliveries") => {
                deliveries.replace(number(n, "MAXDELIVERIES", 1, u32::MAX.into())? as u32).is_some()
            }
            [name, key] if name.is("deadletter") => dead_letter.replace(*key).is_some(),
            [name, n] if name.is("maxlen") => {
                let max_len = number(n, "MAXLEN", 1, i64::MAX as u64)?;
                settings.max_len.replace(max_len as usize).is_some()
            }
            _ => return Err(Halt::SYNTAX),
        };
        if repeated {
            return Err(Halt::SYNTAX);
        }
    }
    if deliveries.is_some() != dead_letter.is_some() {
        return Err(Halt::fixed("ERR MAXDELIVERIES and DEADLETTER must be given together"));
    }
    if dead_letter == Some(args[1]) {
        return Err(Halt::fixed("ERR DEADLETTER must not be the queue itself"));
    }
    Ok(Settings { dead_letter: deliveries.zip(dead_letter.map(<[u8]>::to_vec)), ..settings })
}

fn configure(store: &mut Store, args: Args) -> Outcome {
    let settings = parse_settings(args)?;
    store.edit_queue(args[1], |queue| queue.configure(args[1], Some(settings)));
    Ok(())
}

fn set(ctx: &mut Ctx, args: Args) -> Outcome {
    configure(ctx.store, args)?;
    ctx.out.ok();
    Ok(())
}

fn get(ctx: &mut Ctx, args: Args) -> Outcome {
    let Some(settings) = ctx.store.queue(args[1]).and_then(Queue::settings) else {
        ctx.out.null();
        return Ok(());
    };
    let (Settings { lease_ms, dead_letter, max_len }, out) = (settings, &mut *ctx.out);
    out.map(lease_ms.iter().len() + 2 * dead_letter.iter().len() + max_len.iter().len());
    if let Some(lease_ms) = lease_ms {
        out.bulk("lease");
        out.int(*lease_ms as i64);
    }
    if let Some((deliveries, key)) = dead_letter {
        out.bulk("maxdeliveries");
        out.int((*deliveries).into());
        out.bulk("deadletter");
        out.bulk(key);
    }
    if let Some(max_len) = max_len {
        out.bulk("maxlen");
        out.count(*max_len);
    }
    Ok(())
}

fn unset(ctx: &mut Ctx, args: Args) -> Outcome {
    let was_set = ctx.store.queue(args[1]).and_then(Queue::settings).is_some();
    if was_set {
        ctx.store.edit_queue(args[1], |queue| queue.configure(args[1], None));
    }
    ctx.out.int(was_set.into());
    Ok(())
}

fn list(ctx: &mut Ctx, _: Args) -> Outcome {
    let queues = ctx.store.parts(ctx.store.db).flat_map(|part| part.queues().iter());
    let set = queues.filter(|(_, queue)| queue.settings().is_some());
    let mut names: Vec<_> = set.map(|(name, _)| name).collect();
    names.sort_unstable();
    ctx.out.bulks(names);
    Ok(())
}

fn stats(ctx: &mut Ctx, args: Args) -> Outcome {
    let stats = ctx.store.queue_stats(args[1]);
    let fields = [
        ("ready", stats.ready),
        ("leased", stats.leased),
        ("delayed", stats.delayed),
        ("waiters", stats.waiters),
        ("redelivered", stats.redelivered as usize),
        ("dead", stats.dead as usize),
    ];
    ctx.out.map(fields.len());
    for (name, count) in fields {
        ctx.out.bulk(name);
        ctx.out.count(count);
    }
    Ok(())
}

/// The options of QUEUE.PUSH.
#[derive(Default)]
struct Push<'a> {
    delay_ms: Option<u64>,
    dedup: Option<(&'a [u8], u64)>,
}

impl<'a> Push<'a> {
    fn parse(mut options: Args<'a>) -> Outcome<Self> {
        let mut push = Self::default();
        loop {
            options = match options {
                [] => return Ok(push),
                [name, ms, rest @ ..] if name.is("delay") && push.delay_ms.is_none() => {
                    push.delay_ms = Some(number(ms, "DELAY", 0, MAX_SPAN_MS)?);
                    rest
                }
                [name, id, ms, rest @ ..] if name.is("dedup") && push.dedup.is_none() => {
                    push.dedup = Some((id, number(ms, "DEDUP ms", 1, MAX_SPAN_MS)?));
                    rest
                }
                _ => return Err(Halt::SYNTAX),
            };
        }
    }
}

fn push(ctx: &mut Ctx, args: Args) -> Outcome {
    let Push { delay_ms, dedup } = Push::parse(&args[3..])?;
    let (store, key, bytes) = (&mut *ctx.store, args[1], args[2]);
    store.read::<List>(key)?;
    let queue = store.queue(key);
    if queue.zip(dedup).is_some_and(|(queue, (id, _))| queue.remembers(id, store.now_ms)) {
        ctx.out.int(0);
        return Ok(());
    }
    if let Some(due_ms) = delay_ms.filter(|ms| *ms > 0).map(|ms| store.after_ms(ms)) {
        let added = 1 + queue.map_or(0, Queue::delayed_len);
        check_max_len(store, key, added, true)?;
        let job = Delayed { bytes: bytes.to_vec(), end: End::Left, deliveries: 0 };
        store.edit_queue(key, |queue| queue.delay(due_ms, job));
    } else {
        check_max_len(store, key, 1, true)?;
        store.upsert(key, |list: &mut List| {
            list.push(End::Left, bytes);
            true
        })?;
    }
    if let Some((id, until_ms)) = dedup.map(|(id, ms)| (id, store.after_ms(ms))) {
        store.edit_queue(key, |queue| queue.remember(id, until_ms));
    }
    ctx.out.int(1);
    Ok(())
}

fn touch(ctx: &mut Ctx, args: Args) -> Outcome {
    let lease_ms = match args[3..] {
        [] => None,
        [ms] => Some(number(ms, "ms", 1, MAX_SPAN_MS)?),
        _ => return Err(Halt::SYNTAX),
    };
    ctx.out.int(ctx.store.touch(args[1], args[2], lease_ms)?.into());
    Ok(())
}

fn nack(ctx: &mut Ctx, args: Args) -> Outcome {
    let delay_ms = match args[3..] {
        [] => 0,
        [name, ms] if name.is("delay") => number(ms, "DELAY", 0, MAX_SPAN_MS)?,
        _ => return Err(Halt::SYNTAX),
    };
    ctx.out.int(ctx.store.nack(args[1], args[2], delay_ms)?.into());
    Ok(())
}

/// The most jobs that an internal command may move, which is its last argument.
fn jobs_in(args: Args) -> usize {
    args[args.len() - 1].at_least(0, Halt::NOT_POSITIVE).unwrap_or(0)
}

fn release(ctx: &mut Ctx, args: Args) -> Outcome {
    ctx.store.release(args[1], jobs_in(args));
    Ok(())
}

fn redeliver(ctx: &mut Ctx, args: Args) -> Outcome {
    ctx.store.redeliver(args[2], args[3], args[1], jobs_in(args));
    Ok(())
}
