//! The ways in which clients write the id of a stream entry.

use smallvec::SmallVec;

use crate::command::{Halt, Outcome};
use crate::resp::Args;
use crate::store::StreamId;

const INVALID: Halt = Halt::fixed("ERR Invalid stream ID specified as stream command argument");

/// No number of this many digits overflows.
const SAFE_DIGITS: usize = 19;

#[inline]
fn number(text: &[u8]) -> Outcome<u64> {
    if (1..=SAFE_DIGITS).contains(&text.len()) && text.iter().all(u8::is_ascii_digit) {
        return Ok(text.iter().fold(0, |number, digit| number * 10 + u64::from(digit - b'0')));
    }
    str::from_utf8(text).ok().and_then(|text| text.parse().ok()).ok_or(INVALID)
}

fn parse_with(arg: &[u8], default_sequence: u64) -> Outcome<StreamId> {
    let mut parts = arg.splitn(2, |byte| *byte == b'-').map(number);
    let ms = parts.next().expect("a split has a first part")?;
    Ok(StreamId { ms, sequence: parts.next().unwrap_or(Ok(default_sequence))? })
}

/// `ms-sequence`, or `ms` for the first id of that millisecond.
pub fn parse(arg: &[u8]) -> Outcome<StreamId> {
    parse_with(arg, 0)
}

#[inline]
pub fn parse_all(args: Args) -> Outcome<SmallVec<[StreamId; 4]>> {
    let mut ids = SmallVec::new();
    for arg in args {
        ids.push(parse(arg)?);
    }
    Ok(ids)
}

/// The first or last id that a range includes.
pub fn parse_bound(arg: &[u8], is_last: bool) -> Outcome<StreamId> {
    let (default_sequence, inwards, error) = match is_last {
        false => (0, 1, "ERR invalid start ID for the interval"),
        true => (u64::MAX, -1, "ERR invalid end ID for the interval"),
    };
    match arg {
        b"-" => Ok(StreamId::MIN),
        b"+" => Ok(StreamId::MAX),
        [b'(', open @ ..] => {
            parse_with(open, default_sequence)?.offset(inwards).ok_or(Halt::fixed(error))
        }
        _ => parse_with(arg, default_sequence),
    }
}

/// The id that XADD is asked to give.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum NewId {
    Now,
    NextIn { ms: u64 },
    Exactly(StreamId),
}

impl NewId {
    pub fn parse(arg: &[u8]) -> Outcome<Self> {
        Ok(match arg {
            b"*" => Self::Now,
            [ms @ .., b'-', b'*'] => Self::NextIn { ms: number(ms)? },
            _ => Self::Exactly(parse(arg)?),
        })
    }

    pub fn after(self, last: StreamId, now_ms: u64) -> Outcome<StreamId> {
        let least = last.offset(1).ok_or(Halt::fixed(
            "ERR The stream has exhausted the last possible ID, unable to add more items",
        ))?;
        match self {
            Self::Now => Ok(least.max(StreamId { ms: now_ms, sequence: 0 })),
            Self::NextIn { ms } if ms >= least.ms => Ok(least.max(StreamId { ms, sequence: 0 })),
            Self::Exactly(id) if id >= least => Ok(id),
            _ => Err(Halt::fixed(
                "ERR The ID specified in XADD is equal or smaller than the target stream top item",
            )),
        }
    }
}
