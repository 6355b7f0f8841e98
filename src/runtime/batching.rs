//! Lets another thread on the shard's core finish its turn while many clients are busy.
//!
//! A waking shard preempts whatever runs on its core. If that is a client with many requests to
//! send, the shard wakes, writes its log and sleeps for each one of them. Giving way once lets
//! them arrive as a batch. It delays nothing on a core of its own, or with few or quiet clients.

use std::thread;

use super::clock::stopwatch_ns;
use crate::ids::ConnId;

const FEWEST_EXPECTED: usize = 12;
/// A client is busy if it sends again within one or two of these.
const PERIOD_MS: u64 = 2;
/// A yield that is over this soon found nobody to give way to.
const ALONE_NS: u64 = 5000;
const WAKES_BEFORE_RETRY: u32 = 8;

#[derive(Clone, Copy, Default)]
struct Client {
    last_period: u64,
    is_expected: bool,
}

#[derive(Default)]
pub struct Batching {
    clients: Vec<Client>,
    period: u64,
    /// The busy clients last heard in this period and in the one before.
    expected: [usize; 2],
    wakes_to_skip: u32,
}

impl Batching {
    #[inline]
    pub fn begin_turn(&mut self, now_ms: u64) {
        let period = now_ms / PERIOD_MS;
        match period.wrapping_sub(std::mem::replace(&mut self.period, period)) {
            0 => {}
            1 => self.expected = [0, self.expected[0]],
            _ => self.expected = [0, 0],
        }
    }

    /// Notes a client's input. One that it leaves waiting is not about to send more.
    #[inline]
    pub fn heard(&mut self, id: ConnId, is_answered: bool) {
        if self.clients.len() <= id.index() {
            self.clients.resize(id.index() + 1, Client::default());
        }
        let client = &mut self.clients[id.index()];
        let periods_ago = self.period.wrapping_sub(client.last_period) as usize;
        if client.is_expected
            && let Some(count) = self.expected.get_mut(periods_ago)
        {
            *count = count.saturating_sub(1);
        }
        *client = Client { last_period: self.period, is_expected: is_answered && periods_ago < 2 };
        self.expected[0] += usize::from(client.is_expected);
    }

    /// Call this on waking.
    #[inline]
    pub fn give_way(&mut self) {
        self.wakes_to_skip = self.wakes_to_skip.saturating_sub(1);
        if self.wakes_to_skip == 0 && self.is_on() {
            let start_ns = stopwatch_ns();
            thread::yield_now();
            if stopwatch_ns() - start_ns < ALONE_NS {
                self.wakes_to_skip = WAKES_BEFORE_RETRY;
            }
        }
    }

    #[inline]
    fn is_on(&self) -> bool {
        self.expected[0] + self.expected[1] >= FEWEST_EXPECTED
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The state after `clients` have each sent once every `every_ms`, for a while.
    fn after(clients: u32, every_ms: usize, is_answered: bool) -> Batching {
        let mut batching = Batching::default();
        for now_ms in (1000..1100).step_by(every_ms) {
            batching.begin_turn(now_ms);
            (0..clients).for_each(|id| batching.heard(ConnId(id), is_answered));
        }
        batching
    }

    #[test]
    fn only_many_busy_clients_start_batching() {
        assert!(after(12, 1, true).is_on());
        assert!(!after(11, 1, true).is_on());
        assert!(!after(5000, 10, true).is_on());
        assert!(!after(50, 1, false).is_on());
    }

    #[test]
    fn batching_ends_when_the_clients_fall_silent() {
        let mut batching = after(50, 1, true);
        batching.begin_turn(1104);
        assert!(!batching.is_on());
    }
}
