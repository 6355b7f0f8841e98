//! Setting, reading and clearing the time at which a key expires.

use std::num::NonZeroU64;

use crate::command::{Arg, Ctx, Flags, Halt, Outcome, Spec};
use crate::resp::Args;
use crate::store::Store;

/// How a command writes a time.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::command) enum Clock {
    Seconds,
    Millis,
    UnixSeconds,
    UnixMillis,
}

impl Clock {
    fn unit_ms(self) -> i64 {
        if matches!(self, Self::Seconds | Self::UnixSeconds) { 1000 } else { 1 }
    }

    fn origin_ms(self, now_ms: u64) -> i64 {
        if matches!(self, Self::Seconds | Self::Millis) { now_ms as i64 } else { 0 }
    }

    /// The Unix time that `amount` stands for, unless it overflows.
    pub fn deadline_ms(self, amount: i64, now_ms: u64) -> Option<i64> {
        amount.checked_mul(self.unit_ms())?.checked_add(self.origin_ms(now_ms))
    }
}

pub fn specs() -> Vec<Spec> {
    use Clock::{Millis, Seconds, UnixMillis, UnixSeconds};
    let fast = Flags::FAST;
    vec![
        Spec::writing("expire", -3, fast, |ctx, args| expire(ctx, args, Seconds))
            .doc("key seconds [NX|XX|GT|LT]", "Makes a key expire after some seconds."),
        Spec::writing("pexpire", -3, fast, |ctx, args| expire(ctx, args, Millis))
            .doc("key ms [NX|XX|GT|LT]", "Makes a key expire after some milliseconds."),
        Spec::writing("expireat", -3, fast, |ctx, args| expire(ctx, args, UnixSeconds))
            .doc("key unix-seconds [NX|XX|GT|LT]", "Makes a key expire at a time in seconds."),
        Spec::writing("pexpireat", -3, fast, |ctx, args| expire(ctx, args, UnixMillis))
            .doc("key unix-ms [NX|XX|GT|LT]", "Makes a key expire at a time in milliseconds."),
        Spec::writing("persist", 2, fast, persist).doc("key", "Stops a key from expiring."),
        Spec::reading("ttl", 2, fast, |ctx, args| ttl(ctx, args, Seconds))
            .doc("key", "Gives the seconds that a key has left."),
        Spec::reading("pttl", 2, fast, |ctx, args| ttl(ctx, args, Millis))
            .doc("key", "Gives the milliseconds that a key has left."),
        Spec::reading("expiretime", 2, fast, |ctx, args| ttl(ctx, args, UnixSeconds))
            .doc("key", "Gives the Unix time in seconds at which a key expires."),
        Spec::reading("pexpiretime", 2, fast, |ctx, args| ttl(ctx, args, UnixMillis))
            .doc("key", "Gives the Unix time in milliseconds at which a key expires."),
    ]
}

pub(in crate::command) fn invalid_time(command: &[u8]) -> Halt {
    Halt::quoting("ERR invalid expire time in '", &command.to_ascii_lowercase(), "' command")
}

/// Sets the key's expiry, or deletes the key if that time has come.
pub(in crate::command) fn expire_at(store: &mut Store, key: &[u8], at_ms: i64) {
    if at_ms > store.now_ms as i64 {
        store.set_expiry(key, NonZeroU64::new(at_ms as u64));
    } else {
        store.delete(key);
    }
}

/// Clears the key's expiry, and tells whether it had one.
pub(in crate::command) fn clear_expiry(store: &mut Store, key: &[u8]) -> bool {
    let expires = store.entry(key).is_some_and(|entry| entry.expires_at_ms.is_some());
    if expires {
        store.set_expiry(key, None);
    }
    expires
}

fn expire(ctx: &mut Ctx, args: Args, clock: Clock) -> Outcome {
    const CONDITIONS: [&str; 4] = ["nx", "xx", "gt", "lt"];
    let options = &args[3..];
    if let Some(other) = options.iter().find(|arg| !CONDITIONS.iter().any(|word| arg.is(word))) {
        return Err(Halt::quoting("ERR Unsupported option ", other, ""));
    }
    let [nx, xx, gt, lt] = CONDITIONS.map(|word| options.iter().any(|arg| arg.is(word)));
    if nx && (xx || gt || lt) {
        return Err(Halt::fixed(
            "ERR NX and XX, GT or LT options at the same time are not compatible",
        ));
    }
    if gt && lt {
        return Err(Halt::fixed("ERR GT and LT options at the same time are not compatible"));
    }
    let at_ms = clock.deadline_ms(args[2].int()?, ctx.store.now_ms);
    let at_ms = at_ms.ok_or_else(|| invalid_time(args[0]))?;
    let applies = ctx.store.entry(args[1]).is_some_and(|entry| {
        match entry.expires_at_ms.map(|old| old.get() as i64) {
            None => !xx && !gt,
            Some(old_ms) => !nx && (!gt || at_ms > old_ms) && (!lt || at_ms < old_ms),
        }
    });
    if applies {
        expire_at(ctx.store, args[1], at_ms);
    }
    ctx.out.int(applies.into());
    Ok(())
}

fn persist(ctx: &mut Ctx, args: Args) -> Outcome {
    ctx.out.int(clear_expiry(ctx.store, args[1]).into());
    Ok(())
}

fn ttl(ctx: &mut Ctx, args: Args, clock: Clock) -> Outcome {
    let (origin_ms, unit_ms) = (clock.origin_ms(ctx.store.now_ms) as u64, clock.unit_ms() as u64);
    ctx.out.int(match ctx.store.entry(args[1]).map(|entry| entry.expires_at_ms) {
        None => -2,
        Some(None) => -1,
        Some(Some(at)) => ((at.get().saturating_sub(origin_ms) + unit_ms / 2) / unit_ms) as i64,
    });
    Ok(())
}
