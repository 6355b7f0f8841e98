//! Identifiers that every layer shares, and the rule that gives each key its slice.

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

/// The slice of `key`, by the hash of its tag, or of the whole key when it has none.
#[inline(always)]
pub fn slice_of(key: &[u8], slices: usize) -> usize {
    let (mut hash, has_brace) = scan(key);
    if has_brace || key.first() == Some(&b'b') {
        hash = tag_of(key).map_or(hash, |tag| scan(tag).0);
    }
    (((hash >> 32) * slices as u64) >> 32) as usize
}

/// The part of a key that says which others it belongs with: its `{tag}`, or the queue's name
/// under the default prefix of a framework whose scripts make up key names.
#[inline(never)]
fn tag_of(key: &[u8]) -> Option<&[u8]> {
    let (rest, end) = match key.iter().position(|byte| *byte == b'{') {
        Some(open) => (&key[open + 1..], b'}'),
        None => (key.strip_prefix(b"bull:").or_else(|| key.strip_prefix(b"bq:"))?, b':'),
    };
    rest.iter().position(|byte| *byte == end).filter(|len| *len > 0).map(|len| &rest[..len])
}

/// Hashes the bytes, and tells whether one is `{`. Each use of a key pays for this, and a library's
/// hash and search cost a pipeline 7%. It need not be hard to predict, since a tag is not either.
#[inline(always)]
fn scan(bytes: &[u8]) -> (u64, bool) {
    const ONES: u64 = u64::MAX / 255;
    const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;
    let (mut hash, mut braces) = (bytes.len() as u64, 0);
    let mut add = |word: u64| {
        let zeroed = word ^ (ONES * u64::from(b'{'));
        braces |= zeroed.wrapping_sub(ONES) & !zeroed;
        hash = (hash ^ word).wrapping_mul(GOLDEN).rotate_left(29);
    };
    match bytes.last_chunk() {
        Some(last) => {
            let (words, _) = bytes[..bytes.len() - 1].as_chunks();
            words.iter().chain([last]).for_each(|word| add(u64::from_le_bytes(*word)));
        }
        None => add(bytes.iter().fold(0, |word, byte| word << 8 | u64::from(*byte))),
    }
    (hash.wrapping_mul(GOLDEN), braces & ONES << 7 != 0)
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
        assert_eq!(tag_of(b"a{b}c{d}"), Some(&b"b"[..]));
        assert_eq!(tag_of(b"a{}c{d}"), None);
        assert_eq!(tag_of(b"a{b"), None);
    }

    #[test]
    fn a_tag_is_found_anywhere_in_a_key_of_any_length() {
        for (before, after) in (0..20).flat_map(|before| (0..20).map(move |after| (before, after)))
        {
            let key = format!("{}{{t}}{}", "z".repeat(before), "|".repeat(after));
            assert_eq!(slice_of(key.as_bytes(), 1 << 16), slice_of(b"t", 1 << 16));
        }
    }

    #[test]
    fn the_keys_of_a_bull_or_bee_queue_stay_together() {
        let slice = |key: &str| slice_of(key.as_bytes(), 1 << 16);
        assert_eq!(
            ["bull:mail:17:lock", "bq:mail:id", "bull:a:{mail}"].map(slice),
            [slice("mail"); 3]
        );
        assert_ne!(slice("bull:mail"), slice("mail"));
    }

    #[test]
    fn similar_keys_spread_evenly() {
        for pattern in ["#", "q#", "queue:#", "#:queue:default", "app:production:#:queue:of:mail"] {
            let mut counts = [0; 16];
            for n in 0..16_000 {
                counts[slice_of(pattern.replace('#', &n.to_string()).as_bytes(), 16)] += 1;
            }
            assert!(counts.iter().all(|n| (850..1150).contains(n)), "{pattern}: {counts:?}");
        }
    }
}
