//! JSON to Lua values.

use std::borrow::Cow;

use mlua::{Error, Result, Table, Value};

use super::Settings;
use crate::script::library::{Call, MAX_DEPTH};

pub fn decode(call: &Call, settings: &Settings) -> Result<Value> {
    let input = call.bytes(0)?;
    if matches!(*input, [0, _, ..] | [_, 0, ..]) {
        return Err(Error::runtime("JSON parser does not support UTF-16 or UTF-32"));
    }
    // A zero byte ends the text.
    let input = &input[..memchr::memchr(0, &input).unwrap_or(input.len())];
    let mut decoder = Decoder { call, settings, input, at: 0, token_at: 0 };
    let first = decoder.token();
    let value = decoder.value(first, 0)?;
    match decoder.token() {
        Token::End => Ok(value),
        other => Err(decoder.expected("the end", &other)),
    }
}

enum Token<'a> {
    /// One of `{}[]:,`.
    Mark(u8),
    String(Cow<'a, [u8]>),
    Number(f64),
    Boolean(bool),
    Null,
    End,
    Invalid(&'static str),
}

impl Token<'_> {
    /// The names are those in the error messages of Redis's cjson.
    fn name(&self) -> &'static str {
        match self {
            Self::Mark(b'{') => "T_OBJ_BEGIN",
            Self::Mark(b'}') => "T_OBJ_END",
            Self::Mark(b'[') => "T_ARR_BEGIN",
            Self::Mark(b']') => "T_ARR_END",
            Self::Mark(b':') => "T_COLON",
            Self::Mark(_) => "T_COMMA",
            Self::String(_) => "T_STRING",
            Self::Number(_) => "T_NUMBER",
            Self::Boolean(_) => "T_BOOLEAN",
            Self::Null => "T_NULL",
            Self::End => "T_END",
            Self::Invalid(why) => why,
        }
    }
}

struct Decoder<'a> {
    call: &'a Call<'a>,
    settings: &'a Settings,
    input: &'a [u8],
    at: usize,
    /// Where the last token starts, or where it went wrong.
    token_at: usize,
}

impl<'a> Decoder<'a> {
    fn expected(&self, wanted: &str, found: &Token) -> Error {
        let (found, position) = (found.name(), self.token_at + 1);
        Error::runtime(format!("Expected {wanted} but found {found} at character {position}"))
    }

    fn value(&mut self, first: Token, depth: usize) -> Result<Value> {
        self.call.budget.check(self.call.lua)?;
        Ok(match first {
            Token::String(text) => Value::String(self.call.lua.create_string(text)?),
            Token::Number(number) => Value::Number(number),
            Token::Boolean(truth) => Value::Boolean(truth),
            Token::Null => Value::NULL,
            Token::Mark(b'{') => Value::Table(self.table(b'}', depth + 1)?),
            Token::Mark(b'[') => Value::Table(self.table(b']', depth + 1)?),
            other => return Err(self.expected("value", &other)),
        })
    }

    /// The members of an object or array, up to its `closing` mark.
    fn table(&mut self, closing: u8, depth: usize) -> Result<Table> {
        if depth > self.settings.decode_max_depth.get().min(MAX_DEPTH) {
            let at = self.at;
            let why = format!("Found too many nested data structures ({depth}) at character {at}");
            return Err(Error::runtime(why));
        }
        let table = self.call.lua.create_table()?;
        let mut first = self.token();
        if matches!(first, Token::Mark(mark) if mark == closing) {
            return Ok(table);
        }
        for index in 1.. {
            let wanted = if closing == b']' {
                table.raw_seti(index, self.value(first, depth)?)?;
                "comma or array end"
            } else {
                self.member(&table, first, depth)?;
                "comma or object end"
            };
            match self.token() {
                Token::Mark(b',') => first = self.token(),
                Token::Mark(mark) if mark == closing => break,
                other => return Err(self.expected(wanted, &other)),
            }
        }
        Ok(table)
    }

    fn member(&mut self, object: &Table, first: Token, depth: usize) -> Result<()> {
        let Token::String(key) = first else {
            return Err(self.expected("object key string", &first));
        };
        let first = match self.token() {
            Token::Mark(b':') => self.token(),
            other => return Err(self.expected("colon", &other)),
        };
        object.raw_set(self.call.lua.create_string(key)?, self.value(first, depth)?)
    }

    fn rest(&self) -> &'a [u8] {
        &self.input[self.at..]
    }

    fn skip(&mut self, prefix: &[u8]) -> bool {
        let found = self.rest().starts_with(prefix);
        self.at += if found { prefix.len() } else { 0 };
        found
    }

    fn token(&mut self) -> Token<'a> {
        let is_space = |byte: &&u8| matches!(byte, b' ' | b'\t' | b'\n' | b'\r');
        self.at += self.rest().iter().take_while(is_space).count();
        self.token_at = self.at;
        match self.rest().first() {
            None => Token::End,
            Some(mark @ (b'{' | b'}' | b'[' | b']' | b':' | b',')) => {
                self.at += 1;
                Token::Mark(*mark)
            }
            Some(b'"') => self.string().map_or_else(Token::Invalid, Token::String),
            Some(b't') if self.skip(b"true") => Token::Boolean(true),
            Some(b'f') if self.skip(b"false") => Token::Boolean(false),
            Some(b'n') if self.skip(b"null") => Token::Null,
            Some(b'-' | b'+' | b'0'..=b'9') => {
                self.number().unwrap_or(Token::Invalid("invalid number"))
            }
            Some(_) => self.number().unwrap_or(Token::Invalid("invalid token")),
        }
    }

    /// Unless turned off, this also takes hexadecimal, `inf`, `nan`, a plus and leading zeros.
    fn number(&mut self) -> Option<Token<'a>> {
        let rest = self.rest();
        let sign_len = usize::from(matches!(rest[0], b'-' | b'+'));
        let unsigned = &rest[sign_len..];
        let is_standard = match unsigned {
            [b'0', b'0'..=b'9' | b'x' | b'X', ..] => false,
            [b'0'..=b'9', ..] => rest[0] != b'+',
            _ => false,
        };
        if !is_standard && !self.settings.decode_invalid_numbers.get() {
            return None;
        }
        let (magnitude, len) = match unsigned {
            [b'0', b'x' | b'X', digit, ..] if digit.is_ascii_hexdigit() => hexadecimal(unsigned),
            [b'.', ..] if sign_len == 0 => return None,
            [b'0'..=b'9' | b'.', ..] => decimal(unsigned)?,
            _ => ["infinity", "inf", "nan"].into_iter().find_map(|word| {
                let found = unsigned.get(..word.len())?.eq_ignore_ascii_case(word.as_bytes());
                found.then_some((word.parse().ok()?, word.len()))
            })?,
        };
        self.at += sign_len + len;
        Some(Token::Number(if rest[0] == b'-' { -magnitude } else { magnitude }))
    }

    fn string(&mut self) -> std::result::Result<Cow<'a, [u8]>, &'static str> {
        self.at += 1;
        let mut text = Vec::new();
        loop {
            let rest = self.rest();
            let plain = &rest[..memchr::memchr2(b'"', b'\\', rest).unwrap_or(rest.len())];
            self.at += plain.len();
            if self.skip(b"\"") {
                if text.is_empty() {
                    return Ok(Cow::Borrowed(plain));
                }
                text.extend_from_slice(plain);
                return Ok(Cow::Owned(text));
            }
            text.extend_from_slice(plain);
            let (character, len) = escape(self.rest()).inspect_err(|_| self.token_at = self.at)?;
            text.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
            self.at += len;
        }
    }
}

/// The number that `text` starts with, and its length.
fn decimal(text: &[u8]) -> Option<(f64, usize)> {
    let digits_from = |at: usize| at + text[at..].iter().take_while(|b| b.is_ascii_digit()).count();
    let mut len = digits_from(0);
    if text.get(len) == Some(&b'.') {
        len = digits_from(len + 1);
    }
    len = match text[len..] {
        [b'e' | b'E', b'0'..=b'9', ..] => digits_from(len + 1),
        [b'e' | b'E', b'-' | b'+', b'0'..=b'9', ..] => digits_from(len + 2),
        _ => len,
    };
    Some((str::from_utf8(&text[..len]).ok()?.parse().ok()?, len))
}

fn hexadecimal(text: &[u8]) -> (f64, usize) {
    let digits = text[2..].iter().map_while(|byte| char::from(*byte).to_digit(16));
    digits.fold((0.0, 2), |(number, len), digit| (number * 16.0 + f64::from(digit), len + 1))
}

/// The character that the escape at the start of `text` stands for, and the escape's length.
fn escape(text: &[u8]) -> std::result::Result<(char, usize), &'static str> {
    let character = match text {
        [] => return Err("unexpected end of string"),
        [_, b'u', ..] => return unicode_escape(text).ok_or("invalid unicode escape code"),
        [_, byte @ (b'"' | b'\\' | b'/'), ..] => char::from(*byte),
        [_, b'b', ..] => '\x08',
        [_, b'f', ..] => '\x0c',
        [_, b'n', ..] => '\n',
        [_, b'r', ..] => '\r',
        [_, b't', ..] => '\t',
        _ => return Err("invalid escape code"),
    };
    Ok((character, 2))
}

fn unicode_escape(text: &[u8]) -> Option<(char, usize)> {
    let units = text.chunks_exact(6).map_while(|escape| {
        let append =
            |unit: u16, byte: &u8| Some(unit << 4 | char::from(*byte).to_digit(16)? as u16);
        escape.strip_prefix(b"\\u")?.iter().try_fold(0, append)
    });
    let character = char::decode_utf16(units).next()?.ok()?;
    Some((character, character.len_utf16() * 6))
}
