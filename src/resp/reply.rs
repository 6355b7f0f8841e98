//! Writes replies in the protocol version that a client chose.

use super::Args;
use super::number::{as_whole, format_float};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Protocol {
    #[default]
    Resp2,
    Resp3,
}

/// Encoded replies. RESP3 types fall back to their RESP2 form as Redis's do.
#[derive(Debug, Default)]
pub struct Reply {
    pub bytes: Vec<u8>,
    pub protocol: Protocol,
}

impl Reply {
    pub fn new(protocol: Protocol) -> Self {
        Self { bytes: Vec::new(), protocol }
    }

    #[inline]
    pub fn is_resp3(&self) -> bool {
        self.protocol == Protocol::Resp3
    }

    /// Bytes that are already encoded.
    #[inline]
    pub fn raw(&mut self, encoded: &[u8]) {
        self.bytes.extend_from_slice(encoded);
    }

    pub fn ok(&mut self) {
        self.raw(b"+OK\r\n");
    }

    pub fn status(&mut self, text: impl AsRef<[u8]>) {
        self.line(b'+', text.as_ref());
    }

    /// An error, whose text starts with its code.
    pub fn error(&mut self, text: impl AsRef<[u8]>) {
        self.line(b'-', text.as_ref());
    }

    #[inline]
    pub fn int(&mut self, value: i64) {
        push_header(&mut self.bytes, b':', value);
    }

    /// A length or a count, as an integer.
    #[inline]
    pub fn count(&mut self, value: usize) {
        self.int(value as i64);
    }

    #[inline]
    pub fn bulk(&mut self, value: impl AsRef<[u8]>) {
        push_bulk(&mut self.bytes, value.as_ref());
    }

    #[inline]
    pub fn bulk_or_null(&mut self, value: Option<impl AsRef<[u8]>>) {
        match value {
            Some(value) => self.bulk(value),
            None => self.null(),
        }
    }

    pub fn double(&mut self, value: f64) {
        match as_whole(value) {
            Some(whole) if self.is_resp3() => push_header(&mut self.bytes, b',', whole),
            Some(whole) => self.bulk(itoa::Buffer::new().format(whole)),
            None if self.is_resp3() => self.line(b',', &format_float(value)),
            None => self.bulk(format_float(value)),
        }
    }

    /// An array of bulk strings.
    pub fn bulks<T: AsRef<[u8]>>(&mut self, values: impl IntoIterator<Item = T>) {
        let start = self.bytes.len();
        let count = values.into_iter().map(|value| self.bulk(value)).count();
        self.insert_array(start, count);
    }

    /// Text for a person to read.
    pub fn verbatim(&mut self, text: impl AsRef<[u8]>) {
        let text = text.as_ref();
        if !self.is_resp3() {
            return self.bulk(text);
        }
        push_header(&mut self.bytes, b'=', text.len() as i64 + 4);
        self.raw(b"txt:");
        self.raw(text);
        self.raw(b"\r\n");
    }

    /// The nil that stands for a string.
    #[inline]
    pub fn null(&mut self) {
        self.raw(if self.is_resp3() { b"_\r\n" } else { b"$-1\r\n" });
    }

    /// The nil that stands for an array.
    pub fn null_array(&mut self) {
        self.raw(if self.is_resp3() { b"_\r\n" } else { b"*-1\r\n" });
    }

    #[inline]
    pub fn array(&mut self, len: usize) {
        push_header(&mut self.bytes, b'*', len as i64);
    }

    pub fn map(&mut self, pairs: usize) {
        self.aggregate(b'%', pairs, pairs * 2);
    }

    pub fn set(&mut self, len: usize) {
        self.aggregate(b'~', len, len);
    }

    /// The header of an out-of-band message.
    pub fn push(&mut self, len: usize) {
        self.aggregate(b'>', len, len);
    }

    /// Makes an array of the `len` replies written since `bytes` was `start` long.
    pub fn insert_array(&mut self, start: usize, len: usize) {
        let end = self.bytes.len();
        self.array(len);
        let header_bytes = self.bytes.len() - end;
        self.bytes[start..].rotate_right(header_bytes);
    }

    fn aggregate(&mut self, marker: u8, len: usize, resp2_len: usize) {
        if self.is_resp3() {
            push_header(&mut self.bytes, marker, len as i64);
        } else {
            self.array(resp2_len);
        }
    }

    /// Line breaks become spaces, since the text may quote a client's bytes.
    fn line(&mut self, marker: u8, text: &[u8]) {
        self.bytes.push(marker);
        self.bytes.extend(text.iter().map(|byte| match byte {
            b'\r' | b'\n' => b' ',
            other => *other,
        }));
        self.raw(b"\r\n");
    }
}

/// Appends `args` as a client would send them.
pub fn encode_command(args: Args, bytes: &mut Vec<u8>) {
    push_header(bytes, b'*', args.len() as i64);
    for arg in args {
        push_bulk(bytes, arg);
    }
}

#[inline(always)]
fn push_bulk(bytes: &mut Vec<u8>, value: &[u8]) {
    push_header(bytes, b'$', value.len() as i64);
    bytes.reserve(value.len() + 2);
    bytes.extend_from_slice(value);
    bytes.extend_from_slice(b"\r\n");
}

#[inline(always)]
fn push_header(bytes: &mut Vec<u8>, marker: u8, value: i64) {
    let digit = |value: i64| b'0' + value as u8;
    match value {
        0..10 => bytes.extend_from_slice(&[marker, digit(value), b'\r', b'\n']),
        10..100 => {
            bytes.extend_from_slice(&[marker, digit(value / 10), digit(value % 10), b'\r', b'\n']);
        }
        _ => {
            bytes.push(marker);
            bytes.extend_from_slice(itoa::Buffer::new().format(value).as_bytes());
            bytes.extend_from_slice(b"\r\n");
        }
    }
}
