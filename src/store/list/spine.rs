//! The chunks between a long list's two ends, in order.
//!
//! They are held in groups. Clones share the chunks, the groups and the row of groups until one
//! changes. Each level records its length and its soonest lease, so a search skips whole groups.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use super::chunk::Chunk;
use super::element::{End, NEVER_MS};

const GROUP_CHUNKS: usize = if cfg!(test) { 4 } else { 128 };
/// The distance between the ids of neighbours, which leaves room for splits.
const ID_STEP: i64 = if cfg!(test) { 4 } else { 1 << 20 };

/// Names a chunk for as long as it is in the spine. Ids rise from left to right.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct ChunkId(i64);

impl ChunkId {
    pub const LEFT: Self = Self(i64::MIN);
    pub const RIGHT: Self = Self(i64::MAX);

    /// The id of the chunk at a list's end, which is outside the spine.
    pub fn at(end: End) -> Self {
        if end == End::Left { Self::LEFT } else { Self::RIGHT }
    }

    pub fn end(self) -> Option<End> {
        [End::Left, End::Right].into_iter().find(|end| self == Self::at(*end))
    }
}

#[derive(Clone, Debug)]
struct Slot {
    id: ChunkId,
    len: usize,
    due_ms: u64,
    chunk: Arc<Chunk>,
}

impl Slot {
    fn new(id: ChunkId, chunk: Arc<Chunk>) -> Self {
        Self { id, len: chunk.len(), due_ms: chunk.due_ms(), chunk }
    }
}

/// Never empty.
#[derive(Clone, Debug)]
struct Group {
    /// No greater than the ids in this group, and greater than those before it.
    floor: ChunkId,
    len: usize,
    due_ms: u64,
    slots: Arc<VecDeque<Slot>>,
}

impl Group {
    fn insert(&mut self, at: usize, slot: Slot) {
        self.floor = self.floor.min(slot.id);
        self.len += slot.len;
        self.due_ms = self.due_ms.min(slot.due_ms);
        Arc::make_mut(&mut self.slots).insert(at, slot);
    }

    /// Ids are evenly spaced until chunks split or go, so a guess usually saves the search.
    fn slot_of(&self, id: ChunkId) -> usize {
        let guess = (id.0.saturating_sub(self.floor.0) / ID_STEP) as usize;
        match self.slots.get(guess) {
            Some(slot) if slot.id == id => guess,
            _ => self.slots.partition_point(|slot| slot.id < id),
        }
    }

    fn refresh_due(&mut self) {
        self.due_ms = self.slots.iter().map(|slot| slot.due_ms).min().unwrap_or(NEVER_MS);
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Spine {
    groups: Arc<VecDeque<Group>>,
    /// The outermost ids given so far. None is given twice.
    lowest: i64,
    highest: i64,
    /// The last group to empty, for the next one needed.
    spare: Option<Arc<VecDeque<Slot>>>,
}

impl Spine {
    /// About how many chunks there are.
    pub fn chunk_count(&self) -> usize {
        self.groups.front().map_or(0, |first| first.slots.len())
            + self.groups.len().saturating_sub(1) * GROUP_CHUNKS
    }

    /// No lease runs out before this.
    pub fn due_ms(&self) -> u64 {
        self.groups.iter().map(|group| group.due_ms).min().unwrap_or(NEVER_MS)
    }

    pub fn push(&mut self, end: End, chunk: Arc<Chunk>) {
        let (id, outermost) = if end == End::Left {
            self.lowest -= ID_STEP;
            (ChunkId(self.lowest), self.groups.front())
        } else {
            self.highest += ID_STEP;
            (ChunkId(self.highest), self.groups.back())
        };
        let is_full = outermost.is_none_or(|group| group.slots.len() >= GROUP_CHUNKS);
        let outside = |len| if end == End::Left { 0 } else { len };
        let groups = Arc::make_mut(&mut self.groups);
        if is_full {
            let slots = self.spare.take().unwrap_or_default();
            let group = Group { floor: id, len: 0, due_ms: NEVER_MS, slots };
            groups.insert(outside(groups.len()), group);
        }
        let group = outside(groups.len() - 1);
        let group = &mut groups[group];
        group.insert(outside(group.slots.len()), Slot::new(id, chunk));
    }

    /// Adds a chunk just right of `id` and returns its id, or gives it back if none is free.
    pub fn insert_after(&mut self, id: ChunkId, chunk: Arc<Chunk>) -> Result<ChunkId, Arc<Chunk>> {
        let (group, slot) = self.locate(id);
        let limit = match self.groups[group].slots.get(slot + 1) {
            Some(next) => next.id.0,
            None => self.groups.get(group + 1).map_or(self.highest + ID_STEP, |next| next.floor.0),
        };
        let between = ChunkId(id.0 + (limit - id.0) / 2);
        if between == id {
            return Err(chunk);
        }
        self.highest = self.highest.max(between.0);
        Arc::make_mut(&mut self.groups)[group].insert(slot + 1, Slot::new(between, chunk));
        Ok(between)
    }

    /// Gives every chunk a new id, and puts `extra` just right of the one that had `id`.
    pub fn rebuild_with(&mut self, id: ChunkId, extra: &Arc<Chunk>) {
        for slot in std::mem::take(self).groups.iter().flat_map(|group| group.slots.iter()) {
            self.push(End::Right, slot.chunk.clone());
            if slot.id == id {
                self.push(End::Right, extra.clone());
            }
        }
    }

    pub fn remove(&mut self, id: ChunkId) -> Arc<Chunk> {
        let (at, slot) = self.locate(id);
        let groups = Arc::make_mut(&mut self.groups);
        let group = &mut groups[at];
        let slot = Arc::make_mut(&mut group.slots).remove(slot).expect("the chunk is here");
        group.len -= slot.len;
        if group.slots.is_empty() {
            self.spare = groups.remove(at).map(|group| group.slots);
        } else if slot.due_ms == group.due_ms && slot.due_ms != NEVER_MS {
            group.refresh_due();
        }
        slot.chunk
    }

    pub fn get(&self, id: ChunkId) -> &Chunk {
        let (group, slot) = self.locate(id);
        &self.groups[group].slots[slot].chunk
    }

    /// Changes a chunk, and removes it if that empties it.
    pub fn edit<R>(&mut self, id: ChunkId, edit: impl FnOnce(&mut Chunk) -> R) -> R {
        let (group, slot) = self.locate(id);
        let group = &mut Arc::make_mut(&mut self.groups)[group];
        let slot = &mut Arc::make_mut(&mut group.slots)[slot];
        let chunk = Arc::make_mut(&mut slot.chunk);
        let result = edit(chunk);
        let (len, due_ms) = (chunk.len(), chunk.due_ms());
        group.len = group.len + len - std::mem::replace(&mut slot.len, len);
        if std::mem::replace(&mut slot.due_ms, due_ms) != due_ms {
            group.refresh_due();
        }
        if len == 0 {
            self.remove(id);
        }
        result
    }

    /// The chunk nearest to `end`, and its length.
    pub fn outermost(&self, end: End) -> Option<(ChunkId, usize)> {
        let slot = match end {
            End::Left => self.groups.front()?.slots.front()?,
            End::Right => self.groups.back()?.slots.back()?,
        };
        Some((slot.id, slot.len))
    }

    /// The next chunk after `id`, which need not exist, for a walk that began at `from`.
    pub fn next(&self, id: ChunkId, from: End) -> Option<ChunkId> {
        if from == End::Left {
            return self.slots_from(ChunkId(id.0.checked_add(1)?)).next().map(|slot| slot.id);
        }
        let (group, slot) = self.locate(id);
        let slot = match slot.checked_sub(1) {
            Some(before) => &self.groups[group].slots[before],
            None => self.groups[group.checked_sub(1)?].slots.back()?,
        };
        Some(slot.id)
    }

    /// The first chunk right of `id` that may hold a lease due by `now_ms`.
    pub fn next_due(&self, id: ChunkId, now_ms: u64) -> Option<ChunkId> {
        let groups = self.groups.range(self.locate(id).0..).filter(|group| group.due_ms <= now_ms);
        let mut slots = groups.flat_map(|group| group.slots.iter());
        slots.find(|slot| slot.id > id && slot.due_ms <= now_ms).map(|slot| slot.id)
    }

    /// The chunks from `id` rightwards.
    pub fn chunks_from(&self, id: ChunkId) -> impl Iterator<Item = &Chunk> {
        self.slots_from(id).map(|slot| &*slot.chunk)
    }

    /// How many elements are in the chunks left of `id`.
    pub fn len_before(&self, id: ChunkId) -> usize {
        let (group, slot) = self.locate(id);
        self.groups.range(..group).map(|group| group.len).sum::<usize>()
            + self.groups[group].slots.range(..slot).map(|slot| slot.len).sum::<usize>()
    }

    /// The chunk that holds the spine's element at `position`, and the position within it.
    pub fn seek(&self, mut position: usize) -> (ChunkId, usize) {
        let mut holds = |len| position.checked_sub(len).map(|rest| position = rest).is_none();
        let group = self.groups.iter().find(|group| holds(group.len));
        let slot = group.and_then(|group| group.slots.iter().find(|slot| holds(slot.len)));
        (slot.expect("the position is in the spine").id, position)
    }

    /// The groups that hold any of `positions`, and the positions of all that they hold.
    pub fn excerpt(&self, positions: Range<usize>) -> (Self, Range<usize>) {
        let (mut groups, mut held, mut start) = (VecDeque::new(), 0..0, 0);
        for group in self.groups.iter() {
            let end = start + group.len;
            if end <= positions.start {
                held = end..end;
            } else if start < positions.end {
                groups.push_back(group.clone());
                held.end = end;
            }
            start = end;
        }
        (Self { groups: groups.into(), spare: None, ..*self }, held)
    }

    fn slots_from(&self, id: ChunkId) -> impl Iterator<Item = &Slot> {
        let (first, mut skipped) = self.locate(id);
        let groups = self.groups.range(first..);
        groups.flat_map(move |group| group.slots.range(std::mem::take(&mut skipped)..))
    }

    /// The group and the slot where `id` is or would be.
    fn locate(&self, id: ChunkId) -> (usize, usize) {
        let at = self.groups.partition_point(|group| group.floor <= id).saturating_sub(1);
        let group = self.groups.get(at);
        (at, group.map_or(0, |group| group.slot_of(id)))
    }
}
