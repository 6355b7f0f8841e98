//! The limits on a client's glob patterns.
//!
//! A match costs at most a fixed multiple of the text's length, whatever the pattern.

use crate::command::{Halt, Outcome};
use crate::config::Config;
pub use crate::glob::Glob;

impl Glob {
    pub fn new(pattern: &[u8], config: &Config) -> Outcome<Self> {
        if pattern.len() > config.glob_max_len {
            return Err(Halt::fixed("ERR pattern is too long: it exceeds glob-max-len"));
        }
        let glob = Self::parse(pattern);
        if glob.segments().any(|len| len > config.glob_max_segment_len) {
            return Err(Halt::fixed(
                "ERR pattern is too long: what follows a '*' exceeds glob-max-segment-len",
            ));
        }
        // Redis finds no match for such a pattern, and reports no error.
        let has_too_many = glob.segments().filter(|len| *len > 0).count() > config.glob_max_stars;
        Ok(if has_too_many { Self::matching_nothing() } else { glob })
    }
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
