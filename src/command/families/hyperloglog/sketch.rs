//! A HyperLogLog's string: a header, and the registers in one of two encodings.
//!
//! The header is `HYLL`, the encoding, three unused bytes and the last count, whose sign bit marks
//! it as stale. Dense registers take six bits each, lowest bit first. Clients can write any
//! bytes there, so nothing is trusted.

use super::estimate::REGISTERS;
use super::sparse::{self, TooLarge};
use crate::command::{Halt, Outcome};

const ENCODING_AT: usize = 4;
pub const CACHE_AT: usize = 8;
const HEADER_BYTES: usize = 16;
const DENSE_BYTES: usize = HEADER_BYTES + REGISTERS * 6 / 8;
/// Redis's default. Were it a setting, a replay could give other bytes.
const MAX_SPARSE_BYTES: usize = 3000;

const MAGIC: &[u8] = b"HYLL";
const DENSE: u8 = 0;
const SPARSE: u8 = 1;

const OTHER_STRING: Halt = Halt::fixed("WRONGTYPE Key is not a valid HyperLogLog string value.");
const CORRUPT: Halt = Halt::fixed("INVALIDOBJ Corrupted HLL object detected");

/// A string with a valid header.
#[derive(Clone, Copy)]
pub struct Sketch<'a>(&'a [u8]);

impl<'a> Sketch<'a> {
    pub fn open(text: &'a [u8]) -> Outcome<Self> {
        match (text.strip_prefix(MAGIC), text.len()) {
            (Some([DENSE, ..]), DENSE_BYTES) | (Some([SPARSE, ..]), HEADER_BYTES..) => {
                Ok(Self(text))
            }
            _ => Err(OTHER_STRING),
        }
    }

    pub fn is_dense(self) -> bool {
        self.0[ENCODING_AT] == DENSE
    }

    pub fn cached_count(self) -> Option<i64> {
        let count = i64::from_le_bytes(*self.0[CACHE_AT..].first_chunk()?);
        (count >= 0).then_some(count)
    }

    /// Visits each register that is not empty, with its rank.
    pub fn for_each(self, mut visit: impl FnMut(usize, u8)) -> Outcome {
        let body = &self.0[HEADER_BYTES..];
        if !self.is_dense() {
            return sparse::for_each(body, visit).ok_or(CORRUPT);
        }
        for (at, group) in body.as_chunks().0.iter().enumerate() {
            let ranks = unpack(*group).into_iter().zip(at * 4..);
            ranks.filter(|(rank, _)| *rank > 0).for_each(|(rank, register)| visit(register, rank));
        }
        Ok(())
    }
}

/// A string that is valid throughout, so that no change stops halfway.
pub struct SketchMut<'a>(&'a mut Vec<u8>);

impl<'a> SketchMut<'a> {
    pub fn create(text: &'a mut Vec<u8>) -> Self {
        *text = [MAGIC, &[SPARSE]].concat();
        text.resize(HEADER_BYTES, 0);
        text.extend(sparse::empty());
        Self(text)
    }

    pub fn open(text: &'a mut Vec<u8>) -> Outcome<Self> {
        let sketch = Sketch::open(text)?;
        if !sketch.is_dense() {
            sketch.for_each(|_, _| {})?;
        }
        Ok(Self(text))
    }

    pub fn forget_count(&mut self) {
        self.0[HEADER_BYTES - 1] |= 0x80;
    }

    /// Gives the register at least this rank, and says whether it had less.
    pub fn raise(&mut self, register: usize, rank: u8) -> bool {
        if !Sketch(self.0).is_dense() {
            match sparse::raise(self.0, HEADER_BYTES, MAX_SPARSE_BYTES, register, rank) {
                Ok(has_changed) => return has_changed,
                Err(TooLarge) => self.make_dense(),
            }
        }
        raise_dense(self.0, register, rank)
    }

    pub fn make_dense(&mut self) {
        if !Sketch(self.0).is_dense() {
            let mut dense = vec![0; DENSE_BYTES];
            dense[..HEADER_BYTES].copy_from_slice(&self.0[..HEADER_BYTES]);
            dense[ENCODING_AT] = DENSE;
            let copy = |register, rank| _ = raise_dense(&mut dense, register, rank);
            Sketch(self.0).for_each(copy).expect("it was checked when opened");
            *self.0 = dense;
        }
    }
}

/// Three bytes hold four registers.
fn unpack([low, middle, high]: [u8; 3]) -> [u8; 4] {
    let bits = u32::from_le_bytes([low, middle, high, 0]);
    [0, 6, 12, 18].map(|shift| (bits >> shift) as u8 & 0x3f)
}

fn raise_dense(text: &mut [u8], register: usize, rank: u8) -> bool {
    let group = &mut text[HEADER_BYTES..].as_chunks_mut().0[register / 4];
    let mut ranks = unpack(*group);
    let is_higher = rank > ranks[register % 4];
    if is_higher {
        ranks[register % 4] = rank;
        let bits = ranks.iter().rfold(0, |bits, rank| bits << 6 | u32::from(*rank));
        group.copy_from_slice(&bits.to_le_bytes()[..3]);
    }
    is_higher
}

#[cfg(test)]
mod tests {
    use super::super::estimate::Histogram;
    use super::*;

    fn ranks(text: &[u8]) -> Outcome<Vec<u8>> {
        let mut ranks = vec![0; REGISTERS];
        Sketch::open(text)?.for_each(|register, rank| ranks[register] = rank)?;
        Ok(ranks)
    }

    #[test]
    fn both_encodings_keep_the_highest_rank_of_each_register() {
        for (registers, top_rank, ends_dense) in
            [(40, 3, false), (REGISTERS, 32, true), (40, 51, true)]
        {
            let (mut rng, mut text) = (fastrand::Rng::with_seed(1), Vec::new());
            let (mut sketch, mut expected) = (SketchMut::create(&mut text), vec![0; REGISTERS]);
            for _ in 0..3000 {
                let (register, rank) = (REGISTERS - rng.usize(1..=registers), rng.u8(1..=top_rank));
                assert_eq!(sketch.raise(register, rank), rank > expected[register]);
                expected[register] = rank.max(expected[register]);
            }
            assert_eq!(Sketch(&text).is_dense(), ends_dense);
            assert_eq!(ranks(&text).unwrap(), expected);
        }
    }

    #[test]
    fn a_damaged_value_is_refused_or_stays_valid() {
        let (mut rng, mut refused) = (fastrand::Rng::with_seed(1), 0);
        for _ in 0..1000 {
            let mut text = Vec::new();
            let mut sketch = SketchMut::create(&mut text);
            (0..8).for_each(|_| _ = sketch.raise(rng.usize(..REGISTERS), rng.u8(1..=33)));
            let at = rng.usize(..text.len());
            text.splice(at..at + rng.usize(..2), rng.bool().then(|| rng.u8(..)));
            let Ok(mut sketch) = SketchMut::open(&mut text) else {
                refused += 1;
                continue;
            };
            sketch.raise(rng.usize(..REGISTERS), rng.u8(1..=33));
            assert!(ranks(&text).is_ok());
        }
        assert!((100..900).contains(&refused), "{refused}");
    }

    #[test]
    fn ranks_that_no_element_gives_are_counted_without_overflow() {
        for rank in 1..64 {
            let mut histogram = Histogram::default();
            (0..REGISTERS).for_each(|_| histogram.add(rank));
            assert!(histogram.estimate() > REGISTERS as i64, "{rank}");
        }
    }
}
