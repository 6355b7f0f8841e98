//! Byte buffers that are as large as the block which the allocator would give them anyway.

/// The size of the allocator's smallest block that holds `bytes`. There are four to a doubling.
#[inline]
pub fn size_class(bytes: usize) -> usize {
    let step = (bytes.next_power_of_two() / 8).max(16);
    (bytes + step - 1) & !(step - 1)
}

/// A buffer of at least `least_bytes` that starts with `front` and ends with `back`.
pub fn with_room_between(front: &[u8], back: &[u8], least_bytes: usize) -> Box<[u8]> {
    let capacity = size_class(least_bytes);
    // Asking the allocator for zeros would leave its fast path.
    let mut buffer = vec![u8::MAX; capacity].into_boxed_slice();
    if !front.is_empty() {
        buffer[..front.len()].copy_from_slice(front);
    }
    if !back.is_empty() {
        buffer[capacity - back.len()..].copy_from_slice(back);
    }
    buffer
}

/// Whether a buffer is worth shrinking to `used_bytes`. A little room stays, for a length that
/// hovers at the edge of a size class.
#[inline]
pub fn is_roomy(buffer: &[u8], used_bytes: usize) -> bool {
    used_bytes * 4 + 64 < buffer.len() * 3
}
