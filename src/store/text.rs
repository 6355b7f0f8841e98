//! A string, in the least room that its length and its use allow.

use std::ops::Deref;
use std::sync::Arc;

use super::Contents;

const INLINE_BYTES: usize = 22;
/// From this length on, clones share the bytes.
const SHARED_BYTES: usize = 4096;

#[derive(Clone, Debug)]
pub struct Text(Form);

#[derive(Clone, Debug)]
enum Form {
    Inline(u8, [u8; INLINE_BYTES]),
    Exact(Box<[u8]>),
    /// Long, or lengthened in place and so likely to grow again.
    Shared(Arc<Vec<u8>>),
}

impl Default for Text {
    fn default() -> Self {
        Self(Form::Inline(0, [0; INLINE_BYTES]))
    }
}

impl From<&[u8]> for Text {
    #[inline]
    fn from(bytes: &[u8]) -> Self {
        Self(match bytes.len() {
            len @ ..=INLINE_BYTES => {
                let mut inline = [0; INLINE_BYTES];
                inline[..len].copy_from_slice(bytes);
                Form::Inline(len as u8, inline)
            }
            SHARED_BYTES.. => Form::Shared(Arc::new(bytes.to_vec())),
            _ => Form::Exact(bytes.into()),
        })
    }
}

impl From<Vec<u8>> for Text {
    fn from(bytes: Vec<u8>) -> Self {
        match bytes.len() {
            ..=INLINE_BYTES => bytes[..].into(),
            SHARED_BYTES.. => Self(Form::Shared(bytes.into())),
            _ => Self(Form::Exact(bytes.into())),
        }
    }
}

impl Deref for Text {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match &self.0 {
            Form::Inline(len, bytes) => &bytes[..usize::from(*len)],
            Form::Exact(bytes) => bytes,
            Form::Shared(bytes) => bytes,
        }
    }
}

impl AsRef<[u8]> for Text {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl Contents for Text {
    const OUTLIVES_EMPTINESS: bool = true;

    fn size(&self) -> usize {
        self.len()
    }

    fn allocations(&self) -> usize {
        1
    }
}

impl Text {
    pub(super) fn is_long(&self) -> bool {
        self.len() >= SHARED_BYTES
    }

    /// Changes the bytes in any way. They are copied first if a clone shares them.
    #[inline]
    pub fn edit<R>(&mut self, edit: impl FnOnce(&mut Vec<u8>) -> R) -> R {
        let mut bytes = match &mut self.0 {
            Form::Shared(bytes) => return edit(Arc::make_mut(bytes)),
            Form::Exact(bytes) => std::mem::take(bytes).into_vec(),
            Form::Inline(..) => self.to_vec(),
        };
        let (old_len, result) = (bytes.len(), edit(&mut bytes));
        let has_grown = old_len > 0 && bytes.len() > old_len.max(INLINE_BYTES);
        *self = if has_grown { Self(Form::Shared(bytes.into())) } else { bytes.into() };
        result
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_string_that_grows_keeps_room_to_grow() {
        let mut text = Text::default();
        text.edit(|bytes| bytes.resize(8, 0));
        text.edit(|bytes| bytes.resize(INLINE_BYTES, 0));
        assert!(matches!(text.0, Form::Inline(..)));
        text = Text::default();
        text.edit(|bytes| bytes.resize(50, 0));
        text.edit(|bytes| bytes[7] = 1);
        assert!(matches!(text.0, Form::Exact(_)) && text[7] == 1);
        text.edit(|bytes| bytes.push(2));
        assert!(matches!(text.0, Form::Shared(_)) && text[50] == 2);
    }

    #[test]
    fn an_edit_at_any_length_keeps_the_bytes_and_leaves_clones_alone() {
        for len in (0..40).chain(SHARED_BYTES - 2..SHARED_BYTES + 2) {
            let bytes: Vec<u8> = (0..len).map(|at| at as u8).collect();
            for mut text in [Text::from(&bytes[..]), Text::from(bytes.clone())] {
                let clone = text.clone();
                text.edit(|bytes| bytes.push(b'!'));
                assert_eq!(*clone, bytes);
                assert_eq!(*text, [&bytes[..], b"!"].concat());
            }
        }
    }
}
