//! The id of a stream entry.

use crate::store::KeyBuf;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct StreamId {
    pub ms: u64,
    pub sequence: u64,
}

impl StreamId {
    pub const MIN: Self = Self { ms: 0, sequence: 0 };
    pub const MAX: Self = Self { ms: u64::MAX, sequence: u64::MAX };

    pub fn text(self) -> KeyBuf {
        let mut text = KeyBuf::from_slice(itoa::Buffer::new().format(self.ms).as_bytes());
        text.push(b'-');
        text.extend_from_slice(itoa::Buffer::new().format(self.sequence).as_bytes());
        text
    }

    /// The id that many steps later, or earlier, if there is one.
    #[inline]
    pub fn offset(self, steps: i128) -> Option<Self> {
        let number = u128::from(self.ms) << 64 | u128::from(self.sequence);
        let number = number.checked_add_signed(steps)?;
        Some(Self { ms: (number >> 64) as u64, sequence: number as u64 })
    }
}
