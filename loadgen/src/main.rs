//! `shuntd-loadgen`: puts a queue workload on a Redis-protocol server.
//!
//! It has two modes: a `scenario` accounts for every job, and `replay` sends prepared batches and
//! only counts. The other modules serve both.

mod control;
mod link;
mod options;
mod pacer;
mod poller;
mod replay;
mod report;
mod resp;
mod scenario;
mod skim;
mod tally;
mod timing;
mod tls;

use std::env;
use std::io::{self, Write};
use std::process::ExitCode;

use clap::Parser;
use nix::sys::resource::{Resource, getrlimit, setrlimit};

const EXIT_JOBS_WRONG: u8 = 1;
const EXIT_CANNOT_RUN: u8 = 2;

fn main() -> ExitCode {
    match run_and_print() {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::from(EXIT_JOBS_WRONG),
        Err(error) => {
            eprintln!("shuntd-loadgen: {error}");
            ExitCode::from(EXIT_CANNOT_RUN)
        }
    }
}

/// Returns whether every job was accounted for.
fn run_and_print() -> io::Result<bool> {
    let (_, most_files) = getrlimit(Resource::RLIMIT_NOFILE)?;
    setrlimit(Resource::RLIMIT_NOFILE, most_files, most_files)?;
    let (report, json) = if env::args_os().nth(1).is_some_and(|word| word == "replay") {
        let options = replay::Options::parse_from(env::args_os().skip(1));
        (replay::run(&options)?, options.common.json)
    } else {
        let options = scenario::Options::parse();
        let json = options.common.json;
        (scenario::run(options)?, json)
    };
    let text = if json { report.json() } else { report.table() };
    io::stdout().write_all(text.as_bytes())?;
    if report.is_client_bound {
        eprintln!("note: the load generator was the bottleneck; give it more --threads and cores");
    }
    for fault in &report.faults {
        eprintln!("FAILED: {fault}");
    }
    Ok(report.faults.is_empty())
}
