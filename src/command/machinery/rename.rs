//! `rename-command`: the names by which clients and scripts call the commands.
//!
//! Clients look commands up in a table of their own, so renaming costs a request nothing. The log,
//! tasks and wakes go on using the real names.

use std::collections::BTreeMap;

use crate::command::machinery::table::{Command, make_callable};
use crate::command::{Ctx, Outcome, commands, find};
use crate::config::Config;
use crate::resp::{ArgVec, Args};

/// Applies the `rename-command` directives, in order, for the life of the process. Call it before
/// any client is served. Returns a warning for each command that is not there to rename.
pub fn rename_commands(config: &Config) -> Result<Vec<String>, String> {
    let public = commands().iter().filter(|it| it.is_public() && !it.is_subcommand());
    let mut real_names = BTreeMap::from_iter(public.map(|it| (it.name, it.name)));
    let mut warnings = Vec::new();
    for (old, new) in &config.renames {
        match real_names.remove(&**old) {
            None => warnings.push(format!("rename-command: there is no command '{old}' here")),
            Some(_) if new.is_empty() => {}
            Some(real) => {
                if real_names.insert(new.clone().leak(), real).is_some() {
                    return Err(format!("rename-command: the new name of '{real}' is taken"));
                }
            }
        }
    }
    let new_names = BTreeMap::from_iter(real_names.into_iter().map(|(new, real)| (real, new)));
    make_callable(commands().iter().filter_map(|command| {
        let (real, subcommand) = command.name.split_at(command.first_word().len());
        Some(match *new_names.get(real)? {
            new if new == real => command.clone(),
            new => command.aliased([new, subcommand].concat().leak(), call_by_real_name),
        })
    }));
    Ok(warnings)
}

/// Handlers repeat their first argument in replies, in waits and in the log.
fn call_by_real_name(ctx: &mut Ctx, args: Args) -> Outcome {
    let real: &Command = &commands()[find(args)?.id];
    let mut args = ArgVec::from_slice(args);
    args[0] = real.first_word().as_bytes();
    let outcome = (real.handler)(ctx, &args);
    ctx.store.journal_as(&args);
    outcome
}
