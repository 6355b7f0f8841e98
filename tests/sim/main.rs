//! A deterministic simulator. It runs the real shard and connection code on virtual time, with
//! seeded delays, timeouts, disconnects and crashes.
//!
//! `SIM_SEEDS=1000` runs the seeds below 1000 in each scenario, `SIM_FROM=500` skips those below
//! 500, and `SIM_SEED=42` replays one.

mod check;
mod crash;
mod disk;
mod history;
mod jobs;
mod machine;
mod model;
mod reply;
mod scaling;
mod storage;
#[path = "../wire/mod.rs"]
mod wire;
mod workload;
mod world;

use std::panic::catch_unwind;

/// Runs `scenario` on each seed. A failure names its seed.
fn for_seeds(default_count: u64, scenario: fn(u64)) {
    let number = |name| std::env::var(name).ok().map(|text| text.parse::<u64>().expect(name));
    let seeds = match number("SIM_SEED") {
        Some(seed) => seed..seed + 1,
        None => number("SIM_FROM").unwrap_or(0)..number("SIM_SEEDS").unwrap_or(default_count),
    };
    for seed in seeds {
        assert!(catch_unwind(|| scenario(seed)).is_ok(), "replay with SIM_SEED={seed}");
    }
}

#[test]
fn histories_are_linearizable_and_finish() {
    for_seeds(1000, history::run);
}

#[test]
fn a_crash_leaves_a_state_that_could_have_been_seen() {
    for_seeds(200, crash::run);
}

#[test]
fn every_job_is_always_in_exactly_one_place() {
    for_seeds(300, jobs::run);
}

#[test]
fn leases_and_delays_outlive_a_crash() {
    for_seeds(150, jobs::run_to_a_crash);
}
