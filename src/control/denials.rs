//! What ACL LOG shows: the latest refusals, with repeats counted.

use std::collections::VecDeque;

/// A refusal is a repeat of one among this many, if that is no older than this.
const RECENT_ENTRIES: usize = 10;
const RECENT_MS: u64 = 60_000;

#[derive(Debug, PartialEq, Eq)]
pub struct Denial {
    pub reason: &'static str,
    pub context: &'static str,
    /// The command, key or channel.
    pub object: Vec<u8>,
    pub user: Vec<u8>,
}

#[derive(Debug)]
pub struct DenialEntry {
    pub id: u64,
    pub denial: Denial,
    pub count: u64,
    pub first_ms: u64,
    pub last_ms: u64,
    /// The last client that was refused, as CLIENT LIST shows it.
    pub client: String,
}

#[derive(Debug, Default)]
pub struct Denials {
    /// Newest first.
    pub entries: VecDeque<DenialEntry>,
    next_id: u64,
}

impl Denials {
    pub fn add(&mut self, denial: Denial, client: String, now_ms: u64, most: usize) {
        let is_same =
            |it: &DenialEntry| it.denial == denial && now_ms.abs_diff(it.last_ms) <= RECENT_MS;
        let repeated = self.entries.iter().take(RECENT_ENTRIES).position(is_same);
        let (id, count, first_ms) = match repeated.and_then(|at| self.entries.remove(at)) {
            Some(old) => (old.id, old.count + 1, old.first_ms),
            None => {
                self.next_id += 1;
                (self.next_id - 1, 1, now_ms)
            }
        };
        self.entries.push_front(DenialEntry {
            id,
            denial,
            count,
            first_ms,
            last_ms: now_ms,
            client,
        });
        self.entries.truncate(most);
    }
}
