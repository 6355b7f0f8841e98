//! Replies that are too long to write in one turn.
//!
//! The command writes the first part, and leaves its client a copy of the elements that are left.
//! The copy shares its memory with the value and does not see later changes. So the reply is
//! still that of one instant, other clients are served between its parts, and it is produced no
//! faster than it is read.

use std::ops::Range;

use crate::config::Config;
use crate::resp::Reply;
use crate::store::Excerpt;

/// What one turn writes of a reply, unless a single element is longer.
const PART_BYTES: usize = 128 * 1024;

/// The rest of a reply.
pub struct Continuation(Box<dyn FnMut(Part) -> bool + Send>);

impl Continuation {
    /// Returns whether the reply is complete.
    pub fn write_part(&mut self, out: &mut Reply, config: &Config) -> bool {
        (self.0)(Part { out, room_bytes: part_bytes(config) })
    }
}

/// One turn's share of a reply.
pub(in crate::command) struct Part<'a> {
    pub out: &'a mut Reply,
    pub room_bytes: usize,
}

impl Part<'_> {
    /// Writes items until the part is full, and returns how many.
    #[inline]
    pub fn fill<I: Iterator>(self, items: I, mut write: impl FnMut(&mut Reply, I::Item)) -> usize {
        let full_at = self.out.bytes.len().saturating_add(self.room_bytes);
        let mut written = 0;
        for item in items {
            write(self.out, item);
            written += 1;
            if self.out.bytes.len() >= full_at {
                break;
            }
        }
        written
    }
}

/// Where a command writes a reply that may be long.
pub(in crate::command) struct LongReply<'a> {
    pub first: Part<'a>,
    pub continuation: &'a mut Option<Continuation>,
}

impl LongReply<'_> {
    /// Writes the elements at `positions`, from the last down if `backwards`. `write` gets the
    /// positions that are left, and returns how many of them it has written.
    #[inline]
    pub fn elements<T: Excerpt>(
        self,
        value: &T,
        positions: Range<usize>,
        backwards: bool,
        write: impl Fn(&T, Range<usize>, Part) -> usize + Send + 'static,
    ) {
        let write = move |value: &T, left: Range<usize>, part: Part| {
            let written = write(value, left.clone(), part);
            if backwards { left.start..left.end - written } else { left.start + written..left.end }
        };
        let left = write(value, positions, self.first);
        if !left.is_empty() {
            let (copy, skipped) = value.excerpt(left.clone());
            let mut left = left.start - skipped..left.end - skipped;
            *self.continuation = Some(Continuation(Box::new(move |part| {
                left = write(&copy, left.clone(), part);
                left.is_empty()
            })));
        }
    }

    /// Calls `step` until it returns true.
    pub fn steps(self, mut step: impl FnMut(Part) -> bool + Send + 'static) {
        if !step(self.first) {
            *self.continuation = Some(Continuation(Box::new(step)));
        }
    }
}

pub(in crate::command) fn part_bytes(config: &Config) -> usize {
    PART_BYTES.min(config.client_output_pause_bytes)
}
