//! The encodings of values, each read a part at a time.

use super::input::Input;
use super::packed::{Packed, Packing};
use super::stream::{self, Counters, Group};
use super::{Dialect, damaged};
use crate::import::link::Fallible;
use crate::resp::Args;
use crate::resp::number::{format_float, parse_float_loosely};
use crate::store::Kind;

/// A piece of a value.
pub enum Part<'a> {
    /// A page of a string, or one element as the arguments that would add it.
    Item(Args<'a>),
    /// A stream's groups come before its entries, and its counters after them.
    Group(&'a Group),
    Counters(Counters),
    /// What the value has that shuntd cannot hold.
    Loss(&'static str),
}

pub type Take<'a> = &'a mut dyn FnMut(Part) -> Fallible;

const FIELD_EXPIRY: &str = "the expiry times of its fields";

/// How a value is laid out.
#[derive(Clone, Copy)]
pub enum Layout {
    String,
    /// A count, and then each element as strings.
    Plain,
    TextScores,
    BinaryScores,
    Packed(Packing),
    /// A list as a count of ziplists.
    Ziplists,
    /// A list as a count of nodes, each a listpack or one large element.
    Nodes,
    /// A hash with a time before each field.
    TimesFirst,
    /// A hash with a time after each value.
    TimesLast,
    /// A hash as a listpack with a time after each value.
    PackedTimes,
    Stream {
        version: u8,
    },
}

/// What the byte before a key stands for.
pub fn of_type(code: u8, dialect: Dialect) -> Option<(Kind, Layout)> {
    Some(match (code, dialect) {
        (0, _) => (Kind::String, Layout::String),
        (1, _) => (Kind::List, Layout::Plain),
        (2, _) => (Kind::Set, Layout::Plain),
        (3, _) => (Kind::Zset, Layout::TextScores),
        (4, _) => (Kind::Hash, Layout::Plain),
        (5, _) => (Kind::Zset, Layout::BinaryScores),
        (10, _) => (Kind::List, Layout::Packed(Packing::Ziplist)),
        (11, _) => (Kind::Set, Layout::Packed(Packing::Intset)),
        (12, _) => (Kind::Zset, Layout::Packed(Packing::Ziplist)),
        (13, _) => (Kind::Hash, Layout::Packed(Packing::Ziplist)),
        (14, _) => (Kind::List, Layout::Ziplists),
        (15, _) => (Kind::Stream, Layout::Stream { version: 1 }),
        (16, _) => (Kind::Hash, Layout::Packed(Packing::Listpack)),
        (17, _) => (Kind::Zset, Layout::Packed(Packing::Listpack)),
        (18, _) => (Kind::List, Layout::Nodes),
        (19, _) => (Kind::Stream, Layout::Stream { version: 2 }),
        (20, _) => (Kind::Set, Layout::Packed(Packing::Listpack)),
        (21, _) => (Kind::Stream, Layout::Stream { version: 3 }),
        (22, Dialect::Valkey) => (Kind::Hash, Layout::TimesLast),
        (24, Dialect::Redis) => (Kind::Hash, Layout::TimesFirst),
        (25, Dialect::Redis) => (Kind::Hash, Layout::PackedTimes),
        (26, Dialect::Redis) => (Kind::Stream, Layout::Stream { version: 4 }),
        (27, Dialect::Redis) => (Kind::Stream, Layout::Stream { version: 5 }),
        _ => return None,
    })
}

pub fn read(input: &mut Input, kind: Kind, layout: Layout, take: Take) -> Fallible {
    let has_times = match layout {
        Layout::String => return input.pages(|page| take(Part::Item(&[page]))),
        Layout::Stream { version } => return stream::read(input, version, take),
        Layout::Packed(packing) => return read_packed(input, kind, packing, take),
        Layout::PackedTimes => read_packed_times(input, take)?,
        _ => {
            if let Layout::TimesFirst = layout {
                // The earliest of them.
                input.time()?;
            }
            let mut counted = 0..input.number()?;
            counted
                .try_fold(false, |any, _| read_one(input, kind, layout, take).map(|it| any | it))?
        }
    };
    if has_times { take(Part::Loss(FIELD_EXPIRY)) } else { Ok(()) }
}

/// Reads one of what a value has a count of, and says whether it expires.
fn read_one(input: &mut Input, kind: Kind, layout: Layout, take: Take) -> Fallible<bool> {
    let mut expires = false;
    match layout {
        Layout::Ziplists => read_packed(input, kind, Packing::Ziplist, take)?,
        Layout::Nodes => match input.number()? {
            1 => take(Part::Item(&[&input.string()?]))?,
            2 => read_packed(input, kind, Packing::Listpack, take)?,
            _ => return Err(damaged("a node of a list has an unknown form")),
        },
        _ if kind == Kind::Zset => {
            let member = input.string()?;
            let score = match layout {
                Layout::BinaryScores => Some(f64::from_le_bytes(input.array()?)),
                _ => match input.byte()? {
                    253 => None,
                    254 => Some(f64::INFINITY),
                    255 => Some(f64::NEG_INFINITY),
                    len => parse_float_loosely(&input.short_text(len)?),
                },
            };
            take_scored(score, &member, take)?;
        }
        _ if kind == Kind::Hash => {
            expires = matches!(layout, Layout::TimesFirst) && input.number()? != 0;
            take(Part::Item(&[&input.string()?, &input.string()?]))?;
            expires |= matches!(layout, Layout::TimesLast) && input.time()? != -1;
        }
        _ => take(Part::Item(&[&input.string()?]))?,
    }
    Ok(expires)
}

fn take_scored(score: Option<f64>, member: &[u8], take: Take) -> Fallible {
    let score = score.filter(|it| !it.is_nan()).ok_or_else(|| damaged("a score is no number"))?;
    take(Part::Item(&[&format_float(score), member]))
}

fn read_packed(input: &mut Input, kind: Kind, packing: Packing, take: Take) -> Fallible {
    let bytes = input.string()?;
    let mut packed = Packed::open(packing, &bytes)?;
    while packed.has_more()? {
        let first = packed.element()?;
        match kind {
            Kind::Zset => take_scored(parse_float_loosely(&packed.element()?), &first, take)?,
            Kind::Hash => take(Part::Item(&[&first, &packed.element()?]))?,
            _ => take(Part::Item(&[&first]))?,
        }
    }
    Ok(())
}

/// Says whether a field expires.
fn read_packed_times(input: &mut Input, take: Take) -> Fallible<bool> {
    let (_earliest, bytes) = (input.time()?, input.string()?);
    let (mut packed, mut expires) = (Packed::open(Packing::Listpack, &bytes)?, false);
    while packed.has_more()? {
        take(Part::Item(&[&packed.element()?, &packed.element()?]))?;
        expires |= packed.int()? != 0;
    }
    Ok(expires)
}
