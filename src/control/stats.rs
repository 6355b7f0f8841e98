//! Counters that each shard writes for itself and anyone may read.

use super::Counter;
use super::meter::Meter;
use super::process::ThreadClock;
use super::queue_report::QueueScan;
use super::rate::Rate;

#[derive(Debug, Default)]
pub struct KeyCounts {
    pub keys: Counter,
    pub expiring: Counter,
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
    pub messages: Counter,
    pub loans: Counter,
    pub gathers: Counter,
    pub cached_scripts: Counter,
    pub script_memory_bytes: Counter,
    pub channels: Counter,
    pub patterns: Counter,
    pub command_rate: Rate,
    pub cpu: ThreadClock,
    /// Written by the shard that has this one's slice.
    pub keyspace: Box<[KeyCounts]>,
    pub keys: Counter,
    pub meter: Meter,
    pub queue_scan: QueueScan,
}

impl ShardStats {
    pub fn new(databases: usize) -> Self {
        Self { keyspace: (0..databases).map(|_| KeyCounts::default()).collect(), ..Self::default() }
    }
}
