//! Identifiers that every layer shares, and the rule that gives each key its owner.

use ahash::RandomState;

/// The most that the `databases` setting may be.
pub const MAX_DATABASES: usize = 1 << 16;

/// A shard's number, from zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ShardId(pub u16);

impl ShardId {
    /// The shard that runs scripts, pub/sub and commands over the whole keyspace.
    pub const HUB: Self = Self(0);

    /// The owner of `key`: the hash of its `{tag}`, or of the whole key when it has none.
    #[inline]
    pub fn owning(key: &[u8], shards: usize) -> Self {
        // Fixed seeds keep a key on the same shard from one run to the next.
        const ROUTING: RandomState = RandomState::with_seeds(1, 2, 3, 4);
        let hash = u128::from(ROUTING.hash_one(hash_tag(key)));
        Self(((hash * shards as u128) >> 64) as u16)
    }

    pub fn all(shards: usize) -> impl Iterator<Item = Self> {
        (0..shards as u16).map(Self)
    }

    #[inline]
    pub fn index(self) -> usize {
        usize::from(self.0)
    }
}

fn hash_tag(key: &[u8]) -> &[u8] {
    let Some(open) = memchr::memchr(b'{', key) else {
        return key;
    };
    let rest = &key[open + 1..];
    match memchr::memchr(b'}', rest) {
        Some(close) if close > 0 => &rest[..close],
        _ => key,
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
    fn similar_keys_spread_evenly() {
        let mut counts = [0; 4];
        for n in 0..4000 {
            counts[ShardId::owning(format!("queue:{n}").as_bytes(), 4).index()] += 1;
        }
        assert!(counts.iter().all(|n| (850..1150).contains(n)), "{counts:?}");
    }
}
