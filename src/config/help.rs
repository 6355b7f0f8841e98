//! Describes the flags for `--help`, by topic.

use clap::{Arg, ArgAction, Command};

use super::{Setting, topics};

/// Adds the configuration files and the flags to the help of a command line.
pub fn with_flags(command: Command) -> Command {
    let files = Arg::new("CONFIG_FILE").action(ArgAction::Append).help(
        "Settings in the syntax of redis.conf, or - for standard input; later files override \
         earlier ones, and flags override them all",
    );
    let flags = topics().flat_map(|(topic, rows)| rows.iter().map(move |row| flag(topic, row)));
    command.arg(files).args(flags)
}

fn flag(topic: &'static str, setting: &Setting) -> Arg {
    let help = match setting.shown_default().as_str() {
        "" => setting.help.to_owned(),
        default => format!("{} [default: {default}]", setting.help),
    };
    let flag = Arg::new(setting.name).long(setting.name).value_name(&setting.hint);
    let flag = flag.help(help).help_heading(topic);
    if setting.is_list { flag.num_args(1..) } else { flag }
}
