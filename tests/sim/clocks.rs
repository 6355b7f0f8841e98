//! Steps of the wall clock, and turns that take long.

use std::cell::Cell;

use fastrand::Rng;
use shuntd::config::{Config, Fsync};

use crate::coverage::note;
use crate::disk::SimDisk;
use crate::reply::Reply;
use crate::world::World;

const HOUR_MS: i64 = 3_600_000;
pub const START_MS: u64 = 1 << 40;

thread_local! {
    static STOPWATCH_MS: Cell<u64> = const { Cell::new(0) };
    static CREEP_MS: Cell<u64> = const { Cell::new(0) };
}

pub fn stopwatch_ns() -> u64 {
    STOPWATCH_MS.set(STOPWATCH_MS.get() + CREEP_MS.get());
    STOPWATCH_MS.get() * 1_000_000
}

pub fn stopwatch_ms() -> u64 {
    STOPWATCH_MS.get()
}

/// Has each reading of the stopwatch advance it, so that time passes within a script.
pub fn set_creep(by_ms: u64) {
    CREEP_MS.set(by_ms);
}

pub fn set_stopwatch(now_ms: u64) {
    STOPWATCH_MS.set(now_ms);
}

/// Only forwards, since the model's keys never come back to life, and by less than a downtime.
pub fn step_at_random(world: &mut World) {
    note("the wall clock is set", true);
    let by_ms = world.rng.i64(1..200);
    step_wall(world, by_ms);
}

pub fn step_wall(world: &World, by_ms: i64) {
    let unix_ms = unix_ms(world).saturating_add_signed(by_ms);
    world.control.clocks.step_wall(world.now_ms, unix_ms);
    world.control.ring_all();
}

pub fn unix_ms(world: &World) -> u64 {
    world.control.clocks.at(world.now_ms).unix_ms
}

/// Runs the server for so long, by a blocking command's timeout, which must be on time.
pub fn pass(world: &mut World, span_ms: u64) {
    let (client, start_ms) = (world.connect(), world.now_ms);
    world.ask(client, &format!("BLPOP nothing {}", span_ms as f64 / 1000.0));
    assert_eq!(world.now_ms, start_ms + span_ms + 1);
}

pub fn boot(seed: u64, disk: &SimDisk, unix_ms: u64) -> World {
    let mut world = World::calm(
        seed,
        1 + seed as usize % 4,
        Config { shard_packing: false, ..Config::default() },
    );
    world.now_ms = unix_ms;
    disk.revive(false);
    assert!(world.attach_disk(disk, Fsync::Always));
    while world.control.loading.is_on() {
        world.step();
    }
    world
}

pub fn ask(world: &mut World, line: &str) -> Reply {
    let client = world.connect();
    world.ask(client, line)
}

/// Starts a lease, a delay and a deduplication window of 30 seconds each.
fn start_spans(world: &mut World) {
    for line in [
        "QUEUE.SET q LEASE 30000 MAXDELIVERIES 1 DEADLETTER dead",
        "LPUSH q job",
        "RPOPLPUSH q busy",
        "QUEUE.PUSH later job DELAY 30000 DEDUP id 30000",
    ] {
        assert!(!matches!(ask(world, line), Reply::Error(_)));
    }
}

fn expect_spans_over(world: &mut World, are_over: bool) {
    for line in ["LLEN dead", "LLEN later", "QUEUE.PUSH later again DEDUP id 1"] {
        assert_eq!(ask(world, line), Reply::Int(are_over.into()), "{line}");
    }
}

fn expect_spans_to_end_in(world: &mut World, left_ms: u64) {
    pass(world, left_ms - 50);
    expect_spans_over(world, false);
    pass(world, 100);
    expect_spans_over(world, true);
}

#[test]
fn a_step_moves_ttls_and_nothing_else() {
    for (seed, by_ms) in (0..8).zip([HOUR_MS, -HOUR_MS].into_iter().cycle()) {
        let mut world = boot(seed / 2, &SimDisk::new(Rng::with_seed(seed)), START_MS);
        start_spans(&mut world);
        ask(&mut world, "CONFIG SET timeout 60");
        ask(&mut world, "SET key v PX 10000");
        let (idle, waiter) = (world.connect(), world.connect());
        world.send_line(waiter, "BLPOP nothing 29.99");
        pass(&mut world, 1000);
        step_wall(&world, by_ms);
        pass(&mut world, 20_000);
        assert_eq!(ask(&mut world, "DBSIZE"), Reply::Int(1 + i64::from(by_ms < 0)));
        assert!(world.clients[waiter].replies.is_empty());
        expect_spans_to_end_in(&mut world, 9000);
        assert_eq!(world.clients[waiter].replies.len(), 1);
        assert!(world.clients[idle].ended_at.is_none());
        pass(&mut world, 32_000);
        assert!(world.clients[idle].ended_at.is_some());
    }
}

#[test]
fn a_restart_after_a_step_counts_only_the_downtime() {
    for seed in 0..32 {
        let [is_forward, steps_first, saves] = [4, 8, 16].map(|bit| seed & bit != 0);
        let by_ms = if is_forward { HOUR_MS } else { -HOUR_MS };
        let disk = SimDisk::new(Rng::with_seed(seed));
        let mut world = boot(seed, &disk, START_MS);
        step_wall(&world, if steps_first { by_ms } else { 0 });
        start_spans(&mut world);
        step_wall(&world, if steps_first { 0 } else { by_ms });
        pass(&mut world, 5000);
        if saves {
            ask(&mut world, "SAVE");
        }
        let world = boot(seed + 1, &disk, unix_ms(&world) + 5000);
        let mut world = boot(seed + 2, &disk, unix_ms(&world) + 5000);
        expect_spans_to_end_in(&mut world, 15_000);
        // The replay has to repeat those ends.
        let mut world = boot(seed, &disk, unix_ms(&world));
        let lengths = ["dead", "later"].map(|key| ask(&mut world, &format!("LLEN {key}")));
        assert_eq!(lengths, [Reply::Int(1), Reply::Int(2)]);
    }
}

#[test]
fn a_start_with_the_clock_set_back_prolongs_nothing() {
    let disk = SimDisk::new(Rng::with_seed(0));
    start_spans(&mut boot(0, &disk, START_MS));
    expect_spans_to_end_in(&mut boot(1, &disk, START_MS / 2), 30_000);
}

#[test]
fn a_ttl_or_lease_starts_after_the_slow_work_ahead_of_it() {
    let mut world = World::calm(0, 1, Config { appendonly: false, ..Config::default() });
    let [slow, locker, worker] = [(); 3].map(|()| world.connect());
    world.ask(slow, "QUEUE.SET q LEASE 300");
    world.stall_ms = 1000;
    world.send_line(slow, "LPUSH q job");
    world.send_line(worker, "RPOPLPUSH q busy");
    assert_eq!(world.ask(locker, "SET lock 1 NX PX 300"), Reply::text("OK"));
    assert_eq!(world.ask(locker, "PTTL lock"), Reply::Int(300));
    pass(&mut world, 290);
    assert_eq!(ask(&mut world, "LLEN busy"), Reply::Int(1));
}
