//! The shards' counters added up, counting from the last CONFIG RESETSTAT.

use std::collections::BTreeMap;

use hdrhistogram::Histogram;

use super::meter::{CommandMeter, MAX_COMMANDS};
use super::stats::KeyCounts;
use super::{Control, Counter, ShardStats, lock};

/// A counter of the whole server, under its name in INFO.
pub struct Total {
    pub name: &'static str,
    pub help: &'static str,
    counter: fn(&ShardStats) -> &Counter,
}

const fn total(
    name: &'static str,
    help: &'static str,
    counter: fn(&ShardStats) -> &Counter,
) -> Total {
    Total { name, help, counter }
}

const TOTALS: &[Total] = &[
    total("total_connections_received", "Connections accepted.", |s| &s.connections),
    total("total_commands_processed", "Commands run.", |s| &s.commands),
    total("total_net_input_bytes", "Bytes read from clients.", |s| &s.input_bytes),
    total("total_net_output_bytes", "Bytes written to clients.", |s| &s.output_bytes),
    total("rejected_connections", "Connections refused.", |s| &s.rejected_connections),
    total("queue_faults", "Times a due job's target was not a list.", |s| &s.queue_faults),
    total("expired_keys", "Keys removed when they expired.", |s| &s.expired_keys),
    total("keyspace_hits", "Reads of a key that existed.", |s| &s.hits),
    total("keyspace_misses", "Reads of a key that did not exist.", |s| &s.misses),
    total("total_error_replies", "Errors sent to clients.", |s| &s.meter.error_replies),
    total("acl_access_denied_auth", "Wrong passwords.", |s| &s.failed_logins),
    total("acl_access_denied_cmd", "Calls of a forbidden command.", |s| &s.denied_commands),
    total("acl_access_denied_key", "Calls on a forbidden key.", |s| &s.denied_keys),
    total("acl_access_denied_channel", "Calls on a forbidden channel.", |s| &s.denied_channels),
    total("total_reads_processed", "Reads from clients.", |s| &s.reads),
    total("total_writes_processed", "Batches of replies sent.", |s| &s.writes),
    total("client_query_buffer_limit_disconnections", "Clients closed for their input.", |s| {
        &s.query_limit_closes
    }),
    total("client_output_buffer_limit_disconnections", "Clients closed for not reading.", |s| {
        &s.output_limit_closes
    }),
    total("moved_connections", "Connections moved to another shard.", |s| &s.moved_connections),
    total("shard_messages", "Messages between shards.", |s| &s.messages),
    total("key_loans", "Keys lent to another shard.", |s| &s.loans),
    total("gathers", "Times that one shard took the whole keyspace.", |s| &s.gathers),
    total("layout_changes", "Times that work was packed or spread.", |s| &s.layout_changes),
    total("script_retries", "Scripts undone for want of a key, and run again.", |s| &s.retries),
];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CommandTotals {
    pub calls: u64,
    pub spent_ns: u64,
    pub rejected: u64,
    pub failed: u64,
}

/// What the counters read at the last reset.
#[derive(Debug, Default)]
pub struct Baseline {
    totals: [u64; TOTALS.len()],
    commands: BTreeMap<usize, CommandTotals>,
}

impl Control {
    pub fn totals(&self) -> Vec<(&'static Total, u64)> {
        let baseline = lock(&self.baseline);
        let totals = TOTALS.iter().zip(baseline.totals);
        totals
            .map(|(total, base)| (total, self.total(total.counter).saturating_sub(base)))
            .collect()
    }

    /// The totals of the command with this number, if it has been used.
    pub fn command_totals(&self, id: usize) -> Option<CommandTotals> {
        let baseline = lock(&self.baseline);
        self.command_totals_since(id, baseline.commands.get(&id).copied().unwrap_or_default())
    }

    fn command_totals_since(&self, id: usize, base: CommandTotals) -> Option<CommandTotals> {
        let sum = |counter: fn(&CommandMeter) -> &Counter| {
            self.total(|stats| counter(&stats.meter.commands[id]))
        };
        let totals = CommandTotals {
            calls: sum(|meter| &meter.calls).saturating_sub(base.calls),
            spent_ns: sum(|meter| &meter.spent_ns) - base.spent_ns,
            rejected: sum(|meter| &meter.rejected) - base.rejected,
            failed: sum(|meter| &meter.failed) - base.failed,
        };
        (totals != CommandTotals::default()).then_some(totals)
    }

    /// How long the command with this number took, if it has been timed.
    pub fn latencies_ns(&self, id: usize) -> Option<Box<Histogram<u64>>> {
        let mut sum = None;
        self.stats.iter().for_each(|stats| stats.meter.commands[id].add_latencies(&mut sum));
        sum
    }

    pub fn reset_totals(&self) {
        let mut baseline = lock(&self.baseline);
        baseline.totals = std::array::from_fn(|index| self.total(TOTALS[index].counter));
        let since_start = |id| Some((id, self.command_totals_since(id, CommandTotals::default())?));
        baseline.commands = (0..MAX_COMMANDS).filter_map(since_start).collect();
        self.stats.iter().for_each(|stats| stats.meter.clear_distributions());
    }

    /// Each database that has keys: its number, its keys and how many of them expire.
    pub fn databases_in_use(&self) -> impl Iterator<Item = (usize, u64, u64)> {
        let counts = |db: usize| {
            // Two shards' counts may be from different moments, and then add up to below zero.
            let sum = |share: fn(&KeyCounts) -> &Counter| {
                self.sum_of_shares(|stats| share(&stats.keyspace[db]))
            };
            (db, sum(|counts| &counts.keys), sum(|counts| &counts.expiring))
        };
        (0..self.config().databases).map(counts).filter(|(_, keys, _)| *keys > 0)
    }

    /// The mean Unix time at which the `expiring` keys of a database expire.
    pub fn mean_expiry_ms(&self, db: usize, expiring: u64) -> Option<u64> {
        let shares = self.stats.iter().map(|stats| stats.keyspace[db].expiry_sum_ms.get());
        let sum_ms: f64 = shares.map(f64::from_bits).sum();
        (expiring > 0).then(|| (self.started_at_ms as f64 + sum_ms / expiring as f64) as u64)
    }

    /// How many keys have waiters, and how many have group readers.
    pub fn awaited_keys(&self) -> [u64; 2] {
        [0, 1].map(|at| self.sum_of_shares(|stats| &stats.awaited_keys[at]))
    }

    /// A share may be negative, and so may the sum while a shard has yet to publish its own.
    fn sum_of_shares(&self, share: impl Fn(&ShardStats) -> &Counter) -> u64 {
        let shares = self.stats.iter().map(|stats| share(stats).get());
        shares.fold(0, u64::wrapping_add).cast_signed().max(0).cast_unsigned()
    }

    /// How many clients are parked.
    pub fn blocked_clients(&self) -> u64 {
        // A waiter may be counted out by one shard before another has counted it in.
        self.total(|stats| &stats.parked).saturating_sub(self.total(|stats| &stats.unparked))
    }
}
