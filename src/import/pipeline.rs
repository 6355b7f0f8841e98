//! Commands in flight on a link, each with a tag that says what its answer is about.

use super::link::{Answer, Fallible, Link};
use crate::resp::Args;

const MAX_COMMANDS: usize = 16 << 10;
const MAX_BYTES: usize = 8 << 20;

pub struct Pipeline<T> {
    tags: Vec<T>,
    bytes: usize,
}

impl<T> Pipeline<T> {
    pub fn new() -> Self {
        Self { tags: Vec::new(), bytes: 0 }
    }

    pub fn send(&mut self, link: &mut Link, args: Args, tag: T) -> Fallible {
        self.tags.push(tag);
        self.bytes += args.iter().map(|arg| arg.len()).sum::<usize>();
        link.send(args)
    }

    /// Whether the answers should be taken before more is sent.
    pub fn is_full(&self) -> bool {
        self.tags.len() >= MAX_COMMANDS || self.bytes >= MAX_BYTES
    }

    pub fn drain(&mut self, link: &mut Link, mut take: impl FnMut(T, Answer)) -> Fallible {
        self.bytes = 0;
        self.tags.drain(..).try_for_each(|tag| link.receive().map(|answer| take(tag, answer)))
    }
}
