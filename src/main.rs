//! The command line.

use std::process::ExitCode;

use shuntd::{config, runtime};

fn main() -> ExitCode {
    match run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(message) => {
            eprintln!("shuntd: {message}");
            ExitCode::FAILURE
        }
    }
}

fn run() -> Result<(), String> {
    let loaded = config::load(&config::with_flags(clap::Command::new("shuntd")).get_matches())?;
    config::logging::start(&loaded.config)?;
    loaded.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    runtime::serve(loaded.config).map_err(|error| error.to_string())
}
