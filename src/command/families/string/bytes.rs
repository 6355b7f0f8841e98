//! A string as plain bytes, for the families that keep their own formats in one.

use crate::command::Outcome;
use crate::store::{Change, Store, Text};

pub fn read<'a>(store: &'a mut Store, key: &[u8]) -> Outcome<Option<&'a [u8]>> {
    Ok(store.read(key)?.map(Text::as_ref))
}

/// Edits the string, which starts empty if the key is missing and is kept only if it changes. An
/// edit of a part of a string that may be long belongs in [`Store::edit_bytes`].
pub fn edit<R: Change>(
    store: &mut Store,
    key: &[u8],
    edit: impl FnOnce(&mut Vec<u8>) -> R,
) -> Outcome<R> {
    Ok(store.upsert(key, |text: &mut Text| text.edit(edit))?)
}
