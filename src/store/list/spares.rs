//! Emptied lists, kept for reuse. Queues empty and refill all the time, and reuse keeps that free
//! of allocation.

use super::{Chunked, Form, List};

const MAX_SPARES: usize = 256;
/// One in this many packed lists that empty leaves a spare. So the queues in use soon have one
/// each, and few go to the lists that stay, which are smaller packed.
const PACKED_PER_SPARE: usize = 32;

#[derive(Debug, Default)]
pub struct Spares {
    #[expect(clippy::vec_box, reason = "the boxes are what is reused")]
    lists: Vec<Box<Chunked>>,
    packed_emptied: usize,
}

impl Spares {
    /// An empty list.
    #[inline]
    pub fn take(&mut self) -> List {
        self.lists.pop().map_or_else(List::default, |spare| List(Form::Chunked(spare)))
    }

    #[inline]
    pub fn keep(&mut self, emptied: List) {
        match emptied.0 {
            _ if self.lists.len() == MAX_SPARES => {}
            Form::Chunked(chunked) => self.lists.push(chunked),
            Form::Packed(_) => {
                self.packed_emptied = (self.packed_emptied + 1) % PACKED_PER_SPARE;
                self.lists.extend((self.packed_emptied == 0).then(Box::default));
            }
        }
    }
}
