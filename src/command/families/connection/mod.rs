//! The commands that set up, test and end a connection.

pub(in crate::command) mod client;
pub mod login;

use self::login::{Credentials, Hello, WRONG_PASSWORD, describe_server};
use crate::acl::User;
use crate::command::families::pubsub;
use crate::command::{Arg, Ctx, Flags, Halt, Node, Outcome, Replies, Spec, rights};
use crate::control::lock;
use crate::resp::{Args, Protocol};

/// The Redis version whose behaviour the commands follow.
pub const REDIS_VERSION: &str = "7.2.0";

pub fn specs() -> Vec<Spec> {
    let any_time = Flags::FAST | Flags::WHILE_LOADING;
    let opening = any_time | Flags::NO_SCRIPT | Flags::BEFORE_AUTH | Flags::WHILE_BUSY;
    let ending = opening | Flags::UNQUEUED | Flags::WHILE_SUBSCRIBED;
    vec![
        Spec::new("ping", -1, Flags::FAST | Flags::WHILE_SUBSCRIBED, ping)
            .doc("[message]", "Answers PONG, or the message."),
        Spec::new("echo", 2, any_time, echo).doc("message", "Answers with the message."),
        Spec::new("select", 2, any_time | Flags::SELECTS, select)
            .doc("index", "Chooses a database by its number, from 0."),
        Spec::new("auth", -2, opening, auth)
            .doc("[user] password", "Authenticates the connection."),
        Spec::new("hello", -1, opening, hello).doc(
            "[2|3 [AUTH user password] [SETNAME name]]",
            "Chooses the protocol and describes the server.",
        ),
        Spec::new("quit", -1, ending, quit).doc("", "Closes the connection."),
        Spec::new("reset", 1, ending | Flags::HUB | Flags::SUBSCRIBES, reset)
            .doc("", "Puts the connection back as it was when new."),
    ]
}

fn ping(ctx: &mut Ctx, args: Args) -> Outcome {
    if args.len() > 2 {
        return Err(Halt::arity("ping"));
    }
    match args.get(1).copied() {
        message if ctx.caller.subscriptions > 0 && !ctx.out.is_resp3() => {
            ctx.out.bulks([b"pong", message.unwrap_or_default()]);
        }
        Some(message) => ctx.out.bulk(message),
        None => ctx.out.raw(b"+PONG\r\n"),
    }
    Ok(())
}

fn echo(ctx: &mut Ctx, args: Args) -> Outcome {
    ctx.out.bulk(args[1]);
    Ok(())
}

/// A database's number.
pub(in crate::command) fn db_index(arg: &[u8], node: &Node) -> Outcome<usize> {
    let index = i32::try_from(arg.int()?).map_err(|_| {
        Halt::fixed("ERR value is out of range, value must between -2147483648 and 2147483647")
    })?;
    let valid = usize::try_from(index).ok().filter(|index| *index < node.config.databases);
    valid.ok_or(Halt::fixed("ERR DB index is out of range"))
}

fn select(ctx: &mut Ctx, args: Args) -> Outcome {
    ctx.caller.db = db_index(args[1], ctx.node)?;
    ctx.out.ok();
    Ok(())
}

fn authenticate(ctx: &mut Ctx, args: Args, Credentials { user, password }: Credentials) -> Outcome {
    let Some(id) = ctx.node.config.users.authenticate(user, password).map(|user| user.id) else {
        rights::record_failed_login(ctx, args[0], user);
        return Err(WRONG_PASSWORD);
    };
    ctx.caller.authenticated = true;
    ctx.caller.become_user(id, ctx.node);
    Ok(())
}

fn auth(ctx: &mut Ctx, args: Args) -> Outcome {
    let credentials = Credentials::parse(args, &ctx.node.config)?;
    authenticate(ctx, args, credentials)?;
    ctx.out.ok();
    Ok(())
}

fn hello(ctx: &mut Ctx, args: Args) -> Outcome {
    let Hello { protocol, credentials, name } = Hello::parse(args, ctx.out.protocol)?;
    if let Some(credentials) = credentials {
        authenticate(ctx, args, credentials)?;
    }
    if !ctx.caller.authenticated && !ctx.node.is_open() {
        return Err(Halt::fixed(
            "NOAUTH HELLO must be called with the client already authenticated, otherwise the \
             HELLO <proto> AUTH <user> <pass> option can be used to authenticate the client and \
             select the RESP protocol version at the same time",
        ));
    }
    if let Some(name) = name {
        lock(&ctx.caller.info.labels).name = name;
    }
    ctx.out.protocol = protocol;
    ctx.caller.update_info(protocol, ctx.node.now_ms);
    describe_server(ctx.out, ctx.caller.info.id.0, &[["mode", "standalone"], ["role", "master"]]);
    Ok(())
}

fn quit(ctx: &mut Ctx, _: Args) -> Outcome {
    ctx.caller.quitting = true;
    ctx.out.ok();
    Ok(())
}

fn reset(ctx: &mut Ctx, _: Args) -> Outcome {
    ctx.node.channels.forget(ctx.caller.info.id);
    pubsub::recount(ctx);
    let caller = &mut *ctx.caller;
    caller.discard_transaction();
    caller.db = 0;
    caller.replies = Replies::On;
    caller.become_user(User::DEFAULT_ID, ctx.node);
    caller.authenticated = ctx.node.is_open();
    caller.info.monitoring.set(false);
    lock(&caller.info.labels).name.clear();
    ctx.out.protocol = Protocol::Resp2;
    ctx.out.status("RESET");
    Ok(())
}
