//! What all value types have in common.

use std::ops::Range;

use super::table::RowEdit;

/// What the keyspace needs to know of every type.
pub trait Contents: Default {
    /// Whether the key stays when nothing is left in it.
    const OUTLIVES_EMPTINESS: bool = false;

    /// The number of elements; of bytes for a string.
    fn size(&self) -> usize;

    /// About how many allocations dropping the value frees.
    fn allocations(&self) -> usize {
        self.size()
    }

    /// If the value is in a table: where that lists its edits, for as long as there is a list.
    #[inline]
    fn row_edits(&mut self) -> Option<&mut Option<Vec<RowEdit>>> {
        None
    }
}

/// A sequence whose elements can be kept, as they are now, without copying them.
pub trait Excerpt: Send + Sized + 'static {
    /// A sequence to read from, which shares `positions` with this one and little else; and how
    /// many elements before them it lacks.
    fn excerpt(&self, positions: Range<usize>) -> (Self, usize);
}
