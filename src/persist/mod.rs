//! Turns the files of [`crate::log`] into a keyspace, and a keyspace into a checkpoint.
//!
//! Nothing here starts a thread, and only the pace of a checkpoint's writes depends on a clock: the
//! runtime and the simulator call it step by step.

mod backups;
mod check;
mod checkpointer;
mod convert;
mod files;
mod link;
mod load;
mod losses;
mod repair;
mod replay;
mod restore;
mod save;
mod saving;
mod schedule;
mod start;
mod stream;
mod tag;

pub use check::{CheckOptions, check};
pub use checkpointer::Checkpointer;
pub use convert::{add_checkpoint, replace_data};
pub use link::ServerLink;
pub use load::{Loaded, count_keys, load, restore_whole};
pub use replay::replay_strictly;
pub use save::CheckpointFile;
pub use saving::Saving;
pub use schedule::Schedule;
pub use start::{Recovery, connect};
