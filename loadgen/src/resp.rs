//! The part of RESP2 that the load needs: commands out, and flat replies in without a copy.

use std::io;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reply<'a> {
    Status,
    Integer(i64),
    Nil,
    Bulk(&'a [u8]),
    /// The still encoded members of an array of bulk strings.
    Array(&'a [u8]),
}

impl<'a> Reply<'a> {
    /// The list elements in a reply to a move or a range: none, one or many.
    pub fn elements(self) -> io::Result<impl Iterator<Item = &'a [u8]>> {
        let (mut single, mut rest) = match self {
            Self::Nil => (None, &[][..]),
            Self::Bulk(element) => (Some(element), &[][..]),
            Self::Array(members) => (None, members),
            _ => return Err(malformed("list elements")),
        };
        Ok(std::iter::from_fn(move || {
            single.take().or_else(|| {
                let (element, used) = parse_member(rest).ok()??;
                rest = &rest[used..];
                Some(element)
            })
        }))
    }

    pub fn integer(self) -> io::Result<i64> {
        match self {
            Self::Integer(value) => Ok(value),
            _ => Err(malformed("an integer")),
        }
    }
}

/// The first reply and its length, or `None` while it is incomplete. An error reply is an error.
pub fn parse(input: &[u8]) -> io::Result<Option<(Reply<'_>, usize)>> {
    let Some((kind, text, mut used)) = parse_line(input)? else {
        return Ok(None);
    };
    let reply = match kind {
        b'+' => Reply::Status,
        b'-' => return Err(error_reply(text)),
        b':' => Reply::Integer(match text.strip_prefix(b"-") {
            Some(digits) => -(parse_count(digits)? as i64),
            None => parse_count(text)? as i64,
        }),
        b'$' | b'*' if text == b"-1" => Reply::Nil,
        b'$' => {
            let body = parse_body(input, used, parse_count(text)?)?;
            return Ok(body.map(|(element, used)| (Reply::Bulk(element), used)));
        }
        b'*' => {
            let start = used;
            for _ in 0..parse_count(text)? {
                let Some((_, length)) = parse_member(&input[used..])? else {
                    return Ok(None);
                };
                used += length;
            }
            Reply::Array(&input[start..used])
        }
        _ => return Err(malformed("a RESP2 reply")),
    };
    Ok(Some((reply, used)))
}

/// Hands over the complete replies, and returns their length.
pub fn each_reply(
    input: &[u8],
    mut on_reply: impl FnMut(Reply) -> io::Result<()>,
) -> io::Result<usize> {
    let mut used = 0;
    while let Some((reply, length)) = parse(&input[used..])? {
        on_reply(reply)?;
        used += length;
    }
    Ok(used)
}

pub fn parse_line(input: &[u8]) -> io::Result<Option<(u8, &[u8], usize)>> {
    let Some(end) = input.iter().position(|&byte| byte == b'\n') else {
        return Ok(None);
    };
    match &input[..end] {
        [kind, text @ .., b'\r'] => Ok(Some((*kind, text, end + 1))),
        _ => Err(malformed("a RESP2 reply")),
    }
}

fn parse_member(input: &[u8]) -> io::Result<Option<(&[u8], usize)>> {
    match parse_line(input)? {
        None => Ok(None),
        Some((b'$', text, used)) => parse_body(input, used, parse_count(text)?),
        Some(_) => Err(malformed("a bulk string")),
    }
}

pub fn parse_body(input: &[u8], start: usize, length: usize) -> io::Result<Option<(&[u8], usize)>> {
    let end = start + length;
    match input.get(end..end + 2) {
        None => Ok(None),
        Some(b"\r\n") => Ok(Some((&input[start..end], end + 2))),
        Some(_) => Err(malformed("the end of a bulk string")),
    }
}

pub fn parse_count(digits: &[u8]) -> io::Result<usize> {
    if !(1..=18).contains(&digits.len()) || !digits.iter().all(u8::is_ascii_digit) {
        return Err(malformed("a number"));
    }
    Ok(digits.iter().fold(0, |sum, digit| sum * 10 + usize::from(digit - b'0')))
}

pub fn error_reply(text: &[u8]) -> io::Error {
    io::Error::other(format!("the server answered: {}", String::from_utf8_lossy(text)))
}

pub fn malformed(expected: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, format!("expected {expected} from the server"))
}

fn put_header(out: &mut Vec<u8>, kind: u8, count: usize) {
    out.push(kind);
    out.extend_from_slice(itoa::Buffer::new().format(count).as_bytes());
    out.extend_from_slice(b"\r\n");
}

pub fn put_bulk(out: &mut Vec<u8>, bytes: &[u8]) {
    put_header(out, b'$', bytes.len());
    out.extend_from_slice(bytes);
    out.extend_from_slice(b"\r\n");
}

/// Encodes `words` as a command to which the caller appends `more` bulk strings.
pub fn command(words: &[&str], more: usize) -> Vec<u8> {
    let mut out = Vec::new();
    put_header(&mut out, b'*', words.len() + more);
    for word in words {
        put_bulk(&mut out, word.as_bytes());
    }
    out
}

/// The command that moves up to `batch` of the oldest jobs.
pub fn move_command(source: &str, destination: &str, batch: usize, blocks: bool) -> Vec<u8> {
    let count = &batch.to_string();
    let words: &[&str] = match (batch, blocks) {
        (1, false) => &["RPOPLPUSH", source, destination],
        (1, true) => &["BRPOPLPUSH", source, destination, "0"],
        (_, false) => &["LMOVEM", source, destination, "RIGHT", "LEFT", "COUNT", count, "BULK"],
        (_, true) => {
            &["BLMOVEM", source, destination, "RIGHT", "LEFT", "0", "COUNT", count, "BULK"]
        }
    };
    command(words, 0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reply_is_incomplete_until_its_last_byte() {
        for (bytes, reply) in [
            (&b"+OK\r\n"[..], Reply::Status),
            (b":-12\r\n", Reply::Integer(-12)),
            (b"$-1\r\n", Reply::Nil),
            (b"*-1\r\n", Reply::Nil),
            (b"$3\r\na\r\n\r\n", Reply::Bulk(b"a\r\n")),
            (b"*2\r\n$1\r\na\r\n$0\r\n\r\n", Reply::Array(b"$1\r\na\r\n$0\r\n\r\n")),
        ] {
            assert_eq!(parse(bytes).unwrap(), Some((reply, bytes.len())));
            assert!((0..bytes.len()).all(|cut| parse(&bytes[..cut]).unwrap().is_none()));
        }
    }

    #[test]
    fn an_array_yields_its_elements_in_order() {
        let elements: Vec<_> =
            Reply::Array(b"$1\r\na\r\n$2\r\nbc\r\n").elements().unwrap().collect();
        assert_eq!(elements, [&b"a"[..], b"bc"]);
    }

    #[test]
    fn error_replies_and_garbage_are_errors() {
        assert!(parse(b"-ERR no\r\n").unwrap_err().to_string().ends_with("ERR no"));
        for bytes in [
            &b"HTTP/1.1 400\r\n"[..],
            b"\n",
            b"$x\r\n",
            b"$1\r\nabc",
            b"*1\r\n:1\r\n",
            b"$99999999999999999999\r\n",
        ] {
            assert!(parse(bytes).is_err());
        }
    }
}
