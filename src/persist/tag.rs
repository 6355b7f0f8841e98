//! The kinds of record in a checkpoint, and their other arguments.
//!
//! A record's first argument is its tag. The records of a value come first, and a [`KEY`] gives
//! the value its name. A number takes eight bytes, lowest first.

/// Name, and expiry time if it has one.
pub const KEY: &[u8] = b"k";
/// Bytes.
pub const STRING: &[u8] = b"s";
/// For each set of lease terms: queue, lease time, most deliveries or zero, dead-letter key.
pub const LIST_TERMS: &[u8] = b"t";
/// Packed elements.
pub const LIST_CHUNK: &[u8] = b"l";
/// Field, value.
pub const HASH_FIELD: &[u8] = b"h";
/// Member.
pub const SET_MEMBER: &[u8] = b"m";
/// Member, the bits of its score.
pub const ZSET_MEMBER: &[u8] = b"z";
/// The two numbers of an id, then fields and values.
pub const STREAM_ENTRY: &[u8] = b"x";
/// The last id, the highest deleted id, and the count of entries ever added.
pub const STREAM_END: &[u8] = b"X";
/// A delayed job of the next queue: due time, 1 if it returns on the right, deliveries, bytes.
pub const DELAYED: &[u8] = b"d";
/// A deduplication id of the next queue, and its expiry time.
pub const DEDUP_ID: &[u8] = b"i";
/// Name, counts of redelivered and dead jobs and, if it has settings: lease time, most
/// deliveries or zero, dead-letter key, length limit. A setting that is absent is empty.
pub const QUEUE: &[u8] = b"q";
