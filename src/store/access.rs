//! Reading and changing keys in the selected database.

use std::num::NonZeroU64;

use super::{Db, Entry, Intent, Kind, Store, Typed, Value, Watch};

/// Values with more allocations than this are freed off the shard's thread.
const FREE_INLINE_ALLOCATIONS: usize = 64;

/// The key holds another type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WrongType;

/// The result of an edit, which tells whether the edit changed anything.
pub trait Change {
    fn changed(&self) -> bool;
}

impl Change for bool {
    fn changed(&self) -> bool {
        *self
    }
}

impl Change for usize {
    fn changed(&self) -> bool {
        *self > 0
    }
}

impl<T> Change for Option<T> {
    fn changed(&self) -> bool {
        self.is_some()
    }
}

impl<T: Change, E> Change for Result<T, E> {
    fn changed(&self) -> bool {
        self.as_ref().is_ok_and(T::changed)
    }
}

/// Where an entry is: the slice, and the position in it. Valid until the next change.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub slice: usize,
    pub position: usize,
}

impl Value {
    pub(super) fn is_slow_to_free(&self) -> bool {
        self.allocations() > FREE_INLINE_ALLOCATIONS
    }
}

impl Store {
    #[inline]
    pub fn entry(&mut self, key: &[u8]) -> Option<Entry<&Value>> {
        let place = self.look_up(key)?;
        Some(self.selected(place.slice).entries.entry_at(place.position))
    }

    #[inline]
    pub fn read<T: Typed>(&mut self, key: &[u8]) -> Result<Option<&T>, WrongType> {
        let Some(Place { slice, position }) = self.look_up(key) else { return Ok(None) };
        T::of(self.slices[slice].dbs[self.db].entries.value_at(position)).map(Some).ok_or(WrongType)
    }

    /// The stored entry, even if it has expired. To read several keys at once, call
    /// [`Self::entry`] on each and then this.
    #[inline]
    pub fn peek(&self, db: usize, key: &[u8]) -> Option<Entry<&Value>> {
        self.part(db, key).entries.entry(key)
    }

    /// Edits the value if the key exists. A collection that ends up empty is deleted.
    #[inline]
    pub fn update<T: Typed, R: Change>(
        &mut self,
        key: &[u8],
        edit: impl FnOnce(&mut T) -> R,
    ) -> Result<Option<R>, WrongType> {
        let place = self.find(key);
        place.map(|at| self.edit_at(at, key, edit)).transpose()
    }

    /// Like [`Self::update`], for a change that breaks no watch and wakes nobody. Redis treats
    /// changes to a stream's groups so.
    #[inline]
    pub fn update_unwatched<T: Typed, R: Change>(
        &mut self,
        key: &[u8],
        edit: impl FnOnce(&mut T) -> R,
    ) -> Result<Option<R>, WrongType> {
        let mut result = None;
        self.update(key, |value| {
            result = Some(edit(value));
            false
        })?;
        if result.as_ref().is_some_and(R::changed) {
            self.unjournaled = true;
            self.counts.changes += 1;
        }
        Ok(result)
    }

    /// Edits the value, which starts empty if the key is missing and is kept only if it changes.
    #[inline]
    pub fn upsert<T: Typed, R: Change>(
        &mut self,
        key: &[u8],
        edit: impl FnOnce(&mut T) -> R,
    ) -> Result<R, WrongType> {
        if let Some(place) = self.find(key) {
            return self.edit_at(place, key, edit);
        }
        let place = self.create::<T>(key);
        let result = self.edit_at(place, key, edit)?;
        if T::OUTLIVES_EMPTINESS && !result.changed() {
            self.retire(place, key);
        }
        Ok(result)
    }

    /// Replaces whatever the key holds.
    pub fn put(&mut self, key: &[u8], entry: Entry) {
        let slice = self.slice_of(key);
        if let Some(place) = self.find(key) {
            let part = self.selected(slice);
            part.arm_for(key, &entry.value);
            part.entries.set_expiry(place.position, entry.expires_at_ms);
            let old = std::mem::replace(part.entries.at_mut(place.position), entry.value);
            self.trail.keep(self.db, key, &old);
            self.note_loss(key, &old);
            self.discard(old);
        } else {
            self.selected(slice).add(key, entry);
        }
        self.note_change(slice, key);
    }

    /// Removes the key and returns what it held.
    pub fn take(&mut self, key: &[u8]) -> Option<Entry> {
        let Place { slice, position } = self.find(key)?;
        let entry = self.selected(slice).entries.remove_at(position);
        self.note_change(slice, key);
        self.trail.keep(self.db, key, &entry.value);
        self.note_loss(key, &entry.value);
        Some(entry)
    }

    pub fn delete(&mut self, key: &[u8]) -> bool {
        let entry = self.take(key);
        entry.map(|entry| self.discard(entry.value)).is_some()
    }

    /// Sets or clears the expiry of an existing key.
    pub fn set_expiry(&mut self, key: &[u8], at_ms: Option<NonZeroU64>) {
        if let Some(Place { slice, position }) = self.find(key) {
            self.selected(slice).entries.set_expiry(position, at_ms);
            self.note_change(slice, key);
        }
    }

    pub fn watch(&mut self, key: &[u8]) -> Watch {
        self.find(key);
        self.part_mut(self.db, key).watches.watch(key)
    }

    /// Like [`Self::find`], for a lookup that may count as a hit or a miss.
    #[inline(always)]
    pub(super) fn look_up(&mut self, key: &[u8]) -> Option<Place> {
        let place = self.find(key);
        if self.intent == Intent::Read {
            self.counts.hits += u64::from(place.is_some());
            self.counts.misses += u64::from(place.is_none());
        }
        place
    }

    /// Finds the key, removing it first if it has expired.
    #[inline(always)]
    pub(super) fn find(&mut self, key: &[u8]) -> Option<Place> {
        let slice = self.slice_of(key);
        let part = &mut self.slices[slice].dbs[self.db];
        let place = Place { slice, position: part.position(key)? };
        if part.entries.deadlines().has_passed(place.position, self.now_ms) && !self.replaying {
            self.expire(place);
            return None;
        }
        Some(place)
    }

    #[inline(always)]
    pub(super) fn selected(&mut self, slice: usize) -> &mut Db {
        &mut self.slices[slice].dbs[self.db]
    }

    pub(super) fn discard(&mut self, value: Value) {
        if value.is_slow_to_free() {
            self.garbage.push(Box::new(value));
        }
    }

    #[inline(always)]
    pub(super) fn edit_at<T: Typed, R: Change>(
        &mut self,
        place: Place,
        key: &[u8],
        edit: impl FnOnce(&mut T) -> R,
    ) -> Result<R, WrongType> {
        let value = self.slices[place.slice].dbs[self.db].entries.at_mut(place.position);
        if T::KIND == Kind::String && value.kind() == Kind::String {
            self.trail.keep(self.db, key, value);
        }
        let value = T::of_mut(value).ok_or(WrongType)?;
        if self.trail.is_on
            && let Some(edits) = value.row_edits()
        {
            *edits = Some(Vec::new());
        }
        let result = edit(value);
        if self.trail.is_on
            && let Some(edits) = value.row_edits().and_then(Option::take)
        {
            self.trail.add_rows(self.db, key, edits);
        }
        if !T::OUTLIVES_EMPTINESS && value.size() == 0 {
            self.retire(place, key);
        }
        if result.changed() {
            self.note_change(place.slice, key);
        }
        Ok(result)
    }

    pub(super) fn create<T: Typed>(&mut self, key: &[u8]) -> Place {
        let value = match T::KIND {
            Kind::List => self.spares.take().into_value(),
            _ => T::default().into_value(),
        };
        let slice = self.slice_of(key);
        let position = self.selected(slice).entries.push(key, Entry::new(value));
        Place { slice, position }
    }

    /// Removes an empty value.
    fn retire(&mut self, place: Place, key: &[u8]) {
        match self.selected(place.slice).entries.remove_at(place.position).value {
            Value::List(list) => self.spares.keep(list),
            other => self.trail.keep(self.db, key, &other),
        }
    }

    /// Breaks the key's watch, and lists the key as ready if it may have fed its waiters.
    #[inline(always)]
    pub(super) fn note_change(&mut self, slice: usize, key: &[u8]) {
        self.unjournaled = true;
        self.counts.changes += 1;
        let part = &mut self.slices[slice].dbs[self.db];
        if let Some(watch) = part.watches.by_key.remove(key) {
            watch.mark_broken();
        }
        self.list_if_fed(slice, key);
    }

    #[inline(always)]
    pub(super) fn list_if_fed(&mut self, slice: usize, key: &[u8]) {
        let part = &mut self.slices[slice].dbs[self.db];
        if self.intent == Intent::Feed
            && let Some(line) = part.lines.get_mut(key)
            && part.entries.contains(key)
            && !std::mem::replace(&mut line.ready, true)
        {
            self.ready.push_back((self.db, key.into()));
        }
    }
}
