//! The age of the oldest job and the backoff, over hours of virtual time and many restarts.

use std::collections::VecDeque;

use fastrand::Rng;

use crate::clocks::{START_MS, ask, boot, pass, step_wall, unix_ms};
use crate::disk::SimDisk;
use crate::reply::Reply;
use crate::world::{World, pick};

const LISTS: [&str; 2] = ["q", "dead"];

/// Stops the server for so long, after a checkpoint or without one.
fn restart(mut world: World, disk: &SimDisk, down_ms: u64) -> World {
    if world.rng.bool() {
        ask(&mut world, "SAVE");
    }
    boot(world.rng.u64(..), disk, unix_ms(&world) + down_ms)
}

/// The jobs of the two lists, each with its age.
type Model = [VecDeque<(String, u64)>; 2];

fn change(world: &mut World, model: &mut Model, job: String) {
    let at = world.rng.usize(..2);
    let (list, other) = (LISTS[at], LISTS[1 - at]);
    let inside = world.rng.usize(..model[at].len().max(1));
    let line = match world.rng.u8(..10) {
        0..2 if inside < model[at].len() => {
            format!("LREM {list} 1 {}", model[at].remove(inside).unwrap().0)
        }
        2 => {
            model[at].pop_back();
            format!("RPOP {list}")
        }
        3 => {
            let moved = model[at].pop_back();
            moved.into_iter().for_each(|(job, _)| model[1 - at].push_front((job, 0)));
            format!("RPOPLPUSH {list} {other}")
        }
        4 => {
            let moved = model[1].pop_back();
            moved.into_iter().for_each(|(job, _)| model[0].push_front((job, 0)));
            "QUEUE.REDRIVE q COUNT 1".into()
        }
        _ => {
            model[at].push_front((job.clone(), 0));
            format!("LPUSH {list} {job}")
        }
    };
    assert!(!matches!(ask(world, &line), Reply::Error(_)), "{line}");
}

#[test]
fn the_oldest_age_follows_the_jobs_through_restarts_and_steps_of_the_clock() {
    for seed in 0..8 {
        let disk = SimDisk::new(Rng::with_seed(seed));
        let (mut world, mut model) = (boot(seed, &disk, START_MS), Model::default());
        ask(&mut world, "QUEUE.SET q MAXDELIVERIES 1 DEADLETTER dead");
        // Long jobs put the lists in chunks.
        let width = [8, 5000][seed as usize % 2];
        for n in 0..40 {
            let queue_ms = |world: &World| world.control.clocks.at(world.now_ms).queue_ms;
            change(&mut world, &mut model, format!("{n:x<width$}"));
            let (start_ms, span_ms) = (queue_ms(&world), pick(&mut world.rng, &[1, 1500, 600_000]));
            match world.rng.u8(..8) {
                0 => world = restart(world, &disk, span_ms),
                1 => step_wall(&world, span_ms as i64),
                _ => {}
            }
            pass(&mut world, span_ms);
            model.iter_mut().flatten().for_each(|job| job.1 += queue_ms(&world) - start_ms);
            for (list, jobs) in LISTS.iter().zip(&model) {
                let exact_ms = jobs.iter().map(|job| job.1).max().unwrap_or(0);
                let told_ms = ask(&mut world, &format!("QUEUE.STATS {list}")).field("oldest_ms");
                let allowed = exact_ms..exact_ms + 1000.max(exact_ms / 50);
                assert!(allowed.contains(&(told_ms as u64)), "{told_ms} is not in {allowed:?}");
            }
        }
    }
}

#[test]
fn a_job_that_comes_back_waits_twice_as_long_each_time_up_to_the_most() {
    for seed in 0..4 {
        let disk = SimDisk::new(Rng::with_seed(seed));
        let mut world = boot(seed, &disk, START_MS);
        ask(&mut world, "QUEUE.SET q LEASE 500 BACKOFF 1000 5000");
        ask(&mut world, "LPUSH q job");
        for backoff_ms in [1000, 2000, 4000, 5000, 5000] {
            assert_eq!(ask(&mut world, "RPOPLPUSH q busy"), Reply::text("job"));
            world = restart(world, &disk, 0);
            if world.rng.bool() {
                assert_eq!(ask(&mut world, "QUEUE.NACK busy job"), Reply::Int(1));
            } else {
                pass(&mut world, 500);
            }
            world = restart(world, &disk, 0);
            for (span_ms, ready) in [(backoff_ms - 50, 0), (100, 1)] {
                pass(&mut world, span_ms);
                assert_eq!(ask(&mut world, "LLEN q"), Reply::Int(ready), "of {backoff_ms} ms");
            }
        }
    }
}
