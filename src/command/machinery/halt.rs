//! The ways a command can end without its ordinary reply, and the checks that lead there.

use std::borrow::Cow;

use crate::resp::number::{parse_float, parse_int};
use crate::store::{Wait, WrongType};

/// Leaves room to add the time. It is fixed, because a wake reads the timeout again.
const MAX_TIMEOUT_MS: u64 = i64::MAX as u64 - (1 << 43);

pub type Outcome<T = ()> = Result<T, Halt>;

#[derive(Debug)]
pub enum Halt {
    /// The text of an error, code first. It replaces whatever the handler has written.
    Error(Cow<'static, [u8]>),
    /// Nothing has changed, and the client is to be parked.
    Wait(Box<Wait>),
    /// A script is past the busy threshold and will be resumed.
    Paused,
    /// The [`super::guard::Guard`] has refused, and the whole operation is to be undone.
    Retry,
}

impl Halt {
    pub const SYNTAX: Self = Self::fixed("ERR syntax error");
    pub const NOT_INTEGER: Self = Self::fixed("ERR value is not an integer or out of range");
    pub const NOT_FLOAT: Self = Self::fixed("ERR value is not a valid float");
    pub const NOT_POSITIVE: Self = Self::fixed("ERR value is out of range, must be positive");
    pub const NO_SUCH_KEY: Self = Self::fixed("ERR no such key");
    pub const BAD_COUNT: Self = Self::fixed("ERR count should be greater than 0");
    pub const BAD_NUMKEYS: Self = Self::fixed("ERR numkeys should be greater than 0");
    pub const TOO_MANY_KEYS: Self =
        Self::fixed("ERR Number of keys can't be greater than number of args");
    pub const NEGATIVE_LIMIT: Self = Self::fixed("ERR LIMIT can't be negative");
    /// For `i64::MIN`, where a sign gives a direction.
    pub const NOT_NEGATABLE: Self = Self::fixed(
        "ERR value is out of range, value must between -9223372036854775807 and \
         9223372036854775807",
    );
    pub const OVERFLOW: Self = Self::fixed("ERR increment or decrement would overflow");
    pub const NOT_FINITE: Self = Self::fixed("ERR increment would produce NaN or Infinity");
    pub const NEGATIVE_TIMEOUT: Self = Self::fixed("ERR timeout is negative");
    pub const DISTANT_TIMEOUT: Self = Self::fixed("ERR timeout is out of range");

    pub const fn fixed(text: &'static str) -> Self {
        Self::Error(Cow::Borrowed(text.as_bytes()))
    }

    pub fn error(text: impl Into<Vec<u8>>) -> Self {
        Self::Error(Cow::Owned(text.into()))
    }

    /// An error with some of the client's bytes in the middle.
    pub fn quoting(before: &str, quoted: &[u8], after: &str) -> Self {
        Self::error([before.as_bytes(), quoted, after.as_bytes()].concat())
    }

    pub fn subcommand_syntax(args: crate::resp::Args) -> Self {
        let hint = format!("'. Try {} HELP.", args[0].to_ascii_uppercase().escape_ascii());
        Self::quoting("ERR unknown subcommand or wrong number of arguments for '", args[1], &hint)
    }

    pub fn arity(name: &str) -> Self {
        Self::error(format!("ERR wrong number of arguments for '{name}' command"))
    }
}

impl From<WrongType> for Halt {
    fn from(_: WrongType) -> Self {
        Self::fixed("WRONGTYPE Operation against a key holding the wrong kind of value")
    }
}

impl From<Wait> for Halt {
    fn from(wait: Wait) -> Self {
        Self::Wait(Box::new(wait))
    }
}

/// Reads one argument.
pub trait Arg {
    /// Whether it is `word`, in any letter case.
    fn is(&self, word: &str) -> bool;
    fn int(&self) -> Outcome<i64>;
    fn float(&self) -> Outcome<f64>;
    /// An integer from `least` up; anything else gives `error`.
    fn at_least(&self, least: usize, error: Halt) -> Outcome<usize>;
    /// A blocking command's timeout in seconds, rounded up to milliseconds.
    fn timeout_ms(&self) -> Outcome<u64>;
    /// A timeout given in whole milliseconds, which starts at `now_ms`.
    fn whole_timeout_ms(&self, now_ms: u64) -> Outcome<u64>;
}

impl Arg for [u8] {
    #[inline]
    fn is(&self, word: &str) -> bool {
        self.eq_ignore_ascii_case(word.as_bytes())
    }

    #[inline]
    fn int(&self) -> Outcome<i64> {
        parse_int(self).ok_or(Halt::NOT_INTEGER)
    }

    fn float(&self) -> Outcome<f64> {
        parse_float(self).ok_or(Halt::NOT_FLOAT)
    }

    fn at_least(&self, least: usize, error: Halt) -> Outcome<usize> {
        let value = parse_int(self).and_then(|value| usize::try_from(value).ok());
        value.filter(|value| *value >= least).ok_or(error)
    }

    fn timeout_ms(&self) -> Outcome<u64> {
        const NOT_A_FLOAT: Halt = Halt::fixed("ERR timeout is not a float or out of range");
        let exact_ms = parse_float(self).ok_or(NOT_A_FLOAT)? * 1000.0;
        // A decimal such as 0.007 is not exact in binary and must not round up to 8 ms.
        let timeout_ms = (exact_ms * (1.0 - f64::EPSILON * 2.0)).ceil();
        if timeout_ms < 0.0 {
            return Err(Halt::NEGATIVE_TIMEOUT);
        }
        if timeout_ms >= MAX_TIMEOUT_MS as f64 {
            return Err(Halt::DISTANT_TIMEOUT);
        }
        Ok(timeout_ms as u64)
    }

    fn whole_timeout_ms(&self, now_ms: u64) -> Outcome<u64> {
        match parse_int(self) {
            None => Err(Halt::fixed("ERR timeout is not an integer or out of range")),
            Some(..0) => Err(Halt::NEGATIVE_TIMEOUT),
            Some(ms) if ms.checked_add_unsigned(now_ms).is_none() => Err(Halt::DISTANT_TIMEOUT),
            Some(ms) => Ok(ms as u64),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn timeouts_round_up_to_a_millisecond() {
        for (text, expected_ms) in [("0", 0), ("0.0001", 1), ("0.007", 7), ("1.1", 1100)] {
            assert_eq!(text.as_bytes().timeout_ms().unwrap(), expected_ms);
        }
    }

    #[test]
    fn a_timeout_is_refused_if_the_passing_of_time_could_put_it_out_of_range() {
        assert!(b"9223370000000000".timeout_ms().is_err());
        assert!(b"9223360000000000".timeout_ms().is_ok());
    }
}
