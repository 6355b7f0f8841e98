//! Finds the next command in a client's input, in place.
//!
//! Nothing is reserved for a length that a frame announces, and the bytes of an unfinished frame
//! are examined once, however many reads they arrive in.

use super::number::parse_int;
use super::{ArgVec, OwnedArgs, split_words};

/// The most a client may send in one command.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub args: usize,
    pub bulk_bytes: usize,
    pub inline_bytes: usize,
    /// Whether the client has authenticated. Until it has, only tiny frames pass.
    pub authenticated: bool,
}

const BEFORE_AUTH_ARGS: usize = 10;
const BEFORE_AUTH_BULK_BYTES: usize = 16 * 1024;

/// What the input starts with. Each complete kind carries the bytes it used.
#[derive(Debug, PartialEq)]
pub enum Frame {
    /// An array, whose arguments went into the caller's vector. It may be empty.
    Array(usize),
    /// A line of words. It may be empty.
    Inline(usize, Box<OwnedArgs>),
    Incomplete,
}

/// Input that can never become a command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ProtocolError {
    Invalid(&'static str),
    ExpectedBulk(u8),
}

impl ProtocolError {
    pub fn message(self) -> Vec<u8> {
        let prefix: &[u8] = b"ERR Protocol error: ";
        match self {
            Self::Invalid(what) => [prefix, what.as_bytes()].concat(),
            Self::ExpectedBulk(got) => [prefix, b"expected '$', got '", &[got], b"'"].concat(),
        }
    }
}

type Parsed<T> = Result<Option<T>, ProtocolError>;

/// Remembers how far an unfinished array was checked.
#[derive(Clone, Copy, Debug, Default)]
pub struct Parser {
    checked_bytes: usize,
    args_left: usize,
}

impl Parser {
    /// Parses the frame that `input` starts with. After `Incomplete`, the next call must pass
    /// the same bytes with more appended.
    #[inline(always)]
    pub fn parse<'a>(
        &mut self,
        input: &'a [u8],
        limits: &Limits,
        args: &mut ArgVec<'a>,
    ) -> Result<Frame, ProtocolError> {
        args.clear();
        match input.first() {
            None => Ok(Frame::Incomplete),
            Some(b'*') => {
                if self.args_left > 0 && !self.skip_arrived(input, limits)? {
                    return Ok(Frame::Incomplete);
                }
                self.array(input, limits, args)
            }
            Some(_) => inline(input, limits),
        }
    }

    #[inline(always)]
    fn array<'a>(
        &mut self,
        input: &'a [u8],
        limits: &Limits,
        args: &mut ArgVec<'a>,
    ) -> Result<Frame, ProtocolError> {
        let Some((count, mut at)) = header(input, 0, limits, "too big mbulk count string")? else {
            return Ok(Frame::Incomplete);
        };
        let count = count
            .map(|count| count.max(0) as usize)
            .filter(|count| *count <= limits.args)
            .ok_or(ProtocolError::Invalid("invalid multibulk length"))?;
        if count > BEFORE_AUTH_ARGS && !limits.authenticated {
            return Err(ProtocolError::Invalid("unauthenticated multibulk length"));
        }
        for done in 0..count {
            let Some((arg, next)) = bulk(input, at, limits)? else {
                (self.checked_bytes, self.args_left) = (at, count - done);
                return Ok(Frame::Incomplete);
            };
            args.push(arg);
            at = next;
        }
        Ok(Frame::Array(at))
    }

    /// Checks the arguments that arrived since the last call. True once all have.
    #[cold]
    fn skip_arrived(&mut self, input: &[u8], limits: &Limits) -> Result<bool, ProtocolError> {
        while self.args_left > 0 {
            let Some((_, next)) = bulk(input, self.checked_bytes, limits)? else {
                return Ok(false);
            };
            (self.checked_bytes, self.args_left) = (next, self.args_left - 1);
        }
        Ok(true)
    }
}

/// The bulk string at `at`, and the offset after it.
#[inline(always)]
fn bulk<'a>(input: &'a [u8], at: usize, limits: &Limits) -> Parsed<(&'a [u8], usize)> {
    let Some((len, start)) = header(input, at, limits, "too big bulk count string")? else {
        return Ok(None);
    };
    if input[at] != b'$' {
        return Err(ProtocolError::ExpectedBulk(input[at]));
    }
    let len = len
        .and_then(|len| usize::try_from(len).ok())
        .filter(|len| *len <= limits.bulk_bytes)
        .ok_or(ProtocolError::Invalid("invalid bulk length"))?;
    if len > BEFORE_AUTH_BULK_BYTES && !limits.authenticated {
        return Err(ProtocolError::Invalid("unauthenticated bulk length"));
    }
    let end = start + len;
    Ok((end + 2 <= input.len()).then(|| (&input[start..end], end + 2)))
}

/// The number on the line at `at` (`None` if it is not one), and the offset after the line.
#[inline(always)]
fn header(
    input: &[u8],
    at: usize,
    limits: &Limits,
    too_long: &'static str,
) -> Parsed<(Option<i64>, usize)> {
    let digit = |byte: u8| i64::from(byte - b'0');
    match input[at..] {
        [b'$' | b'*', ones @ b'0'..=b'9', b'\r', _, ..] => Ok(Some((Some(digit(ones)), at + 4))),
        [b'$' | b'*', tens @ b'1'..=b'9', ones @ b'0'..=b'9', b'\r', _, ..] => {
            Ok(Some((Some(digit(tens) * 10 + digit(ones)), at + 5)))
        }
        _ => long_header(input, at, limits, too_long),
    }
}

fn long_header(
    input: &[u8],
    at: usize,
    limits: &Limits,
    too_long: &'static str,
) -> Parsed<(Option<i64>, usize)> {
    let line = &input[at..];
    match memchr::memchr(b'\r', line) {
        end if end.unwrap_or(line.len()) > limits.inline_bytes => {
            Err(ProtocolError::Invalid(too_long))
        }
        Some(end) if end + 2 <= line.len() => {
            Ok(Some((line.get(1..end).and_then(parse_int), at + end + 2)))
        }
        _ => Ok(None),
    }
}

#[cold]
fn inline(input: &[u8], limits: &Limits) -> Result<Frame, ProtocolError> {
    let end = memchr::memchr(b'\n', input);
    if end.unwrap_or(input.len()) > limits.inline_bytes {
        return Err(ProtocolError::Invalid("too big inline request"));
    }
    let Some(end) = end else {
        return Ok(Frame::Incomplete);
    };
    let words =
        split_words(&input[..end]).ok_or(ProtocolError::Invalid("unbalanced quotes in request"))?;
    Ok(Frame::Inline(end + 1, Box::new(words)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::resp::encode_command;

    const LIMITS: Limits =
        Limits { args: 1000, bulk_bytes: 100_000, inline_bytes: 1000, authenticated: true };

    /// Feeds `input` in pieces of random size, and returns the commands and the first error.
    fn feed(input: &[u8], most: usize, seed: u64) -> (Vec<OwnedArgs>, Option<ProtocolError>) {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (mut parser, mut commands) = (Parser::default(), Vec::new());
        let (mut start, mut end) = (0, 0);
        loop {
            let mut args = ArgVec::new();
            let (used, command) = match parser.parse(&input[start..end], &LIMITS, &mut args) {
                Ok(Frame::Array(used)) => (used, OwnedArgs::new(&args)),
                Ok(Frame::Inline(used, words)) => (used, *words),
                Ok(Frame::Incomplete) if end == input.len() => return (commands, None),
                Ok(Frame::Incomplete) => {
                    end = input.len().min(end + rng.usize(1..=most));
                    continue;
                }
                Err(error) => return (commands, Some(error)),
            };
            commands.push(command);
            start += used;
        }
    }

    fn random_commands(rng: &mut fastrand::Rng) -> (Vec<OwnedArgs>, Vec<u8>) {
        let (mut commands, mut bytes) = (Vec::new(), Vec::new());
        for _ in 0..rng.usize(1..6) {
            let mut command = OwnedArgs::default();
            for _ in 0..rng.usize(1..20) {
                let mut arg = vec![0; rng.usize(..150)];
                rng.fill(&mut arg);
                command.push(&arg);
            }
            encode_command(&command.slices(), &mut bytes);
            commands.push(command);
        }
        (commands, bytes)
    }

    #[test]
    fn any_split_gives_the_commands_that_were_sent() {
        for seed in 0..300 {
            let (commands, bytes) = random_commands(&mut fastrand::Rng::with_seed(seed));
            assert_eq!(feed(&bytes, 40, seed), (commands, None), "seed {seed}");
        }
    }

    #[test]
    fn damaged_input_parses_the_same_however_it_is_split() {
        for seed in 0..1000 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let (_, mut bytes) = random_commands(&mut rng);
            bytes.truncate(LIMITS.inline_bytes);
            for _ in 0..8 {
                let at = rng.usize(..bytes.len());
                bytes[at] = *rng.choice(b"*$\r\n-019\"").unwrap();
            }
            assert_eq!(feed(&bytes, 3, seed), feed(&bytes, 9999, 0), "seed {seed}");
        }
    }

    #[test]
    fn an_overlong_header_is_refused_even_if_its_end_has_arrived() {
        let input = format!("*{}\r", "1".repeat(LIMITS.inline_bytes));
        let parsed = Parser::default().parse(input.as_bytes(), &LIMITS, &mut ArgVec::new());
        assert_eq!(parsed, Err(ProtocolError::Invalid("too big mbulk count string")));
    }

    #[test]
    fn malformed_frames_name_their_fault() {
        for (input, fault) in [
            ("*x\r\n", "invalid multibulk length"),
            ("*1001\r\n", "invalid multibulk length"),
            ("*1\r\n$-1\r\n", "invalid bulk length"),
            ("*1\r\n$100001\r\n", "invalid bulk length"),
            ("*1\r\n:1\r\n", "expected '$', got ':'"),
            ("get \"a\r\n", "unbalanced quotes in request"),
            (&"a".repeat(1001), "too big inline request"),
        ] {
            let message = feed(input.as_bytes(), 5, 0).1.expect(input).message();
            assert_eq!(message, format!("ERR Protocol error: {fault}").as_bytes());
        }
    }
}
