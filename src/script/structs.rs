//! The `struct` library: values to and from the bytes that a format string lays out.

use mlua::{Error, LuaString, MultiValue, Result, Value};

use super::library::{Call, Library, MAX_RESULTS};

pub fn define(library: &Library) -> Result<()> {
    library.define("pack", pack)?;
    library.define("unpack", unpack)?;
    library.define("size", size)
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Signed,
    Unsigned,
    Float,
    Padding,
    /// A width of zero stands for the whole string, or for the number unpacked before it.
    Chars,
    ZeroTerminated,
}

/// Reads the fields of a format string.
struct Format<'a> {
    rest: &'a [u8],
    big_endian: bool,
    max_alignment: usize,
}

impl<'a> Format<'a> {
    fn new(format: &'a [u8]) -> Self {
        Self { rest: format, big_endian: cfg!(target_endian = "big"), max_alignment: 1 }
    }

    fn number_or(&mut self, default: usize) -> Result<usize> {
        let len = self.rest.iter().take_while(|byte| byte.is_ascii_digit()).count();
        let Some(digits @ [_, ..]) = self.rest.split_off(..len) else {
            return Ok(default);
        };
        let number = String::from_utf8_lossy(digits).parse::<i32>();
        number.map(|number| number as usize).map_err(|_| Error::runtime("integral size overflow"))
    }

    /// The next field's kind, its width, and the padding that it needs at `offset`.
    fn field(&mut self, call: &Call, offset: usize) -> Result<Option<(Kind, usize, usize)>> {
        while let Some(&letter) = self.rest.split_off_first() {
            let integer = if letter.is_ascii_lowercase() { Kind::Signed } else { Kind::Unsigned };
            let (kind, width) = match letter {
                b'b' | b'B' => (integer, 1),
                b'h' | b'H' => (integer, 2),
                b'l' | b'L' | b'T' => (integer, 8),
                b'i' | b'I' => match self.number_or(4)? {
                    width @ ..=32 => (integer, width),
                    width => {
                        let why = format!("integral size {width} is larger than limit of 32");
                        return Err(Error::runtime(why));
                    }
                },
                b'f' => (Kind::Float, 4),
                b'd' => (Kind::Float, 8),
                b'x' => (Kind::Padding, 1),
                b'c' => return Ok(Some((Kind::Chars, self.number_or(1)?, 0))),
                b's' => (Kind::ZeroTerminated, 0),
                _ => {
                    self.control(call, letter)?;
                    continue;
                }
            };
            let alignment = width.clamp(1, self.max_alignment);
            return Ok(Some((kind, width, offset.wrapping_neg() & (alignment - 1))));
        }
        Ok(None)
    }

    fn control(&mut self, call: &Call, letter: u8) -> Result<()> {
        match letter {
            b' ' => {}
            b'<' | b'>' => self.big_endian = letter == b'>',
            b'!' => match self.number_or(8)? {
                alignment if alignment.is_power_of_two() => self.max_alignment = alignment,
                other => {
                    return Err(Error::runtime(format!("alignment {other} is not a power of 2")));
                }
            },
            _ => {
                let why = format!("invalid format option '{}'", char::from(letter));
                return Err(call.bad_argument(0, why));
            }
        }
        Ok(())
    }

    fn write_number(&self, kind: Kind, width: usize, number: f64, out: &mut Vec<u8>) {
        let bits = match (kind, width) {
            (Kind::Float, 4) => (number as f32).to_bits().into(),
            (Kind::Float, _) => number.to_bits(),
            _ if number < 0.0 => number as i64 as u64,
            _ => number as u64,
        };
        let start = out.len();
        out.extend(bits.to_le_bytes().into_iter().chain(std::iter::repeat(0)).take(width));
        if self.big_endian {
            out[start..].reverse();
        }
    }

    fn read_number(&self, kind: Kind, bytes: &[u8]) -> f64 {
        let append = |bits: u64, byte: &u8| bits << 8 | u64::from(*byte);
        let bits = if self.big_endian {
            bytes.iter().fold(0, append)
        } else {
            bytes.iter().rfold(0, append)
        };
        let unused_bits = 64 - 8 * bytes.len().clamp(1, 8);
        match (kind, bytes.len()) {
            (Kind::Float, 4) => f32::from_bits(bits as u32).into(),
            (Kind::Float, _) => f64::from_bits(bits),
            (Kind::Signed, _) => ((bits << unused_bits) as i64 >> unused_bits) as f64,
            _ => bits as f64,
        }
    }
}

fn pack(call: &Call) -> Result<LuaString> {
    let format = call.bytes(0)?;
    let mut format = Format::new(&format);
    let (mut out, mut at) = (Vec::new(), 0);
    while let Some((kind, width, padding)) = format.field(call, out.len())? {
        out.resize(out.len() + padding, 0);
        at += usize::from(kind != Kind::Padding);
        match kind {
            Kind::Padding => out.push(0),
            Kind::Chars | Kind::ZeroTerminated => {
                let text = call.bytes(at)?;
                let kept = text.get(..if width == 0 { text.len() } else { width });
                out.extend_from_slice(
                    kept.ok_or_else(|| call.bad_argument(at, "string too short"))?,
                );
                out.extend((kind == Kind::ZeroTerminated).then_some(0));
            }
            _ => format.write_number(kind, width, call.number(at)?, &mut out),
        }
        call.budget.check_size(out.len())?;
    }
    call.lua.create_string(out)
}

/// Returns the values, and then the position after them.
fn unpack(call: &Call) -> Result<MultiValue> {
    let (format, data) = (call.bytes(0)?, call.bytes(1)?);
    let mut format = Format::new(&format);
    let mut offset = usize::try_from(call.int_or(2, 1)?.saturating_sub(1))
        .map_err(|_| call.bad_argument(2, "offset must be 1 or greater"))?;
    let too_short = || call.bad_argument(1, "data string too short");
    let mut values = MultiValue::new();
    while let Some((kind, mut width, padding)) = format.field(call, offset)? {
        let rest = data.get(offset + padding..).ok_or_else(too_short)?;
        if kind == Kind::ZeroTerminated {
            let end = memchr::memchr(0, rest);
            width = end.ok_or_else(|| Error::runtime("unfinished string in data"))?;
        } else if (kind, width) == (Kind::Chars, 0) {
            let Some(Value::Number(len)) = values.pop_back() else {
                return Err(Error::runtime("format 'c0' needs a previous size"));
            };
            width = usize::try_from(len as i64).map_err(|_| too_short())?;
        }
        let bytes = rest.get(..width).ok_or_else(too_short)?;
        offset += padding + width + usize::from(kind == Kind::ZeroTerminated);
        values.push_back(match kind {
            Kind::Padding => continue,
            Kind::Chars | Kind::ZeroTerminated => Value::String(call.lua.create_string(bytes)?),
            _ => Value::Number(format.read_number(kind, bytes)),
        });
        if values.len() == MAX_RESULTS {
            return Err(Error::runtime("too many results"));
        }
    }
    values.push_back(Value::Number(offset as f64 + 1.0));
    Ok(values)
}

fn size(call: &Call) -> Result<usize> {
    let format = call.bytes(0)?;
    let mut format = Format::new(&format);
    let mut size = 0;
    while let Some((kind, width, padding)) = format.field(call, size)? {
        match (kind, width) {
            (Kind::ZeroTerminated, _) => {
                return Err(call.bad_argument(0, "option 's' has no fixed size"));
            }
            (Kind::Chars, 0) => return Err(call.bad_argument(0, "option 'c0' has no fixed size")),
            _ => size += padding + width,
        }
    }
    Ok(size)
}
