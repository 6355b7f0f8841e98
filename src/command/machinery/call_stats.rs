//! Counts and times the commands, and publishes what INFO shows of a shard's keys.

use crate::command::families::server::trace;
use crate::command::{Command, Ctx, Flags, Node};
use crate::resp::Args;
use crate::store::Store;

/// With a slow log threshold below this, a quick command could reach it, so each is timed.
const QUICK_COMMAND_LIMIT_US: u64 = 1000;

/// A command with more arguments than this is not assumed to be quick.
const QUICK_COMMAND_MAX_ARGS: usize = 64;

/// Counts a call that is about to run, and reads the clock if it is to be timed.
#[inline]
pub(in crate::command) fn begin(ctx: &mut Ctx, command: &Command, args: Args) -> Option<u64> {
    let stats = ctx.node.stats();
    stats.commands.add(1);
    let is_due = stats.meter.commands[command.id].count_call();
    if ctx.node.control.monitors.may_exist() && !command.has(Flags::ADMIN | Flags::EXEC) {
        trace::show_monitors(ctx, args);
    }
    let is_quick = command.has(Flags::FAST | Flags::QUICK)
        && args.len() <= QUICK_COMMAND_MAX_ARGS
        && slow_from_us(ctx.node) >= QUICK_COMMAND_LIMIT_US;
    (is_due || !is_quick).then(ctx.node.stopwatch)
}

/// The negative threshold that turns the slow log off becomes one that is never reached.
#[inline]
fn slow_from_us(node: &Node) -> u64 {
    node.config.slowlog_threshold_us as u64
}

/// Ends a call for which `begin` read the clock.
#[inline(never)]
pub(in crate::command) fn end(ctx: &mut Ctx, command: &Command, args: Args, started_ns: u64) {
    ctx.node.call_ended_ns = (ctx.node.stopwatch)();
    let node = &*ctx.node;
    let spent_ns = node.call_ended_ns.saturating_sub(started_ns);
    node.stats().meter.commands[command.id].record(spent_ns, node.config.latency_tracking);
    if command.has(Flags::EXEC) {
        if node.control.monitors.may_exist() {
            trace::show_monitors(ctx, args);
        }
    } else if spent_ns / 1000 >= slow_from_us(node) {
        trace::log_slow(ctx, args, spent_ns / 1000);
    }
}

/// Counts an error from a command that ran.
#[cold]
pub(in crate::command) fn failed(node: &Node, command: &Command, text: &[u8]) {
    node.stats().meter.commands[command.id].failed.add(1);
    node.stats().meter.count_error(text);
}

/// Counts an error in place of running a command, which may be unknown.
#[cold]
pub(in crate::command) fn rejected(node: &Node, command: Option<&Command>, text: &[u8]) {
    if let Some(command) = command {
        node.stats().meter.commands[command.id].rejected.add(1);
    }
    node.stats().meter.count_error(text);
}

impl Node {
    /// Brings the figures that other threads read up to date.
    pub fn publish(&self, store: &Store) {
        for (db, &[keys, expiring, sum_ms]) in store.slices.shares().numbered() {
            // The replay may have used and emptied a database that this server lacks.
            let Some(counts) = self.stats().keyspace.get(db) else { break };
            counts.keys.set(keys as u64);
            counts.expiring.set(expiring as u64);
            let since_start_ms = sum_ms - expiring * i128::from(self.control.started_at_ms);
            // Most queues have no expiring key, and the conversion is a call.
            let bits = if since_start_ms == 0 { 0 } else { (since_start_ms as f64).to_bits() };
            counts.expiry_sum_ms.set(bits);
        }
        self.stats().keys.set(store.slices.keys());
        let (stats, (channels, patterns)) = (self.stats(), self.channels.counts());
        stats.channels.set(channels as u64);
        stats.patterns.set(patterns as u64);
        stats.command_rate.update(stats.commands.get(), self.now_ms);
        stats.input_rate.update(stats.input_bytes.get(), self.now_ms);
        stats.output_rate.update(stats.output_bytes.get(), self.now_ms);
    }
}
