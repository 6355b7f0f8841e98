//! Reads Redis's dump format as a sequence of events, with one piece of one value in memory.

mod input;
mod packed;
mod stream;
#[cfg(test)]
mod tests;
mod value;

use std::io::Read;

use self::input::{CHECKSUM, Input};
pub use self::stream::{Counters, Group};
pub use self::value::Part;
use super::link::Fallible;
use crate::resp::number::parse_int;
use crate::store::Kind;

/// That of Redis 8.8.
const NEWEST_VERSION: u16 = 14;
/// That of Valkey 9, whose new types have the numbers of others in Redis.
const VALKEY_VERSION: u16 = 80;
const FIRST_WITH_CHECKSUM: u16 = 5;

const MODULE_VALUE: u8 = 7;
const KEY_METADATA: u8 = 243;
const SLOT_INFO: u8 = 244;
const FUNCTION: u8 = 245;
const MODULE_DATA: u8 = 247;
const IDLE_TIME: u8 = 248;
const FREQUENCY: u8 = 249;
const AUXILIARY: u8 = 250;
const TABLE_SIZES: u8 = 251;
const EXPIRY_MS: u8 = 252;
const EXPIRY_S: u8 = 253;
const SELECT: u8 = 254;
const END: u8 = 255;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Dialect {
    Redis,
    Valkey,
}

pub struct Key<'a> {
    pub db: u32,
    pub name: &'a [u8],
    pub expires_ms: Option<i64>,
}

pub enum Event<'a> {
    /// A value starts. Its parts follow, and then `End`.
    Begin(&'a Key<'a>, Kind),
    Part(&'a Key<'a>, Part<'a>),
    End(&'a Key<'a>),
    /// A key of the module's type that is named.
    ModuleValue(&'a Key<'a>, &'a str),
    /// What the named module keeps beside keys.
    ModuleData(&'a str),
    /// A library of functions, by its first line.
    Functions(&'a [u8]),
    /// A fact about the dump, and its value.
    Auxiliary(&'a [u8], &'a [u8]),
}

type Take<'a> = &'a mut dyn FnMut(Event) -> Fallible;

fn damaged(what: &str) -> String {
    format!("the dump is damaged: {what}")
}

/// Reads one dump, of at most `len` bytes, and says whether it had a checksum. That comes last, so
/// no event can be trusted before this has returned.
pub fn read(reader: &mut dyn Read, len: Option<u64>, take: Take) -> Fallible<bool> {
    let input = &mut Input::new(reader, len);
    let (dialect, version) = read_header(input)?;
    let (mut db, mut expires_ms) = (0, None);
    loop {
        match input.byte()? {
            END => break,
            SELECT => db = input.number()?.try_into().map_err(|_| damaged("no such database"))?,
            EXPIRY_MS => expires_ms = Some(input.time()?),
            EXPIRY_S => expires_ms = Some(1000 * i64::from(i32::from_le_bytes(input.array()?))),
            FREQUENCY => _ = input.byte()?,
            IDLE_TIME => input.skip_numbers(1)?,
            TABLE_SIZES => input.skip_numbers(2)?,
            SLOT_INFO => input.skip_numbers(3)?,
            AUXILIARY => take(Event::Auxiliary(&input.string()?, &input.string()?))?,
            FUNCTION => {
                let code = input.string()?;
                take(Event::Functions(code.split(|byte| *byte == b'\n').next().unwrap_or(&code)))?;
            }
            MODULE_DATA => take(Event::ModuleData(&skip_module(input)?))?,
            KEY_METADATA if dialect == Dialect::Redis => {
                for _ in 0..input.number()? {
                    let _class = input.array::<4>()?;
                    skip_module_fields(input)?;
                }
                take(Event::ModuleData("key metadata"))?;
            }
            code @ 0x80.. => return Err(format!("the dump has a record of unknown type {code}")),
            code => {
                let key = Key { db, name: &input.string()?, expires_ms: expires_ms.take() };
                read_key(input, &key, code, dialect, take)?;
            }
        }
    }
    let computed = input.checksum();
    let stored = if version < FIRST_WITH_CHECKSUM { 0 } else { u64::from_le_bytes(input.array()?) };
    match stored {
        0 => Ok(false),
        _ if stored == computed => Ok(true),
        _ => Err(damaged("its checksum is wrong")),
    }
}

/// Reads the value that DUMP gives and RESTORE takes.
pub fn read_payload(key: &Key, payload: &[u8], take: Take) -> Fallible {
    let parts = payload.split_last_chunk::<8>();
    let body = parts.filter(|(body, sum)| CHECKSUM.checksum(body).to_le_bytes() == **sum);
    let Some(([code, value @ .., low, high], _)) = body else {
        return Err(damaged("its checksum is wrong"));
    };
    let is_valkey = u16::from_le_bytes([*low, *high]) >= VALKEY_VERSION;
    let dialect = if is_valkey { Dialect::Valkey } else { Dialect::Redis };
    read_key(&mut Input::new(&mut &*value, Some(value.len() as u64)), key, *code, dialect, take)
}

fn read_header(input: &mut Input) -> Fallible<(Dialect, u16)> {
    const FOREIGN: &str = "this is not a dump of Redis or Valkey";
    let header = input.array::<9>()?;
    let (dialect, digits, known) = match &header[..] {
        [b'R', b'E', b'D', b'I', b'S', digits @ ..] => (Dialect::Redis, digits, 1..=NEWEST_VERSION),
        [b'V', b'A', b'L', b'K', b'E', b'Y', digits @ ..] => {
            (Dialect::Valkey, digits, VALKEY_VERSION..=VALKEY_VERSION)
        }
        _ => return Err(FOREIGN.into()),
    };
    let version = str::from_utf8(digits).ok().and_then(|text| text.parse().ok()).ok_or(FOREIGN)?;
    if !known.contains(&version) {
        return Err(format!(
            "the dump has format version {version}, and shuntd reads up to {}; copy from the \
             running server, without --follow",
            known.end()
        ));
    }
    Ok((dialect, version))
}

fn read_key(input: &mut Input, key: &Key, code: u8, dialect: Dialect, take: Take) -> Fallible {
    if code == MODULE_VALUE {
        return take(Event::ModuleValue(key, &skip_module(input)?));
    }
    let Some((kind, layout)) = value::of_type(code, dialect) else {
        // Nothing says where such a value ends.
        let (db, name) = (key.db, key.name.escape_ascii());
        return Err(format!("db {db}: \"{name}\" has type {code}, which shuntd cannot read"));
    };
    take(Event::Begin(key, kind))?;
    value::read(input, kind, layout, &mut |part| take(Event::Part(key, part)))?;
    take(Event::End(key))
}

/// Gives the name of the module's type: nine characters of six bits each, above its version.
fn skip_module(input: &mut Input) -> Fallible<String> {
    let (id, alphabet) = (input.number()?, base64::alphabet::URL_SAFE);
    skip_module_fields(input)?;
    let letter = |at: u64| alphabet.as_str().as_bytes()[(id >> (58 - 6 * at)) as usize & 0x3f];
    Ok((0..9).map(letter).map(char::from).collect())
}

fn skip_module_fields(input: &mut Input) -> Fallible {
    loop {
        match input.number()? {
            0 => return Ok(()),
            1 | 2 => input.skip_numbers(1)?,
            3 => _ = input.array::<4>()?,
            4 => _ = input.array::<8>()?,
            5 => input.skip_string()?,
            _ => return Err(damaged("a module's data has an unknown form")),
        }
    }
}

impl Event<'_> {
    /// The database that it is about, if it is about one.
    pub fn db(&self) -> Option<u32> {
        match self {
            Self::Begin(key, _) | Self::Part(key, _) | Self::End(key) => Some(key.db),
            Self::ModuleValue(key, _) => Some(key.db),
            Self::ModuleData(_) | Self::Functions(_) | Self::Auxiliary(..) => None,
        }
    }

    /// Whether it is part of a copy of `only` that database, or of all.
    pub fn is_within(&self, only: Option<u32>) -> bool {
        match self {
            Self::Auxiliary(..) => true,
            _ => only.is_none() || only == self.db(),
        }
    }

    /// What a copy lacks because of it.
    pub fn loss(&self) -> Option<String> {
        let named = |key: &Key| format!("db {}: \"{}\"", key.db, key.name.escape_ascii());
        match self {
            Self::Part(key, Part::Loss(what)) => {
                Some(format!("{} is copied without {what}", named(key)))
            }
            Self::ModuleValue(key, name) => {
                Some(format!("{} not copied: shuntd has no type {name}", named(key)))
            }
            Self::Functions(line) => {
                Some(format!("functions not copied: shuntd has none ({})", line.escape_ascii()))
            }
            _ => None,
        }
    }

    /// The number that an auxiliary field of this name has.
    pub fn figure(&self, name: &str) -> Option<i64> {
        match self {
            Self::Auxiliary(field, value) if *field == name.as_bytes() => parse_int(value),
            _ => None,
        }
    }
}
