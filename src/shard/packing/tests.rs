//! Runs the packer against a made-up machine, with noise.

use super::*;

const SLICES: usize = 32;
const WINDOW_NS: u64 = ON_TRIAL.0;

#[derive(Clone, Copy)]
struct Work {
    /// What a command costs on one shard, and how many come in a read.
    command_ns: f64,
    pipeline: f64,
    /// Loans for each command.
    crossings: f64,
    /// The most commands a second that the clients send.
    offered: f64,
    /// How much of the machine the clients take.
    client_cores: f64,
    /// The slices in use.
    slices: std::ops::RangeTo<usize>,
    /// What a layout can do, against one shard.
    speedup: fn(&Layout) -> f64,
}

const BOUND: Work = Work {
    command_ns: 150.0,
    pipeline: 192.0,
    crossings: 0.05,
    offered: f64::MAX,
    client_cores: 0.2,
    slices: ..SLICES,
    speedup: |layout| layout.key_shards as f64 * 0.9 + 0.1,
};
const SCATTERED: Work = Work { crossings: 0.9, speedup: slower_when_spread, ..BOUND };
const UNPIPELINED: Work = Work { command_ns: 6000.0, pipeline: 1.0, crossings: 0.0, ..BOUND };

fn slower_when_spread(layout: &Layout) -> f64 {
    if layout.socket_shards > 1 { 0.7 } else { 1.0 }
}

struct Machine {
    packer: Packer,
    counts: Load,
    rng: fastrand::Rng,
    changes: usize,
}

impl Machine {
    fn new(cores: usize, seed: u64) -> Self {
        let counts = Load { cpu_ns: vec![0; cores], slices: vec![0; SLICES], ..Load::default() };
        let rng = fastrand::Rng::with_seed(seed);
        Self { packer: Packer::new(SLICES, cores), counts, rng, changes: 0 }
    }

    /// Returns the rate against the most that one shard does.
    fn run(&mut self, work: Work, for_ms: u64) -> f64 {
        let (before, windows) = (self.counts.commands, for_ms * MS / WINDOW_NS);
        for _ in 0..windows {
            let (layout, counts) = (self.packer.layout(), &mut self.counts);
            let noise = 0.9 + 0.2 * self.rng.f64();
            let most = WINDOW_NS as f64 / work.command_ns * (work.speedup)(layout) * noise;
            let done = most.min(work.offered * WINDOW_NS as f64 / 1e9);
            counts.elapsed_ns += WINDOW_NS;
            for cpu_ns in &mut counts.cpu_ns[..layout.socket_shards] {
                *cpu_ns += (done / most * WINDOW_NS as f64) as u64;
            }
            counts.commands += done as u64;
            counts.reads += (done / work.pipeline) as u64;
            (0..40).for_each(|_| counts.slices[self.rng.usize(work.slices)] += 10);
            counts.crossings += (400.0 * work.crossings) as u64;
            let used = done / most * layout.socket_shards as f64 + work.client_cores;
            *counts.idle_ns.get_or_insert(0) +=
                ((counts.cpu_ns.len() as f64 - used) * WINDOW_NS as f64) as u64;
            if self.packer.due_ns() <= counts.elapsed_ns {
                let cpu_ns = counts.cpu_ns[..layout.socket_shards].to_vec();
                let idle_ns = counts.idle_ns.filter(|_| self.packer.wants_idle_time());
                let reading = Load { cpu_ns, idle_ns, ..counts.clone() };
                self.changes += usize::from(self.packer.review(reading));
            }
        }
        (self.counts.commands - before) as f64 * work.command_ns / (windows * WINDOW_NS) as f64
    }

    fn shards(&self) -> (usize, usize) {
        (self.packer.layout().socket_shards, self.packer.layout().key_shards)
    }
}

fn on_machines(cores: usize, check: fn(&mut Machine)) {
    (0..8).for_each(|seed| check(&mut Machine::new(cores, seed)));
}

#[test]
fn work_that_one_core_can_carry_stays_on_it() {
    on_machines(8, |machine| {
        machine.run(Work { offered: 4e6, ..BOUND }, 5000);
        assert_eq!(machine.changes, 0);
    });
}

#[test]
fn work_spreads_within_a_quarter_of_a_second_stays_and_comes_back() {
    on_machines(2, |machine| {
        machine.run(BOUND, 250);
        assert_eq!(machine.shards(), (2, 2));
        machine.run(BOUND, 10_000);
        assert_eq!(machine.changes, 1);
        machine.run(Work { offered: 1000.0, ..BOUND }, 400);
        assert_eq!((machine.shards(), machine.changes), ((1, 1), 2));
    });
}

#[test]
fn a_large_machine_is_used_as_far_as_the_load_needs() {
    on_machines(16, |machine| {
        machine.run(BOUND, 1000);
        assert_eq!(machine.shards(), (16, 16));
        machine.run(Work { offered: 15.5e6, ..BOUND }, 1500);
        assert_eq!(machine.shards(), (4, 4));
    });
}

#[test]
fn pipelines_over_every_slice_and_one_hot_queue_get_no_trial() {
    on_machines(2, |machine| {
        machine.run(SCATTERED, 5000);
        machine.run(Work { crossings: 0.0, slices: ..1, ..SCATTERED }, 5000);
        assert_eq!(machine.changes, 0);
    });
}

#[test]
fn a_machine_without_an_idle_core_gets_no_trial() {
    on_machines(2, |machine| {
        machine.run(Work { client_cores: 0.9, ..UNPIPELINED }, 5000);
        assert_eq!(machine.changes, 0);
    });
}

#[test]
fn trials_that_fail_cost_little_and_die_away() {
    on_machines(2, |machine| {
        let work = Work { speedup: slower_when_spread, ..UNPIPELINED };
        assert!(machine.run(work, 2000) > 0.95);
        machine.run(work, 90_000);
        let changes = machine.changes;
        machine.run(work, 60_000);
        assert!(machine.changes - changes <= 4);
    });
}

#[test]
fn sockets_spread_alone_where_the_keys_cannot() {
    on_machines(2, |machine| {
        let speedup = |layout: &Layout| {
            [[1.0, 1.0], [1.6, 0.5]][layout.socket_shards - 1][layout.key_shards - 1]
        };
        machine.run(Work { speedup, ..UNPIPELINED }, 500);
        assert_eq!(machine.shards(), (2, 1));
    });
}

#[test]
fn a_change_of_work_is_followed_without_a_pause_in_the_load() {
    on_machines(2, |machine| {
        machine.run(Work { speedup: slower_when_spread, ..UNPIPELINED }, 10_000);
        machine.run(BOUND, 250);
        assert_eq!(machine.shards(), (2, 2));
        machine.run(BOUND, 1000);
        machine.run(SCATTERED, 250);
        assert_eq!(machine.shards(), (1, 1));
    });
}
