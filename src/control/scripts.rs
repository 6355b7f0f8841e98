//! The script cache: the sources that clients have sent, by their SHA-1.
//!
//! Each shard compiles those that it runs. It keeps their entries, and so takes the lock only for
//! a script that is new to it.

use std::sync::{Arc, Mutex};

use ahash::AHashMap;

use super::{Counter, Switch, lock};

/// A SHA-1 in lower-case hexadecimal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Sha(pub [u8; 40]);

impl Sha {
    pub fn of(source: &[u8]) -> Self {
        let digest = sha1_smol::Sha1::from(source).digest().bytes();
        let nibble = |at: usize| digest[at / 2] >> (4 - at % 2 * 4) & 15;
        Self(std::array::from_fn(|at| b"0123456789abcdef"[usize::from(nibble(at))]))
    }

    /// Accepts either letter case.
    pub fn parse(text: &[u8]) -> Option<Self> {
        let mut sha = Self(text.try_into().ok()?);
        sha.0.make_ascii_lowercase();
        Some(sha)
    }
}

/// How long a script stays in the cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Keep {
    UntilFlush,
    /// While it is among this many that were used last.
    WhileRecent(usize),
}

#[derive(Default)]
pub struct Source {
    pub text: Box<[u8]>,
    /// It has left the cache.
    pub is_dropped: Switch,
    is_pinned: Switch,
    /// The cache's count of additions when it was added, and when it was last used.
    added: u64,
    used: Counter,
}

#[derive(Default)]
pub struct ScriptCache {
    sources: Mutex<AHashMap<Sha, Arc<Source>>>,
    additions: Counter,
    /// These tell the shards when to drop what they have compiled.
    pub evictions: Counter,
    pub flushes: Counter,
}

impl ScriptCache {
    pub fn get(&self, sha: &Sha) -> Option<Arc<Source>> {
        lock(&self.sources).get(sha).cloned()
    }

    /// Writes to shared memory only once between two additions.
    #[inline]
    pub fn note_use(&self, source: &Source) {
        let now = self.additions.get();
        if source.used.get() < now {
            source.used.set(now);
        }
    }

    /// Adds a script, or lengthens its stay.
    pub fn add(&self, sha: Sha, text: &[u8], keep: Keep) -> Arc<Source> {
        let mut sources = lock(&self.sources);
        let added = self.additions.get();
        let new = || Arc::new(Source { text: text.into(), added, ..Source::default() });
        let source = sources.entry(sha).or_insert_with(new).clone();
        self.additions.add(1);
        self.note_use(&source);
        let Keep::WhileRecent(most) = keep else {
            source.is_pinned.set(true);
            return source;
        };
        let recent = sources.iter().filter(|(_, source)| !source.is_pinned.is_on());
        let mut ages = Vec::from_iter(recent.map(|(sha, it)| ((it.used.get(), it.added), *sha)));
        if let Some(excess) = ages.len().checked_sub(most + 1) {
            ages.select_nth_unstable_by_key(excess, |(age, _)| *age);
            let dropped = ages[..=excess].iter().filter_map(|(_, sha)| sources.remove(sha));
            dropped.for_each(|source| source.is_dropped.set(true));
            self.evictions.add(1);
        }
        source
    }

    pub fn flush(&self) {
        let mut sources = lock(&self.sources);
        sources.drain().for_each(|(_, source)| source.is_dropped.set(true));
        self.flushes.add(1);
    }

    pub fn count(&self) -> usize {
        lock(&self.sources).len()
    }

    pub fn size_bytes(&self) -> usize {
        let overhead_bytes = size_of::<(Sha, Arc<Source>, Source)>();
        lock(&self.sources).values().map(|source| overhead_bytes + source.text.len()).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_cache_drops_the_least_recent_of_the_scripts_that_were_not_loaded() {
        let cache = ScriptCache::default();
        let add = |text: &str, keep| cache.add(Sha::of(text.as_bytes()), text.as_bytes(), keep);
        let recent = Keep::WhileRecent(500);
        let [dropped, promoted, used] = ["a", "b", "c"].map(|text| add(text, recent));
        add("b", Keep::UntilFlush);
        for number in 0..600 {
            add(&number.to_string(), recent);
            cache.note_use(&used);
        }
        assert_eq!([dropped, promoted, used].map(|it| it.is_dropped.is_on()), [true, false, false]);
        assert_eq!(cache.count(), 501);
    }
}
