//! Compiled scripts, by the SHA-1 of their source.

use std::rc::Rc;

use ahash::AHashMap;
use mlua::RegistryKey;

use super::Mode;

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

pub struct Script {
    pub sha: Sha,
    pub mode: Mode,
    pub(super) function: RegistryKey,
}

/// How long a script stays in the cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Keep {
    UntilFlush,
    /// While it is among this many that were used last.
    WhileRecent(usize),
}

#[derive(Default)]
pub struct Cache {
    loaded: AHashMap<Sha, Rc<Script>>,
    /// Each with the value of `uses` at its last use.
    recent: AHashMap<Sha, (Rc<Script>, u64)>,
    uses: u64,
}

impl Cache {
    pub fn get(&mut self, sha: &Sha) -> Option<Rc<Script>> {
        let Some((script, last_use)) = self.recent.get_mut(sha) else {
            return self.loaded.get(sha).cloned();
        };
        self.uses += 1;
        *last_use = self.uses;
        Some(script.clone())
    }

    /// Adds a script, or lengthens its stay.
    pub fn keep(&mut self, script: &Rc<Script>, keep: Keep) {
        let sha = script.sha;
        let Keep::WhileRecent(most) = keep else {
            self.recent.remove(&sha);
            self.loaded.insert(sha, script.clone());
            return;
        };
        if !self.loaded.contains_key(&sha) {
            self.uses += 1;
            self.recent.insert(sha, (script.clone(), self.uses));
        }
        if let Some(excess) = self.recent.len().checked_sub(most + 1) {
            let mut uses: Vec<_> = self.recent.values().map(|(_, last_use)| *last_use).collect();
            let newest_dropped = *uses.select_nth_unstable(excess).1;
            self.recent.retain(|_, (_, last_use)| *last_use > newest_dropped);
        }
    }

    pub fn len(&self) -> usize {
        self.loaded.len() + self.recent.len()
    }
}
