//! One element of a list, and the bytes it is packed into.
//!
//! A packed element is `mark [length] bytes [tag] [length] mark`, so it reads from either side.
//! The mark's high bit says that there is a tag. Its other bits are the length, or `LONG` when
//! the length is in the five bytes beside it. Checkpoints hold these bytes as they are.

const TAGGED: u8 = 0x80;
const LONG: usize = 0x7f;
const LENGTH_BYTES: usize = 5;
const TAG_BYTES: usize = 16;

/// The time of something that is not going to happen.
pub const NEVER_MS: u64 = u64::MAX;

/// A list's head is its left end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Left,
    Right,
}

impl End {
    #[inline]
    pub fn opposite(self) -> Self {
        match self {
            Self::Left => Self::Right,
            Self::Right => Self::Left,
        }
    }
}

/// The claim that a queue keeps on an element moved out of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lease {
    pub due_ms: u64,
    /// The ends that the element was moved from and to.
    pub from: End,
    pub to: End,
    /// Which of its list's terms it was given on.
    pub(super) terms: u32,
}

/// What a queue remembers about an element. The default takes no room.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tag {
    /// How often the element has been leased; at least one if it is now.
    pub deliveries: u32,
    pub lease: Option<Lease>,
    /// It went to a dead-letter list after those deliveries, so they no longer count.
    pub has_died: bool,
}

impl Tag {
    /// Of a job that is back in its queue.
    pub fn returned(deliveries: u32) -> Self {
        Self { deliveries, ..Self::default() }
    }

    /// Of the element when it has been moved under this lease.
    #[inline]
    pub(super) fn leased(self, lease: Lease) -> Self {
        // The count of an element that was still leased is another queue's.
        let earlier = if self.lease.is_some() || self.has_died { 0 } else { self.deliveries };
        Self { deliveries: earlier.saturating_add(1), lease: Some(lease), has_died: false }
    }

    #[inline]
    pub fn due_ms(&self) -> u64 {
        self.lease.map_or(NEVER_MS, |lease| lease.due_ms)
    }

    fn to_bits(self) -> u128 {
        let (due_ms, route) = self.lease.map_or((NEVER_MS, self.has_died.into()), |lease| {
            (lease.due_ms, lease.terms << 2 | (lease.from as u32) << 1 | lease.to as u32)
        });
        u128::from(self.deliveries) << 96 | u128::from(route) << 64 | u128::from(due_ms)
    }

    fn from_bits(bits: u128) -> Self {
        let (due_ms, route) = (bits as u64, (bits >> 64) as u32);
        let end = |bit| if route & bit == 0 { End::Left } else { End::Right };
        let lease = Lease { due_ms, from: end(2), to: end(1), terms: route >> 2 };
        let lease = (due_ms != NEVER_MS).then_some(lease);
        Self { deliveries: (bits >> 96) as u32, lease, has_died: lease.is_none() && route == 1 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Element<'a> {
    pub bytes: &'a [u8],
    /// Zero for none.
    tag_bits: u128,
}

impl<'a> Element<'a> {
    #[inline]
    pub fn plain(bytes: &'a [u8]) -> Self {
        Self { bytes, tag_bits: 0 }
    }

    #[inline]
    pub fn tagged(bytes: &'a [u8], tag: Tag) -> Self {
        Self { bytes, tag_bits: if tag.deliveries == 0 { 0 } else { tag.to_bits() } }
    }

    #[inline]
    pub fn tag(&self) -> Tag {
        if self.tag_bits == 0 { Tag::default() } else { Tag::from_bits(self.tag_bits) }
    }

    #[inline]
    pub fn packed_len(&self) -> usize {
        packed_len(self.bytes.len(), self.tag_bits != 0)
    }

    /// Fills `room`, which is [`Self::packed_len`] long.
    #[inline(always)]
    pub fn pack(&self, room: &mut [u8]) {
        let (len, last) = (self.bytes.len(), room.len() - 1);
        let mark = len.min(LONG) as u8 | if self.tag_bits == 0 { 0 } else { TAGGED };
        (room[0], room[last]) = (mark, mark);
        if len >= LONG {
            let length = &(len as u64).to_le_bytes()[..LENGTH_BYTES];
            room[1..=LENGTH_BYTES].copy_from_slice(length);
            room[last - LENGTH_BYTES..last].copy_from_slice(length);
        }
        let body = &mut room[edge_len(len)..];
        body[..len].copy_from_slice(self.bytes);
        if self.tag_bits != 0 {
            body[len..len + TAG_BYTES].copy_from_slice(&self.tag_bits.to_le_bytes());
        }
    }

    /// The element at one end of `packed`, if there is a whole one.
    #[inline(always)]
    pub fn unpack(packed: &'a [u8], end: End) -> Option<Self> {
        let mark = *if end == End::Left { packed.first() } else { packed.last() }?;
        let mut len = usize::from(mark & !TAGGED);
        if len == LONG {
            let at = if end == End::Left { 1 } else { packed.len().checked_sub(edge_len(LONG))? };
            let mut length = [0; 8];
            length[..LENGTH_BYTES].copy_from_slice(packed.get(at..at + LENGTH_BYTES)?);
            len = u64::from_le_bytes(length) as usize;
        }
        let tagged = mark & TAGGED != 0;
        let rest = packed.len().checked_sub(packed_len(len, tagged))?;
        let start = edge_len(len) + if end == End::Left { 0 } else { rest };
        let (bytes, after) = packed[start..].split_at(len);
        let tag_bits = if tagged { u128::from_le_bytes(*after.first_chunk()?) } else { 0 };
        Some(Self { bytes, tag_bits })
    }

    /// The first element of bytes from outside, if it is packed just as we would pack it.
    pub fn unpack_checked(packed: &'a [u8]) -> Option<Self> {
        let element = Self::unpack(packed, End::Left)?;
        let whole = &packed[..element.packed_len()];
        let (len, edge) = (element.bytes.len(), edge_len(element.bytes.len()));
        let tag = if element.tag().deliveries == 0 { 0 } else { TAGGED };
        let is_sound = whole[0] == len.min(LONG) as u8 | tag
            && (tag == 0) == (element.tag_bits == 0)
            && whole[0] == whole[whole.len() - 1]
            && (edge == 1 || whole[1..edge] == whole[whole.len() - edge..whole.len() - 1]);
        is_sound.then_some(element)
    }
}

/// The elements in `packed`, each with its offset.
#[inline]
pub(super) fn elements(packed: &[u8], from: End) -> impl Iterator<Item = (usize, Element<'_>)> {
    let mut unread = 0..packed.len();
    std::iter::from_fn(move || {
        let element = Element::unpack(&packed[unread.clone()], from)?;
        let size = element.packed_len();
        if from == End::Left {
            unread.start += size;
            Some((unread.start - size, element))
        } else {
            unread.end -= size;
            Some((unread.end, element))
        }
    })
}

#[inline]
fn edge_len(len: usize) -> usize {
    if len < LONG { 1 } else { 1 + LENGTH_BYTES }
}

#[inline]
fn packed_len(len: usize, tagged: bool) -> usize {
    len + 2 * edge_len(len) + if tagged { TAG_BYTES } else { 0 }
}
