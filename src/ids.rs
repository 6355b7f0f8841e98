//! Identifiers that every layer shares, and the rule that gives each key its slice.

use std::hash::{BuildHasher, Hasher};

use ahash::RandomState;

/// The most that the `databases` setting may be.
pub const MAX_DATABASES: usize = 1 << 16;

/// A shard's number, from zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ShardId(pub u16);

impl ShardId {
    /// The shard that is always in use. It deals the slices, and runs pub/sub and the commands
    /// over the whole keyspace.
    pub const HUB: Self = Self(0);

    /// The owner of `key` while packing is off.
    pub fn owning(key: &[u8], shards: usize) -> Self {
        Self(slice_of(key, shards) as u16)
    }

    pub fn all(shards: usize) -> impl Iterator<Item = Self> {
        (0..shards as u16).map(Self)
    }

    #[inline]
    pub fn index(self) -> usize {
        usize::from(self.0)
    }
}

/// How many slices the keyspace has. With several to a shard, busy ones can be parted.
pub fn slice_count(shards: usize) -> usize {
    if shards == 1 { 1 } else { shards * (32 / shards).clamp(2, 8) }
}

/// The slice of `key`, by the hash of its tag.
#[inline]
pub fn slice_of(key: &[u8], slices: usize) -> usize {
    // Fixed seeds keep a key in the same slice from one run to the next.
    const ROUTING: RandomState = RandomState::with_seeds(1, 2, 3, 4);
    let mut hasher = ROUTING.build_hasher();
    hasher.write(hash_tag(key));
    ((u128::from(hasher.finish()) * slices as u128) >> 64) as usize
}

/// The part of a key that says which others it belongs with: its `{tag}`, the queue's name under
/// the default prefix of a framework whose scripts make up key names, or else all of it.
#[inline]
fn hash_tag(key: &[u8]) -> &[u8] {
    let (rest, end) = match (find_brace(key), key) {
        (Some(open), _) => (&key[open + 1..], b'}'),
        (None, [b'b', b'u', b'l', b'l', b':', rest @ ..] | [b'b', b'q', b':', rest @ ..]) => {
            (rest, b':')
        }
        _ => return key,
    };
    memchr::memchr(end, rest).filter(|len| *len > 0).map_or(key, |len| &rest[..len])
}

/// Most keys are short and have none, which two words show for less than the cost of a call.
#[inline]
fn find_brace(key: &[u8]) -> Option<usize> {
    const ONES: u64 = u64::MAX / 255;
    let has_brace = |word: u64| {
        let zeroed = word ^ (ONES * u64::from(b'{'));
        zeroed.wrapping_sub(ONES) & !zeroed & ONES << 7 != 0
    };
    match key.first_chunk().zip(key.last_chunk()) {
        None => key.iter().position(|byte| *byte == b'{'),
        Some((head, tail))
            if key.len() <= 16
                && ![head, tail].iter().any(|it| has_brace(u64::from_le_bytes(**it))) =>
        {
            None
        }
        _ => memchr::memchr(b'{', key),
    }
}

/// A client's number as CLIENT ID shows it. Never reused.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ClientId(pub u64);

/// A connection's slot on the shard that has its socket. Reused after a close.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ConnId(pub u32);

impl ConnId {
    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// The age of a waiting operation or a waiter: a logical clock, with the shard breaking ties.
/// Smaller is older.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Ticket {
    pub clock: u64,
    pub shard: ShardId,
}

impl Ticket {
    /// Younger than every ticket that a shard gives out.
    pub const YOUNGEST: Self = Self { clock: u64::MAX, shard: ShardId(u16::MAX) };
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_first_non_empty_tag_counts() {
        assert_eq!(hash_tag(b"a{b}c{d}"), b"b");
        assert_eq!(hash_tag(b"a{}c{d}"), b"a{}c{d}");
        assert_eq!(hash_tag(b"a{b"), b"a{b");
    }

    #[test]
    fn a_tag_is_found_anywhere_in_a_key_of_any_length() {
        for (before, after) in (0..20).flat_map(|before| (0..20).map(move |after| (before, after)))
        {
            let key = format!("{}{{t}}{}", "z".repeat(before), "|".repeat(after));
            assert_eq!(hash_tag(key.as_bytes()), b"t");
        }
    }

    #[test]
    fn the_keys_of_a_bull_or_bee_queue_stay_together() {
        assert_eq!(hash_tag(b"bull:mail:17:lock"), b"mail");
        assert_eq!(hash_tag(b"bq:mail:waiting"), b"mail");
        assert_eq!(hash_tag(b"bull:a:{b}"), b"b");
        assert_eq!(hash_tag(b"bull:mail"), b"bull:mail");
    }

    #[test]
    fn similar_keys_spread_evenly() {
        let mut counts = [0; 4];
        for n in 0..4000 {
            counts[ShardId::owning(format!("queue:{n}").as_bytes(), 4).index()] += 1;
        }
        assert!(counts.iter().all(|n| (850..1150).contains(n)), "{counts:?}");
    }
}
