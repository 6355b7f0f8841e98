//! A pattern for keys or channels. Most names are settled by comparing one machine word.

use super::{Fault, is_word};
use crate::glob::Glob;

const HEAD_BYTES: usize = size_of::<u64>();

/// A key or channel, with its first bytes ready for comparing.
#[derive(Clone, Copy)]
pub(super) struct Name<'a> {
    bytes: &'a [u8],
    /// Filled up with zeros, which no pattern has.
    head: u64,
}

impl<'a> Name<'a> {
    #[inline(always)]
    pub(super) fn new(bytes: &'a [u8]) -> Self {
        let half = |four: &[u8; 4]| u64::from(u32::from_le_bytes(*four));
        let head = match (bytes.first_chunk(), bytes.first_chunk().zip(bytes.last_chunk())) {
            (Some(eight), _) => u64::from_le_bytes(*eight),
            (None, Some((first, last))) => half(first) | half(last) << (8 * (bytes.len() - 4)),
            (None, None) => bytes.iter().rfold(0, |head, byte| head << 8 | u64::from(*byte)),
        };
        Self { bytes, head }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Pattern {
    pub(super) text: Vec<u8>,
    /// The plain bytes that it starts with, as far as they fit, and which bits those are.
    head: u64,
    mask: u64,
    /// Whether it has only those, and a star.
    is_short_prefix: bool,
    shape: Shape,
}

#[derive(Clone, Debug)]
enum Shape {
    Exact,
    Prefix,
    Glob(Glob),
}

impl Pattern {
    pub(super) fn new(text: &[u8]) -> Result<Self, Fault> {
        if !is_word(text) {
            return Err(Fault::Syntax);
        }
        let plain = text.iter().take_while(|byte| !b"*?[\\".contains(byte)).count();
        let shape = match &text[plain..] {
            b"" => Shape::Exact,
            b"*" => Shape::Prefix,
            _ => Shape::Glob(Glob::parse(text)),
        };
        Ok(Self {
            text: text.to_vec(),
            head: Name::new(&text[..plain]).head,
            mask: Name::new(&[u8::MAX; HEAD_BYTES][..plain.min(HEAD_BYTES)]).head,
            is_short_prefix: matches!(shape, Shape::Prefix) && plain <= HEAD_BYTES,
            shape,
        })
    }

    #[inline(always)]
    pub(super) fn matches(&self, name: Name) -> bool {
        name.head & self.mask == self.head && (self.is_short_prefix || self.matches_all(name.bytes))
    }

    #[inline(never)]
    fn matches_all(&self, name: &[u8]) -> bool {
        match &self.shape {
            Shape::Exact => name == self.text,
            Shape::Prefix => name.starts_with(&self.text[..self.text.len() - 1]),
            Shape::Glob(glob) => glob.matches(name),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_shape_and_length_matches_as_a_glob_does() {
        let whole = b"abcdefghijk";
        let mut names = Vec::new();
        for len in 0..=whole.len() {
            names.push(whole[..len].to_vec());
            for (at, byte) in (0..len).flat_map(|at| [(at, 0), (at, b'x'), (at, u8::MAX)]) {
                names.push([&whole[..at], &[byte], &whole[at + 1..len]].concat());
            }
        }
        for len in 0..=whole.len() {
            for end in ["", "*", "?", "*k", "[a-f]*", "\\*"] {
                let text = [&whole[..len], end.as_bytes()].concat();
                let (pattern, glob) = (Pattern::new(&text).unwrap(), Glob::parse(&text));
                for name in &names {
                    assert_eq!(pattern.matches(Name::new(name)), glob.matches(name), "{pattern:?}");
                }
            }
        }
    }
}
