//! COMMAND: the command table as clients and proxies read it.

use crate::command::families::keys::glob::Glob;
use crate::command::machinery::spec::Positions;
use crate::command::machinery::table::{callable, called};
use crate::command::{Arg, Command, Ctx, Flags, Halt, Keys, Outcome, Spec, find};
use crate::resp::{Args, Reply};

const FLAG_NAMES: [(Flags, &str); 11] = [
    (Flags::WRITE, "write"),
    (Flags::READONLY, "readonly"),
    (Flags::GROWS, "denyoom"),
    (Flags::ADMIN, "admin"),
    (Flags::NO_SCRIPT, "noscript"),
    (Flags::BLOCKING, "blocking"),
    (Flags::WHILE_LOADING, "loading"),
    (Flags::FAST, "fast"),
    (Flags::BEFORE_AUTH, "no_auth"),
    (Flags::NO_MULTI, "no_multi"),
    (Flags::WHILE_BUSY, "allow_busy"),
];

pub fn specs() -> Vec<Spec> {
    let flags = Flags::WHILE_LOADING;
    vec![
        Spec::new("command", -1, flags, info).doc("", "Describes every command."),
        Spec::new("command|count", 2, flags, count).doc("", "Counts the commands."),
        Spec::new("command|info", -2, flags, info)
            .doc("[name ...]", "The arity, flags and key positions of commands."),
        Spec::new("command|docs", -2, flags, docs)
            .doc("[name ...]", "The syntax and summary of commands."),
        Spec::new("command|list", -2, flags, list)
            .doc("[FILTERBY PATTERN pattern|ACLCAT category|MODULE name]", "Names the commands."),
        Spec::new("command|getkeys", -3, flags, getkeys)
            .doc("command [arg ...]", "The keys that a call names."),
    ]
}

fn top_level() -> impl Iterator<Item = &'static Command> {
    callable().iter().filter(|command| !command.is_subcommand())
}

/// The commands named after the subcommand, or all of them.
fn chosen(args: Args) -> Vec<Option<&'static Command>> {
    match args {
        [_, _, names @ ..] if !names.is_empty() => {
            names.iter().map(|name| called(&[name])).collect()
        }
        _ => top_level().map(Some).collect(),
    }
}

fn count(ctx: &mut Ctx, _: Args) -> Outcome {
    ctx.out.count(top_level().count());
    Ok(())
}

fn info(ctx: &mut Ctx, args: Args) -> Outcome {
    let chosen = chosen(args);
    ctx.out.array(chosen.len());
    for command in chosen {
        match command {
            Some(command) => write_info(ctx.out, command),
            None => ctx.out.null(),
        }
    }
    Ok(())
}

fn categories(command: &Command) -> Vec<String> {
    command.categories().map(|name| format!("@{name}")).collect()
}

fn write_info(out: &mut Reply, command: &Command) {
    let held = FLAG_NAMES.iter().filter(|(flag, _)| command.has(*flag));
    let mut flags = Vec::from_iter(held.map(|(_, name)| *name));
    flags.extend(matches!(command.keys, Keys::Custom(_)).then_some("movablekeys"));
    let key_range = match command.keys {
        Keys::Range { first, last, step } => [first as i64, last as i64, step as i64],
        Keys::None | Keys::Custom(_) => [0; 3],
    };
    out.array(10);
    out.bulk(command.name);
    out.int(command.arity.into());
    write_statuses(out, &flags);
    key_range.into_iter().for_each(|number| out.int(number));
    write_statuses(out, &categories(command));
    // Tips and key specifications guide cluster clients, and there is no cluster.
    out.set(0);
    out.set(0);
    out.array(command.subcommands().count());
    command.subcommands().for_each(|subcommand| write_info(out, subcommand));
}

fn write_statuses(out: &mut Reply, words: &[impl AsRef<[u8]>]) {
    out.set(words.len());
    words.iter().for_each(|word| out.status(word));
}

fn docs(ctx: &mut Ctx, args: Args) -> Outcome {
    write_docs(ctx.out, chosen(args).into_iter().flatten().collect());
    Ok(())
}

fn write_docs(out: &mut Reply, commands: Vec<&Command>) {
    out.map(commands.len());
    for command in commands {
        let has_arguments = !command.syntax.is_empty();
        out.bulk(command.name);
        out.map(3 + usize::from(has_arguments) + usize::from(command.is_container));
        for word in ["summary", command.summary, "since", "0.1.0", "group", command.family] {
            out.bulk(word);
        }
        if has_arguments {
            // The whole syntax as one argument, which is how redis-cli then shows it.
            out.bulk("arguments");
            out.array(1);
            out.map(3);
            for word in ["name", command.syntax, "type", "string", "display_text", command.syntax] {
                out.bulk(word);
            }
        }
        if command.is_container {
            out.bulk("subcommands");
            write_docs(out, command.subcommands().collect());
        }
    }
}

fn list(ctx: &mut Ctx, args: Args) -> Outcome {
    let mut listed: Vec<&Command> = callable().iter().collect();
    match args[2..] {
        [] => {}
        [option, kind, value] if option.is("filterby") => {
            let value = value.to_ascii_lowercase();
            let is_category = |name: &str| name.as_bytes() == value;
            match &kind.to_ascii_lowercase()[..] {
                b"pattern" => {
                    let glob = Glob::new(&value, &ctx.node.config)?;
                    listed.retain(|command| glob.matches(command.name.as_bytes()));
                }
                b"aclcat" => listed.retain(|command| command.categories().any(is_category)),
                b"module" => listed.clear(),
                _ => return Err(Halt::SYNTAX),
            }
        }
        _ => return Err(Halt::SYNTAX),
    }
    ctx.out.bulks(listed.iter().map(|command| command.name));
    Ok(())
}

fn getkeys(ctx: &mut Ctx, args: Args) -> Outcome {
    let call = &args[2..];
    let command = find(call).map_err(|_| Halt::fixed("ERR Invalid command specified"))?;
    if matches!(command.keys, Keys::None) {
        return Err(Halt::fixed("ERR The command has no key arguments"));
    }
    if !command.accepts(call.len()) {
        return Err(Halt::fixed("ERR Invalid number of arguments specified for command"));
    }
    let mut positions = Positions::new();
    command.keys.for_each(call, |at| positions.push(at));
    ctx.out.bulks(positions.iter().map(|at| call[*at]));
    Ok(())
}
