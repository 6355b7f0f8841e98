//! The command line: the server, and the tools that come with it.

use std::ffi::OsString;
use std::io::{self, Write};
use std::process::ExitCode;

use clap::error::{ContextKind, ContextValue, ErrorKind};
use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches};
use shuntd::config::command_line::{self, Request, Sources};
use shuntd::config::{self, Loaded};
use shuntd::{group, import, persist};

const EXAMPLES: &str = "\
Examples:
  shuntd                                 Serve 127.0.0.1:6379, with the log in ./shuntd-data
  shuntd /etc/redis/redis.conf           Take the settings of a Redis installation
  shuntd --appendfsync always            Survive a power cut with nothing acknowledged lost
  shuntd --appendonly no --port 7000     Keep nothing on disk
  shuntd --http-port 9121                Add the dashboard and Prometheus metrics
  shuntd --queue 'jobs LEASE 30000'      Deliver a job again unless it is acknowledged in 30 s
  shuntd --bind '*' --requirepass-file /run/secrets/shuntd
  shuntd --members a:6379,b:6379,c:6379 --announce a:6379 --bind a --group-secret-file secret
  shuntd check ./shuntd-data             Verify the log and the checkpoint
  shuntd import --from redis://old-host --to redis://127.0.0.1
  shuntd import --from redis://old-host --to redis://127.0.0.1 --follow
  shuntd import --from dump.rdb --to redis://127.0.0.1

The password may also be given in SHUNTD_REQUIREPASS. A SIZE may end in k, kb, m, mb, g or gb.";

fn command_line() -> Command {
    let import = import::Options::augment_args(Command::new("import"))
        .about("Copy the keys of a Redis or of its dump to a running shuntd, and verify them");
    let check = persist::CheckOptions::augment_args(Command::new("check"))
        .about("Verify a data directory, or repair it");
    let leave = group::LeaveOptions::augment_args(Command::new("leave"))
        .about("Make a member a single server, when its group's majority is gone for good");
    let version = Arg::new("version").short('v').long("version");
    config::with_flags(Command::new("shuntd"))
        .about(env!("CARGO_PKG_DESCRIPTION"))
        .version(env!("CARGO_PKG_VERSION"))
        .disable_version_flag(true)
        .arg(version.action(ArgAction::Version).help("Print version"))
        .after_help(EXAMPLES)
        .args_conflicts_with_subcommands(true)
        .subcommand(check)
        .subcommand(import)
        .subcommand(leave)
}

fn options<T: FromArgMatches>(matches: &ArgMatches) -> T {
    T::from_arg_matches(matches).unwrap_or_else(|error| error.exit())
}

fn serve(sources: &Sources) -> Result<(), String> {
    let Loaded { config, mut warnings, .. } = config::load(sources, shuntd::command::catalog())?;
    warnings.extend(shuntd::command::rename_commands(&config)?);
    shuntd::command::check_configured_queues(&config)?;
    config::reports::start(&config)?;
    tracing::info!(pid = std::process::id(), "starting shuntd {}", env!("CARGO_PKG_VERSION"));
    for warning in warnings {
        tracing::warn!("{warning}");
    }
    let has_logfile = config.logfile.is_some();
    shuntd::runtime::serve(config).map_err(|error| {
        if has_logfile {
            tracing::error!("{error}");
        }
        error.to_string()
    })
}

/// Unlike `println!`, this lets a repair or an import go on after its reader has gone.
fn say(line: String) {
    writeln!(io::stdout(), "{line}").ok();
}

fn complain(line: String) {
    writeln!(io::stderr(), "{line}").ok();
}

/// A stray argument of a tool may be a URL with a password, and is not shown.
fn hide_stray_argument(mut error: clap::Error) -> clap::Error {
    let stray = error.get(ContextKind::InvalidArg).map(ToString::to_string).unwrap_or_default();
    let is_flag = stray.starts_with('-') && !stray.contains([' ', ':']);
    if error.kind() == ErrorKind::UnknownArgument && !is_flag {
        error.insert(ContextKind::InvalidArg, ContextValue::String("…".into()));
        error.remove(ContextKind::Suggested);
    }
    error
}

fn run_tool(command: Command) -> Result<(), String> {
    let matches = command.try_get_matches().unwrap_or_else(|it| hide_stray_argument(it).exit());
    match matches.subcommand() {
        Some(("import", matches)) => import::run(&options(matches), say, complain),
        Some(("check", matches)) => {
            group::check(&options(matches), say).map_err(|error| error.to_string())
        }
        Some(("leave", matches)) => {
            group::leave(&options(matches), say).map_err(|error| error.to_string())
        }
        _ => unreachable!("the first argument names a tool"),
    }
}

fn run(args: &[OsString]) -> Result<(), String> {
    let mut command = command_line();
    if args.first().is_some_and(|it| it == "help" || command.find_subcommand(it).is_some()) {
        return run_tool(command);
    }
    match command_line::parse(args)? {
        Request::Serve(sources) => return serve(&sources),
        Request::Help => drop(command.print_help()),
        Request::Version => say(command.render_version().trim_end().into()),
    }
    Ok(())
}

fn main() -> ExitCode {
    match run(&Vec::from_iter(std::env::args_os().skip(1))) {
        Ok(()) => ExitCode::SUCCESS,
        Err(reason) => {
            complain(format!("shuntd: {reason}"));
            ExitCode::FAILURE
        }
    }
}
