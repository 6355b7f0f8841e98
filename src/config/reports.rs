//! Sends the server's reports where `logfile` says, filtered by `loglevel`.

use std::fs::{self, File, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock};

use tracing::level_filters::LevelFilter;
use tracing_subscriber::fmt::writer::BoxMakeWriter;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{Registry, fmt, reload};

use super::{Config, LogLevel};

static FILTER: OnceLock<reload::Handle<LevelFilter, Registry>> = OnceLock::new();
static LOGFILE: OnceLock<LogFile> = OnceLock::new();

/// Follows its path, because tools that rotate Redis's logs send no signal.
struct LogFile {
    path: PathBuf,
    file: Mutex<Arc<File>>,
}

impl LogFile {
    fn open(path: &Path) -> io::Result<Arc<File>> {
        File::options().create(true).append(true).open(path).map(Arc::new)
    }

    /// The file that has the path now. If that cannot be opened, the old one goes on serving.
    fn current(&self) -> Arc<File> {
        let mut file = self.file.lock().expect("a panic stops the whole process");
        let identity = |found: io::Result<Metadata>| found.ok().map(|it| (it.dev(), it.ino()));
        if identity(fs::metadata(&self.path)) != identity(file.metadata())
            && let Ok(reopened) = Self::open(&self.path)
        {
            *file = reopened;
        }
        file.clone()
    }
}

/// Starts reporting. Call it once.
pub fn start(config: &Config) -> Result<(), String> {
    let writer = match &config.logfile {
        None => BoxMakeWriter::new(io::stdout),
        Some(path) => {
            let file = LogFile::open(path).map_err(|error| {
                let path = path.display();
                format!("cannot open {path}: {error}; --logfile '' reports to standard output")
            })?;
            let logfile = LOGFILE.get_or_init(|| LogFile { path: path.clone(), file: file.into() });
            BoxMakeWriter::new(|| logfile.current())
        }
    };
    let (filter, handle) = reload::Layer::new(filter_for(config.loglevel));
    let format = fmt::layer().with_target(false).log_internal_errors(false).with_writer(writer);
    tracing_subscriber::registry().with(filter).with(format).init();
    FILTER.get_or_init(|| handle);
    Ok(())
}

/// Lets go of a `logfile` that has been rotated, without waiting for the next report.
pub fn reopen() {
    LOGFILE.get().map(LogFile::current);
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
