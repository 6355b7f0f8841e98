//! Tells which chunks of a long list may hold a value.
//!
//! The index covers one unbroken run of chunks, and only searches widen that run. So it is built
//! a step at a time, pushes never touch it, and it drains away once the searches stop.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::ops::Bound::Included;
use std::sync::LazyLock;

use ahash::RandomState;
use hashbrown::HashTable;

use super::chunk::Chunk;
use super::element::End;
use super::spine::{ChunkId, Spine};

/// The table is in parts so that no rehash is ever large.
const PARTS: usize = 256;
/// The fewest elements that one step adds.
const STEP_ELEMENTS: usize = if cfg!(test) { 300 } else { 16_384 };

static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::new);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Digest(u64);

impl Digest {
    pub fn of(bytes: &[u8]) -> Self {
        Self(HASHER.hash_one(bytes))
    }

    /// From the middle bits, which the tables do not use.
    fn part(self) -> usize {
        (self.0 >> 32) as usize % PARTS
    }
}

#[derive(Debug)]
pub(super) struct Index {
    /// The leftmost and the rightmost chunk covered.
    covered: [ChunkId; 2],
    /// One occurrence of each value.
    singles: Vec<HashTable<(Digest, ChunkId)>>,
    /// How many other occurrences each chunk has.
    repeats: BTreeMap<(Digest, ChunkId), usize>,
    len: usize,
}

impl Index {
    /// An index of one chunk.
    pub fn new(id: ChunkId, chunk: &Chunk) -> Self {
        let singles = vec![HashTable::new(); PARTS];
        let mut index = Self { covered: [id; 2], singles, repeats: BTreeMap::new(), len: 0 };
        index.add_all(id, chunk);
        index
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn allocations(&self) -> usize {
        PARTS + self.repeats.len() / 8
    }

    pub fn covers(&self, id: ChunkId) -> bool {
        (self.covered[0]..=self.covered[1]).contains(&id)
    }

    /// The last covered id on the side of `end`.
    pub fn edge(&self, end: End) -> ChunkId {
        self.covered[end as usize]
    }

    /// Covers some more chunks, at a cost near that of the search that has just `read` elements.
    pub fn widen(&mut self, spine: &Spine, read: usize) {
        let goal = self.len + STEP_ELEMENTS.max(read / 4);
        for end in [End::Left, End::Right] {
            while self.len < goal
                && let Some(id) = spine.next(self.edge(end), end.opposite())
            {
                self.covered[end as usize] = id;
                self.add_all(id, spine.get(id));
            }
        }
    }

    /// The first covered chunk that may hold the value, starting at `id` and going away from
    /// `from`.
    pub fn first_with(&self, digest: Digest, id: ChunkId, from: End) -> Option<ChunkId> {
        let (low, high) =
            if from == End::Left { (id, ChunkId::RIGHT) } else { (ChunkId::LEFT, id) };
        let single = self.singles[digest.part()].find(digest.0, |(other, _)| *other == digest);
        let single = single.map(|(_, id)| *id).filter(|id| (low..=high).contains(id));
        let repeats = self.repeats.range((Included((digest, low)), Included((digest, high))));
        let mut repeats = repeats.map(|((_, id), _)| *id);
        match from {
            End::Left => single.into_iter().chain(repeats.next()).min(),
            End::Right => single.into_iter().chain(repeats.next_back()).max(),
        }
    }

    pub fn add(&mut self, id: ChunkId, bytes: &[u8]) {
        let digest = Digest::of(bytes);
        let part = &mut self.singles[digest.part()];
        if part.find(digest.0, |(other, _)| *other == digest).is_some() {
            *self.repeats.entry((digest, id)).or_default() += 1;
        } else {
            part.insert_unique(digest.0, (digest, id), |(digest, _)| digest.0);
        }
        self.len += 1;
    }

    pub fn remove(&mut self, id: ChunkId, bytes: &[u8]) {
        let digest = Digest::of(bytes);
        let part = &mut self.singles[digest.part()];
        if let Ok(single) = part.find_entry(digest.0, |single| *single == (digest, id)) {
            single.remove();
            if part.capacity() > 64 + part.len() * 8 {
                part.shrink_to(part.len() * 2, |(digest, _)| digest.0);
            }
        } else if let Entry::Occupied(mut count) = self.repeats.entry((digest, id)) {
            *count.get_mut() -= 1;
            if *count.get() == 0 {
                count.remove();
            }
        } else {
            unreachable!("every element of a covered chunk is indexed");
        }
        self.len -= 1;
    }

    pub fn add_all(&mut self, id: ChunkId, chunk: &Chunk) {
        chunk.elements(End::Left).for_each(|(_, element)| self.add(id, element.bytes));
    }

    pub fn remove_all(&mut self, id: ChunkId, chunk: &Chunk) {
        chunk.elements(End::Left).for_each(|(_, element)| self.remove(id, element.bytes));
    }
}
