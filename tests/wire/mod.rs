//! Replies, read strictly and with every distinction the wire makes. The end-to-end tests, the
//! simulator and the fuzzers all read with this, and it shares no code with the server.

use std::fmt;
use std::io::{self, BufRead};

/// One RESP2 or RESP3 reply.
///
/// It displays in the notation that tests compare with: a bulk string is its text (`""` when
/// empty), an array is `[a b]`, and the rest keep their wire prefix: `+OK`, `-ERR no`, `:1`,
/// `$-1`, `*-1`, `_`, `,1.5`, `%[key value]`, `~[a]`, `>[a]`.
#[derive(Clone, Debug, PartialEq)]
pub enum Reply {
    /// Any reply of one line, with its prefix.
    Line(String),
    Bulk(Vec<u8>),
    Verbatim(Vec<u8>),
    Array(Vec<Reply>),
    /// Keys and values in turn.
    Map(Vec<Reply>),
    Set(Vec<Reply>),
    Push(Vec<Reply>),
}

impl Reply {
    pub fn read(input: &mut impl BufRead) -> io::Result<Self> {
        let mut line = Vec::new();
        input.read_until(b'\n', &mut line)?;
        let Some(line) = line.strip_suffix(b"\r\n") else {
            return Err(io::ErrorKind::UnexpectedEof.into());
        };
        let line = String::from_utf8_lossy(line).into_owned();
        let length = line.get(1..).and_then(|digits| digits.parse().ok());
        Ok(match (line.chars().next(), length) {
            (Some('$'), Some(n)) => Self::Bulk(read_bulk(input, n)?),
            (Some('='), Some(n)) => Self::Verbatim(read_bulk(input, n)?),
            (Some('*'), Some(n)) => Self::Array(read_items(input, n)?),
            (Some('%'), Some(n)) => Self::Map(read_items(input, 2 * n)?),
            (Some('~'), Some(n)) => Self::Set(read_items(input, n)?),
            (Some('>'), Some(n)) => Self::Push(read_items(input, n)?),
            (Some(':'), _) if line[1..].parse::<i64>().is_ok() => Self::Line(line),
            (Some('+' | '-' | '_' | ',' | '#' | '('), _) => Self::Line(line),
            _ if line == "$-1" || line == "*-1" => Self::Line(line),
            _ => panic!("not a RESP reply: {line:?}"),
        })
    }
}

fn read_bulk(input: &mut impl BufRead, length: usize) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; length + 2];
    input.read_exact(&mut bytes)?;
    assert_eq!(bytes.split_off(length), b"\r\n", "end of a bulk string");
    Ok(bytes)
}

fn read_items(input: &mut impl BufRead, count: usize) -> io::Result<Vec<Reply>> {
    (0..count).map(|_| Reply::read(input)).collect()
}

impl fmt::Display for Reply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (prefix, items) = match self {
            Self::Line(line) => return f.write_str(line),
            Self::Bulk(bytes) if bytes.is_empty() => return f.write_str("\"\""),
            Self::Bulk(bytes) => return f.write_str(&String::from_utf8_lossy(bytes)),
            Self::Verbatim(bytes) => return write!(f, "={}", String::from_utf8_lossy(bytes)),
            Self::Array(items) => ("", items),
            Self::Map(items) => ("%", items),
            Self::Set(items) => ("~", items),
            Self::Push(items) => (">", items),
        };
        let items: Vec<_> = items.iter().map(Self::to_string).collect();
        write!(f, "{prefix}[{}]", items.join(" "))
    }
}
