//! Strings and counters.

pub(in crate::command) mod bytes;
pub(in crate::command) mod lcs;

use std::num::NonZeroU64;

use crate::command::families::keys::expire::{Clock, clear_expiry, expire_at, invalid_time};
use crate::command::{Arg, Ctx, Flags, Halt, Keys, Outcome, Spec};
use crate::resp::Args;
use crate::resp::number::WideFloat;
use crate::store::{Entry, Store, Text, Typed};

const TOO_LONG: Halt = Halt::fixed("ERR string exceeds maximum allowed size (proto-max-bulk-len)");

pub fn specs() -> Vec<Spec> {
    let (plain, fast, grows) = (Flags::empty(), Flags::FAST, Flags::GROWS);
    let pairs = Keys::Range { first: 1, last: -1, step: 2 };
    vec![
        Spec::reading("get", 2, fast, get).doc("key", "Gives a string."),
        Spec::writing("set", -3, grows, set).doc(
            "key value [NX|XX] [GET] [EX s|PX ms|EXAT unix-s|PXAT unix-ms|KEEPTTL]",
            "Sets a key to a string.",
        ),
        Spec::writing("setnx", 3, grows | fast, msetnx).doc("key value", "Sets a missing key."),
        Spec::writing("setex", 4, grows, |ctx, args| setex(ctx, args, Clock::Seconds))
            .doc("key seconds value", "Sets a string that expires after some seconds."),
        Spec::writing("psetex", 4, grows, |ctx, args| setex(ctx, args, Clock::Millis))
            .doc("key ms value", "Sets a string that expires after some milliseconds."),
        Spec::writing("getset", 3, grows | fast, getset)
            .doc("key value", "Sets a string and gives the old one."),
        Spec::writing("getdel", 2, fast, getdel).doc("key", "Gives a string and deletes it."),
        Spec::writing("getex", -2, fast, getex).doc(
            "key [EX s|PX ms|EXAT unix-s|PXAT unix-ms|PERSIST]",
            "Gives a string and changes its expiry.",
        ),
        Spec::reading("mget", -2, fast, mget)
            .keys(Keys::EVERY)
            .doc("key [key ...]", "Gives strings."),
        Spec::writing("mset", -3, grows, mset)
            .keys(pairs)
            .doc("key value [key value ...]", "Sets strings."),
        Spec::writing("msetnx", -3, grows, msetnx)
            .keys(pairs)
            .doc("key value [key value ...]", "Sets strings if none of the keys exists."),
        Spec::reading("strlen", 2, fast, strlen).doc("key", "Gives the length of a string."),
        Spec::writing("append", 3, grows | fast, append).doc("key value", "Extends a string."),
        Spec::reading("getrange", 4, plain, getrange).doc("key start end", "Gives a substring."),
        Spec::reading("substr", 4, plain, getrange).doc("key start end", "Same as GETRANGE."),
        Spec::writing("setrange", 4, grows, setrange)
            .doc("key offset value", "Overwrites part of a string."),
        Spec::writing("incr", 2, grows | fast, |ctx, args| add(ctx, args[1], 1))
            .doc("key", "Adds one to a counter."),
        Spec::writing("decr", 2, grows | fast, |ctx, args| add(ctx, args[1], -1))
            .doc("key", "Takes one from a counter."),
        Spec::writing("incrby", 3, grows | fast, |ctx, args| add(ctx, args[1], args[2].int()?))
            .doc("key amount", "Adds to a counter."),
        Spec::writing("decrby", 3, grows | fast, decrby).doc("key amount", "Takes from a counter."),
        Spec::writing("incrbyfloat", 3, grows | fast, incrbyfloat)
            .doc("key amount", "Adds a float to a counter."),
    ]
}

/// The options of SET and GETEX.
#[derive(Default)]
struct Options {
    /// NX or XX: whether the key must exist.
    must_exist: Option<bool>,
    get: bool,
    /// KEEPTTL for SET, PERSIST for GETEX.
    without_time: bool,
    time: Option<(Clock, usize)>,
}

impl Options {
    fn parse(args: Args, is_set: bool) -> Outcome<Self> {
        const CLOCKS: [(&str, Clock); 4] = [
            ("ex", Clock::Seconds),
            ("px", Clock::Millis),
            ("exat", Clock::UnixSeconds),
            ("pxat", Clock::UnixMillis),
        ];
        let mut options = Self::default();
        let mut rest = args.iter().enumerate().skip(if is_set { 3 } else { 2 });
        while let Some((_, word)) = rest.next() {
            let clashes = if is_set && (word.is("nx") || word.is("xx")) {
                options.must_exist.replace(word.is("xx")) == Some(word.is("nx"))
            } else if is_set && word.is("get") {
                options.get = true;
                false
            } else if word.is(if is_set { "keepttl" } else { "persist" }) {
                options.without_time = true;
                options.time.is_some()
            } else {
                let (_, clock) =
                    CLOCKS.iter().find(|(name, _)| word.is(name)).ok_or(Halt::SYNTAX)?;
                let (at, _) = rest.next().ok_or(Halt::SYNTAX)?;
                let earlier = options.time.replace((*clock, at));
                options.without_time || earlier.is_some_and(|(other, _)| other != *clock)
            };
            if clashes {
                return Err(Halt::SYNTAX);
            }
        }
        Ok(options)
    }

    fn deadline_ms(&self, args: Args, now_ms: u64) -> Outcome<Option<NonZeroU64>> {
        let Some((clock, at)) = self.time else {
            return Ok(None);
        };
        let amount = args[at].int()?;
        let at_ms = clock.deadline_ms(amount, now_ms).filter(|_| amount > 0);
        Ok(NonZeroU64::new(at_ms.ok_or_else(|| invalid_time(args[0]))? as u64))
    }
}

fn put(store: &mut Store, key: &[u8], text: &[u8], expires_at_ms: Option<NonZeroU64>) {
    store.put(key, Entry { value: Text::from(text).into_value(), expires_at_ms });
}

fn get(ctx: &mut Ctx, args: Args) -> Outcome {
    ctx.out.bulk_or_null(ctx.store.read::<Text>(args[1])?);
    Ok(())
}

fn set(ctx: &mut Ctx, args: Args) -> Outcome {
    let options = Options::parse(args, true)?;
    let mut expires_at_ms = options.deadline_ms(args, ctx.store.now_ms)?;
    if options.get {
        get(ctx, args)?;
    }
    let applies = options.must_exist.is_none_or(|must| must == ctx.store.entry(args[1]).is_some());
    if options.without_time {
        expires_at_ms = ctx.store.entry(args[1]).and_then(|old| old.expires_at_ms);
    }
    if applies {
        put(ctx.store, args[1], args[2], expires_at_ms);
    }
    match (options.get, applies) {
        (true, _) => {}
        (false, true) => ctx.out.ok(),
        (false, false) => ctx.out.null(),
    }
    Ok(())
}

fn setex(ctx: &mut Ctx, args: Args, clock: Clock) -> Outcome {
    let options = Options { time: Some((clock, 2)), ..Options::default() };
    put(ctx.store, args[1], args[3], options.deadline_ms(args, ctx.store.now_ms)?);
    ctx.out.ok();
    Ok(())
}

fn getset(ctx: &mut Ctx, args: Args) -> Outcome {
    get(ctx, args)?;
    put(ctx.store, args[1], args[2], None);
    Ok(())
}

fn getdel(ctx: &mut Ctx, args: Args) -> Outcome {
    get(ctx, args)?;
    ctx.store.delete(args[1]);
    Ok(())
}

fn getex(ctx: &mut Ctx, args: Args) -> Outcome {
    let options = Options::parse(args, false)?;
    get(ctx, args)?;
    if options.without_time {
        clear_expiry(ctx.store, args[1]);
    } else if ctx.store.entry(args[1]).is_some()
        && let Some(at_ms) = options.deadline_ms(args, ctx.store.now_ms)?
    {
        expire_at(ctx.store, args[1], at_ms.get() as i64);
    }
    Ok(())
}

fn mget(ctx: &mut Ctx, args: Args) -> Outcome {
    ctx.out.array(args.len() - 1);
    for key in &args[1..] {
        ctx.out.bulk_or_null(ctx.store.read::<Text>(key).unwrap_or(None));
    }
    Ok(())
}

/// The arguments from `first` on, which must come in twos.
pub(in crate::command) fn pairs<'a>(args: Args<'a>, first: usize) -> Outcome<&'a [[&'a [u8]; 2]]> {
    match args[first..].as_chunks() {
        (pairs, []) => Ok(pairs),
        _ => Err(Halt::arity(&String::from_utf8_lossy(args[0]).to_lowercase())),
    }
}

fn mset(ctx: &mut Ctx, args: Args) -> Outcome {
    for [key, text] in pairs(args, 1)? {
        put(ctx.store, key, text, None);
    }
    ctx.out.ok();
    Ok(())
}

fn msetnx(ctx: &mut Ctx, args: Args) -> Outcome {
    let pairs = pairs(args, 1)?;
    let all_missing = pairs.iter().all(|[key, _]| ctx.store.entry(key).is_none());
    if all_missing {
        pairs.iter().for_each(|[key, text]| put(ctx.store, key, text, None));
    }
    ctx.out.int(all_missing.into());
    Ok(())
}

fn strlen(ctx: &mut Ctx, args: Args) -> Outcome {
    ctx.out.count(ctx.store.read::<Text>(args[1])?.map_or(0, |text| text.len()));
    Ok(())
}

fn getrange(ctx: &mut Ctx, args: Args) -> Outcome {
    let (start, end) = (args[2].int()?, args[3].int()?);
    let text = ctx.store.read::<Text>(args[1])?.map_or(&[][..], Text::as_ref);
    let place = |at: i64| (if at < 0 { at + text.len() as i64 } else { at }).max(0) as usize;
    let part = text.get(place(start)..text.len().min(place(end) + 1));
    ctx.out.bulk(part.filter(|_| !(end < start && start < 0)).unwrap_or_default());
    Ok(())
}

fn append(ctx: &mut Ctx, args: Args) -> Outcome {
    let len = ctx.store.read::<Text>(args[1])?.map_or(0, |text| text.len());
    overwrite(ctx, args[1], len, args[2])
}

fn setrange(ctx: &mut Ctx, args: Args) -> Outcome {
    let offset = usize::try_from(args[2].int()?);
    let offset = offset.map_err(|_| Halt::fixed("ERR offset is out of range"))?;
    if args[3].is_empty() { strlen(ctx, args) } else { overwrite(ctx, args[1], offset, args[3]) }
}

/// Writes `part` at `offset`, after zeros if the string is shorter, and answers with the length.
fn overwrite(ctx: &mut Ctx, key: &[u8], offset: usize, part: &[u8]) -> Outcome {
    let end = offset + part.len();
    // The limit may have been higher when the log was written.
    let fits = end <= ctx.node.config.proto_max_bulk_len || ctx.store.replaying;
    let len = ctx.store.edit_bytes(key, offset..end, |text| {
        (fits && text.try_reserve(end.saturating_sub(text.len())).is_ok()).then(|| {
            text.resize(text.len().max(end), 0);
            text[offset..end].copy_from_slice(part);
            text.len()
        })
    })?;
    ctx.out.count(len.ok_or(TOO_LONG)?);
    Ok(())
}

/// Replaces the text and keeps the expiry.
fn rewrite(store: &mut Store, key: &[u8], new: &str) -> Outcome {
    store.upsert(key, |text: &mut Text| {
        *text = new.as_bytes().into();
        true
    })?;
    Ok(())
}

fn add(ctx: &mut Ctx, key: &[u8], amount: i64) -> Outcome {
    let old = ctx.store.read::<Text>(key)?.map_or(Ok(0), |text| text.int())?;
    let new = old.checked_add(amount).ok_or(Halt::OVERFLOW)?;
    ctx.out.int(new);
    rewrite(ctx.store, key, itoa::Buffer::new().format(new))
}

fn decrby(ctx: &mut Ctx, args: Args) -> Outcome {
    let amount = args[2].int()?.checked_neg();
    add(ctx, args[1], amount.ok_or(Halt::fixed("ERR decrement would overflow"))?)
}

fn incrbyfloat(ctx: &mut Ctx, args: Args) -> Outcome {
    let old = ctx.store.read::<Text>(args[1])?.map_or(&b"0"[..], Text::as_ref);
    let terms = WideFloat::parse(old).zip(WideFloat::parse(args[2]));
    let (old, amount) = terms.ok_or(Halt::NOT_FLOAT)?;
    let sum = old.sum_text(amount).ok_or(Halt::NOT_FINITE)?;
    ctx.out.bulk(&sum);
    rewrite(ctx.store, args[1], &sum)
}
