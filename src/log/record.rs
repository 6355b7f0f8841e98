//! Records: commands with the database and time at which they are to be replayed.
//!
//! A command is its argument count, then each argument's length and bytes. A count of zero
//! introduces a database and a time for the commands that follow. All numbers are varints.

use crate::resp::{ArgVec, Args};

#[inline]
pub fn put_varint(out: &mut Vec<u8>, mut value: u64) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

#[inline]
pub fn take_varint(input: &mut &[u8]) -> Option<u64> {
    let mut value = 0;
    for shift in (0..64).step_by(7) {
        let byte = *input.split_off_first()?;
        value |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(value);
        }
    }
    None
}

/// A database and a Unix time in milliseconds.
pub type Context = (usize, u64);

pub fn put_context(out: &mut Vec<u8>, (db, now_ms): Context) {
    for number in [0, db as u64, now_ms] {
        put_varint(out, number);
    }
}

#[inline]
pub fn put_command(out: &mut Vec<u8>, args: Args) {
    put_varint(out, args.len() as u64);
    for arg in args {
        put_varint(out, arg.len() as u64);
        out.extend_from_slice(arg);
    }
}

#[derive(Debug, Default)]
pub struct Record<'a> {
    pub db: usize,
    pub now_ms: u64,
    /// Never empty.
    pub args: ArgVec<'a>,
}

/// The encoded records of one frame.
#[derive(Clone, Copy)]
pub struct Records<'a>(pub &'a [u8]);

impl<'a> Records<'a> {
    /// Visits each record. Gives `None` if one is malformed or `visit` does.
    #[inline]
    pub fn try_for_each(self, mut visit: impl FnMut(&Record<'a>) -> Option<()>) -> Option<()> {
        let (mut rest, mut record) = (self.0, Record::default());
        while !rest.is_empty() {
            let count = take_varint(&mut rest)?;
            if count == 0 {
                record.db = take_varint(&mut rest)? as usize;
                record.now_ms = take_varint(&mut rest)?;
                continue;
            }
            record.args.clear();
            for _ in 0..count {
                let len = take_varint(&mut rest)? as usize;
                record.args.push(rest.split_off(..len)?);
            }
            visit(&record)?;
        }
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn varints_of_every_width_come_back() {
        for value in (0..64).flat_map(|bit| [(1 << bit) - 1, 1 << bit]).chain([u64::MAX]) {
            let mut bytes = Vec::new();
            put_varint(&mut bytes, value);
            let mut rest = &bytes[..];
            assert_eq!((take_varint(&mut rest), rest.len()), (Some(value), 0));
            assert_eq!(take_varint(&mut &bytes[..bytes.len() - 1]), None);
        }
    }

    #[test]
    fn a_context_applies_to_the_commands_after_it() {
        let mut bytes = Vec::new();
        put_context(&mut bytes, (3, 1000));
        put_command(&mut bytes, &[b"SET", b"", &[0; 300]]);
        put_command(&mut bytes, &[b"FLUSHDB"]);
        put_context(&mut bytes, (0, 999));
        put_command(&mut bytes, &[b"DEL", b"k"]);
        let mut seen = Vec::new();
        let outcome = Records(&bytes).try_for_each(|record| {
            seen.push((record.db, record.now_ms, record.args.concat().len()));
            Some(())
        });
        assert_eq!((outcome, seen), (Some(()), vec![(3, 1000, 303), (3, 1000, 7), (0, 999, 4)]));
    }

    #[test]
    fn random_bytes_never_give_more_than_they_hold() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let byte = |_| if rng.bool() { rng.u8(..4) } else { rng.u8(..) };
            let bytes: Vec<u8> = (0..24).map(byte).collect();
            Records(&bytes).try_for_each(|record| {
                assert!(!record.args.is_empty() && record.args.concat().len() < bytes.len());
                Some(())
            });
        }
    }
}
