//! BITFIELD: integers of up to 64 bits, at any offset in a string.

use std::ops::Range;

use smallvec::SmallVec;

use super::{extend, offset};
use crate::command::families::string::bytes;
use crate::command::{Arg, Ctx, Halt, Outcome};
use crate::resp::Args;
use crate::resp::number::parse_int;

const BAD_TYPE: Halt = Halt::fixed(
    "ERR Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but \
     i64 is.",
);

#[derive(Clone, Copy)]
enum Overflow {
    Wrap,
    Saturate,
    Fail,
}

/// An integer's type and place. Its arithmetic is in 128 bits, where nothing overflows.
#[derive(Clone, Copy)]
struct Field {
    is_signed: bool,
    width: u32,
    offset: usize,
}

impl Field {
    fn parse(ctx: &Ctx, kind: &[u8], place: &[u8]) -> Outcome<Self> {
        let (is_signed, width) = match kind.split_first().map(|(it, rest)| (it, parse_int(rest))) {
            Some((b'i', Some(width @ 1..=64))) => (true, width as u32),
            Some((b'u', Some(width @ 1..=63))) => (false, width as u32),
            _ => return Err(BAD_TYPE),
        };
        let (number, unit_bits) = place.strip_prefix(b"#").map_or((place, 1), |it| (it, width));
        Ok(Self { is_signed, width, offset: offset(ctx, number, unit_bits)? })
    }

    fn end(self) -> usize {
        self.offset + self.width as usize
    }

    fn bytes(self) -> Range<usize> {
        self.offset / 8..self.end().div_ceil(8)
    }

    /// How many bits of its last byte come after it.
    fn shift(self) -> usize {
        self.end().next_multiple_of(8) - self.end()
    }

    fn mask(self) -> i128 {
        (1 << self.width) - 1
    }

    fn least(self) -> i128 {
        if self.is_signed { -1 << (self.width - 1) } else { 0 }
    }

    fn wrap(self, value: i128) -> i128 {
        ((value - self.least()) & self.mask()) + self.least()
    }

    fn fit(self, value: i128, overflow: Overflow) -> Option<i128> {
        match overflow {
            Overflow::Wrap => Some(self.wrap(value)),
            Overflow::Saturate => Some(value.clamp(self.least(), self.least() + self.mask())),
            Overflow::Fail => (self.wrap(value) == value).then_some(value),
        }
    }

    /// The bytes that it touches, as one number.
    fn window(self, text: &[u8]) -> i128 {
        self.bytes().fold(0, |window, at| window << 8 | text.get(at).map_or(0, |it| *it as i128))
    }

    fn get(self, text: &[u8]) -> i128 {
        self.wrap(self.window(text) >> self.shift())
    }

    fn set(self, text: &mut [u8], value: i128) {
        let others = self.window(text) & !(self.mask() << self.shift());
        let window = (others | (value & self.mask()) << self.shift()).to_be_bytes();
        text[self.bytes()].copy_from_slice(&window[window.len() - self.bytes().len()..]);
    }
}

#[derive(Clone, Copy)]
enum Write {
    Set(i64),
    Add(i64),
}

struct Step {
    field: Field,
    /// `None` for GET.
    write: Option<Write>,
    overflow: Overflow,
}

impl Step {
    /// Gives its answer, which is `None` for a refused overflow, and whether it changed a bit.
    fn run(&self, text: &mut [u8]) -> (Option<i128>, bool) {
        let old = self.field.get(text);
        let wanted = match self.write {
            None => old,
            Some(Write::Add(amount)) => old + i128::from(amount),
            Some(Write::Set(value)) if self.field.is_signed => value.into(),
            // Redis reads a negative value as a very large one.
            Some(Write::Set(value)) => value.cast_unsigned().into(),
        };
        let Some(new) = self.field.fit(wanted, self.overflow) else {
            return (None, false);
        };
        if new != old {
            self.field.set(text, new);
        }
        (Some(if let Some(Write::Set(_)) = self.write { old } else { new }), new != old)
    }
}

fn parse(ctx: &Ctx, mut words: Args) -> Outcome<SmallVec<[Step; 4]>> {
    let (mut steps, mut overflow) = (SmallVec::new(), Overflow::Wrap);
    loop {
        words = match words {
            [] => return Ok(steps),
            [name, kind, place, rest @ ..] if name.is("get") => {
                steps.push(Step { field: Field::parse(ctx, kind, place)?, write: None, overflow });
                rest
            }
            [name, kind, place, number, rest @ ..] if name.is("set") || name.is("incrby") => {
                let (field, number) = (Field::parse(ctx, kind, place)?, number.int()?);
                let write = if name.is("set") { Write::Set(number) } else { Write::Add(number) };
                steps.push(Step { field, write: Some(write), overflow });
                rest
            }
            [name, mode, rest @ ..] if name.is("overflow") => {
                overflow = match mode {
                    _ if mode.is("wrap") => Overflow::Wrap,
                    _ if mode.is("sat") => Overflow::Saturate,
                    _ if mode.is("fail") => Overflow::Fail,
                    _ => return Err(Halt::fixed("ERR Invalid OVERFLOW type specified")),
                };
                rest
            }
            _ => return Err(Halt::SYNTAX),
        };
    }
}

pub fn bitfield(ctx: &mut Ctx, args: Args, may_write: bool) -> Outcome {
    let steps = parse(ctx, &args[2..])?;
    ctx.out.array(steps.len());
    let writes = steps.iter().filter(|step| step.write.is_some());
    let Some(len_bits) = writes.clone().map(|step| step.field.end()).max() else {
        let text = bytes::read(ctx.store, args[1])?.unwrap_or_default();
        steps.iter().for_each(|step| ctx.out.int(step.field.get(text) as i64));
        return Ok(());
    };
    if !may_write {
        return Err(Halt::fixed("ERR BITFIELD_RO only supports the GET subcommand"));
    }
    let first_bit = writes.map(|step| step.field.offset).min().unwrap_or(0);
    ctx.store.edit_bytes(
        args[1],
        first_bit / 8..len_bits.div_ceil(8),
        |text| -> Outcome<bool> {
            let mut has_changed = extend(text, len_bits)?;
            for step in &steps {
                let (answer, is_change) = step.run(text);
                has_changed |= is_change;
                match answer {
                    Some(value) => ctx.out.int(value as i64),
                    None => ctx.out.null(),
                }
            }
            Ok(has_changed)
        },
    )??;
    Ok(())
}
