//! Counts the seeds in which each thing of interest happened, so that a scenario cannot pass
//! because it no longer reaches a feature.

use std::cell::RefCell;
use std::collections::BTreeMap;

thread_local! {
    static NOTED: RefCell<BTreeMap<String, bool>> = const { RefCell::new(BTreeMap::new()) };
}

/// Says that `event` has to happen in some seed, and whether it has just happened.
pub fn note(event: &str, has_happened: bool) {
    NOTED.with_borrow_mut(|noted| match noted.get_mut(event) {
        Some(has_ever) => *has_ever |= has_happened,
        None => drop(noted.insert(event.into(), has_happened)),
    });
}

#[derive(Default)]
pub struct Coverage(BTreeMap<String, u64>);

impl Coverage {
    /// Adds what this thread has noted since the last call.
    pub fn end_seed(&mut self) {
        for (event, has_happened) in NOTED.take() {
            *self.0.entry(event).or_default() += u64::from(has_happened);
        }
    }

    pub fn print(&self) {
        self.0.iter().for_each(|(event, seeds)| println!("{seeds:>7} {event}"));
    }

    pub fn missed(&self, prefix: &str) -> Vec<&str> {
        let missed =
            self.0.iter().filter(|(event, seeds)| **seeds == 0 && event.starts_with(prefix));
        missed.map(|(event, _)| &**event).collect()
    }
}
