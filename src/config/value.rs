//! The kinds of value that settings take, read and shown as Redis does.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use crate::resp::Args;
use crate::resp::number::{parse_float, parse_int};

/// The error is a reason, and never quotes the value, which may be a misplaced password.
pub type Parsed<T> = Result<T, String>;

pub const WRONG_COUNT: &str = "wrong number of arguments";

/// The notation of a field of type `T`.
pub trait Notation<T> {
    /// Whether a value may have several words.
    const IS_LIST: bool = false;
    fn parse(&self, words: Args) -> Parsed<T>;
    fn show(&self, value: &T) -> Vec<u8>;
    /// What stands for the value in `--help`.
    fn hint(&self) -> String;
}

pub fn only<'a>(words: Args<'a>) -> Parsed<&'a [u8]> {
    match words {
        [word] => Ok(word),
        _ => Err(WRONG_COUNT.into()),
    }
}

fn within<T: TryFrom<i64>>(value: i64, least: i64, most: i64) -> Parsed<T> {
    let fitting = T::try_from(value).ok().filter(|_| (least..=most).contains(&value));
    fitting.ok_or_else(|| format!("argument must be between {least} and {most} inclusive"))
}

/// An integer between two bounds.
pub struct Int(pub i64, pub i64);

impl Int {
    pub const HINT: &str = "N";
}

impl<T: TryFrom<i64> + ToString> Notation<T> for Int {
    fn parse(&self, words: Args) -> Parsed<T> {
        let value = parse_int(only(words)?).ok_or("argument couldn't be parsed into an integer")?;
        within(value, self.0, self.1)
    }

    fn show(&self, value: &T) -> Vec<u8> {
        value.to_string().into()
    }

    fn hint(&self) -> String {
        Self::HINT.into()
    }
}

/// A number of bytes with a lower bound: `1k` is 1000 and `1kb` is 1024.
pub struct Size(pub i64);

fn parse_size(text: &[u8]) -> Option<i64> {
    let (digits, unit) = text.split_at(text.iter().take_while(|b| b.is_ascii_digit()).count());
    let scale: i64 = match &unit.to_ascii_lowercase()[..] {
        b"" | b"b" => 1,
        b"k" => 1000,
        b"kb" => 1 << 10,
        b"m" => 1_000_000,
        b"mb" => 1 << 20,
        b"g" => 1_000_000_000,
        b"gb" => 1 << 30,
        _ => return None,
    };
    scale.checked_mul(str::from_utf8(digits).ok()?.parse().ok()?)
}

impl<T: TryFrom<i64> + ToString> Notation<T> for Size {
    fn parse(&self, words: Args) -> Parsed<T> {
        let value = parse_size(only(words)?).ok_or("argument must be a memory value")?;
        within(value, self.0, i64::MAX)
    }

    fn show(&self, value: &T) -> Vec<u8> {
        value.to_string().into()
    }

    fn hint(&self) -> String {
        "SIZE".into()
    }
}

/// One of a few words, in any letter case.
pub struct Choice<T: 'static>(pub &'static [(&'static str, T)]);

pub const YES_NO: Choice<bool> = Choice(&[("yes", true), ("no", false)]);

impl<T> Choice<T> {
    fn names(&self) -> Vec<&str> {
        self.0.iter().map(|(name, _)| *name).collect()
    }
}

impl<T: Copy + PartialEq> Notation<T> for Choice<T> {
    fn parse(&self, words: Args) -> Parsed<T> {
        let word = only(words)?;
        let found = self.0.iter().find(|(name, _)| word.eq_ignore_ascii_case(name.as_bytes()));
        found.map(|(_, value)| *value).ok_or_else(|| match &self.names()[..] {
            ["yes", "no"] => "argument must be 'yes' or 'no'".into(),
            names => format!("argument(s) must be one of the following: {}", names.join(", ")),
        })
    }

    fn show(&self, value: &T) -> Vec<u8> {
        let found = self.0.iter().find(|(_, other)| other == value);
        found.expect("every value has a name").0.into()
    }

    fn hint(&self) -> String {
        self.names().join("|")
    }
}

/// File permissions.
pub struct Octal;

impl Notation<u32> for Octal {
    fn parse(&self, words: Args) -> Parsed<u32> {
        let mode = u32::from_str_radix(&String::from_utf8_lossy(only(words)?), 8).ok();
        Ok(mode.filter(|mode| *mode <= 0o777).ok_or("argument must be octal, from 0 to 777")?)
    }

    fn show(&self, value: &u32) -> Vec<u8> {
        format!("{value:o}").into()
    }

    fn hint(&self) -> String {
        "MODE".into()
    }
}

pub struct Password;

impl Notation<Vec<u8>> for Password {
    fn parse(&self, words: Args) -> Parsed<Vec<u8>> {
        only(words).map(<[u8]>::to_vec)
    }

    fn show(&self, value: &Vec<u8>) -> Vec<u8> {
        value.clone()
    }

    fn hint(&self) -> String {
        "PASSWORD".into()
    }
}

/// Any text, under this name in `--help`.
pub struct Word(pub &'static str);

impl Notation<String> for Word {
    fn parse(&self, words: Args) -> Parsed<String> {
        Ok(str::from_utf8(only(words)?).map_err(|_| "argument must be UTF-8")?.into())
    }

    fn show(&self, value: &String) -> Vec<u8> {
        value.clone().into()
    }

    fn hint(&self) -> String {
        self.0.into()
    }
}

/// A path that may be left empty.
pub struct OptionalPath;

impl Notation<Option<PathBuf>> for OptionalPath {
    fn parse(&self, words: Args) -> Parsed<Option<PathBuf>> {
        let word = only(words)?;
        Ok((!word.is_empty()).then(|| OsStr::from_bytes(word).into()))
    }

    fn show(&self, value: &Option<PathBuf>) -> Vec<u8> {
        value.as_ref().map(|path| Path.show(path)).unwrap_or_default()
    }

    fn hint(&self) -> String {
        Path.hint()
    }
}

pub struct Path;

impl Notation<PathBuf> for Path {
    fn parse(&self, words: Args) -> Parsed<PathBuf> {
        Ok(OptionalPath.parse(words)?.ok_or("the path is empty")?)
    }

    fn show(&self, value: &PathBuf) -> Vec<u8> {
        value.as_os_str().as_bytes().to_vec()
    }

    fn hint(&self) -> String {
        "PATH".into()
    }
}

pub struct Addresses;

impl Notation<Vec<String>> for Addresses {
    const IS_LIST: bool = true;

    fn parse(&self, words: Args) -> Parsed<Vec<String>> {
        let address = |word: &&[u8]| {
            let text = String::from_utf8_lossy(word);
            let host = text.strip_prefix('-').unwrap_or(&text);
            let in_host =
                |letter: char| letter.is_ascii_alphanumeric() || "*:.%-_".contains(letter);
            // An optional address that is wrong is skipped, so `-p` would vanish.
            let is_flag = host.starts_with('-') || (text != host && host.len() < 2 && host != "*");
            match host.chars().all(in_host) && !is_flag {
                true => Ok(text.to_string()),
                false => Err("arguments must be addresses or host names".into()),
            }
        };
        words.iter().map(address).collect()
    }

    fn show(&self, value: &Vec<String>) -> Vec<u8> {
        value.join(" ").into()
    }

    fn hint(&self) -> String {
        "ADDRESS".into()
    }
}

pub struct Percentiles;

impl Notation<Vec<f64>> for Percentiles {
    const IS_LIST: bool = true;

    fn parse(&self, words: Args) -> Parsed<Vec<f64>> {
        let percentile = |word: &&[u8]| match parse_float(word) {
            Some(value @ 0.0..=100.0) => Ok(value),
            _ => Err("percentiles must be numbers between 0 and 100".into()),
        };
        words.iter().map(percentile).collect()
    }

    fn show(&self, value: &Vec<f64>) -> Vec<u8> {
        value.iter().map(f64::to_string).collect::<Vec<_>>().join(" ").into()
    }

    fn hint(&self) -> String {
        "PERCENT".into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_have_decimal_and_binary_units() {
        for (text, bytes) in [("7", 7), ("1k", 1000), ("1KB", 1024), ("2Gb", 2 << 30)] {
            assert_eq!(parse_size(text.as_bytes()), Some(bytes));
        }
        for bad in ["", "gb", "-1", "1.5gb", "1 gb", "1tb", "9223372036854775807kb"] {
            assert_eq!(parse_size(bad.as_bytes()), None, "{bad}");
        }
    }
}
