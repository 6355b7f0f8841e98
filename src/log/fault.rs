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
    /// A file that may be a backup, which a start would have to ignore or remove.
    Stray(Stray),
    /// The directory belongs to a member of a group.
    Member,
    /// The data is sound, and uses this many databases, which is more than the server has.
    NeedsDatabases(usize),
    Io(io::Error),
}

#[derive(Debug)]
pub enum Stray {
    /// A checkpoint that the manifest does not list.
    Unlisted,
    /// A checkpoint with the name of the one that the manifest lists.
    Substituted,
    /// A checkpoint in a directory without data, under a name that is not loaded.
    Renamed,
    /// One of several checkpoints, without a manifest.
    OneOfMany,
    /// A log with writes that came after all that the manifest lists.
    LaterLog,
}

impl fmt::Display for Stray {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        const RESTORE: &str = "To restore it, put it alone in an empty directory and start there";
        let (what, remedy, otherwise) = match self {
            Self::Unlisted => (
                "is not part of this directory's data, and may be a backup",
                RESTORE,
                "To go on with this directory's data, move it out",
            ),
            Self::Substituted => (
                "is not the checkpoint that this directory's logs follow, and may be a backup",
                RESTORE,
                "To go on with this directory's data, put the original back",
            ),
            Self::Renamed => (
                "looks like a checkpoint, but is not loaded under that name",
                "To restore it, name it shuntd-00000001.checkpoint, uncompressed",
                "To start empty, move it out",
            ),
            Self::OneOfMany => (
                "is one of several checkpoints in a directory without a manifest",
                RESTORE,
                "`shuntd check` verifies them all",
            ),
            Self::LaterLog => (
                "holds writes that are later than the manifest",
                "To restore a copy of a directory, put it in an empty one and start there",
                "To go on without those writes, move it out",
            ),
        };
        write!(f, "{what}. Nothing was changed. {remedy}. {otherwise}")
    }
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
            FaultKind::Stray(stray) => write!(f, "{path} {stray}"),
            FaultKind::Member => write!(
                f,
                "{path} belongs to a member of a group. Nothing was changed; start it with \
                 --members, or, if the group's majority is gone for good, run `shuntd leave`"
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
