//! Counting and searching in a range of bits.

use std::ops::Range;

use super::is_set;
use crate::command::families::string::bytes;
use crate::command::{Arg, Ctx, Halt, Outcome};
use crate::resp::Args;

/// `[start [end [BYTE|BIT]]]`. The end is included, and a negative place counts from the end.
struct Bounds {
    start: i64,
    end: Option<i64>,
    unit_bits: usize,
}

impl Bounds {
    fn parse(words: Args) -> Outcome<Self> {
        let unit_bits = match words {
            [] | [_] | [_, _] => 8,
            [_, _, unit] if unit.is("byte") => 8,
            [_, _, unit] if unit.is("bit") => 1,
            _ => return Err(Halt::SYNTAX),
        };
        let number = |at: usize| words.get(at).map(|word| word.int()).transpose();
        Ok(Self { start: number(0)?.unwrap_or(0), end: number(1)?, unit_bits })
    }

    fn bits_in(&self, text: &[u8]) -> Range<usize> {
        let units = text.len() * 8 / self.unit_bits;
        let place = |at: i64| (if at < 0 { at + units as i64 } else { at }).max(0) as usize;
        let end = units.min(place(self.end.unwrap_or(-1)) + 1);
        place(self.start).min(end) * self.unit_bits..end * self.unit_bits
    }
}

/// The range's whole 64-bit words, with the bits before and after them.
fn split(text: &[u8], bits: Range<usize>) -> (Range<usize>, &[[u8; 8]], Range<usize>) {
    let start = bits.start.next_multiple_of(8).min(bits.end);
    let (words, _) = text[start / 8..bits.end / 8].as_chunks();
    (bits.start..start, words, start + words.len() * 64..bits.end)
}

fn count(text: &[u8], bits: Range<usize>) -> usize {
    let (before, words, after) = split(text, bits);
    let in_words = words.iter().map(|word| u64::from_ne_bytes(*word).count_ones() as usize);
    in_words.sum::<usize>() + before.chain(after).filter(|at| is_set(text, *at)).count()
}

fn find(text: &[u8], bits: Range<usize>, wanted: bool) -> Option<usize> {
    let (before, words, after) = split(text, bits);
    let without = [if wanted { 0 } else { 0xff }; 8];
    let search = |mut bits: Range<usize>| bits.find(|at| is_set(text, *at) == wanted);
    search(before.clone()).or_else(|| {
        let skipped = words.iter().take_while(|word| **word == without).count();
        search(before.end + skipped * 64..after.end)
    })
}

pub fn bitcount(ctx: &mut Ctx, args: Args) -> Outcome {
    let bounds = Bounds::parse(&args[2..])?;
    let text = bytes::read(ctx.store, args[1])?.unwrap_or_default();
    // Both may lie before the string, where they would otherwise meet at its first unit.
    let is_reversed = bounds.start < 0 && bounds.end.is_some_and(|end| end < bounds.start);
    ctx.out.count(if is_reversed { 0 } else { count(text, bounds.bits_in(text)) });
    Ok(())
}

pub fn bitpos(ctx: &mut Ctx, args: Args) -> Outcome {
    let wanted = match args[2].int()? {
        bit @ (0 | 1) => bit == 1,
        _ => return Err(Halt::fixed("ERR The bit argument must be 1 or 0.")),
    };
    let bounds = Bounds::parse(&args[3..])?;
    let found = match bytes::read(ctx.store, args[1])? {
        None => (!wanted).then_some(0),
        Some(text) => {
            let bits = bounds.bits_in(text);
            let goes_past_the_end = !wanted && bounds.end.is_none() && !bits.is_empty();
            find(text, bits.clone(), wanted).or(goes_past_the_end.then_some(bits.end))
        }
    };
    ctx.out.int(found.map_or(-1, |at| at as i64));
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_range_agrees_with_a_walk_over_its_bits() {
        for filler in [0, 0xff] {
            let mut text = [filler; 20];
            (text[0], text[18]) = (0x24, 0x90);
            for bits in (0..=160).flat_map(|end| (0..=end).map(move |start| start..end)) {
                let with = |bit| bits.clone().filter(move |at| is_set(&text, *at) == bit);
                assert_eq!(count(&text, bits.clone()), with(true).count(), "{bits:?}");
                for bit in [false, true] {
                    assert_eq!(find(&text, bits.clone(), bit), with(bit).next(), "{bits:?}");
                }
            }
        }
    }
}
