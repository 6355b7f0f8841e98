//! The write-ahead log.

mod journal;

pub use journal::Journal;
