//! Records: commands with the database and time at which they are to be replayed.
//!
//! A command is its argument count, then each argument's length and bytes. A count of zero
//! introduces a database and a time for the commands that follow. If the queue clock differs from
//! Unix time, [`TWO_TIMES`] is added to the database and both are given. All numbers are varints.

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

const TWO_TIMES: u64 = 1 << 32;

/// One moment on the wall clock, and on the clock of leases, delays and deduplication.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Time {
    pub unix_ms: u64,
    pub queue_ms: u64,
}

impl Time {
    /// The clocks agree until the wall clock is first set.
    pub fn both(now_ms: u64) -> Self {
        Self { unix_ms: now_ms, queue_ms: now_ms }
    }

    /// Whether any span can be added to it.
    pub fn is_valid(self) -> bool {
        self.unix_ms.max(self.queue_ms) < 1 << 56
    }
}

/// A database and a time.
pub type Context = (usize, Time);

pub fn put_context(out: &mut Vec<u8>, (db, Time { unix_ms, queue_ms }): Context) {
    let numbers: &[u64] = match unix_ms == queue_ms {
        true => &[0, db as u64, unix_ms],
        false => &[0, db as u64 | TWO_TIMES, unix_ms, queue_ms],
    };
    numbers.iter().for_each(|number| put_varint(out, *number));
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
    pub time: Time,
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
                (record.db, record.time) = take_context(&mut rest)?;
                continue;
            }
            take_args(&mut rest, count, &mut record.args)?;
            visit(&record)?;
        }
        Some(())
    }

    /// For damaged bytes: visits whatever reads as a record, at any offset, if `is_name` knows
    /// its first argument. `visit` is given the database too.
    pub fn scavenge(self, is_name: impl Fn(&[u8]) -> bool, mut visit: impl FnMut(usize, Args)) {
        let (mut db, mut args, mut follows) = (0, ArgVec::new(), 0);
        for at in 0..self.0.len() {
            let mut read = || {
                let mut rest = &self.0[at..];
                let (mut count, mut in_db) = (take_varint(&mut rest)?, db);
                // Zeros would pass for a context anywhere, so one counts only after a record.
                if count == 0 && at == follows {
                    in_db = take_context(&mut rest)?.0;
                    count = take_varint(&mut rest)?;
                }
                take_args(&mut { rest }, 1, &mut args)
                    .filter(|()| count > 0 && is_name(args[0]))?;
                take_args(&mut rest, count, &mut args)?;
                Some((in_db, self.0.len() - rest.len()))
            };
            // A record after a context has been found from there already.
            if let Some((in_db, end)) = read().filter(|(_, end)| *end != follows) {
                (db, follows) = (in_db, end);
                visit(db, &args);
            }
        }
    }
}

#[inline]
fn take_context(input: &mut &[u8]) -> Option<Context> {
    let db = take_varint(input)?;
    let mut time = Time::both(take_varint(input)?);
    if db & TWO_TIMES != 0 {
        time.queue_ms = take_varint(input)?;
    }
    Some(((db & !TWO_TIMES) as usize, time))
}

#[inline(always)]
fn take_args<'a>(input: &mut &'a [u8], count: u64, args: &mut ArgVec<'a>) -> Option<()> {
    args.clear();
    for _ in 0..count {
        let len = take_varint(input)? as usize;
        args.push(input.split_off(..len)?);
    }
    Some(())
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
        let (early, late) = (Time::both(1000), Time { unix_ms: 999, queue_ms: 1001 });
        put_context(&mut bytes, (3, early));
        put_command(&mut bytes, &[b"SET", b"", &[0; 300]]);
        put_command(&mut bytes, &[b"FLUSHDB"]);
        put_context(&mut bytes, (0, late));
        put_command(&mut bytes, &[b"DEL", b"k"]);
        let mut seen = Vec::new();
        let outcome = Records(&bytes).try_for_each(|record| {
            seen.push((record.db, record.time, record.args.concat().len()));
            Some(())
        });
        assert_eq!((outcome, seen), (Some(()), vec![(3, early, 303), (3, early, 7), (0, late, 4)]));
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
