//! The write-ahead log: its formats, and how each shard's log is written and synced.
//!
//! Nothing here knows what a command means. `docs/file-format.md` describes the files, and
//! [`crate::persist`] turns them back into a keyspace.

mod directory;
mod disk;
mod fault;
mod frame;
mod journal;
mod logs;
mod manifest;
mod merge;
mod reader;
mod record;
mod writer;

pub use directory::Directory;
pub use disk::{Disk, File};
pub use fault::{Fault, FaultKind};
pub use frame::{FILE_HEADER_BYTES, FileKind, Format, Frame};
pub use journal::{Journal, Position};
pub use logs::{Logs, OpenRound, Round, Segment};
pub use manifest::{Generation, MANIFEST, Manifest, Run, UNFINISHED, is_data_file};
pub use merge::{Dropped, Merged, merge};
pub use reader::{Found, Reader};
pub use record::{Record, Records, Time, put_varint, take_varint};
