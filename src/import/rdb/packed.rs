//! The strings in which Redis packs a run of elements: ziplists, listpacks and intsets.

use std::borrow::Cow;

use super::damaged;
use crate::import::link::Fallible;
use crate::resp::number::parse_int;

/// An element. One that was stored as a number has its digits.
pub type Element<'a> = Cow<'a, [u8]>;

const END: u8 = 0xff;

#[derive(Clone, Copy)]
pub enum Packing {
    Ziplist,
    Listpack,
    Intset,
}

pub struct Packed<'a> {
    packing: Packing,
    /// Without the byte that ends it.
    rest: &'a [u8],
    /// The elements that the header promises and that have not been read. A long run does not say.
    promised: Option<u64>,
    /// Of an intset's numbers.
    width: usize,
}

fn malformed() -> String {
    damaged("a packed run of elements is malformed")
}

fn digits(value: i64) -> Element<'static> {
    Cow::Owned(itoa::Buffer::new().format(value).into())
}

impl<'a> Packed<'a> {
    pub fn open(packing: Packing, bytes: &'a [u8]) -> Fallible<Self> {
        let mut packed = Self { packing, rest: bytes, promised: None, width: 0 };
        let size = packed.unsigned(4)?;
        if let Packing::Intset = packing {
            (packed.width, packed.promised) = (size as usize, Some(packed.unsigned(4)?));
            return if matches!(size, 2 | 4 | 8) { Ok(packed) } else { Err(malformed()) };
        }
        if let Packing::Ziplist = packing {
            // Where the last element starts.
            packed.take(4)?;
        }
        packed.promised = Some(packed.unsigned(2)?).filter(|count| *count != 0xffff);
        match packed.rest {
            [rest @ .., END] if size == bytes.len() as u64 => Ok(Self { rest, ..packed }),
            _ => Err(malformed()),
        }
    }

    /// Whether an element is left. At the end it checks their number.
    pub fn has_more(&self) -> Fallible<bool> {
        let has_more = !self.rest.is_empty();
        let is_as_promised = self.promised.is_none_or(|count| (count > 0) == has_more);
        if is_as_promised { Ok(has_more) } else { Err(malformed()) }
    }

    pub fn element(&mut self) -> Fallible<Element<'a>> {
        if let Some(count) = &mut self.promised {
            *count = count.checked_sub(1).ok_or_else(malformed)?;
        }
        match self.packing {
            Packing::Ziplist => self.ziplist_element(),
            Packing::Listpack => self.listpack_element(),
            Packing::Intset => self.signed(self.width),
        }
    }

    pub fn int(&mut self) -> Fallible<i64> {
        parse_int(&self.element()?).ok_or_else(malformed)
    }

    fn take(&mut self, len: u64) -> Fallible<&'a [u8]> {
        let len = usize::try_from(len).ok();
        len.and_then(|len| self.rest.split_off(..len)).ok_or_else(malformed)
    }

    fn text(&mut self, len: u64) -> Fallible<Element<'a>> {
        self.take(len).map(Cow::Borrowed)
    }

    /// With the lowest byte first.
    fn unsigned(&mut self, width: usize) -> Fallible<u64> {
        let bytes = self.take(width as u64)?.iter().rev();
        Ok(bytes.fold(0, |value, byte| value << 8 | u64::from(*byte)))
    }

    fn signed(&mut self, width: usize) -> Fallible<Element<'a>> {
        let spare_bits = 64 - 8 * width;
        Ok(digits((self.unsigned(width)? << spare_bits) as i64 >> spare_bits))
    }

    /// The low `bits` of `first`, followed by the next byte.
    fn joined(&mut self, first: u64, bits: u32) -> Fallible<u64> {
        Ok((first & ((1 << bits) - 1)) << 8 | self.unsigned(1)?)
    }

    fn ziplist_element(&mut self) -> Fallible<Element<'a>> {
        // The size of the element before comes first.
        if self.unsigned(1)? == 0xfe {
            self.take(4)?;
        }
        match self.unsigned(1)? {
            len @ 0..0x40 => self.text(len),
            first @ 0x40..0x80 => self.joined(first, 6).and_then(|len| self.text(len)),
            0x80 => {
                let len = (self.unsigned(4)? as u32).swap_bytes();
                self.text(len.into())
            }
            0xc0 => self.signed(2),
            0xd0 => self.signed(4),
            0xe0 => self.signed(8),
            0xf0 => self.signed(3),
            0xfe => self.signed(1),
            small @ 0xf1..=0xfd => Ok(digits(small as i64 - 0xf1)),
            _ => Err(malformed()),
        }
    }

    fn listpack_element(&mut self) -> Fallible<Element<'a>> {
        let before = self.rest.len();
        let element = match self.unsigned(1)? {
            small @ 0..0x80 => digits(small as i64),
            first @ 0x80..0xc0 => self.text(first & 0x3f)?,
            first @ 0xc0..0xe0 => digits((self.joined(first, 5)? << 51) as i64 >> 51),
            first @ 0xe0..0xf0 => self.joined(first, 4).and_then(|len| self.text(len))?,
            0xf0 => self.unsigned(4).and_then(|len| self.text(len))?,
            0xf1 => self.signed(2)?,
            0xf2 => self.signed(3)?,
            0xf3 => self.signed(4)?,
            0xf4 => self.signed(8)?,
            _ => return Err(malformed()),
        };
        // Its size follows, seven bits to a byte. Some sizes are written with a leading zero.
        let size = (before - self.rest.len()) as u64;
        let width = size.ilog2() / 7 + 1 + u32::from(self.rest.first() == Some(&0));
        let written = self.take(width.into())?.iter();
        let written = written.fold(0, |value, byte| value << 7 | u64::from(byte & 0x7f));
        if written == size { Ok(element) } else { Err(malformed()) }
    }
}
