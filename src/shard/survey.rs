//! The shard's part in the [survey of queues](crate::control::Survey).

use super::Shard;
use crate::control::Finding;
use crate::ids::ShardId;

/// A lookup by name takes about as long as a search does for this many keys.
const KEYS_PER_LOOKUP: usize = 4;

impl Shard {
    #[inline]
    pub(super) fn survey_deadline_ms(&self) -> Option<u64> {
        if self.may_search() { Some(0) } else { self.reading_deadline_ms() }
    }

    /// Call this before the slices of a gather are dealt.
    #[inline]
    pub(super) fn advance_survey(&mut self) {
        if self.may_search() {
            self.search();
        }
        if self.reading_deadline_ms().is_some_and(|due_ms| due_ms <= self.now_ms) {
            self.read_queues();
        }
    }

    #[inline]
    fn may_search(&self) -> bool {
        self.node.control.survey.search.next_slice().is_some_and(|at| self.has_slice(at))
    }

    #[inline]
    fn reading_deadline_ms(&self) -> Option<u64> {
        self.node.control.survey.reading.next_slice().filter(|_| self.node.id == ShardId::HUB)?;
        if self.has_all_slices { Some(0) } else { self.gather.next_start_ms() }
    }

    fn has_slice(&self, at: usize) -> bool {
        self.has_all_slices || self.has_own_slices() && self.layout().owner(at) == self.node.id
    }

    #[cold]
    fn search(&self) {
        let (control, slices) = (&self.node.control, self.layout().slices());
        control.survey.search.advance(slices, |walk| {
            let mut budget = self.tuning.survey_step_keys;
            while walk.slice < slices
                && self.has_slice(walk.slice)
                && self.store.search_slice(walk, &mut budget)
            {
                for key in self.holds.lent_from(walk.slice - 1) {
                    walk.found.add(key.db, &key.name, Finding::default());
                }
            }
        });
        if let Some(at) = control.survey.search.next_slice().filter(|at| !self.has_slice(*at)) {
            control.doorbells[self.layout().owner(at).index()].ring();
        }
    }

    #[cold]
    fn read_queues(&mut self) {
        if !self.has_all_slices {
            return self.start_gather();
        }
        let lookups = self.tuning.survey_step_keys.div_ceil(KEYS_PER_LOOKUP);
        let reading = &self.node.control.survey.reading;
        reading.advance(self.layout().slices(), |walk| self.store.read_queues(walk, lookups));
    }
}
