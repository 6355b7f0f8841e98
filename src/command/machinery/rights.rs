//! Decides whether a user may make a call, and records each refusal for ACL LOG.

use crate::acl::{KeyRights, Selector, User};
use crate::command::families::connection::client::describe;
use crate::command::machinery::demands::Others;
use crate::command::{Arg, Caller, Command, Ctx, Flags, Halt, Outcome, named};
use crate::control::{Control, Denial, lock};
use crate::resp::Args;

/// How much of a name ACL LOG keeps.
const LOGGED_BYTES: usize = 1024;

/// What a user lacks, with its place in the arguments. Of several selectors' reasons, the
/// greatest is given.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Lack {
    Command,
    Key(usize),
    Channel(usize),
}

/// Where a call is made, which decides the words of its refusal.
#[derive(Clone, Copy)]
pub enum Place {
    Client,
    Exec,
    Script,
}

impl Lack {
    /// The reason, without the name of the key or channel.
    pub fn text(self, user: &User, command: &Command) -> Vec<u8> {
        match self {
            Self::Command => self.full_text(user, command, &[]),
            Self::Key(_) => "No permissions to access a key".into(),
            Self::Channel(_) => "No permissions to access a channel".into(),
        }
    }

    pub fn full_text(self, user: &User, command: &Command, args: Args) -> Vec<u8> {
        let verb = if self == Self::Command { "run" } else { "access" };
        let (kind, object) = self.object(command, args);
        let middle = format!(" has no permissions to {verb} the '");
        [b"User ", &user.name[..], middle.as_bytes(), object, b"' ", kind.as_bytes()].concat()
    }

    fn object<'a>(self, command: &Command, args: Args<'a>) -> (&'static str, &'a [u8]) {
        match self {
            Self::Command => ("command", command.name.as_bytes()),
            Self::Key(at) => ("key", args[at]),
            Self::Channel(at) => ("channel", args[at]),
        }
    }
}

/// What the user lacks for a call with a valid number of arguments.
pub fn lack(user: &User, command: &Command, args: Args) -> Option<Lack> {
    let mut greatest = Lack::Command;
    for selector in user.selectors() {
        greatest = greatest.max(lack_in(selector, command, args)?);
    }
    Some(greatest)
}

/// Whether the user may make this call, which uses its command's real name.
pub fn may_run(user: &User, args: Args) -> bool {
    let command = named(&args[..1]).and_then(|it| match it.is_container {
        true => named(args.get(..2)?),
        false => Some(it),
    });
    command.is_some_and(|it| it.accepts(args.len()) && lack(user, it, args).is_none())
}

#[inline(always)]
fn lack_in(selector: &Selector, command: &Command, args: Args) -> Option<Lack> {
    if !selector.allows_command(command.id, args) && !command.has(Flags::BEFORE_AUTH) {
        return Some(Lack::Command);
    }
    let lack = command.keys.find(
        args,
        #[inline(always)]
        move |at| !selector.allows_key(args[at], || (command.demands.on_key)(args, at)),
    );
    let lack = lack.map(Lack::Key);
    match command.demands.others {
        Others::None => lack,
        others => lack.or_else(|| lack_among(others, selector, args)),
    }
}

#[inline(never)]
fn lack_among(others: Others, selector: &Selector, args: Args) -> Option<Lack> {
    let mut places = 1..args.len();
    let is_closed = |at: &usize| !selector.allows_channel(args[*at]);
    match others {
        Others::None => None,
        Others::FirstChannel => places.next().filter(is_closed).map(Lack::Channel),
        Others::Channels => places.find(is_closed).map(Lack::Channel),
        Others::ChannelPatterns => {
            places.find(|at| !selector.allows_channel_pattern(args[*at])).map(Lack::Channel)
        }
        Others::DeadLetter => {
            let at = places.skip(2).find(|at| args[at - 1].is("deadletter"))?;
            (!selector.allows_key(args[at], || KeyRights::WRITE)).then_some(Lack::Key(at))
        }
    }
}

/// Refuses a call that its caller may not make.
#[inline(always)]
pub fn check(ctx: &mut Ctx, command: &Command, args: Args, place: Place) -> Outcome {
    match &ctx.caller.confined {
        Some(user) if !first_selector_allows(user, command, args) => {
            check_fully(ctx, command, args, place)
        }
        _ => Ok(()),
    }
}

#[inline(never)]
fn first_selector_allows(user: &User, command: &Command, args: Args) -> bool {
    lack_in(&user.selectors()[0], command, args).is_none()
}

#[cold]
fn check_fully(ctx: &mut Ctx, command: &Command, args: Args, place: Place) -> Outcome {
    match ctx.caller.confined.as_ref().and_then(|user| lack(user, command, args)) {
        None => Ok(()),
        Some(lack) => Err(refuse(ctx, lack, command, args, place)),
    }
}

/// Whether a selector that allows the running call, whose arguments these are, passes `test` too.
pub fn allows(caller: &Caller, args: Args, test: impl Fn(&Selector) -> bool) -> bool {
    caller.confined.as_ref().is_none_or(|user| {
        let command = named(&args[..1]).expect("a handler gets the real name");
        user.selectors().iter().any(|it| test(it) && lack_in(it, command, args).is_none())
    })
}

/// Whether the running call may use a key that it does not name.
pub fn allows_key(caller: &Caller, args: Args, key: &[u8], needed: KeyRights) -> bool {
    allows(caller, args, |selector| selector.allows_key(key, || needed))
}

/// Refuses the running call unless it may use a key that it does not name. It must not have
/// changed anything yet.
pub fn check_key(ctx: &mut Ctx, args: Args, key: &[u8], needed: KeyRights) -> Outcome {
    if allows_key(ctx.caller, args, key, needed) {
        return Ok(());
    }
    let command = named(&args[..1]).expect("a handler gets the real name");
    let place = if ctx.caller.in_script { Place::Script } else { Place::Client };
    Err(refuse(ctx, Lack::Key(0), command, &[key], place))
}

#[cold]
fn refuse(ctx: &mut Ctx, lack: Lack, command: &Command, args: Args, place: Place) -> Halt {
    if ctx.guard.as_mut().is_some_and(|guard| !guard.admits_record()) {
        return Halt::Retry;
    }
    let user = ctx.caller.confined.clone().expect("only a confined user lacks a right");
    let (context, text) = match place {
        Place::Client => (context_of(ctx.caller), [b"NOPERM ".into(), lack.text(&user, command)]),
        Place::Script => {
            ("lua", [b"ERR ACL failure in script: ".into(), lack.text(&user, command)])
        }
        Place::Exec => {
            let start = "NOPERM ACLs rules changed between the moment the transaction was \
                accumulated and the EXEC call. This command is no longer allowed for the following \
                reason: no permission to ";
            let end = match lack {
                Lack::Command => "execute the command or subcommand",
                Lack::Key(_) => "touch the specified keys",
                Lack::Channel(_) => "access one of the channels used as arguments",
            };
            ("multi", [start.into(), end.into()])
        }
    };
    let (reason, object) = lack.object(command, args);
    record(ctx, reason, context, object, &user.name);
    Halt::error(text.concat())
}

fn context_of(caller: &Caller) -> &'static str {
    if caller.transaction.is_some() { "multi" } else { "toplevel" }
}

/// Records a wrong name or password, given to `command`.
#[cold]
pub fn record_failed_login(ctx: &Ctx, command: &[u8], user: &[u8]) {
    record(ctx, "auth", context_of(ctx.caller), command, user);
}

fn record(ctx: &Ctx, reason: &'static str, context: &'static str, object: &[u8], user: &[u8]) {
    ctx.caller.update_info(ctx.out.protocol, ctx.node.now_ms);
    let denial = Denial { reason, context, object: object.into(), user: user.into() };
    record_denial(&ctx.node.control, denial, &describe(ctx, &ctx.caller.info), ctx.store.now_ms);
}

/// Counts a refusal on any port, and adds it to ACL LOG. `client` is a line of CLIENT LIST.
pub fn record_denial(control: &Control, mut denial: Denial, client: &str, unix_ms: u64) {
    for name in [&mut denial.object, &mut denial.user] {
        name.truncate(LOGGED_BYTES);
        name.shrink_to_fit();
    }
    let most = control.config().acllog_max_len;
    // Every thread counts on the first shard, and this lock makes them one writer at a time.
    let (mut denials, stats) = (lock(&control.denials), &control.stats[0]);
    let counter = match denial.reason {
        "command" => &stats.denied_commands,
        "key" => &stats.denied_keys,
        "channel" => &stats.denied_channels,
        _ => &stats.failed_logins,
    };
    counter.add(1);
    denials.add(denial, client.trim_end().into(), unix_ms, most);
}
