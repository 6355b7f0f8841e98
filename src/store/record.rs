//! A member of a collection with its value or score, and the bytes they are packed into.
//!
//! A name alone is just its bytes. A pair is `mark [length] name value`. The mark's high bit says
//! that the value is an integer, in as few bytes as it needs. Its other bits are the name's
//! length, or `LONG` when that follows. Whatever holds a record knows where it ends.

use std::borrow::Cow;

use crate::resp::number::parse_int;

const INTEGER: u8 = 0x80;
const LONG: usize = 0x7f;
const LENGTH_BYTES: usize = size_of::<usize>();

/// A string as it is stored: its bytes, or the integer that they spell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Word<'a> {
    Bytes(&'a [u8]),
    Int(i64),
}

impl<'a> Word<'a> {
    pub const EMPTY: Self = Self::Bytes(b"");

    /// The shorter way to store `text`.
    #[inline]
    pub fn of(text: &'a [u8]) -> Self {
        if text.len() > 1
            && let Some(number) = parse_int(text)
        {
            Self::Int(number)
        } else {
            Self::Bytes(text)
        }
    }

    /// Shows the text to `read`.
    #[inline(always)]
    pub fn with<R>(self, read: impl FnOnce(&[u8]) -> R) -> R {
        let mut digits = itoa::Buffer::new();
        read(match self {
            Self::Bytes(bytes) => bytes,
            Self::Int(number) => digits.format(number).as_bytes(),
        })
    }

    pub fn text(self) -> Cow<'a, [u8]> {
        match self {
            Self::Bytes(bytes) => bytes.into(),
            Self::Int(_) => self.with(<[u8]>::to_vec).into(),
        }
    }

    pub fn text_len(self) -> usize {
        self.with(<[u8]>::len)
    }

    #[inline]
    pub fn int(self) -> Option<i64> {
        match self {
            Self::Bytes(bytes) => parse_int(bytes),
            Self::Int(number) => Some(number),
        }
    }

    #[inline]
    pub fn packed_len(self) -> usize {
        match self {
            Self::Bytes(bytes) => bytes.len(),
            Self::Int(number) => int_len(number),
        }
    }
}

/// A name and, if `PAIRED`, a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Record<'a, const PAIRED: bool> {
    pub name: &'a [u8],
    pub value: Word<'a>,
}

impl<'a, const PAIRED: bool> Record<'a, PAIRED> {
    #[inline]
    pub fn named(name: &'a [u8]) -> Self {
        Self { name, value: Word::EMPTY }
    }

    #[inline]
    pub fn packed_len(self) -> usize {
        let len = self.name.len();
        if PAIRED { head_len(len) + len + self.value.packed_len() } else { len }
    }

    /// Fills `room`, which is [`Self::packed_len`] long.
    #[inline(always)]
    pub fn pack(self, room: &mut [u8]) {
        let len = self.name.len();
        if !PAIRED {
            return room.copy_from_slice(self.name);
        }
        let (head, body) = room.split_at_mut(head_len(len));
        let (name, value) = body.split_at_mut(len);
        head[0] = len.min(LONG) as u8;
        if len >= LONG {
            head[1..].copy_from_slice(&len.to_le_bytes());
        }
        name.copy_from_slice(self.name);
        match self.value {
            Word::Bytes(bytes) => value.copy_from_slice(bytes),
            Word::Int(number) => {
                head[0] |= INTEGER;
                pack_int(number, value);
            }
        }
    }

    #[inline(always)]
    pub fn unpack(packed: &'a [u8]) -> Self {
        let (name, rest) = Self::split(packed);
        let is_int = PAIRED && packed[0] & INTEGER != 0;
        Self { name, value: if is_int { Word::Int(unpack_int(rest)) } else { Word::Bytes(rest) } }
    }

    #[inline(always)]
    pub fn name_in(packed: &[u8]) -> &[u8] {
        Self::split(packed).0
    }

    #[inline(always)]
    fn split(packed: &[u8]) -> (&[u8], &[u8]) {
        if !PAIRED {
            return (packed, &[]);
        }
        match usize::from(packed[0] & !INTEGER) {
            LONG => {
                let (length, body) = packed[1..].split_first_chunk().expect("a length follows");
                body.split_at(usize::from_le_bytes(*length))
            }
            len => packed[1..].split_at(len),
        }
    }
}

#[inline]
fn head_len(name_len: usize) -> usize {
    if name_len < LONG { 1 } else { 1 + LENGTH_BYTES }
}

/// The fewest bytes that hold `number` with its sign.
#[inline]
pub fn int_len(number: i64) -> usize {
    (64 - (number ^ number >> 63).leading_zeros() as usize) / 8 + 1
}

/// Fills `room`, which is from [`int_len`] to eight bytes long.
#[inline]
pub fn pack_int(number: i64, room: &mut [u8]) {
    room.copy_from_slice(&number.to_le_bytes()[..room.len()]);
}

/// Reads two parts that overlap, in place of a loop over the bytes.
#[inline(always)]
pub fn unpack_int(packed: &[u8]) -> i64 {
    let len = packed.len();
    if let (Some(low), Some(high)) = (packed.first_chunk(), packed.last_chunk()) {
        i64::from(i32::from_le_bytes(*high)) << (8 * (len - 4))
            | i64::from(u32::from_le_bytes(*low))
    } else if let Some(high) = packed.last_chunk() {
        i64::from(i16::from_le_bytes(*high)) << (8 * (len - 2)) | i64::from(packed[0])
    } else {
        packed.first().map_or(0, |byte| byte.cast_signed().into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_integer_of_any_size_comes_back_from_any_room_that_holds_it() {
        let edges = (0..63).flat_map(|bits| [(1 << bits) - 1, 1 << bits, 0x5a5a_5a5a_5a5a >> bits]);
        for number in edges.chain([i64::MAX]).flat_map(|number| [number, !number]) {
            for len in int_len(number)..=8 {
                let mut room = vec![0; len];
                pack_int(number, &mut room);
                assert_eq!(unpack_int(&room), number);
            }
        }
        assert_eq!([127, 128, -128, -129].map(int_len), [1, 2, 1, 2]);
    }
}
