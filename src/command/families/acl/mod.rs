//! ACL: here the subcommands that look, and in `change` those that change users.

mod change;

use crate::acl::Selector;
use crate::command::machinery::categories::categories;
use crate::command::{Arg, Ctx, Flags, Halt, Outcome, Spec, commands, find, rights};
use crate::control::{Control, DenialEntry, lock};
use crate::resp::{Args, Reply};

const GENPASS_MAX_BITS: i64 = 4096;

pub fn specs() -> Vec<Spec> {
    let own = Flags::NO_SCRIPT | Flags::WHILE_LOADING;
    let admin = own | Flags::ADMIN;
    let looking = vec![
        Spec::new("acl|whoami", 2, own, whoami).doc("", "The connection's user."),
        Spec::new("acl|cat", -2, own, cat)
            .doc("[category]", "Names the categories, or the commands in one."),
        Spec::new("acl|genpass", -2, own, genpass).doc("[bits]", "Makes a random password."),
        Spec::new("acl|users", 2, admin, users).doc("", "Names the users."),
        Spec::new("acl|list", 2, admin, list).doc("", "Gives each user's rules."),
        Spec::new("acl|getuser", 3, admin, getuser).doc("user", "Describes a user."),
        Spec::new("acl|dryrun", -4, admin, dryrun)
            .doc("user command [arg ...]", "Says whether a user may make a call."),
        Spec::new("acl|log", -2, admin, log).doc("[count|RESET]", "The latest refusals."),
    ];
    [looking, change::specs()].concat()
}

fn whoami(ctx: &mut Ctx, _: Args) -> Outcome {
    ctx.out.bulk_or_null(ctx.node.user_of(&ctx.caller.info).map(|user| &user.name));
    Ok(())
}

fn cat(ctx: &mut Ctx, args: Args) -> Outcome {
    match args[2..] {
        [] => ctx.out.bulks(categories()),
        [name] => {
            let unknown =
                || Halt::quoting("ERR Unknown category '", &name[..name.len().min(128)], "'");
            let category = categories().find(|it| name.is(it)).ok_or_else(unknown)?;
            let public = commands().iter().filter(|it| it.is_public());
            let members = public.filter(|it| it.categories().any(|other| other == category));
            ctx.out.bulks(members.map(|it| it.name));
        }
        _ => return Err(Halt::subcommand_syntax(args)),
    }
    Ok(())
}

fn genpass(ctx: &mut Ctx, args: Args) -> Outcome {
    let bits = match args[2..] {
        [] => 256,
        [bits] => bits.int()?,
        _ => return Err(Halt::subcommand_syntax(args)),
    };
    if !(1..=GENPASS_MAX_BITS).contains(&bits) {
        return Err(Halt::error(format!(
            "ERR ACL GENPASS argument must be the number of bits for the output password, a \
             positive number up to {GENPASS_MAX_BITS}"
        )));
    }
    let mut digits = vec![0; (bits as usize).div_ceil(4)];
    getrandom::fill(&mut digits).expect("Linux has random numbers");
    digits.iter_mut().for_each(|digit| *digit = b"0123456789abcdef"[usize::from(*digit % 16)]);
    ctx.out.bulk(digits);
    Ok(())
}

fn users(ctx: &mut Ctx, _: Args) -> Outcome {
    ctx.out.bulks(ctx.node.config.users.iter().map(|user| &user.name));
    Ok(())
}

fn list(ctx: &mut Ctx, _: Args) -> Outcome {
    ctx.out.bulks(ctx.node.config.users.iter().map(|user| user.line()));
    Ok(())
}

fn getuser(ctx: &mut Ctx, args: Args) -> Outcome {
    let out = &mut *ctx.out;
    let Some(user) = ctx.node.config.users.named(args[2]) else {
        out.null();
        return Ok(());
    };
    let (flags, (first, others)) = (user.flags(), user.selectors().split_at(1));
    out.map(6);
    out.bulk("flags");
    out.set(flags.len());
    flags.iter().for_each(|flag| out.bulk(flag));
    out.bulk("passwords");
    out.bulks(user.hashes());
    write_selector(out, &first[0]);
    out.bulk("selectors");
    out.array(others.len());
    for selector in others {
        out.map(3);
        write_selector(out, selector);
    }
    Ok(())
}

fn write_selector(out: &mut Reply, it: &Selector) {
    let parts = [it.command_rules(), it.key_rules(), it.channel_rules()];
    for (name, rules) in ["commands", "keys", "channels"].iter().zip(parts) {
        out.bulk(name);
        out.bulk(rules.join(&b' '));
    }
}

fn dryrun(ctx: &mut Ctx, args: Args) -> Outcome {
    let (user, call) = (ctx.node.config.users.named(args[2]), &args[3..]);
    let user = user.ok_or_else(|| Halt::quoting("ERR User '", args[2], "' not found"))?;
    let command = find(call).map_err(|_| Halt::quoting("ERR Command '", call[0], "' not found"))?;
    if !command.accepts(call.len()) {
        return Err(Halt::arity(command.name));
    }
    match rights::lack(user, command, call) {
        Some(lack) => ctx.out.bulk(lack.full_text(user, command, call)),
        None => ctx.out.ok(),
    }
    Ok(())
}

fn log(ctx: &mut Ctx, args: Args) -> Outcome {
    show_log(ctx.out, &ctx.node.control, args, ctx.store.now_ms)
}

/// Runs a call of ACL LOG.
pub fn show_log(out: &mut Reply, control: &Control, args: Args, now_ms: u64) -> Outcome {
    let entries = &mut lock(&control.denials).entries;
    let count = match args[2..] {
        [] => 10,
        [word] if word.is("reset") => {
            entries.clear();
            out.ok();
            return Ok(());
        }
        [count] => count.int()?.max(0) as usize,
        _ => return Err(Halt::subcommand_syntax(args)),
    };
    out.array(count.min(entries.len()));
    entries.iter().take(count).for_each(|entry| write_entry(out, entry, now_ms));
    Ok(())
}

fn write_entry(out: &mut Reply, entry: &DenialEntry, now_ms: u64) {
    let DenialEntry { id, denial, count, first_ms, last_ms, client } = entry;
    out.map(10);
    out.bulk("count");
    out.int(*count as i64);
    for (name, text) in [
        ("reason", denial.reason.as_bytes()),
        ("context", denial.context.as_bytes()),
        ("object", &denial.object),
        ("username", &denial.user),
    ] {
        out.bulk(name);
        out.bulk(text);
    }
    out.bulk("age-seconds");
    out.double(now_ms.saturating_sub(*last_ms) as f64 / 1000.0);
    out.bulk("client-info");
    out.bulk(client);
    for (name, number) in
        [("entry-id", id), ("timestamp-created", first_ms), ("timestamp-last-updated", last_ms)]
    {
        out.bulk(name);
        out.int(*number as i64);
    }
}
