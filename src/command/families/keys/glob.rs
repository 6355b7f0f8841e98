//! Redis's glob patterns: `*`, `?`, `[a-z]`, `[^abc]` and `\`.
//!
//! A match costs at most a fixed multiple of the text's length, whatever the pattern.

use crate::command::{Halt, Outcome};
use crate::config::Config;

enum Item {
    Star,
    AnyByte,
    Byte(u8),
    /// One bit for each byte value.
    Class(Box<[u64; 4]>),
}

pub struct Glob(Vec<Item>);

impl Glob {
    pub fn new(mut pattern: &[u8], config: &Config) -> Outcome<Self> {
        if pattern.len() > config.glob_max_len {
            return Err(Halt::fixed("ERR pattern is too long: it exceeds glob-max-len"));
        }
        let mut items = Vec::new();
        while let Some((item, rest)) = read_item(pattern) {
            if !matches!((items.last(), &item), (Some(Item::Star), Item::Star)) {
                items.push(item);
            }
            pattern = rest;
        }
        // What follows a `*` may be tried at every byte of the text, so it has to be short.
        let segments = items.split(|item| matches!(item, Item::Star)).skip(1).map(<[Item]>::len);
        if segments.clone().any(|len| len > config.glob_max_segment_len) {
            return Err(Halt::fixed(
                "ERR pattern is too long: what follows a '*' exceeds glob-max-segment-len",
            ));
        }
        // Redis finds no match for such a pattern, and reports no error.
        if segments.filter(|len| *len > 0).count() > config.glob_max_stars {
            items = vec![Item::Class(Box::default())];
        }
        Ok(Self(items))
    }

    /// Only the last `*` met is ever retried.
    pub fn matches(&self, mut text: &[u8]) -> bool {
        let mut items = &self.0[..];
        let mut retry: Option<(&[Item], &[u8])> = None;
        loop {
            (items, text) = match (items, text, retry) {
                ([Item::Star], _, _) => return true,
                ([Item::Star, rest @ ..], _, _) => *retry.insert((rest, text)),
                (_, [], _) => return items.is_empty(),
                ([item, rest @ ..], [byte, later @ ..], _) if item.admits(*byte) => (rest, later),
                (_, _, Some((after_star, [_, later @ ..]))) => *retry.insert((after_star, later)),
                _ => return false,
            };
        }
    }
}

impl Item {
    fn admits(&self, byte: u8) -> bool {
        match self {
            Self::Star | Self::AnyByte => true,
            Self::Byte(only) => *only == byte,
            Self::Class(bits) => bits[usize::from(byte / 64)] >> (byte % 64) & 1 == 1,
        }
    }
}

fn read_item(pattern: &[u8]) -> Option<(Item, &[u8])> {
    Some(match pattern {
        [] => return None,
        [b'*', rest @ ..] => (Item::Star, rest),
        [b'?', rest @ ..] => (Item::AnyByte, rest),
        [b'[', b'^', class @ ..] => read_class(class, u64::MAX),
        [b'[', class @ ..] => read_class(class, 0),
        [b'\\', literal, rest @ ..] | [literal, rest @ ..] => (Item::Byte(*literal), rest),
    })
}

/// `flip` has every bit set for a negated class.
fn read_class(mut class: &[u8], flip: u64) -> (Item, &[u8]) {
    let mut bits = [0u64; 4];
    let rest = loop {
        let (from, to, rest) = match class {
            [] => break class,
            [b']', rest @ ..] => break rest,
            [b'\\', literal, rest @ ..] => (literal, literal, rest),
            [from, b'-', to, rest @ ..] => (from.min(to), from.max(to), rest),
            [literal, rest @ ..] => (literal, literal, rest),
        };
        (*from..=*to).for_each(|byte| bits[usize::from(byte / 64)] |= 1 << (byte % 64));
        class = rest;
    };
    (Item::Class(Box::new(bits.map(|word| word ^ flip))), rest)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn glob(pattern: &str) -> Outcome<Glob> {
        Glob::new(pattern.as_bytes(), &Config::default())
    }

    #[test]
    fn each_kind_of_item_matches_as_in_redis() {
        for (pattern, text, expected) in [
            ("*", "", true),
            ("a**", "a", true),
            ("a*c", "abcbc", true),
            ("a*c", "abcb", false),
            ("a?c", "ac", false),
            ("[a-c]x", "bx", true),
            ("[c-a]x", "bx", true),
            ("[^a-c]", "b", false),
            ("[^a-c]", "z", true),
            ("[ab", "b", true),
            (r"\*", "*", true),
            (r"\*", "a", false),
        ] {
            let found = glob(pattern).unwrap().matches(text.as_bytes());
            assert_eq!(found, expected, "{pattern} on {text}");
        }
    }

    #[test]
    fn many_stars_do_not_backtrack_exponentially() {
        let glob = glob(&("a*".repeat(1000) + "b")).unwrap();
        assert!(!glob.matches(&[b'a'; 10_000]));
    }

    #[test]
    fn a_pattern_that_would_cost_quadratic_time_is_refused() {
        assert!(glob(&format!("*{}", "a".repeat(513))).is_err());
        assert!(glob(&("a".repeat(5000) + "*")).is_ok());
    }

    #[test]
    fn past_a_thousand_inner_runs_of_stars_nothing_matches() {
        let text = [b'a'; 2000];
        assert!(glob(&("**?".repeat(1000) + "*")).unwrap().matches(&text));
        assert!(!glob(&"*?".repeat(1001)).unwrap().matches(&text));
    }
}
