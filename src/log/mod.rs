//! The write-ahead log: its formats, and how each shard's log is written and synced.
//!
//! Nothing here knows what a command means. `docs/file-format.md` describes the files, and
//! [`crate::persist`] turns them back into a keyspace.

mod directory;
mod disk;
mod fault;
mod frame;
mod journal;
mod lock;
mod logs;
mod manifest;
mod merge;
mod outbox;
mod reader;
mod record;
mod reserve;
mod rewrite;
mod space;
mod writer;

use std::sync::{Mutex, MutexGuard};

pub use directory::Directory;
pub use disk::{Disk, File, Usage, is_full, put_in_place};
pub use fault::{Fault, FaultKind, Stray};
pub use frame::{FILE_HEADER_BYTES, FileKind, Format, Frame, HEADER_BYTES};
pub use journal::{Journal, Position};
pub use lock::LOCK;
pub use logs::{Logs, OpenRound, Round, Segment};
pub use manifest::{
    CheckpointId, Generation, MANIFEST, MEMBER_FRAME, Manifest, Run, UNFINISHED, is_data_file,
};
pub use merge::{Dropped, Merged, merge};
pub use outbox::{Outbox, Taken};
pub use reader::{Found, Reader};
pub use record::{Record, Records, Time, put_varint, take_varint};
pub use reserve::{RESERVE, Reserve};
pub use rewrite::Unsynced;
pub use space::{Outlook, Space};

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().expect("a panic stops the whole process")
}
