//! The slow log and the list of monitors, which every shard feeds.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use super::{Card, Switch, lock};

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
    cards: Mutex<Vec<Arc<Card>>>,
    any: Switch,
}

impl Monitors {
    pub fn add(&self, card: &Arc<Card>) {
        let mut cards = lock(&self.cards);
        card.monitoring.set(true);
        cards.retain(|other| other.id != card.id);
        cards.push(card.clone());
        self.any.set(true);
    }

    /// False only if there is no monitor.
    #[inline]
    pub fn may_exist(&self) -> bool {
        self.any.is_on()
    }

    /// The clients that still monitor.
    pub fn current(&self) -> Vec<Arc<Card>> {
        let mut cards = lock(&self.cards);
        cards.retain(|card| card.monitoring.is_on() && !card.closed.is_on());
        self.any.set(!cards.is_empty());
        cards.clone()
    }
}
