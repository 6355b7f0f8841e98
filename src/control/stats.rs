//! Counters that each shard writes for itself and anyone may read.

use std::sync::Mutex;

use super::meter::Meter;
use super::process::ThreadClock;
use super::rate::Rate;
use super::{Counter, QueueReport};

#[derive(Debug, Default)]
pub struct KeyCounts {
    pub keys: Counter,
    pub expiring: Counter,
    /// The bits of a float: the sum of the expiry times, each counted from the server's start so
    /// that a reader who finds `expiring` a step ahead is not far out.
    pub expiry_sum_ms: Counter,
}

/// Aligned so that no two shards write to the same cache line.
#[derive(Debug, Default)]
#[repr(align(128))]
pub struct ShardStats {
    pub commands: Counter,
    pub connections: Counter,
    pub rejected_connections: Counter,
    pub moved_connections: Counter,
    pub input_bytes: Counter,
    pub output_bytes: Counter,
    pub changes: Counter,
    pub hits: Counter,
    pub misses: Counter,
    pub expired_keys: Counter,
    pub queue_faults: Counter,
    pub parked: Counter,
    pub unparked: Counter,
    /// Shares of the keys that have waiters, and that have group readers.
    pub awaited_keys: [Counter; 2],
    pub messages: Counter,
    pub loans: Counter,
    pub gathers: Counter,
    pub layout_changes: Counter,
    pub retries: Counter,
    pub reads: Counter,
    /// The sampled commands of each slice, and the keys that they would have borrowed.
    pub slice_loads: Box<[Counter]>,
    pub crossings: Counter,
    pub script_memory_bytes: Counter,
    pub channels: Counter,
    pub patterns: Counter,
    pub failed_logins: Counter,
    pub denied_commands: Counter,
    pub denied_keys: Counter,
    pub denied_channels: Counter,
    pub query_limit_closes: Counter,
    pub output_limit_closes: Counter,
    pub writes: Counter,
    pub command_rate: Rate,
    pub input_rate: Rate,
    pub output_rate: Rate,
    pub cpu: ThreadClock,
    /// What this shard has added to each database.
    pub keyspace: Box<[KeyCounts]>,
    pub keys: Counter,
    pub meter: Meter,
    /// What commands have added to lists and removed since the HTTP thread last took it.
    pub traffic: Mutex<QueueReport>,
}

impl ShardStats {
    pub fn new(databases: usize, slices: usize) -> Self {
        Self {
            keyspace: (0..databases).map(|_| KeyCounts::default()).collect(),
            slice_loads: (0..slices).map(|_| Counter::default()).collect(),
            ..Self::default()
        }
    }

    /// Stops counting a call, by its command's number, that has been undone.
    pub fn take_back_call(&self, id: usize) {
        self.commands.set(self.commands.get() - 1);
        self.meter.commands[id].take_back_call();
    }
}

/// How many shards serve sockets, and how many of those have keys. They are the first ones.
#[derive(Debug, Default)]
pub struct ShardsInUse {
    pub sockets: Counter,
    pub keys: Counter,
}

impl ShardsInUse {
    pub fn includes(&self, shard: usize) -> bool {
        (shard as u64) < self.sockets.get()
    }

    pub fn set(&self, sockets: usize, keys: usize) {
        self.sockets.set(sockets as u64);
        self.keys.set(keys as u64);
    }
}
