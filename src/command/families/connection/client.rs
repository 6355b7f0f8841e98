//! CLIENT: naming, listing, unblocking and closing connections.

use std::net::SocketAddr;
use std::sync::Arc;

use crate::command::{Arg, Ctx, Flags, Halt, NoticeKind, Outcome, Replies, Spec, commands};
use crate::config::Config;
use crate::control::{ClientInfo, lock};
use crate::ids::ClientId;
use crate::resp::{Args, Reply};
use crate::store::{Store, Waiter};

pub fn specs() -> Vec<Spec> {
    let own = Flags::NO_SCRIPT | Flags::WHILE_LOADING;
    let admin = Flags::NO_SCRIPT | Flags::ADMIN;
    vec![
        Spec::new("client|id", 2, own, id).doc("", "The connection's id."),
        Spec::new("client|setname", 3, own, setname).doc("name", "Names the connection."),
        Spec::new("client|getname", 2, own, getname).doc("", "The connection's name."),
        Spec::new("client|setinfo", 4, own, setinfo)
            .doc("LIB-NAME|LIB-VER value", "Records the client library."),
        Spec::new("client|info", 2, own, info).doc("", "Describes the connection."),
        Spec::new("client|reply", 3, own | Flags::NO_MULTI, reply)
            .doc("ON|OFF|SKIP", "Turns replies on or off."),
        Spec::new("client|no-evict", 3, own, on_or_off)
            .doc("ON|OFF", "Accepted; clients are never evicted."),
        Spec::new("client|no-touch", 3, own, on_or_off)
            .doc("ON|OFF", "Accepted; no access times are kept."),
        Spec::new("client|list", -2, own | admin, list)
            .doc("[TYPE type | ID id [id ...]]", "Describes every connection."),
        Spec::new("client|kill", -3, admin, kill).global().doc(
            "ip:port | [ID id] [TYPE type] [USER name] [ADDR ip:port] [LADDR ip:port] [SKIPME YES|NO]",
            "Closes connections.",
        ),
        Spec::new("client|unblock", -3, admin, unblock)
            .global()
            .doc("id [TIMEOUT|ERROR]", "Ends a client's blocking command."),
    ]
}

fn id(ctx: &mut Ctx, _: Args) -> Outcome {
    ctx.out.int(ctx.caller.info.id.0 as i64);
    Ok(())
}

fn printable(label: &[u8], what: &str) -> Outcome<Vec<u8>> {
    if label.iter().all(u8::is_ascii_graphic) {
        return Ok(label.to_vec());
    }
    Err(Halt::error(format!("ERR {what} cannot contain spaces, newlines or special characters.")))
}

pub(in crate::command) fn valid_name(name: &[u8]) -> Outcome<Vec<u8>> {
    printable(name, "Client names")
}

fn setname(ctx: &mut Ctx, args: Args) -> Outcome {
    lock(&ctx.caller.info.labels).name = valid_name(args[2])?;
    ctx.out.ok();
    Ok(())
}

fn getname(ctx: &mut Ctx, _: Args) -> Outcome {
    let name = &lock(&ctx.caller.info.labels).name;
    ctx.out.bulk_or_null(Some(name).filter(|name| !name.is_empty()));
    Ok(())
}

fn setinfo(ctx: &mut Ctx, args: Args) -> Outcome {
    let mut labels = lock(&ctx.caller.info.labels);
    let label = match args[2] {
        option if option.is("lib-name") => &mut labels.lib_name,
        option if option.is("lib-ver") => &mut labels.lib_version,
        option => return Err(Halt::quoting("ERR Unrecognized option '", option, "'")),
    };
    *label = printable(args[3], &String::from_utf8_lossy(args[2]))?;
    ctx.out.ok();
    Ok(())
}

fn reply(ctx: &mut Ctx, args: Args) -> Outcome {
    ctx.caller.replies = match args[2] {
        mode if mode.is("on") => Replies::On,
        mode if mode.is("off") => Replies::Off,
        mode if mode.is("skip") && ctx.caller.replies == Replies::Off => Replies::Off,
        mode if mode.is("skip") => Replies::Skip(2),
        _ => return Err(Halt::SYNTAX),
    };
    ctx.out.ok();
    Ok(())
}

fn on_or_off(ctx: &mut Ctx, args: Args) -> Outcome {
    if !args[2].is("on") && !args[2].is("off") {
        return Err(Halt::SYNTAX);
    }
    ctx.out.ok();
    Ok(())
}

fn is_subscriber(info: &ClientInfo) -> bool {
    info.channels.get() + info.patterns.get() > 0
}

pub(in crate::command) fn address(ctx: &Ctx, socket: Option<SocketAddr>) -> String {
    address_in(&ctx.node.config, socket)
}

fn address_in(config: &Config, socket: Option<SocketAddr>) -> String {
    match (socket, &config.unixsocket) {
        (Some(socket), _) => socket.to_string(),
        (None, path) => format!("{}:0", path.clone().unwrap_or_default().display()),
    }
}

pub(in crate::command) fn describe(ctx: &Ctx, info: &ClientInfo) -> String {
    describe_client(&ctx.node.config, ctx.node.now_ms, info)
}

/// The client's line in CLIENT LIST.
pub fn describe_client(config: &Config, now_ms: u64, info: &ClientInfo) -> String {
    let seconds_since = |then_ms: u64| now_ms.saturating_sub(then_ms) / 1000;
    let marks = [
        ('O', info.monitoring.is_on()),
        ('P', is_subscriber(info)),
        ('x', info.queued.get() > 0),
        ('b', info.blocked.is_on()),
        ('U', info.peer.remote.is_none()),
    ];
    let flags: String = marks.iter().filter(|mark| mark.1).map(|mark| mark.0).collect();
    let last = (info.last_command.get() as usize).checked_sub(1);
    let labels = lock(&info.labels);
    let (input, output) = (info.input_bytes.get(), info.output_bytes.get());
    format!(
        "id={} addr={} laddr={} fd={} name={} age={} idle={} flags={} db={} sub={} psub={} \
         ssub=0 multi={} qbuf={input} qbuf-free=0 argv-mem=0 multi-mem=0 rbs=0 rbp=0 obl=0 \
         oll=0 omem={output} tot-mem={} events=r cmd={} user={} redir=-1 resp={} \
         lib-name={} lib-ver={} tot-cmds={}\n",
        info.id.0,
        address_in(config, info.peer.remote),
        address_in(config, info.peer.local),
        info.peer.fd,
        String::from_utf8_lossy(&labels.name),
        seconds_since(info.connected_at_ms),
        seconds_since(info.active_at_ms.get()),
        if flags.is_empty() { "N" } else { &flags },
        info.db.get(),
        info.channels.get(),
        info.patterns.get(),
        info.queued.get() as i64 - 1,
        input + output,
        last.map_or("NULL", |id| commands()[id].name),
        String::from_utf8_lossy(
            config.users.with_id(info.user.get()).map_or(&[], |user| &user.name)
        ),
        if info.resp3.is_on() { 3 } else { 2 },
        String::from_utf8_lossy(&labels.lib_name),
        String::from_utf8_lossy(&labels.lib_version),
        info.commands.get(),
    )
}

fn describe_all(ctx: &mut Ctx, by_id: &[Arc<ClientInfo>]) -> Outcome {
    ctx.caller.update_info(ctx.out.protocol, ctx.node.now_ms);
    let text: String = by_id.iter().map(|info| describe(ctx, info)).collect();
    ctx.out.verbatim(text);
    Ok(())
}

fn info(ctx: &mut Ctx, _: Args) -> Outcome {
    let info = ctx.caller.info.clone();
    describe_all(ctx, &[info])
}

fn type_filter(name: &[u8]) -> Outcome<fn(&ClientInfo) -> bool> {
    Ok(match &name.to_ascii_lowercase()[..] {
        b"normal" => |info| !is_subscriber(info),
        b"pubsub" => is_subscriber,
        b"master" | b"replica" | b"slave" => |_| false,
        _ => return Err(Halt::quoting("ERR Unknown client type '", name, "'")),
    })
}

fn list(ctx: &mut Ctx, args: Args) -> Outcome {
    let mut by_id = ctx.node.control.clients.all();
    match &args[2..] {
        [] => {}
        [option, name] if option.is("type") => {
            let is_of_type = type_filter(name)?;
            by_id.retain(|info| is_of_type(info));
        }
        [option, ids @ ..] if option.is("id") && !ids.is_empty() => {
            let mut chosen = Vec::new();
            for id in ids {
                let id = id.int().map_err(|_| Halt::fixed("ERR Invalid client ID"))?;
                let found = by_id.binary_search_by_key(&ClientId(id as u64), |info| info.id);
                chosen.extend(found.ok().map(|at| by_id[at].clone()));
            }
            by_id = chosen;
        }
        _ => return Err(Halt::SYNTAX),
    }
    describe_all(ctx, &by_id)
}

/// The clients that pass every filter of CLIENT KILL.
fn kill_targets(ctx: &Ctx, filters: Args) -> Outcome<Vec<Arc<ClientInfo>>> {
    let mut by_id = ctx.node.control.clients.all();
    let mut skip_me = true;
    for filter in filters.chunks(2) {
        let [option, value] = *filter else {
            return Err(Halt::SYNTAX);
        };
        match &option.to_ascii_lowercase()[..] {
            b"id" => {
                let id =
                    value.at_least(1, Halt::fixed("ERR client-id should be greater than 0"))?;
                by_id.retain(|info| info.id.0 == id as u64);
            }
            b"type" => {
                let is_of_type = type_filter(value)?;
                by_id.retain(|info| is_of_type(info));
            }
            b"addr" => by_id.retain(|info| address(ctx, info.peer.remote).as_bytes() == value),
            b"laddr" => by_id.retain(|info| address(ctx, info.peer.local).as_bytes() == value),
            b"user" => {
                let user = ctx.node.config.users.named(value);
                let user = user.ok_or_else(|| Halt::quoting("ERR No such user '", value, "'"))?;
                by_id.retain(|info| info.user.get() == user.id);
            }
            b"skipme" if value.is("yes") || value.is("no") => skip_me = value.is("yes"),
            _ => return Err(Halt::SYNTAX),
        }
    }
    by_id.retain(|info| !skip_me || info.id != ctx.caller.info.id);
    Ok(by_id)
}

/// Claims the chosen waiters, and returns them.
pub(in crate::command) fn claim_waiters(
    store: &mut Store,
    chosen: impl Fn(&Waiter) -> bool,
) -> Vec<Arc<Waiter>> {
    let parts = store.slices.iter().flat_map(|slice| slice.dbs.iter());
    let lines = parts.flat_map(|part| part.lines().iter());
    let waiters = lines.flat_map(|(_, line)| line.iter());
    let mut waiters: Vec<_> = waiters.filter(|w| chosen(w)).cloned().collect();
    waiters.retain(|waiter| store.claim(waiter));
    waiters
}

/// Closes the clients, and ends their waits. It needs the whole keyspace.
pub(in crate::command) fn close(ctx: &mut Ctx, clients: &[Arc<ClientInfo>]) {
    for info in clients {
        if info.id == ctx.caller.info.id {
            ctx.caller.quitting = true;
        } else {
            ctx.node.control.clients.remove(info);
            ctx.node.notify(info, NoticeKind::Killed);
        }
    }
    for waiter in claim_waiters(ctx.store, |waiter| waiter.client.closed.is_on()) {
        ctx.node.notify(&waiter.client, NoticeKind::Woken(Vec::new()));
    }
}

fn kill(ctx: &mut Ctx, args: Args) -> Outcome {
    let targets = match args[2..] {
        [address] => kill_targets(ctx, &[b"addr", address, b"skipme", b"no"])?,
        _ => kill_targets(ctx, &args[2..])?,
    };
    close(ctx, &targets);
    match (args.len(), targets.len()) {
        (3, 0) => return Err(Halt::fixed("ERR No such client")),
        (3, _) => ctx.out.ok(),
        (_, killed) => ctx.out.count(killed),
    }
    Ok(())
}

fn unblock(ctx: &mut Ctx, args: Args) -> Outcome {
    let with_error = match args[3..] {
        [] => false,
        [reason] if reason.is("timeout") || reason.is("error") => reason.is("error"),
        [_] => return Err(Halt::fixed("ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR")),
        _ => return Err(Halt::subcommand_syntax(args)),
    };
    let id = ClientId(args[2].int()? as u64);
    let claimed = claim_waiters(ctx.store, |waiter| waiter.client.id == id);
    for waiter in &claimed {
        let mut reply = Reply::new(waiter.protocol);
        if with_error {
            reply.error("UNBLOCKED client unblocked via CLIENT UNBLOCK");
        } else {
            reply.null_array();
        }
        ctx.node.notify(&waiter.client, NoticeKind::Woken(reply.bytes));
    }
    ctx.out.count(claimed.len());
    Ok(())
}
