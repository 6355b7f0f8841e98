//! A deterministic simulator. It runs the real shard and connection code on virtual time, with
//! seeded delays, timeouts, disconnects and crashes.
//!
//! `SIM_SEEDS=1000` runs the seeds below 1000 in each test, `SIM_FROM=500` skips those below
//! 500, and `SIM_SEED=42` replays one.

mod actor;
mod ages;
mod channels;
mod check;
mod clocks;
mod closing;
mod coverage;
mod crash;
mod disk;
mod group;
mod history;
mod inode;
mod jobs;
mod layouts;
mod machine;
mod model;
mod projection;
mod pubsub;
mod reply;
mod scaling;
mod scenario;
mod scripts;
mod space;
mod storage;
mod survey;
mod users;
#[path = "../wire/mod.rs"]
mod wire;
mod workload;
mod world;

use std::panic::catch_unwind;

use crate::coverage::Coverage;

/// Runs `scenario` on each seed. A failure names its seed.
fn for_seeds(default_count: u64, scenario: fn(u64)) {
    for_seeds_covering("", default_count, scenario);
}

/// Only the events whose names begin with `prefix` have to happen.
fn for_seeds_covering(prefix: &str, default_count: u64, scenario: fn(u64)) {
    let number = |name| std::env::var(name).ok().map(|text| text.parse::<u64>().expect(name));
    let seeds = match number("SIM_SEED") {
        Some(seed) => seed..seed + 1,
        None => number("SIM_FROM").unwrap_or(0)..number("SIM_SEEDS").unwrap_or(default_count),
    };
    let mut coverage = Coverage::default();
    for seed in seeds.clone() {
        assert!(catch_unwind(|| scenario(seed)).is_ok(), "replay with SIM_SEED={seed}");
        coverage.end_seed();
    }
    coverage.print();
    if seeds.count() as u64 >= default_count {
        assert_eq!(coverage.missed(prefix), [""; 0], "these never happened");
    }
}

#[test]
fn every_feature_keeps_its_promises_across_a_crash() {
    for_seeds(400, scenario::run_to_a_crash);
}

#[test]
fn every_feature_keeps_its_promises_in_memory() {
    for_seeds(400, scenario::run_in_memory);
}

#[test]
fn a_full_disk_is_drained_without_more_space() {
    for_seeds_covering(space::EVENTS, 40, space::run);
}

#[test]
fn a_survey_finds_every_queue_while_keys_and_slices_move() {
    for_seeds_covering(survey::EVENTS, 60, survey::run);
}

#[test]
fn a_group_keeps_one_history_through_failovers() {
    for_seeds_covering(group::EVENTS, 60, group::run);
}

#[test]
fn followers_learn_what_hinders_their_leader() {
    for_seeds_covering(group::cases::EVENTS, 8, group::cases::hindrances);
}

#[test]
fn a_failover_keeps_a_queues_settings_and_a_restart_applies_its_line() {
    for_seeds_covering(group::cases::EVENTS, 12, group::cases::queue_lines);
}
