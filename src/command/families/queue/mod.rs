//! The QUEUE commands: here those on jobs, and in the submodules the rest.

mod due;
mod jobs;
mod operator;
mod settings;

pub use due::{CLOCK_RECORD, due_command};
pub(in crate::command) use settings::restore_configured_queues;
pub use settings::{check_configured_queues, configured_queues};

use crate::acl::KeyRights;
use crate::command::{Arg, Ctx, Feeds, Flags, Halt, Outcome, Spec, rights};
use crate::resp::Args;
use crate::store::Store;
use crate::store::list::{End, List};
use crate::store::queue::{Delayed, Queue};

/// Longer than anyone will wait, and safe to add to a time.
const MAX_SPAN_MS: u64 = 1 << 48;

pub fn specs() -> Vec<Spec> {
    let (fast, grows) = (Flags::FAST, Flags::GROWS);
    let on_jobs = vec![
        Spec::reading("queue.stats", 2, Flags::empty(), stats).global().doc(
            "queue",
            "Counts a queue's jobs and waiters, and gives the age of the oldest job.",
        ),
        Spec::writing("queue.push", -3, fast | grows, push).feeds(Feeds::Push).doc(
            "queue element [DELAY ms] [DEDUP id ms]",
            "Adds a job at the head, now or later, unless it is a duplicate.",
        ),
        Spec::writing("queue.touch", -3, fast, touch)
            .doc("processing element [ms]", "Extends a job's lease."),
        Spec::writing("queue.nack", -3, fast, nack)
            .feeds(Feeds::Anything)
            .more_keys(|store, db, args, see| store.lease_targets(db, args[1]).for_each(see))
            .doc("processing element [DELAY ms]", "Hands a leased job back to its queue."),
    ];
    [settings::specs(), on_jobs, jobs::specs(), operator::specs(), due::specs()].concat()
}

/// Refuses a push that would take the list past its MAXLEN. One that `creates` nothing is only
/// refused if the list exists.
#[inline(always)]
pub(in crate::command) fn check_max_len(
    store: &mut Store,
    key: &[u8],
    added: usize,
    creates: bool,
) -> Outcome {
    match store.queue(key).and_then(Queue::settings).and_then(|it| it.max_len) {
        Some(max_len) => check_len(store, key, added, creates, max_len),
        None => Ok(()),
    }
}

fn check_len(
    store: &mut Store,
    key: &[u8],
    added: usize,
    creates: bool,
    max_len: usize,
) -> Outcome {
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

/// The number in a command's last option, `[COUNT n]`.
fn count_option(options: Args) -> Outcome<Option<usize>> {
    match options {
        [] => Ok(None),
        [name, n] if name.is("count") => Ok(Some(number(n, "COUNT", 1, i64::MAX as u64)? as usize)),
        _ => Err(Halt::SYNTAX),
    }
}

fn stats(ctx: &mut Ctx, args: Args) -> Outcome {
    let stats = ctx.store.queue_stats(args[1]);
    let fields = [
        ("ready", stats.ready),
        ("leased", stats.leased),
        ("delayed", stats.delayed),
        ("waiters", stats.waiters),
        ("redelivered", stats.redelivered),
        ("dead", stats.dead),
        ("oldest_ms", stats.oldest_ms),
        ("paused", stats.is_paused.into()),
        ("dead_letters", stats.dead_letters),
    ];
    ctx.out.map(fields.len());
    for (name, count) in fields {
        ctx.out.bulk(name);
        ctx.out.int(count as i64);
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
    if queue.zip(dedup).is_some_and(|(queue, (id, _))| queue.remembers(id, store.queue_ms)) {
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
        let now = store.tick();
        store.upsert(key, |list: &mut List| {
            list.push(End::Left, bytes, now);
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
        [] => None,
        [name, ms] if name.is("delay") => Some(number(ms, "DELAY", 0, MAX_SPAN_MS)?),
        _ => return Err(Halt::SYNTAX),
    };
    if ctx.caller.confined.is_some()
        && let Some(job) = ctx.store.look_into(args[1], |list| list.find_leased(args[2]))?
    {
        let (queue, target) = job.route();
        rights::check_key(ctx, args, queue, KeyRights::WRITE)?;
        rights::check_key(ctx, args, target, KeyRights::WRITE)?;
    }
    ctx.out.int(ctx.store.nack(args[1], args[2], delay_ms)?.into());
    Ok(())
}
