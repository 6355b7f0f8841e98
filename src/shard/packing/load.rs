//! What the shards have done over a stretch of time, and what another layout might make of it.

use crate::control::Control;
use crate::shard::Layout;

/// About what a loan costs with its wait, and a read with its reply. These only decide what is worth a trial.
const CROSSING_NS: f64 = 2500.0;
const READ_NS: f64 = 4000.0;

/// Counts since the server started, or between two such readings.
#[derive(Clone, Debug, Default)]
pub struct Load {
    pub elapsed_ns: u64,
    /// For each shard.
    pub cpu_ns: Vec<u64>,
    /// The time that the cores had to spare, if that was read.
    pub idle_ns: Option<u64>,
    pub commands: u64,
    pub reads: u64,
    pub moved_connections: u64,
    /// For each slice, the sampled commands that would have run there,
    pub slices: Vec<u64>,
    /// and how many keys those would have borrowed.
    pub crossings: u64,
}

impl Load {
    /// Reads the processor clocks of the first `shards` only, since each takes a system call.
    pub fn read(control: &Control, shards: usize, now_ns: u64) -> Self {
        let slices = 0..control.stats[0].slice_loads.len();
        let cpu_ns = control.stats[..shards].iter().map(|it| it.cpu.spent().as_nanos() as u64);
        Self {
            elapsed_ns: now_ns,
            cpu_ns: cpu_ns.collect(),
            idle_ns: None,
            commands: control.total(|stats| &stats.commands),
            reads: control.total(|stats| &stats.reads),
            moved_connections: control.total(|stats| &stats.moved_connections),
            slices: slices.map(|at| control.total(|stats| &stats.slice_loads[at])).collect(),
            crossings: control.total(|stats| &stats.crossings),
        }
    }

    pub(super) fn since(&self, earlier: &Self) -> Self {
        let each = |now: &[u64], then| now.iter().zip(then).map(|(now, then)| now - then).collect();
        Self {
            elapsed_ns: self.elapsed_ns - earlier.elapsed_ns,
            cpu_ns: each(&self.cpu_ns, &earlier.cpu_ns),
            idle_ns: self.idle_ns.zip(earlier.idle_ns).map(|(now, then)| now.saturating_sub(then)),
            // An undone script takes its commands back.
            commands: self.commands.saturating_sub(earlier.commands),
            reads: self.reads - earlier.reads,
            moved_connections: self.moved_connections - earlier.moved_connections,
            slices: each(&self.slices, &earlier.slices),
            crossings: self.crossings - earlier.crossings,
        }
    }

    /// Commands a second.
    pub(super) fn rate(&self) -> f64 {
        self.commands as f64 * 1e9 / self.elapsed_ns as f64
    }

    /// How many cores' worth of time the shards have used.
    pub(super) fn cores(&self) -> f64 {
        self.total_cpu_ns() / self.elapsed_ns as f64
    }

    pub(super) fn spare_cores(&self) -> f64 {
        self.idle_ns.unwrap_or(0) as f64 / self.elapsed_ns as f64
    }

    /// [`Self::cores`] of the idlest shard and of the busiest.
    pub(super) fn extremes(&self) -> (f64, f64) {
        let shares = self.cpu_ns.iter().map(|ns| *ns as f64 / self.elapsed_ns as f64);
        shares.fold((f64::MAX, 0.0), |(least, most), it| (least.min(it), most.max(it)))
    }

    pub(super) fn command_ns(&self) -> f64 {
        self.total_cpu_ns() / self.commands.max(1) as f64
    }

    /// A guess at the rate of this work in `layout`, against that on one shard.
    pub(super) fn speedup(&self, layout: &Layout) -> f64 {
        if layout.key_shards == 1 {
            let at_sockets = (self.reads as f64 * READ_NS / self.total_cpu_ns()).min(0.9);
            return 1.0 / (1.0 - at_sockets + at_sockets / layout.socket_shards as f64);
        }
        let sampled = self.slices.iter().sum::<u64>().max(1) as f64;
        let foreign = 1.0 - 1.0 / layout.key_shards as f64;
        let crossing_ns = self.crossings as f64 / sampled * foreign * CROSSING_NS;
        1.0 / (layout.greatest_share(&self.slices) * (1.0 + crossing_ns / self.command_ns()))
    }

    fn total_cpu_ns(&self) -> f64 {
        self.cpu_ns.iter().sum::<u64>().max(1) as f64
    }
}
