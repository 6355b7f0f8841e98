//! The batches of entries that a trim with `~` removes whole.
//!
//! They end where Redis's nodes would, so that such a trim leaves as many entries as it does
//! there. That takes counting the bytes which Redis would use. How entries are really stored has
//! nothing to do with it.

use super::StreamId;
use crate::resp::Args;
use crate::resp::number::parse_int;
use crate::store::tree::Tree;

/// A batch is never larger, whatever the settings are.
const MAX_BYTES: usize = 1 << 30;
/// A listpack's header and end, and a node's two counts and the zero after its field names.
const EMPTY_BYTES: usize = 13;

/// When a batch is full. Zero is no limit.
#[derive(Clone, Copy, Debug)]
pub struct BatchLimits {
    pub entries: usize,
    pub bytes: usize,
}

impl Default for BatchLimits {
    fn default() -> Self {
        Self { entries: 100, bytes: 4096 }
    }
}

/// By the first id that each has had. None is empty.
#[derive(Clone, Debug, Default)]
pub struct Batches(Tree<StreamId, Batch>);

#[derive(Clone, Copy, Debug)]
struct Batch {
    len: u32,
    /// These two also count the entries that have been removed.
    added: u32,
    bytes: u32,
    /// A hash of the first entry's field names, which Redis does not repeat.
    names: u32,
}

impl Batches {
    pub fn count(&self) -> usize {
        self.0.len()
    }

    pub fn lens(&self) -> impl Iterator<Item = usize> {
        self.0.iter().map(|(_, batch)| batch.len as usize)
    }

    /// How many entries are in the oldest batches that together have at most `most`.
    pub fn round_down(&self, most: usize) -> usize {
        let totals = self.lens().scan(0, |total, len| {
            *total += len;
            Some(*total)
        });
        totals.take_while(|total| *total <= most).last().unwrap_or(0)
    }

    #[inline]
    pub(super) fn add(&mut self, id: StreamId, words: Args, limits: BatchLimits) {
        let (names, values) = (words.iter().step_by(2), words.iter().skip(1).step_by(2));
        let hash = names.clone().fold(0, |hash, name| hash_on(hash, name));
        let name_bytes = || {
            int_bytes(names.len() as i64) + names.clone().map(|it| word_bytes(it)).sum::<usize>()
        };
        let max_bytes =
            if (1..MAX_BYTES).contains(&limits.bytes) { limits.bytes } else { MAX_BYTES };
        let raw_bytes: usize = words.iter().map(|word| word.len()).sum();
        let has_room = |batch: &Batch| {
            batch.bytes as usize + raw_bytes < max_bytes
                && (limits.entries == 0 || (batch.added as usize) < limits.entries)
        };
        let first = match self.0.last() {
            Some((first, batch)) if has_room(batch) => *first,
            _ => {
                let bytes = (EMPTY_BYTES + name_bytes()).min(MAX_BYTES) as u32;
                self.0.insert(id, Batch { len: 0, added: 0, bytes, names: hash });
                id
            }
        };
        let batch = self.0.last_mut().expect("there is a batch with room");
        // Flags, the id relative to the first, the words, and a count of all those.
        let (own_name_bytes, items) = match batch.names == hash {
            true => (0, values.len() + 3),
            false => (name_bytes(), words.len() + 4),
        };
        let (ms, sequence) = (id.ms - first.ms, id.sequence.wrapping_sub(first.sequence));
        let numbers = [0, ms as i64, sequence as i64, items as i64].map(int_bytes);
        let bytes = own_name_bytes + values.map(|it| word_bytes(it)).chain(numbers).sum::<usize>();
        batch.bytes = (batch.bytes as usize + bytes).min(MAX_BYTES) as u32;
        batch.len += 1;
        batch.added += 1;
    }

    /// Counts out an entry that the stream had.
    pub(super) fn remove(&mut self, id: StreamId) {
        let (first, _) = self.0.last_where(|first| *first <= id).expect("every entry has a batch");
        self.remove_in(*first, 1);
    }

    pub(super) fn remove_oldest(&mut self, mut count: usize) {
        while count > 0
            && let Some(&(first, Batch { len, .. })) = self.0.first()
        {
            let here = count.min(len as usize);
            self.remove_in(first, here as u32);
            count -= here;
        }
    }

    fn remove_in(&mut self, first: StreamId, count: u32) {
        match self.0.get_mut(&first) {
            Some(batch) if count < batch.len => batch.len -= count,
            _ => drop(self.0.remove(&first)),
        }
    }
}

/// FNV-1a. A collision only makes a batch a little longer.
#[inline]
fn hash_on(hash: u32, name: &[u8]) -> u32 {
    let mix = |hash: u32, byte: u32| (hash ^ byte).wrapping_mul(0x0100_0193);
    name.iter().map(|byte| u32::from(*byte)).fold(mix(hash, 0x100), mix)
}

/// What a listpack takes for an integer.
#[inline]
fn int_bytes(int: i64) -> usize {
    match int {
        0..0x80 => 2,
        -0x1000..0x1000 => 3,
        -0x8000..0x8000 => 4,
        -0x80_0000..0x80_0000 => 5,
        -0x8000_0000..0x8000_0000 => 6,
        _ => 10,
    }
}

/// What a listpack takes for a string: a length on either side of it.
#[inline]
fn word_bytes(word: &[u8]) -> usize {
    let headed = match word.len() {
        len @ ..64 => len + 1,
        len @ ..4096 => len + 2,
        len => len + 5,
    };
    parse_int(word).map_or(headed + headed.ilog2() as usize / 7 + 1, int_bytes)
}
