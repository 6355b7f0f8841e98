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
/// A group that comes from another spine gets no lower id, which leaves the rest for pushes.
const LOWEST_GIVEN_ID: i64 = i64::MIN / 4;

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
    /// Its id less its group's shift.
    place: i64,
    len: usize,
    due_ms: u64,
    chunk: Arc<Chunk>,
}

/// Never empty.
#[derive(Clone, Debug)]
struct Group {
    /// No greater than the ids in this group, and greater than those before it.
    floor: ChunkId,
    /// A change to this gives all its chunks new ids.
    shift: i64,
    len: usize,
    due_ms: u64,
    slots: Arc<VecDeque<Slot>>,
}

impl Group {
    fn id(&self, slot: &Slot) -> ChunkId {
        ChunkId(slot.place.wrapping_add(self.shift))
    }

    fn slots_from(&self, at: usize) -> impl Iterator<Item = (ChunkId, &Slot)> {
        self.slots.range(at..).map(|slot| (self.id(slot), slot))
    }

    fn insert(&mut self, at: usize, id: ChunkId, chunk: Arc<Chunk>) {
        let (place, len, due_ms) = (id.0.wrapping_sub(self.shift), chunk.len(), chunk.due_ms());
        self.floor = self.floor.min(id);
        self.len += len;
        self.due_ms = self.due_ms.min(due_ms);
        Arc::make_mut(&mut self.slots).insert(at, Slot { place, len, due_ms, chunk });
    }

    /// Ids are evenly spaced until chunks split or go, so a guess usually saves the search.
    fn slot_of(&self, id: ChunkId) -> usize {
        let guess = (id.0.saturating_sub(self.floor.0) / ID_STEP) as usize;
        match self.slots.get(guess) {
            Some(slot) if self.id(slot) == id => guess,
            _ => self.slots.partition_point(|slot| self.id(slot) < id),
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
            let group = Group { floor: id, shift: 0, len: 0, due_ms: NEVER_MS, slots };
            groups.insert(outside(groups.len()), group);
        }
        let group = outside(groups.len() - 1);
        let group = &mut groups[group];
        group.insert(outside(group.slots.len()), id, chunk);
    }

    /// Makes its last group the first of `other`, if that has no lease and at most `most`
    /// elements, and says how many it has.
    pub fn give_group(&mut self, other: &mut Self, most: usize) -> Option<usize> {
        let group = self.groups.back().filter(|it| it.len <= most && it.due_ms == NEVER_MS)?;
        let (first, last) = (group.id(group.slots.front()?).0, group.id(group.slots.back()?).0);
        let floor = (other.lowest - ID_STEP).checked_sub(last.checked_sub(first)?)?;
        let mut group =
            Arc::make_mut(&mut self.groups).pop_back_if(|_| floor >= LOWEST_GIVEN_ID)?;
        group.shift = group.shift.wrapping_add(floor.wrapping_sub(first));
        (group.floor, other.lowest) = (ChunkId(floor), floor);
        let len = group.len;
        Arc::make_mut(&mut other.groups).push_front(group);
        Some(len)
    }

    /// Adds a chunk just right of `id` and returns its id, or gives it back if none is free.
    pub fn insert_after(&mut self, id: ChunkId, chunk: Arc<Chunk>) -> Result<ChunkId, Arc<Chunk>> {
        let (group, slot) = self.locate(id);
        let limit = match self.groups[group].slots.get(slot + 1) {
            Some(next) => self.groups[group].id(next).0,
            None => self.groups.get(group + 1).map_or(self.highest + ID_STEP, |next| next.floor.0),
        };
        let between = ChunkId(id.0 + (limit - id.0) / 2);
        if between == id {
            return Err(chunk);
        }
        self.highest = self.highest.max(between.0);
        Arc::make_mut(&mut self.groups)[group].insert(slot + 1, between, chunk);
        Ok(between)
    }

    /// Gives every chunk a new id, and puts `extra` just right of the one that had `id`.
    pub fn rebuild_with(&mut self, id: ChunkId, extra: &Arc<Chunk>) {
        for (old_id, slot) in std::mem::take(self).slots_from(ChunkId::LEFT) {
            self.push(End::Right, slot.chunk.clone());
            if old_id == id {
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
        let group = if end == End::Left { self.groups.front() } else { self.groups.back() }?;
        let slot = if end == End::Left { group.slots.front() } else { group.slots.back() }?;
        Some((group.id(slot), slot.len))
    }

    /// The next chunk after `id`, which need not exist, for a walk that began at `from`.
    pub fn next(&self, id: ChunkId, from: End) -> Option<ChunkId> {
        if from == End::Left {
            return self.slots_from(ChunkId(id.0.checked_add(1)?)).next().map(|(id, _)| id);
        }
        let (group, slot) = self.locate(id);
        let group = &self.groups[if slot == 0 { group.checked_sub(1)? } else { group }];
        Some(group.id(&group.slots[slot.checked_sub(1).unwrap_or(group.slots.len() - 1)]))
    }

    /// The first chunk right of `id` that may hold a lease due by `now_ms`.
    pub fn next_due(&self, id: ChunkId, now_ms: u64) -> Option<ChunkId> {
        let groups = self.groups.range(self.locate(id).0..).filter(|group| group.due_ms <= now_ms);
        let mut slots = groups.flat_map(|group| group.slots_from(0));
        slots.find(|(other, slot)| *other > id && slot.due_ms <= now_ms).map(|(id, _)| id)
    }

    /// The chunks from `id` rightwards.
    pub fn chunks_from(&self, id: ChunkId) -> impl Iterator<Item = &Chunk> {
        self.slots_from(id).map(|(_, slot)| &*slot.chunk)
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
        let slot = group.and_then(|group| group.slots_from(0).find(|(_, slot)| holds(slot.len)));
        (slot.expect("the position is in the spine").0, position)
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

    fn slots_from(&self, id: ChunkId) -> impl Iterator<Item = (ChunkId, &Slot)> {
        let (first, mut skipped) = self.locate(id);
        let groups = self.groups.range(first..);
        groups.flat_map(move |group| group.slots_from(std::mem::take(&mut skipped)))
    }

    /// The group and the slot where `id` is or would be.
    fn locate(&self, id: ChunkId) -> (usize, usize) {
        let at = self.groups.partition_point(|group| group.floor <= id).saturating_sub(1);
        let group = self.groups.get(at);
        (at, group.map_or(0, |group| group.slot_of(id)))
    }
}
