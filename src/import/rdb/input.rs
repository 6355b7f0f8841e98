//! The lowest layer of a dump: numbers, strings and their compression, under a running checksum.
//!
//! Memory is taken for bytes that have arrived, never for a length that the dump announces.

use std::io::{ErrorKind, Read};

use crc::{CRC_64_REDIS, Crc, Digest, Table};

use super::damaged;
use crate::import::link::Fallible;

pub static CHECKSUM: Crc<u64, Table<16>> = Crc::<u64, Table<16>>::new(&CRC_64_REDIS);

/// The most that is read in one piece: a key, an element, or a packed run of elements.
const MAX_WHOLE_BYTES: u64 = 512 << 20;
const PAGE_BYTES: usize = 1 << 20;
/// How far back LZF can refer.
const WINDOW_BYTES: usize = 8 << 10;

const CUT_SHORT: &str = "the dump is cut short, or a length in it is damaged";

/// What the first bytes of a string say of the rest.
enum Encoding {
    Raw { len: u64 },
    Int(i64),
    Lzf { packed_len: u64, len: u64 },
}

/// Makes room in a buffer that has grown past a page.
type Spill<'a> = &'a mut dyn FnMut(&mut Vec<u8>) -> Fallible;

pub struct Input<'a> {
    reader: &'a mut dyn Read,
    digest: Digest<'static, u64, Table<16>>,
    /// The bytes that may still come; `u64::MAX` at first if nobody knows.
    pub left: u64,
}

impl<'a> Input<'a> {
    /// Reads no further than it is asked to, so `reader` should have a buffer.
    pub fn new(reader: &'a mut dyn Read, len: Option<u64>) -> Self {
        Self { reader, digest: CHECKSUM.digest(), left: len.unwrap_or(u64::MAX) }
    }

    /// Of all that has been read.
    pub fn checksum(&self) -> u64 {
        self.digest.clone().finalize()
    }

    fn fill(&mut self, bytes: &mut [u8]) -> Fallible {
        self.left = self.left.checked_sub(bytes.len() as u64).ok_or(CUT_SHORT)?;
        self.reader.read_exact(bytes).map_err(|error| match error.kind() {
            ErrorKind::UnexpectedEof => CUT_SHORT.into(),
            _ => error.to_string(),
        })?;
        self.digest.update(bytes);
        Ok(())
    }

    fn append(&mut self, len: usize, buffer: &mut Vec<u8>) -> Fallible {
        let start = buffer.len();
        buffer.resize(start + len, 0);
        self.fill(&mut buffer[start..])
    }

    pub fn array<const N: usize>(&mut self) -> Fallible<[u8; N]> {
        let mut bytes = [0; N];
        self.fill(&mut bytes).map(|()| bytes)
    }

    pub fn byte(&mut self) -> Fallible<u8> {
        self.array().map(u8::from_le_bytes)
    }

    /// A Unix time in milliseconds.
    pub fn time(&mut self) -> Fallible<i64> {
        self.array().map(i64::from_le_bytes)
    }

    /// A length or a count, in one to nine bytes.
    pub fn number(&mut self) -> Fallible<u64> {
        let first = self.byte()?;
        self.number_from(first)
    }

    pub fn skip_numbers(&mut self, count: usize) -> Fallible {
        (0..count).try_for_each(|_| self.number().map(drop))
    }

    fn number_from(&mut self, first: u8) -> Fallible<u64> {
        match first {
            0..0x40 => Ok(first.into()),
            0x40..0x80 => Ok(u16::from_be_bytes([first & 0x3f, self.byte()?]).into()),
            0x80 => Ok(u32::from_be_bytes(self.array()?).into()),
            0x81 => Ok(u64::from_be_bytes(self.array()?)),
            _ => Err(damaged("a length has an unknown form")),
        }
    }

    /// Text after a length that the caller has read.
    pub fn short_text(&mut self, len: u8) -> Fallible<Vec<u8>> {
        let mut text = Vec::new();
        self.append(len.into(), &mut text).map(|()| text)
    }

    pub fn string(&mut self) -> Fallible<Vec<u8>> {
        let (encoding, mut text) = (self.encoding()?, Vec::new());
        if let Encoding::Raw { len } | Encoding::Lzf { len, .. } = encoding
            && len > MAX_WHOLE_BYTES
        {
            return Err(format!("the dump has a name or an element of {len} bytes, over 512 MiB"));
        }
        self.decode(encoding, &mut text, &mut |_| Ok(())).map(|()| text)
    }

    /// Gives `take` a string of any size in one or more pages.
    pub fn pages(&mut self, mut take: impl FnMut(&[u8]) -> Fallible) -> Fallible {
        let (encoding, mut buffer) = (self.encoding()?, Vec::new());
        self.decode(encoding, &mut buffer, &mut |buffer| {
            take(buffer.drain(..buffer.len() - WINDOW_BYTES).as_slice())
        })?;
        take(&buffer)
    }

    pub fn skip_string(&mut self) -> Fallible {
        self.pages(|_| Ok(()))
    }

    fn encoding(&mut self) -> Fallible<Encoding> {
        let encoding = match self.byte()? {
            0xc0 => Encoding::Int(i8::from_le_bytes(self.array()?).into()),
            0xc1 => Encoding::Int(i16::from_le_bytes(self.array()?).into()),
            0xc2 => Encoding::Int(i32::from_le_bytes(self.array()?).into()),
            0xc3 => Encoding::Lzf { packed_len: self.number()?, len: self.number()? },
            first => Encoding::Raw { len: self.number_from(first)? },
        };
        match encoding {
            Encoding::Raw { len } | Encoding::Lzf { packed_len: len, .. } if len > self.left => {
                Err(CUT_SHORT.into())
            }
            _ => Ok(encoding),
        }
    }

    fn decode(&mut self, encoding: Encoding, buffer: &mut Vec<u8>, spill: Spill) -> Fallible {
        let (packed_len, mut missing) = match encoding {
            Encoding::Raw { len } => (len, len),
            Encoding::Lzf { packed_len, len } => (packed_len, len),
            Encoding::Int(value) => {
                buffer.extend(itoa::Buffer::new().format(value).as_bytes());
                return Ok(());
            }
        };
        let end = self.left - packed_len;
        while self.left > end && missing > 0 {
            if buffer.len() >= PAGE_BYTES {
                spill(buffer)?;
            }
            let start = buffer.len();
            match encoding {
                Encoding::Lzf { .. } => self.expand(buffer)?,
                _ => self.append(missing.min(PAGE_BYTES as u64) as usize, buffer)?,
            }
            let Some(rest) = missing.checked_sub((buffer.len() - start) as u64) else { break };
            missing = rest;
        }
        if (self.left, missing) == (end, 0) {
            return Ok(());
        }
        Err(damaged("a compressed string has the wrong length"))
    }

    /// Runs one LZF instruction: a run of literal bytes, or a repeat of earlier ones.
    fn expand(&mut self, buffer: &mut Vec<u8>) -> Fallible {
        let control = usize::from(self.byte()?);
        let mut len = match control >> 5 {
            0 => return self.append(control + 1, buffer),
            7 => 9 + usize::from(self.byte()?),
            short => 2 + short,
        };
        let distance = 1 + ((control & 0x1f) << 8) + usize::from(self.byte()?);
        let start = buffer.len().checked_sub(distance);
        let start =
            start.ok_or_else(|| damaged("a compressed string refers to before its start"))?;
        // A repeat may run into its own output.
        while len > 0 {
            let step = len.min(buffer.len() - start);
            buffer.extend_from_within(start..start + step);
            len -= step;
        }
        Ok(())
    }
}
