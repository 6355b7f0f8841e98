//! A queue's settings, from QUEUE.SET or from the configuration's `queue` directives.

use std::collections::BTreeSet;

use super::{MAX_SPAN_MS, number};
use crate::acl::KeyRights;
use crate::command::{Arg, Ctx, Flags, Halt, Outcome, Spec, rights};
use crate::config::Config;
use crate::resp::{Args, OwnedArgs};
use crate::store::Store;
use crate::store::list::Backoff;
use crate::store::queue::{Queue, Settings};

pub fn specs() -> Vec<Spec> {
    let fast = Flags::FAST;
    vec![
        Spec::writing("queue.set", -2, fast, set).doc(
            "queue [LEASE ms] [MAXDELIVERIES n DEADLETTER key] [MAXLEN n] [BACKOFF first-ms most-ms]",
            "Replaces a queue's settings.",
        ),
        Spec::reading("queue.get", 2, fast, get).doc("queue", "Gives a queue's settings."),
        Spec::writing("queue.unset", 2, fast, unset).doc("queue", "Removes a queue's settings."),
        Spec::new("queue.list", -1, Flags::READONLY, list).global().doc(
            "[PENDING]",
            "Names the queues that have settings, delayed jobs or a pause; or else leases or ids.",
        ),
    ]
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
pub fn restore_configured_queues(ctx: &mut Ctx, flush: Args) {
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

fn parse_settings(args: Args) -> Outcome<Settings> {
    let (mut settings, mut deliveries, mut dead_letter) = (Settings::default(), None, None);
    let mut rest = &args[2..];
    while let Some(name) = rest.first() {
        let option =
            rest.split_off(..if name.is("backoff") { 3 } else { 2 }).ok_or(Halt::SYNTAX)?;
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
            [_, first, most] => {
                let first_ms = number(first, "BACKOFF first-ms", 1, MAX_SPAN_MS)?;
                let most_ms = number(most, "BACKOFF most-ms", first_ms, MAX_SPAN_MS)?;
                settings.backoff.replace(Backoff { first_ms, most_ms }).is_some()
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
    let (Settings { lease_ms, dead_letter, max_len, backoff }, out) = (settings, &mut *ctx.out);
    let singles = lease_ms.iter().len() + max_len.iter().len() + backoff.iter().len();
    out.map(singles + 2 * dead_letter.iter().len());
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
    if let Some(Backoff { first_ms, most_ms }) = backoff {
        out.bulk("backoff");
        out.array(2);
        out.int(*first_ms as i64);
        out.int(*most_ms as i64);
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

fn list(ctx: &mut Ctx, args: Args) -> Outcome {
    let store = &*ctx.store;
    let queues = store.parts(store.db).flat_map(|part| part.queues().iter());
    let names: BTreeSet<&[u8]> = match args[1..] {
        [] => queues.filter(|(_, it)| it.is_listed()).map(|(name, _)| name).collect(),
        [option] if option.is("pending") => {
            let pending = queues.filter(|(_, queue)| queue.remembers_any(store.queue_ms));
            let leased = store.leases().map(|(_, terms, _)| &terms.queue[..]);
            pending.map(|(name, _)| name).chain(leased).collect()
        }
        _ => return Err(Halt::SYNTAX),
    };
    let is_shown = |name: &&[u8]| rights::allows_key(ctx.caller, args, name, KeyRights::empty());
    ctx.out.bulks(names.into_iter().filter(is_shown));
    Ok(())
}
