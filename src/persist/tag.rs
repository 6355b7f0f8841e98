//! The kinds of record in a checkpoint, and their other arguments.
//!
//! A record's first argument is its tag. The records of a value come first, and a [`KEY`] gives
//! the value its name. A number takes eight bytes, lowest first.

/// Name, and expiry time if it has one.
pub const KEY: &[u8] = b"k";
/// Bytes.
pub const STRING: &[u8] = b"s";
/// For each set of lease terms: queue, lease time, most deliveries or zero, dead-letter key, and
/// from version 2 on the first and the longest backoff, or zeros.
pub const LIST_TERMS: &[u8] = b"t";
/// Packed elements.
pub const LIST_CHUNK: &[u8] = b"l";
/// When the elements of the chunks before it arrived.
pub const LIST_ARRIVALS: &[u8] = b"a";
/// Field, value.
pub const HASH_FIELD: &[u8] = b"h";
/// Member.
pub const SET_MEMBER: &[u8] = b"m";
/// Member, the bits of its score.
pub const ZSET_MEMBER: &[u8] = b"z";
/// The two numbers of an id, then fields and values.
pub const STREAM_ENTRY: &[u8] = b"x";
/// The same, for an entry that starts a batch.
pub const STREAM_BATCH: &[u8] = b"b";
/// The last id, the highest deleted id, and the count of entries ever added.
pub const STREAM_END: &[u8] = b"X";
/// Name, the last id delivered, and the count of entries read, which is empty if unknown.
pub const GROUP: &[u8] = b"g";
/// Group, name, when it was last seen, and when it was last active, which is empty if never.
pub const CONSUMER: &[u8] = b"c";
/// Group, consumer, the entry's id, and the time and count of its deliveries.
pub const PENDING: &[u8] = b"p";
pub const OF_STREAM: [&[u8]; 6] =
    [STREAM_ENTRY, STREAM_BATCH, STREAM_END, GROUP, CONSUMER, PENDING];
/// A delayed job of the next queue: due time, 1 if it returns on the right, deliveries, bytes.
pub const DELAYED: &[u8] = b"d";
/// A deduplication id of the next queue, and its expiry time.
pub const DEDUP_ID: &[u8] = b"i";
/// The next queue is paused.
pub const PAUSED: &[u8] = b"P";
/// Name, counts of redelivered and dead jobs and, if it has settings: lease time, most
/// deliveries or zero, dead-letter key, length limit, and from version 2 on the backoff as in
/// [`LIST_TERMS`]. A lease time or a limit that is absent is empty.
pub const QUEUE: &[u8] = b"q";
