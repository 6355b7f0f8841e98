//! What an operator does to a whole queue: pause it, and redrive, cancel or purge its jobs.

use super::Queue;
use crate::store::list::List;
use crate::store::{Change, Db, Store, Typed, WrongType};

impl Db {
    #[inline(always)]
    pub(in crate::store) fn is_paused(&self, key: &[u8]) -> bool {
        self.queues.get(key).is_some_and(|queue| queue.is_paused)
    }
}

impl Store {
    /// Like [`Self::update`], for a pop. To that, a paused list is missing.
    #[inline(always)]
    pub fn pop_from<R: Change>(
        &mut self,
        key: &[u8],
        pop: impl FnOnce(&mut List) -> R,
    ) -> Result<Option<R>, WrongType> {
        let Some(place) = self.find(key) else {
            return Ok(None);
        };
        let part = self.selected(place.slice);
        if part.is_paused(key) && List::of(part.entries.value_at(place.position)).is_some() {
            return Ok(None);
        }
        self.edit_at(place, key, pop).map(Some)
    }

    pub fn pause(&mut self, key: &[u8]) -> Result<(), WrongType> {
        self.read::<List>(key)?;
        if !self.part(self.db, key).is_paused(key) {
            self.edit_queue(key, |queue| queue.is_paused = true);
        }
        Ok(())
    }

    pub fn resume(&mut self, key: &[u8]) {
        if self.part(self.db, key).is_paused(key) {
            // If the list has expired, that is journaled first.
            self.find(key);
            self.edit_queue(key, |queue| queue.is_paused = false);
            self.list_if_fed(self.slice_of(key), key);
        }
    }

    /// Moves up to `most` jobs from the tail of `dead_letter` to the head of the queue.
    pub fn redrive(
        &mut self,
        key: &[u8],
        dead_letter: &[u8],
        most: usize,
    ) -> Result<usize, WrongType> {
        self.read::<List>(key)?;
        let (now, mut jobs, mut garbage) = (self.tick(), List::default(), None);
        self.pop_from(dead_letter, |list| {
            garbage = list.give_tail(&mut jobs, most.min(list.len()), now);
            true
        })?;
        self.garbage.extend(garbage);
        let count = jobs.len();
        if count > 0 {
            self.upsert(key, |list: &mut List| {
                jobs.give_tail(list, count, now);
                true
            })?;
        }
        Ok(count)
    }

    /// Removes the delayed jobs that equal `element`, and says how many there were.
    pub fn cancel(&mut self, key: &[u8], element: &[u8]) -> usize {
        let delayed = self.queue(key).into_iter().flat_map(|queue| queue.delayed.iter());
        let equal = delayed.filter(|(_, job)| job.bytes == element);
        let places = Vec::from_iter(equal.map(|(place, _)| *place));
        if !places.is_empty() {
            self.edit_queue(key, |queue| places.iter().for_each(|it| _ = queue.delayed.remove(it)));
        }
        places.len()
    }

    /// Removes the ready and the delayed jobs, and says how many there were.
    pub fn purge(&mut self, key: &[u8]) -> Result<usize, WrongType> {
        let ready = self.read(key)?.map_or(0, List::len);
        self.delete(key);
        let delayed = self.queue(key).map_or(0, Queue::delayed_len);
        if delayed > 0 {
            let jobs = self.edit_queue(key, |queue| std::mem::take(&mut queue.delayed));
            self.garbage.push(Box::new(jobs));
        }
        Ok(ready + delayed)
    }
}
