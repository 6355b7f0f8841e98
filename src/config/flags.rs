//! Makes a flag of each setting.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use clap::{Arg, ArgAction, ArgMatches, Command, value_parser};

use super::file::Directive;
use super::table::OLD_WORDS;
use super::{Setting, settings};
use crate::resp::OwnedArgs;

const FILE: &str = "CONFIG_FILE";

/// Adds the configuration file and the flags to a command line.
pub fn with_flags(command: Command) -> Command {
    let file = Arg::new(FILE).value_parser(value_parser!(PathBuf));
    let file = file.help("Settings in the syntax of redis.conf; flags override them");
    command.arg(file).args(settings().iter().map(flag))
}

/// Joins the addresses after `--bind` into one word, or an optional one such as `-::1` would be
/// taken for a flag.
pub fn join_addresses(words: impl IntoIterator<Item = OsString>) -> Vec<OsString> {
    let mut joined: Vec<OsString> = Vec::new();
    for word in words {
        match &mut joined[..] {
            _ if word.as_bytes().starts_with(b"--") => joined.push(word),
            [.., flag, addresses] if flag == "--bind" => addresses.extend([" ".as_ref(), &*word]),
            [.., flag] if flag == "--bind" => joined.push(OsString::from_iter([" ".into(), word])),
            _ => joined.push(word),
        }
    }
    joined
}

fn flag(setting: &Setting) -> Arg {
    let help = match setting.shown_default().as_str() {
        "" => setting.help.to_owned(),
        default => format!("{} [default: {default}]", setting.help),
    };
    let old_names = OLD_WORDS.iter().map(|(old, new)| setting.name.replace(new, old));
    let flag = Arg::new(setting.name)
        .long(setting.name)
        .aliases(old_names.filter(|old_name| old_name != setting.name))
        .value_name(&setting.hint)
        .value_parser(value_parser!(OsString))
        .action(ArgAction::Append)
        .help(help)
        .hide(!setting.has_effect());
    if setting.is_list || !setting.has_effect() {
        flag.num_args(1..).allow_negative_numbers(true)
    } else {
        flag.allow_hyphen_values(true)
    }
}

pub fn file(matches: &ArgMatches) -> Option<&PathBuf> {
    matches.get_one(FILE)
}

pub fn directives(matches: &ArgMatches) -> Vec<Directive> {
    let mut directives = Vec::new();
    for setting in settings() {
        for values in matches.get_occurrences::<OsString>(setting.name).into_iter().flatten() {
            let mut words = OwnedArgs::new(&[setting.name.as_bytes()]);
            values.for_each(|value| words.push(value.as_bytes()));
            directives.push(Directive { origin: "command line".into(), words });
        }
    }
    directives
}
