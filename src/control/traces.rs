//! The slow log and the list of monitors, which every shard feeds.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use super::{ClientInfo, Switch, lock};

#[derive(Debug)]
pub struct SlowCall {
    pub at_ms: u64,
    pub spent_us: u64,
    pub words: Vec<Vec<u8>>,
    pub client_address: String,
    pub client_name: Vec<u8>,
}

#[derive(Debug, Default)]
pub struct SlowLog {
    /// Newest first, each with its id.
    pub calls: VecDeque<(u64, SlowCall)>,
    next_id: u64,
}

impl SlowLog {
    pub fn add(&mut self, call: SlowCall, most: usize) {
        self.calls.push_front((self.next_id, call));
        self.calls.truncate(most);
        self.next_id += 1;
    }
}

#[derive(Debug, Default)]
pub struct Monitors {
    by_id: Mutex<Vec<Arc<ClientInfo>>>,
    any: Switch,
}

impl Monitors {
    pub fn add(&self, info: &Arc<ClientInfo>) {
        let mut by_id = lock(&self.by_id);
        info.monitoring.set(true);
        by_id.retain(|other| other.id != info.id);
        by_id.push(info.clone());
        self.any.set(true);
    }

    /// False only if there is no monitor.
    #[inline]
    pub fn may_exist(&self) -> bool {
        self.any.is_on()
    }

    /// The clients that still monitor.
    pub fn current(&self) -> Vec<Arc<ClientInfo>> {
        let mut by_id = lock(&self.by_id);
        by_id.retain(|info| info.monitoring.is_on() && !info.closed.is_on());
        self.any.set(!by_id.is_empty());
        by_id.clone()
    }
}
