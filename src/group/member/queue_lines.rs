//! A `queue` line counts as a QUEUE.SET from its member's start. Only a leader can log that, so it
//! waits until the member leads, and lapses if the queue's settings change before then. A failover
//! thus undoes no later change, and a restart still brings a changed line into force.

use crate::config::Config;
use crate::control::Control;
use crate::store::Store;
use crate::store::queue::Settings;

/// For each line, the settings of its queue.
type LineSettings = Vec<Option<Settings>>;

#[derive(Default)]
pub struct QueueLines {
    /// The place of this member's start in the log: what the first leader it heard had committed.
    start: Option<u64>,
    at_start: Option<LineSettings>,
}

pub fn settings_in(store: &mut Store, config: &Config) -> LineSettings {
    let selected = std::mem::take(&mut store.db);
    let of_queue = |name| store.queue(name)?.settings().cloned();
    let settings = config.queues.iter().map(|words| of_queue(words.get(0))).collect();
    store.db = selected;
    settings
}

impl QueueLines {
    pub fn hear_leader(&mut self, committed: u64) {
        self.start.get_or_insert(committed);
    }

    /// The last entry of a replay that begins at `index`. None goes across the start.
    pub fn end_of_replay(&self, index: u64) -> u64 {
        self.start.filter(|start| index <= *start).unwrap_or(u64::MAX)
    }

    /// Takes the settings as they are after the entry at `index`.
    pub fn review(&mut self, control: &Control, index: u64, settings: LineSettings) {
        match &self.at_start {
            Some(at_start) if self.start.is_some_and(|start| index > start) => {
                for line in (0..settings.len()).filter(|at| settings[*at] != at_start[*at]) {
                    control.group.spend_queue_line(line);
                }
            }
            _ => self.at_start = Some(settings),
        }
    }
}
