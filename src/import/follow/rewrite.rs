//! Turns a write, as some version of Redis passes it on, into what the destination should run.
//!
//! A write is only passed on if it took effect, so its conditions are dropped.

use super::expiry::postponed;
use crate::command::Arg;
use crate::import::builder::Builder;
use crate::import::link::{Fallible, Out};
use crate::import::rdb::{self, Event, Key};
use crate::resp::number::parse_int;
use crate::resp::{ArgVec, Args};

/// `name` is in lower case. Redis 6 passes on times from now, so `now_ms` may be asked.
pub fn rewrite(name: &[u8], args: Args, now_ms: fn() -> i64, out: Out) -> Fallible {
    let time = |unit: &[u8], amount: &[u8]| {
        let amount = parse_int(amount).ok_or("the source sent a time that is no number")?;
        let is_seconds = unit.is("ex") || unit.is("exat");
        let origin_ms = if unit.is("ex") || unit.is("px") { now_ms() } else { 0 };
        let at_ms = amount.saturating_mul(if is_seconds { 1000 } else { 1 });
        Fallible::Ok(at_ms.saturating_add(origin_ms))
    };
    match (name, &args[1..]) {
        (b"set", [key, value, options @ ..]) => {
            let mut options = options.iter();
            while let Some(option) = options.next() {
                if option.is("keepttl") {
                    return out(&[b"SET", key, value, b"KEEPTTL"]);
                }
                if is_any(option, &["ex", "px", "exat", "pxat"]) {
                    return set_until(
                        key,
                        value,
                        time(option, options.next().unwrap_or(option))?,
                        out,
                    );
                }
                if is_any(option, &["ifeq", "ifne", "ifdeq", "ifdne"]) {
                    options.next();
                } else if !is_any(option, &["nx", "xx", "get"]) {
                    return Err(format!("shuntd has no SET … {}", option.escape_ascii()));
                }
            }
            out(&[b"SET", key, value])
        }
        (b"setex", [key, amount, value]) => set_until(key, value, time(b"ex", amount)?, out),
        (b"psetex", [key, amount, value]) => set_until(key, value, time(b"px", amount)?, out),
        (b"expire", [key, amount, ..]) => expire(key, time(b"ex", amount)?, out),
        (b"pexpire", [key, amount, ..]) => expire(key, time(b"px", amount)?, out),
        (b"expireat", [key, amount, ..]) => expire(key, time(b"exat", amount)?, out),
        (b"pexpireat", [key, amount, ..]) => expire(key, time(b"pxat", amount)?, out),
        (b"restore" | b"restore-asking", [key, ttl, payload, options @ ..]) => {
            let unit: &[u8] =
                if options.iter().any(|it| it.is("absttl")) { b"pxat" } else { b"px" };
            let expires_ms = (*ttl != b"0").then(|| time(unit, ttl)).transpose()?;
            out(&[b"UNLINK", key])?;
            let (key, mut builder) = (Key { db: 0, name: key, expires_ms }, None);
            rdb::read_payload(&key, payload, &mut |event| match event.loss() {
                Some(_) => Err("it restores a value that shuntd cannot hold whole".into()),
                None => build(&mut builder, &event, out),
            })
        }
        (b"xadd" | b"xtrim", [_, ..]) => out(&exact_trim(args)),
        // The form that HINCRBYFLOAT takes where fields can expire.
        (b"hsetex", [key, keep, fields, _, pairs @ ..])
            if keep.is("keepttl") && fields.is("fields") =>
        {
            out(&[&[b"HSET", *key], pairs].concat())
        }
        _ => out(args),
    }
}

/// Gives `out` the commands that make the keys of a dump, which must not exist.
pub fn build(builder: &mut Option<Builder>, event: &Event, out: Out) -> Fallible {
    match (event, builder.as_mut()) {
        (Event::Begin(key, kind), _) => *builder = Some(Builder::new(key.name, *kind)),
        (Event::Part(_, part), Some(builder)) => builder.add(part, out)?,
        (Event::End(key), Some(builder)) => {
            builder.flush(out)?;
            key.expires_ms.map(|at_ms| expire(key.name, at_ms, out)).transpose()?;
        }
        _ => {}
    }
    Ok(())
}

fn is_any(word: &[u8], names: &[&str]) -> bool {
    names.iter().any(|name| word.is(name))
}

fn set_until(key: &[u8], value: &[u8], at_ms: i64, out: Out) -> Fallible {
    out(&[b"SET", key, value, b"PXAT", itoa::Buffer::new().format(postponed(at_ms)).as_bytes()])
}

fn expire(key: &[u8], at_ms: i64, out: Out) -> Fallible {
    out(&[b"PEXPIREAT", key, itoa::Buffer::new().format(postponed(at_ms)).as_bytes()])
}

/// The source makes a rough trim exact and keeps its LIMIT, which only a replica may ignore.
fn exact_trim<'a>(args: Args<'a>) -> ArgVec<'a> {
    let (mut kept, mut rest) = (ArgVec::from_slice(&args[..2]), &args[2..]);
    loop {
        let (len, is_kept) = match rest {
            [name, b"=" | b"~", _, ..] if is_any(name, &["maxlen", "minid"]) => (3, true),
            [name, _, ..] if is_any(name, &["maxlen", "minid"]) => (2, true),
            [name, _, ..] if name.is("limit") => (2, false),
            [name, ..] if is_any(name, &["nomkstream", "keepref"]) => (1, false),
            _ => break,
        };
        kept.extend_from_slice(&rest[..if is_kept { len } else { 0 }]);
        rest = &rest[len..];
    }
    kept.extend_from_slice(rest);
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    /// With postponed times as `@` and the real one. It is now 5000.
    fn rewritten(line: &str) -> Fallible<String> {
        let args = Vec::from_iter(line.split(' ').map(str::as_bytes));
        let mut words = Vec::new();
        rewrite(&args[0].to_ascii_lowercase(), &args, || 5000, &mut |args| {
            let shown = |arg: &&[u8]| match parse_int(arg).and_then(super::super::expiry::restored)
            {
                Some(at_ms) => format!("@{at_ms}"),
                None => arg.escape_ascii().to_string(),
            };
            words.extend(args.iter().map(shown));
            Ok(())
        })?;
        Ok(words.join(" "))
    }

    #[test]
    fn every_form_of_a_write_becomes_one_that_shuntd_has() {
        for (sent, expected) in [
            ("set k v nx EX 2 get", "SET k v PXAT @7000"),
            ("SET k v PX 2", "SET k v PXAT @5002"),
            ("SET k v EXAT 2", "SET k v PXAT @2000"),
            ("SET k v IFEQ ex PXAT 2", "SET k v PXAT @2"),
            ("SET k v XX KEEPTTL", "SET k v KEEPTTL"),
            ("SET k v IFEQ keepttl", "SET k v"),
            ("SETEX k 2 v", "SET k v PXAT @7000"),
            ("PSETEX k 2 v", "SET k v PXAT @5002"),
            ("EXPIRE k 2", "PEXPIREAT k @7000"),
            ("PEXPIRE k 2", "PEXPIREAT k @5002"),
            ("EXPIREAT k 2", "PEXPIREAT k @2000"),
            ("PEXPIREAT k 2 GT", "PEXPIREAT k @2"),
            ("XADD s NOMKSTREAM MAXLEN = 5 LIMIT 9 1-1 limit 2", "XADD s MAXLEN = 5 1-1 limit 2"),
            ("XADD s KEEPREF MINID 5 7-1 a b", "XADD s MINID 5 7-1 a b"),
            ("XTRIM s LIMIT 9 MINID = 5-0", "XTRIM s MINID = 5-0"),
            ("HSETEX h KEEPTTL FIELDS 1 f 1.5", "HSET h f 1.5"),
            ("HSETEX h PXAT 9 FIELDS 1 f v", "HSETEX h PXAT 9 FIELDS 1 f v"),
            ("LPUSH q a", "LPUSH q a"),
        ] {
            assert_eq!(rewritten(sent).as_deref(), Ok(expected));
        }
        for sent in ["SET k v SOON", "SET k v PX", "EXPIRE k x", "RESTORE k 0 rubbish"] {
            assert!(rewritten(sent).is_err(), "{sent}");
        }
    }
}
