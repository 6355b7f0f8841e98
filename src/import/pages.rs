//! Reads a value of any type a page at a time, and turns pages into writes or a fingerprint.

use sha1_smol::Sha1;

use super::link::{Answer, Fallible, Link};
use crate::resp::number::parse_float;
use crate::store::Kind;

/// Pages start with few items and grow towards this size.
const PAGE_BYTES: usize = 1 << 20;
const FIRST_PAGE_ITEMS: usize = 16;
const MAX_PAGE_ITEMS: usize = 4096;

/// The command that adds to a value of this kind, and whether it takes several items at once.
pub fn adding_command(kind: Kind) -> (&'static str, bool) {
    match kind {
        Kind::String => ("APPEND", false),
        Kind::List => ("RPUSH", true),
        Kind::Set => ("SADD", true),
        Kind::Hash => ("HSET", true),
        Kind::Zset => ("ZADD", true),
        Kind::Stream => ("XADD", false),
    }
}

/// Sends the commands that add `items` to `key`, and says how many they are.
pub fn send_items(kind: Kind, link: &mut Link, key: &[u8], items: &[Item]) -> Fallible<usize> {
    let (name, takes_many) = adding_command(kind);
    let items_a_command = if takes_many { usize::MAX } else { 1 };
    for group in items.chunks(items_a_command) {
        let words = group.iter().flatten().map(Vec::as_slice);
        link.send(&[name.as_bytes(), key].into_iter().chain(words).collect::<Vec<_>>())?;
    }
    Ok(items.len().div_ceil(items_a_command))
}

/// One element, as the arguments that would add it.
pub type Item = Vec<Vec<u8>>;

/// A place in a value.
pub struct Pager {
    kind: Kind,
    /// Items read so far, or bytes of a string.
    offset: usize,
    /// The cursor of a set or hash, or the start of a stream's next range.
    cursor: Vec<u8>,
    page_items: usize,
    pub is_done: bool,
}

impl Pager {
    pub fn new(kind: Kind) -> Self {
        let cursor = if kind == Kind::Stream { "-" } else { "0" }.into();
        Self { kind, offset: 0, cursor, page_items: FIRST_PAGE_ITEMS, is_done: false }
    }

    /// Asks for the next page.
    pub fn ask(&self, link: &mut Link, key: &[u8]) -> Fallible {
        let span = if self.kind == Kind::String { PAGE_BYTES } else { self.page_items };
        let numbers = [self.offset, self.offset + span - 1, span].map(|number| number.to_string());
        let [first, last, count] = numbers.each_ref().map(String::as_bytes);
        match self.kind {
            Kind::String => link.send(&[b"GETRANGE", key, first, last]),
            Kind::List => link.send(&[b"LRANGE", key, first, last]),
            Kind::Zset => link.send(&[b"ZRANGE", key, first, last, b"WITHSCORES"]),
            Kind::Set => link.send(&[b"SSCAN", key, &self.cursor, b"COUNT", count]),
            Kind::Hash => link.send(&[b"HSCAN", key, &self.cursor, b"COUNT", count]),
            Kind::Stream => link.send(&[b"XRANGE", key, &self.cursor, b"+", b"COUNT", count]),
        }
    }

    /// Takes the answer to `ask` apart, and moves past it.
    pub fn turn(&mut self, answer: Answer) -> Vec<Item> {
        let items = self.items(answer);
        let bytes: usize = items.iter().flatten().map(Vec::len).sum();
        self.offset += if self.kind == Kind::String { bytes } else { items.len() };
        self.is_done = match self.kind {
            Kind::String => bytes < PAGE_BYTES,
            Kind::Set | Kind::Hash => self.cursor == b"0",
            Kind::List | Kind::Zset | Kind::Stream => items.len() < self.page_items,
        };
        if let (Kind::Stream, Some([id, ..])) = (self.kind, items.last().map(Vec::as_slice)) {
            self.cursor = [b"(", &id[..]].concat();
        }
        let fitting = PAGE_BYTES * items.len().max(1) / bytes.max(1);
        self.page_items = fitting.clamp(1, MAX_PAGE_ITEMS.min(self.page_items * 8));
        items
    }

    fn items(&mut self, answer: Answer) -> Vec<Item> {
        let mut words = match (self.kind, answer) {
            (Kind::Stream, Answer::List(entries)) => {
                return entries.into_iter().map(Answer::into_words).collect();
            }
            (_, answer) => answer.into_words().into_iter(),
        };
        if let Kind::Set | Kind::Hash = self.kind {
            self.cursor = words.next().unwrap_or_else(|| "0".into());
        }
        let next_item = || match (self.kind, words.next()?) {
            (Kind::Hash, field) => Some(vec![field, words.next()?]),
            // Servers write the same score in different ways.
            (Kind::Zset, member) => {
                Some(vec![format!("{:e}", parse_float(&words.next()?)? + 0.0).into(), member])
            }
            (_, word) => Some(vec![word]),
        };
        std::iter::from_fn(next_item).collect()
    }
}

/// A hash of a value that is the same on any server.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Fingerprint {
    items: u64,
    sum: u128,
}

impl Fingerprint {
    pub fn add(&mut self, kind: Kind, item: &Item) {
        let mut hash = Sha1::new();
        if !matches!(kind, Kind::Set | Kind::Hash) {
            hash.update(&self.items.to_le_bytes());
        }
        for word in item {
            hash.update(&word.len().to_le_bytes());
            hash.update(word);
        }
        let [head @ .., _, _, _, _] = hash.digest().bytes();
        self.sum = self.sum.wrapping_add(u128::from_le_bytes(head));
        self.items += 1;
    }
}
