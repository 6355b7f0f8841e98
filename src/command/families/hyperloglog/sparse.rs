//! The sparse encoding: runs of registers with equal ranks. Lengths and ranks are stored less one.
//!
//! | Bits | Run |
//! |---|---|
//! | `00llllll` | Up to 64 empty registers |
//! | `01llllll llllllll` | Up to 16,384 empty registers |
//! | `1rrrrrll` | Up to 4 registers with a rank of up to 32 |

use smallvec::SmallVec;

use super::estimate::REGISTERS;

const MAX_RANK: u8 = 32;
const MAX_RANKED_LEN: usize = 4;
/// How many runs around a change Redis tries to join. Another number would give other bytes.
const JOIN_ATTEMPTS: usize = 5;

/// The change needs the dense encoding.
pub struct TooLarge;

#[derive(Clone, Copy)]
struct Run {
    rank: u8,
    len: usize,
}

impl Run {
    /// The run that `bytes` start with, and its size.
    #[inline]
    fn decode(bytes: &[u8]) -> Option<(Self, usize)> {
        let (rank, len, size) = match *bytes {
            [byte @ 0x80..=0xff, ..] => ((byte >> 2 & 0x1f) + 1, u16::from(byte & 3), 1),
            [byte @ 0..0x40, ..] => (0, byte.into(), 1),
            [high, low, ..] => (0, u16::from_be_bytes([high & 0x3f, low]), 2),
            _ => return None,
        };
        Some((Self { rank, len: usize::from(len) + 1 }, size))
    }

    fn encode(self) -> SmallVec<[u8; 2]> {
        let [high, low] = (self.len.saturating_sub(1) as u16).to_be_bytes();
        match (self.rank, self.len) {
            (_, 0) => SmallVec::new(),
            (0, ..=64) => SmallVec::from_slice(&[low]),
            (0, _) => SmallVec::from_slice(&[0x40 | high, low]),
            (rank, _) => SmallVec::from_slice(&[0x80 | (rank - 1) << 2 | low]),
        }
    }
}

pub fn empty() -> impl IntoIterator<Item = u8> {
    Run { rank: 0, len: REGISTERS }.encode()
}

/// Visits each register that is not empty. Fails unless the runs cover exactly all registers.
pub fn for_each(mut runs: &[u8], mut visit: impl FnMut(usize, u8)) -> Option<()> {
    let mut start = 0;
    while !runs.is_empty() {
        let (run, size) = Run::decode(runs).filter(|(run, _)| start + run.len <= REGISTERS)?;
        if run.rank > 0 {
            (start..start + run.len).for_each(|register| visit(register, run.rank));
        }
        (start, runs) = (start + run.len, &runs[size..]);
    }
    (start == REGISTERS).then_some(())
}

/// Gives the register at least this rank, and says whether it had less. The runs begin at `at`,
/// and [`for_each`] has accepted them.
pub fn raise(
    text: &mut Vec<u8>,
    mut at: usize,
    max_bytes: usize,
    register: usize,
    rank: u8,
) -> Result<bool, TooLarge> {
    if rank > MAX_RANK {
        return Err(TooLarge);
    }
    let (mut previous_at, mut before) = (at, register);
    let (run, size) = loop {
        let (run, size) = Run::decode(&text[at..]).expect("the runs cover every register");
        if before < run.len {
            break (run, size);
        }
        (previous_at, at, before) = (at, at + size, before - run.len);
    };
    if rank <= run.rank {
        return Ok(false);
    }
    let after = run.len - before - 1;
    let parts = [Run { len: before, ..run }, Run { rank, len: 1 }, Run { len: after, ..run }];
    let parts: SmallVec<[u8; 5]> = parts.into_iter().flat_map(Run::encode).collect();
    if parts.len() > size && text.len() - size + parts.len() > max_bytes {
        return Err(TooLarge);
    }
    text.splice(at..at + size, parts);
    join_equal_runs(text, previous_at);
    Ok(true)
}

fn join_equal_runs(text: &mut Vec<u8>, mut at: usize) {
    for _ in 0..JOIN_ATTEMPTS {
        let Some((run, size)) = Run::decode(&text[at..]) else { return };
        let Some((next, _)) = Run::decode(&text[at + size..]) else { return };
        let len = run.len + next.len;
        if run.rank > 0 && run.rank == next.rank && len <= MAX_RANKED_LEN {
            text.splice(at..at + 2, Run { len, ..run }.encode());
        } else {
            at += size;
        }
    }
}
