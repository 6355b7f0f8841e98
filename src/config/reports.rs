//! Sends the server's reports where `logfile` says, filtered by `loglevel`.

use std::fs::File;
use std::io;
use std::sync::OnceLock;

use tracing::level_filters::LevelFilter;
use tracing_subscriber::fmt::writer::BoxMakeWriter;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{Registry, fmt, reload};

use super::{Config, LogLevel};

static FILTER: OnceLock<reload::Handle<LevelFilter, Registry>> = OnceLock::new();

/// Starts reporting. Call it once.
pub fn start(config: &Config) -> Result<(), String> {
    let writer = match &config.logfile {
        None => BoxMakeWriter::new(io::stdout),
        Some(path) => {
            let file = File::options().create(true).append(true).open(path);
            BoxMakeWriter::new(file.map_err(|error| {
                let path = path.display();
                format!("cannot open {path}: {error}; --logfile '' reports to standard output")
            })?)
        }
    };
    let (filter, handle) = reload::Layer::new(filter_for(config.loglevel));
    let format = fmt::layer().with_target(false).log_internal_errors(false).with_writer(writer);
    tracing_subscriber::registry().with(filter).with(format).init();
    FILTER.get_or_init(|| handle);
    Ok(())
}

pub fn set_level(level: LogLevel) {
    if let Some(handle) = FILTER.get() {
        handle.reload(filter_for(level)).expect("the subscriber lives as long as the process");
    }
}

fn filter_for(level: LogLevel) -> LevelFilter {
    match level {
        LogLevel::Debug => LevelFilter::TRACE,
        LogLevel::Verbose => LevelFilter::DEBUG,
        LogLevel::Notice => LevelFilter::INFO,
        LogLevel::Warning => LevelFilter::WARN,
        LogLevel::Nothing => LevelFilter::OFF,
    }
}
