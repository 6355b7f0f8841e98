//! Moves the tail of one list to the head of another, mostly by moving pointers to its chunks.

use super::{Chunked, Element, End, Form, List, NEVER_MS, Tick};
use crate::store::Garbage;

impl List {
    /// Moves `count` elements, at least one, which keep their order and lose their leases. If
    /// that leaves a lot to free, it is returned.
    pub fn give_tail(&mut self, other: &mut Self, count: usize, now: Tick) -> Option<Garbage> {
        let Form::Chunked(list) = &mut self.0 else {
            (0..count).for_each(|_| _ = self.pop(End::Right, |it| other.push(End::Left, it, now)));
            return None;
        };
        let (other, index) = (other.make_chunked(End::Left), list.take_index_before(count));
        let mut left = count;
        while left > 0 {
            left -= list.give_chunks(other, left).unwrap_or_else(|| list.give_element(other));
        }
        other.arrivals.push(End::Left, count, now);
        list.arrivals.pop(End::Right, count);
        list.reset_if_empty();
        index.map(|index| Box::new(index) as Garbage)
    }
}

impl Chunked {
    /// Gives whole chunks of up to `most` elements, if the tail starts so, and says how many.
    fn give_chunks(&mut self, other: &mut Self, most: usize) -> Option<usize> {
        let ours = self.middle.as_mut().filter(|_| self.ends[1].is_empty())?;
        let (id, chunk_len) = ours.spine.outermost(End::Right)?;
        if chunk_len > most || ours.spine.get(id).due_ms() != NEVER_MS {
            return None;
        }
        let theirs = other.middle.get_or_insert_default();
        if !other.ends[0].is_empty() {
            theirs.seal(End::Left, &mut other.ends[0]);
        }
        let group_len = match ours.index {
            None => ours.spine.give_group(&mut theirs.spine, most),
            Some(_) => None,
        };
        let len = group_len.unwrap_or_else(|| {
            theirs.spine.push(End::Left, ours.remove_chunk(id));
            chunk_len
        });
        (self.len, other.len) = (self.len - len, other.len + len);
        Some(len)
    }

    fn give_element(&mut self, other: &mut Self) -> usize {
        let tag = self.pop_element(End::Right, |element| {
            let tag = element.tag();
            let kept = if tag.lease.is_some() { Element::plain(element.bytes) } else { element };
            other.push_element(End::Left, kept);
            tag
        });
        self.ledger.close(tag.expect("the list has as many elements as it gives"));
        1
    }
}
