//! SLOWLOG and MONITOR, which show the commands of other clients, without their passwords.

use std::io::Write;

use bytes::Bytes;

use crate::command::families::connection::client;
use crate::command::machinery::table::called;
use crate::command::{Arg, Ctx, Flags, Halt, NoticeKind, Outcome, Spec};
use crate::config;
use crate::control::{SlowCall, lock};
use crate::resp::{ArgVec, Args};

const SLOWLOG_MAX_WORDS: usize = 32;
const SLOWLOG_MAX_WORD_BYTES: usize = 128;

pub fn specs() -> Vec<Spec> {
    let admin = Flags::ADMIN | Flags::WHILE_LOADING;
    vec![
        Spec::new("slowlog|get", -2, admin, get).doc("[count]", "The latest slow commands."),
        Spec::new("slowlog|len", 2, admin, len).doc("", "Counts the slow log's entries."),
        Spec::new("slowlog|reset", 2, admin, reset).doc("", "Empties the slow log."),
        Spec::new("monitor", 1, admin | Flags::NO_SCRIPT | Flags::SUBSCRIBES, monitor)
            .doc("", "Streams the commands that run, in order within each shard."),
    ]
}

fn get(ctx: &mut Ctx, args: Args) -> Outcome {
    const BAD_COUNT: Halt = Halt::fixed("ERR count should be greater than or equal to -1");
    let count = match args[2..] {
        [] => 10,
        [b"-1"] => usize::MAX,
        [count] => count.at_least(0, BAD_COUNT)?,
        _ => return Err(Halt::subcommand_syntax(args)),
    };
    let log = lock(&ctx.node.control.slow_log);
    ctx.out.array(count.min(log.calls.len()));
    for (id, call) in log.calls.iter().take(count) {
        ctx.out.array(6);
        for number in [*id, call.at_ms / 1000, call.spent_us] {
            ctx.out.int(number as i64);
        }
        ctx.out.bulks(&call.words);
        ctx.out.bulk(&call.client_address);
        ctx.out.bulk(&call.client_name);
    }
    Ok(())
}

fn len(ctx: &mut Ctx, _: Args) -> Outcome {
    ctx.out.count(lock(&ctx.node.control.slow_log).calls.len());
    Ok(())
}

fn reset(ctx: &mut Ctx, _: Args) -> Outcome {
    lock(&ctx.node.control.slow_log).calls.clear();
    ctx.out.ok();
    Ok(())
}

fn monitor(ctx: &mut Ctx, _: Args) -> Outcome {
    if !ctx.caller.may_block {
        return Err(Halt::fixed("ERR MONITOR isn't allowed for DENY BLOCKING client"));
    }
    ctx.node.control.monitors.add(&ctx.caller.info);
    ctx.caller.has_monitored = true;
    ctx.out.ok();
    Ok(())
}

fn without_passwords<'a>(args: Args<'a>) -> ArgVec<'a> {
    let name = called(&args[..1]).map_or(args[0], |command| command.name.as_bytes());
    let is_secret = |at: usize| {
        if name.is("hello") {
            args[at.saturating_sub(2)..at].iter().any(|word| word.is("auth"))
        } else if name.is("config") {
            let setting = config::find(args[at - 1]).filter(|_| args[1].is("set"));
            setting.is_some_and(|setting| setting.is_secret())
        } else if name.is("acl") {
            at > 1 && args[1].is("setuser")
        } else {
            name.is("auth")
        }
    };
    (0..args.len())
        .map(|at| if at > 0 && is_secret(at) { b"(redacted)" } else { args[at] })
        .collect()
}

#[cold]
pub(in crate::command) fn log_slow(ctx: &Ctx, args: Args, spent_us: u64) {
    let shown = if args.len() > SLOWLOG_MAX_WORDS { SLOWLOG_MAX_WORDS - 1 } else { args.len() };
    let shorten = |word: &[u8]| match word.split_at_checked(SLOWLOG_MAX_WORD_BYTES) {
        Some((head, tail @ [_, ..])) => {
            [head, format!("... ({} more bytes)", tail.len()).as_bytes()].concat()
        }
        _ => word.to_vec(),
    };
    let mut words: Vec<_> = without_passwords(&args[..shown]).into_iter().map(shorten).collect();
    if shown < args.len() {
        words.push(format!("... ({} more arguments)", args.len() - shown).into());
    }
    let info = &ctx.caller.info;
    let call = SlowCall {
        at_ms: ctx.store.now_ms,
        spent_us,
        words,
        client_address: client::address(ctx, info.peer.remote),
        client_name: lock(&info.labels).name.clone(),
    };
    lock(&ctx.node.control.slow_log).add(call, ctx.node.config.slowlog_max_len);
}

#[cold]
pub(in crate::command) fn show_monitors(ctx: &mut Ctx, args: Args) {
    let source = match (ctx.caller.info.peer.remote, &ctx.node.config.unixsocket) {
        _ if ctx.caller.in_script => "lua".into(),
        (Some(address), _) => address.to_string(),
        (None, path) => format!("unix:{}", path.clone().unwrap_or_default().display()),
    };
    let (seconds, micros) = (ctx.store.now_ms / 1000, ctx.store.now_ms % 1000 * 1000);
    let mut line = format!("+{seconds}.{micros:06} [{} {source}]", ctx.caller.db).into_bytes();
    without_passwords(args).iter().for_each(|word| push_quoted(&mut line, word));
    line.extend_from_slice(b"\r\n");
    let line = Bytes::from(line);
    for monitor in ctx.node.control.monitors.current() {
        ctx.node.notify(&monitor, NoticeKind::Push(line.clone()));
    }
}

fn push_quoted(line: &mut Vec<u8>, word: &[u8]) {
    line.extend_from_slice(b" \"");
    for byte in word {
        match byte {
            b'\'' => line.push(*byte),
            0x07 => line.extend_from_slice(b"\\a"),
            0x08 => line.extend_from_slice(b"\\b"),
            _ => write!(line, "{}", byte.escape_ascii()).expect("a vector takes any bytes"),
        }
    }
    line.push(b'"');
}
