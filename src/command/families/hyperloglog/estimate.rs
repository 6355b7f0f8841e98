//! The arithmetic: from an element to a register's rank, and from the ranks to a count.

use std::f64::consts::LN_2;

const INDEX_BITS: u32 = 14;
pub const REGISTERS: usize = 1 << INDEX_BITS;
/// The rank of a hash whose bits above the index are all clear.
const TOP_RANK: usize = (u64::BITS - INDEX_BITS) as usize + 1;

/// The element's register, and its rank: the place of the first set bit in the rest of its hash.
pub fn observe(element: &[u8]) -> (usize, u8) {
    let hash = murmur_hash_64a(element, 0xadc8_3b19);
    let rank = ((hash >> INDEX_BITS).trailing_zeros() as usize + 1).min(TOP_RANK);
    (hash as usize % REGISTERS, rank as u8)
}

/// Austin Appleby's hash, which the format prescribes.
fn murmur_hash_64a(bytes: &[u8], seed: u64) -> u64 {
    let spread = |word: u64| word.wrapping_mul(0xc6a4_a793_5bd1_e995);
    let fold = |word: u64| word ^ word >> 47;
    let (words, tail) = bytes.as_chunks();
    let mut hash = words.iter().fold(seed ^ spread(bytes.len() as u64), |hash, word| {
        spread(hash ^ spread(fold(spread(u64::from_le_bytes(*word)))))
    });
    if !tail.is_empty() {
        hash = spread(hash ^ tail.iter().rfold(0, |word, byte| word << 8 | u64::from(*byte)));
    }
    fold(spread(fold(hash)))
}

/// How many registers have each rank that six bits can hold, apart from zero.
pub struct Histogram([u32; 64]);

impl Default for Histogram {
    fn default() -> Self {
        Self([0; 64])
    }
}

impl Histogram {
    pub fn add(&mut self, rank: u8) {
        self.0[usize::from(rank)] += 1;
    }

    /// Otmar Ertl's improved estimator, which needs no table of corrections.
    pub fn estimate(&self) -> i64 {
        let all = REGISTERS as f64;
        let empty = all - f64::from(self.0.iter().sum::<u32>());
        let top = all * tau(1.0 - f64::from(self.0[TOP_RANK]) / all);
        let ranked = self.0[1..TOP_RANK].iter().rfold(top, |sum, n| (sum + f64::from(*n)) / 2.0);
        (0.5 / LN_2 * all * all / (ranked + all * sigma(empty / all))).round() as i64
    }
}

/// Adds terms until one is too small to matter.
fn series(mut sum: f64, mut next_term: impl FnMut() -> f64) -> f64 {
    loop {
        let longer = sum + next_term();
        if longer == sum {
            return sum;
        }
        sum = longer;
    }
}

/// The correction for the share of registers that are empty. It is infinite if all are.
fn sigma(share: f64) -> f64 {
    let (mut power, mut weight) = (share, 0.5);
    series(share, || {
        (power, weight) = (power * power, weight * 2.0);
        power * weight
    })
}

/// The correction for the share of registers that are not full.
fn tau(share: f64) -> f64 {
    if share == 0.0 {
        return 0.0;
    }
    let (mut root, mut weight) = (share, 1.0);
    let sum = series(1.0 - share, || {
        (root, weight) = (root.sqrt(), weight / 2.0);
        -(1.0 - root) * (1.0 - root) * weight
    });
    sum / 3.0
}
