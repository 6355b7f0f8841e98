//! `shuntd-loadgen`: puts a queue workload on a Redis-protocol server and accounts for every job.
//!
//! `options` becomes a `plan`; `run` takes it through its phases; each thread's `driver` moves
//! bytes for connections that play a `role`; `audit` then looks for every job in the `ledger`.

mod audit;
mod control;
mod driver;
mod job;
mod keys;
mod ledger;
mod link;
mod options;
mod pacer;
mod plan;
mod report;
mod resp;
mod role;
mod run;
mod stage;
mod tally;
mod worker;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::Parser;

const EXIT_JOBS_WRONG: u8 = 1;
const EXIT_CANNOT_RUN: u8 = 2;

fn main() -> ExitCode {
    match run_and_print(options::Options::parse()) {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::from(EXIT_JOBS_WRONG),
        Err(error) => {
            eprintln!("shuntd-loadgen: {error}");
            ExitCode::from(EXIT_CANNOT_RUN)
        }
    }
}

/// Returns whether every job was accounted for.
fn run_and_print(options: options::Options) -> io::Result<bool> {
    let plan = plan::Plan::new(options).map_err(io::Error::other)?;
    let report = run::run(&plan)?;
    let text = if plan.options.json { report.json() } else { report.table() };
    io::stdout().write_all(text.as_bytes())?;
    if report.is_client_bound() {
        eprintln!("note: the load generator was the bottleneck; give it more --threads and cores");
    }
    let faults = report.account.faults();
    for fault in &faults {
        eprintln!("FAILED: {fault}");
    }
    Ok(faults.is_empty())
}
