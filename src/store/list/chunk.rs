//! A run of elements packed side by side in one buffer, with room to grow at either end.

use super::element::{Element, End, NEVER_MS, elements};

/// A chunk is sized for about this many elements, within the bounds below.
const TARGET_ELEMENTS: usize = 32;
const MIN_FULL_BYTES: usize = 2048;
const MAX_FULL_BYTES: usize = 64 * 1024;

#[derive(Clone, Debug)]
pub(super) struct Chunk {
    buffer: Box<[u8]>,
    start: usize,
    stop: usize,
    len: usize,
    /// No lease in the chunk runs out before this.
    due_ms: u64,
}

impl Default for Chunk {
    fn default() -> Self {
        Self { buffer: Box::default(), start: 0, stop: 0, len: 0, due_ms: NEVER_MS }
    }
}

/// The size of a full chunk of elements that each pack into `element_bytes`. It is the size
/// class below a power of two, of which the allocator's slabs hold the most blocks.
fn full_bytes(element_bytes: usize) -> usize {
    let power = (element_bytes * TARGET_ELEMENTS).next_power_of_two();
    power.clamp(MIN_FULL_BYTES, MAX_FULL_BYTES) / 8 * 7
}

impl Chunk {
    /// A copy of `packed`, if that is a run of sound elements which all pass `admit`.
    pub fn from_packed(packed: &[u8], mut admit: impl FnMut(Element) -> bool) -> Option<Self> {
        let mut chunk = Self { buffer: packed.into(), ..Self::default() };
        while chunk.stop < packed.len() {
            let element = Element::unpack_checked(&packed[chunk.stop..]).filter(|it| admit(*it))?;
            chunk.stop += element.packed_len();
            chunk.count_in(element);
        }
        Some(chunk)
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn due_ms(&self) -> u64 {
        self.due_ms
    }

    #[inline]
    pub fn packed(&self) -> &[u8] {
        &self.buffer[self.start..self.stop]
    }

    /// Loads the chunk into the cache. A walk would miss on one element after another, whereas
    /// these reads overlap.
    #[inline]
    pub fn warm(&self) {
        std::hint::black_box(self.packed().iter().step_by(64).fold(0, |all, byte| all ^ byte));
    }

    /// The elements, each with its offset in [`Self::packed`].
    #[inline]
    pub fn elements(&self, from: End) -> impl Iterator<Item = (usize, Element<'_>)> {
        elements(self.packed(), from)
    }

    #[inline]
    pub fn at(&self, offset: usize) -> Element<'_> {
        Element::unpack(&self.packed()[offset..], End::Left).expect("an element starts here")
    }

    /// Whether an element of this packed size belongs in a new chunk.
    #[inline]
    pub fn is_full_for(&self, size: usize) -> bool {
        let needed = self.stop - self.start + size;
        needed > self.buffer.len() && needed > full_bytes(size) && !self.is_empty()
    }

    /// Whether insertions have made it long enough to split.
    pub fn is_overgrown(&self) -> bool {
        let used = self.stop - self.start;
        self.len > 1 && used > 2 * full_bytes(used / self.len)
    }

    #[inline(always)]
    pub fn push(&mut self, end: End, element: Element) {
        let size = element.packed_len();
        let at = self.widen(end, size);
        element.pack(&mut self.buffer[at..at + size]);
        self.count_in(element);
    }

    #[inline(always)]
    pub fn pop<R>(&mut self, end: End, take: impl FnOnce(Element) -> R) -> Option<R> {
        let element = Element::unpack(self.packed(), end)?;
        let size = element.packed_len();
        let taken = take(element);
        match end {
            End::Left => self.start += size,
            End::Right => self.stop -= size,
        }
        self.count_out();
        Some(taken)
    }

    pub fn insert(&mut self, offset: usize, element: Element) {
        let size = element.packed_len();
        let old_stop = self.widen(End::Right, size);
        let at = self.start + offset;
        self.buffer.copy_within(at..old_stop, at + size);
        element.pack(&mut self.buffer[at..at + size]);
        self.count_in(element);
    }

    /// Closes the gap from its shorter side. Offsets before it stay valid.
    #[inline]
    pub fn remove(&mut self, offset: usize) {
        let size = self.at(offset).packed_len();
        let at = self.start + offset;
        if offset <= self.stop - at - size {
            self.buffer.copy_within(self.start..at, self.start + size);
            self.start += size;
        } else {
            self.buffer.copy_within(at + size..self.stop, at);
            self.stop -= size;
        }
        self.count_out();
    }

    /// Moves the half at `end` to a new chunk.
    pub fn split_off(&mut self, end: End) -> Self {
        let mut half = Self::default();
        for _ in 0..self.len / 2 {
            self.pop(end, |element| half.push(end.opposite(), element));
        }
        half
    }

    /// Makes [`Self::due_ms`] exact.
    pub fn refresh_due(&mut self) {
        let dues = self.elements(End::Left).map(|(_, element)| element.tag().due_ms());
        self.due_ms = dues.min().unwrap_or(NEVER_MS);
    }

    /// Gives the unused room back if less than `eighths` of the buffer is in use.
    pub fn shrink_below(&mut self, eighths: usize) {
        let used = self.stop - self.start;
        if used * 8 < self.buffer.len() * eighths {
            (self.buffer, self.start, self.stop) = (self.packed().into(), 0, used);
        }
    }

    /// Readies an empty chunk to be filled with elements of this packed size.
    pub fn reserve_full(&mut self, size: usize) {
        if self.buffer.len() < full_bytes(size) && size < MAX_FULL_BYTES / 2 {
            *self = Self { buffer: vec![0; full_bytes(size)].into(), ..Self::default() };
        }
    }

    /// Frees the buffer of an empty chunk if it is larger than `most_bytes`.
    #[inline]
    pub fn release_above(&mut self, most_bytes: usize) {
        if self.buffer.len() > most_bytes {
            *self = Self::default();
        }
    }

    #[inline(always)]
    fn count_in(&mut self, element: Element) {
        self.len += 1;
        self.due_ms = self.due_ms.min(element.tag().due_ms());
    }

    #[inline(always)]
    fn count_out(&mut self) {
        self.len -= 1;
        if self.len == 0 {
            self.due_ms = NEVER_MS;
            self.release_above(MAX_FULL_BYTES);
        }
    }

    /// Adds `size` bytes at `end`, and returns where in the buffer they are.
    #[inline(always)]
    fn widen(&mut self, end: End, size: usize) -> usize {
        let room = if end == End::Left { self.start } else { self.buffer.len() - self.stop };
        if room < size {
            self.make_room(end, size);
        }
        if end == End::Left {
            self.start -= size;
            self.start
        } else {
            self.stop += size;
            self.stop - size
        }
    }

    /// Puts all the free room at `end`, in a larger buffer if it would be less than `size`.
    fn make_room(&mut self, end: End, size: usize) {
        let used = self.stop - self.start;
        let capacity = match used + size {
            needed if needed <= self.buffer.len() => self.buffer.len(),
            needed if size > used => needed,
            needed => needed.next_power_of_two(),
        };
        let start = if end == End::Left { capacity - used } else { 0 };
        if capacity > self.buffer.len() {
            let mut buffer = vec![0; capacity].into_boxed_slice();
            buffer[start..start + used].copy_from_slice(self.packed());
            self.buffer = buffer;
        } else if used > 0 {
            self.buffer.copy_within(self.start..self.stop, start);
        }
        (self.start, self.stop) = (start, start + used);
    }
}
