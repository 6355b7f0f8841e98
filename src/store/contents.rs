//! What all value types have in common.

use std::ops::Range;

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
}

/// A sequence whose elements can be kept, as they are now, without copying them.
pub trait Excerpt: Send + Sized + 'static {
    /// A sequence to read from, which shares `positions` with this one and little else; and how
    /// many elements before them it lacks.
    fn excerpt(&self, positions: Range<usize>) -> (Self, usize);
}
