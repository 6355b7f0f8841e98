//! The `cmsgpack` library: MessagePack without its binary and extension types.

use mlua::{Error, IntoLua, LuaString, MultiValue, Result, Table, Value};

use super::library::{
    Call, Library, MAX_DEPTH, MAX_RESULTS, Pushed, Shape, each_pair, pushed_string,
};

/// Tables nested deeper are packed as nil, which also ends a cycle.
const MAX_PACKED_DEPTH: usize = 16;

pub fn define(library: &Library) -> Result<()> {
    library.define("pack", pack)?;
    library.define("unpack", |call| Ok(unpack(call, 0, usize::MAX)?.0))?;
    library.define("unpack_one", |call| unpack_some(call, call.int_or(1, 0)?, 1))?;
    library.define("unpack_limit", |call| unpack_some(call, call.int_or(2, 0)?, call.int(1)?))
}

fn pack(call: &Call) -> Result<LuaString> {
    if call.args.is_empty() {
        return Err(Error::runtime("bad argument #0 to 'pack' (MessagePack pack needs input.)"));
    }
    let mut packer = Packer { call, out: Vec::with_capacity(256) };
    call.args.iter().try_for_each(|value| packer.value(value, 0))?;
    call.lua.create_string(packer.out)
}

struct Packer<'a> {
    call: &'a Call<'a>,
    out: Vec<u8>,
}

impl Packer<'_> {
    fn value(&mut self, value: &Value, depth: usize) -> Result<()> {
        match *value {
            Value::Boolean(truth) => self.out.push(0xc2 + u8::from(truth)),
            Value::Integer(whole) => self.integer(whole),
            Value::Number(0.0) => self.integer(0),
            Value::Number(number) if f64::from(number as f32) == number => {
                self.tagged(0xca, (number as f32).to_bits().into(), 4);
            }
            Value::Number(number) => self.tagged(0xcb, number.to_bits(), 8),
            Value::String(ref text) => self.string(&text.as_bytes()),
            Value::Table(ref table) if depth < MAX_PACKED_DEPTH => self.table(table, depth + 1)?,
            _ => self.out.push(0xc0),
        }
        self.call.budget.check_size(self.out.len())
    }

    fn tagged(&mut self, tag: u8, bits: u64, width: usize) {
        self.out.push(tag);
        self.out.extend_from_slice(&bits.to_be_bytes()[8 - width..]);
    }

    fn integer(&mut self, whole: i64) {
        let (tag, width) = match whole {
            -32..=0x7f => (whole as u8, 0),
            0x80..=0xff => (0xcc, 1),
            0x100..=0xffff => (0xcd, 2),
            0x1_0000..=0xffff_ffff => (0xce, 4),
            0x1_0000_0000.. => (0xcf, 8),
            -0x80..-32 => (0xd0, 1),
            -0x8000..-0x80 => (0xd1, 2),
            -0x8000_0000..-0x8000 => (0xd2, 4),
            _ => (0xd3, 8),
        };
        self.tagged(tag, whole as u64, width);
    }

    fn string(&mut self, text: &[u8]) {
        let (tag, width) = match text.len() {
            len @ 0..32 => (0xa0 | len as u8, 0),
            32..=0xff => (0xd9, 1),
            0x100..=0xffff => (0xda, 2),
            _ => (0xdb, 4),
        };
        self.tagged(tag, text.len() as u64, width);
        self.out.extend_from_slice(text);
    }

    fn table(&mut self, table: &Table, depth: usize) -> Result<()> {
        let Shape { pairs, last_index } = Shape::of(table)?;
        let is_array = last_index == Some(pairs);
        let (short_tag, long_tag) = if is_array { (0x90, 0xdc) } else { (0x80, 0xde) };
        match pairs {
            0..16 => self.out.push(short_tag | pairs as u8),
            16..=0xffff => self.tagged(long_tag, pairs as u64, 2),
            _ => self.tagged(long_tag + 1, pairs as u64, 4),
        }
        if is_array {
            return (1..=pairs).try_for_each(|index| self.value(&table.raw_get(index)?, depth));
        }
        each_pair(table, depth, |key, value| {
            self.value(&key, depth)?;
            self.value(&value, depth)
        })
    }
}

/// Returns the next offset, or -1 at the end, and then the values.
fn unpack_some(call: &Call, offset: i64, limit: i64) -> Result<MultiValue> {
    let (Ok(start), Ok(most)) = (usize::try_from(offset), usize::try_from(limit)) else {
        return Err(Error::runtime(format!(
            "Invalid request to unpack with offset of {offset} and limit of {limit}."
        )));
    };
    if (start, most) == (0, 0) {
        return Ok(unpack(call, 0, usize::MAX)?.0);
    }
    let (mut values, next) = unpack(call, start, most)?;
    values.push_front(Value::Integer(next.map_or(-1, |next| next as i64)));
    Ok(values)
}

/// The values, and the offset of any input after them.
fn unpack(call: &Call, start: usize, most: usize) -> Result<(MultiValue, Option<usize>)> {
    let input = call.bytes(0)?;
    let Some(rest) = input.get(start..) else {
        let len = input.len();
        return Err(Error::runtime(format!(
            "Start offset {start} greater than input length {len}."
        )));
    };
    let mut unpacker = Unpacker { call, rest };
    let mut values = MultiValue::new();
    while !unpacker.rest.is_empty() && values.len() < most {
        if values.len() == MAX_RESULTS {
            return Err(Error::runtime("too many return values at once; use unpack_one instead"));
        }
        values.push_back(unpacker.value(0)?.into_lua(call.lua)?);
    }
    let left = unpacker.rest.len();
    Ok((values, (left > 0).then_some(input.len() - left)))
}

struct Unpacker<'a> {
    call: &'a Call<'a>,
    rest: &'a [u8],
}

impl<'a> Unpacker<'a> {
    fn take(&mut self, len: usize) -> Result<&'a [u8]> {
        self.rest.split_off(..len).ok_or_else(|| Error::runtime("Missing bytes in input."))
    }

    fn unsigned(&mut self, width: usize) -> Result<u64> {
        Ok(self.take(width)?.iter().fold(0, |bits, byte| bits << 8 | u64::from(*byte)))
    }

    fn value(&mut self, depth: usize) -> Result<Pushed<'a>> {
        let tag = self.take(1)?[0];
        let number = match tag {
            0x00..=0x7f | 0xe0..=0xff => f64::from(tag as i8),
            0xca => f64::from(f32::from_bits(self.unsigned(4)? as u32)),
            0xcb => f64::from_bits(self.unsigned(8)?),
            0xcc..=0xcf => self.unsigned(1 << (tag - 0xcc))? as f64,
            0xd0..=0xd3 => {
                let width = 1 << (tag - 0xd0);
                let unused_bits = 64 - 8 * width;
                ((self.unsigned(width)? << unused_bits) as i64 >> unused_bits) as f64
            }
            0xc0 => return Ok(Pushed::Right(Value::Nil)),
            0xc2 | 0xc3 => return Ok(Pushed::Right(Value::Boolean(tag == 0xc3))),
            _ => return self.sized(tag, depth),
        };
        Ok(Pushed::Right(Value::Number(number)))
    }

    /// A string, an array or a map.
    fn sized(&mut self, tag: u8, depth: usize) -> Result<Pushed<'a>> {
        let len = match tag {
            0x80..=0x9f => u64::from(tag & 15),
            0xa0..=0xbf => u64::from(tag & 31),
            0xd9 => self.unsigned(1)?,
            0xda | 0xdc | 0xde => self.unsigned(2)?,
            0xdb | 0xdd | 0xdf => self.unsigned(4)?,
            _ => return Err(Error::runtime("Bad data format in input.")),
        } as usize;
        if let 0xa0..=0xbf | 0xd9..=0xdb = tag {
            return pushed_string(self.call.lua, self.take(len)?);
        }
        if depth == MAX_DEPTH {
            return Err(Error::runtime("Too many nested data structures in input."));
        }
        let is_array = matches!(tag, 0x90..=0x9f | 0xdc | 0xdd);
        if is_array { self.array(len, depth + 1) } else { self.map(len, depth + 1) }
            .map(|table| Pushed::Right(Value::Table(table)))
    }

    /// Tables are not sized in advance: that would change what `#` gives when an element is nil.
    fn array(&mut self, len: usize, depth: usize) -> Result<Table> {
        let table = self.call.lua.create_table()?;
        for index in 1..=len {
            self.call.budget.check(self.call.lua)?;
            table.raw_seti(index, self.value(depth)?)?;
        }
        Ok(table)
    }

    fn map(&mut self, len: usize, depth: usize) -> Result<Table> {
        let table = self.call.lua.create_table()?;
        for _ in 0..len {
            self.call.budget.check(self.call.lua)?;
            match (self.value(depth)?, self.value(depth)?) {
                (Pushed::Right(Value::Nil), _) => return Err(Error::runtime("table index is nil")),
                (Pushed::Right(Value::Number(key)), _) if key.is_nan() => {
                    return Err(Error::runtime("table index is NaN"));
                }
                (key, value) => table.raw_set(key, value)?,
            }
        }
        Ok(table)
    }
}
