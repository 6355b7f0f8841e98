//! What can be wrong with a data directory, and where.

use std::{fmt, io};

use super::Format;

#[derive(Debug)]
pub struct Fault {
    pub path: String,
    pub kind: FaultKind,
}

#[derive(Debug)]
pub enum FaultKind {
    Missing,
    Damaged {
        offset: u64,
        what: &'static str,
    },
    NewerFormat(u32),
    /// A checkpoint that another data directory wrote, which the manifest does not list.
    Foreign,
    /// The data is sound, and uses this many databases, which is more than the server has.
    NeedsDatabases(usize),
    Io(io::Error),
}

impl Fault {
    pub fn io(path: String, error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::NotFound => Self { path, kind: FaultKind::Missing },
            _ => Self { path, kind: FaultKind::Io(error) },
        }
    }

    pub fn damaged(path: &str, offset: u64, what: &'static str) -> Self {
        Self { path: path.into(), kind: FaultKind::Damaged { offset, what } }
    }

    /// Whether data is gone for good, so that the only way on is without it.
    pub fn is_loss(&self) -> bool {
        matches!(self.kind, FaultKind::Missing | FaultKind::Damaged { .. })
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let path = &self.path;
        match &self.kind {
            FaultKind::Missing => write!(f, "{path} is missing"),
            FaultKind::Damaged { offset, what } => {
                write!(f, "{path} is damaged at offset {offset}: {what}")
            }
            FaultKind::NewerFormat(version) => write!(
                f,
                "{path} has format version {version} at offset 8, and this shuntd reads up to \
                 version {}: use a newer shuntd",
                Format::default() as u32
            ),
            FaultKind::Foreign => write!(
                f,
                "{path} comes from another data directory: move it out, or into an empty \
                 directory to restore it"
            ),
            FaultKind::NeedsDatabases(count) => write!(
                f,
                "{path} has data in database {}, which the `databases` setting leaves out. \
                 Nothing was changed; start with --databases {count} or more",
                count - 1
            ),
            FaultKind::Io(error) => write!(f, "{path}: {error}"),
        }
    }
}

impl std::error::Error for Fault {}
