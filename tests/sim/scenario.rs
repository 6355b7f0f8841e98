//! Every feature in one world. The clients of `history` use database 0 and the channels, those of
//! `jobs` use database 1, and all share the shards, the links, the gathers and the log.

use fastrand::Rng;
use shuntd::config::Fsync;

use crate::check::Track;
use crate::coverage::note;
use crate::crash;
use crate::history::History;
use crate::jobs::Jobs;
use crate::machine::Machine;
use crate::workload::Workload;
use crate::world::{World, pick};

/// In changes to the disk. A little over half the runs crash before their clients are done.
const LONGEST_FUSE: u64 = 1200;

/// With the log and checkpoints, up to a crash, and then on the server that recovers.
pub fn run_to_a_crash(seed: u64) {
    let mut rng = Rng::with_seed(seed);
    let mode = pick(&mut rng, &[Fsync::Always, Fsync::EverySec]);
    let mut workload = Workload::new(rng.fork());
    let mut machine = Machine::new(rng, mode);

    let mut world = machine.boot();
    let (history, mut jobs) = (History::new(&mut world), Jobs::new(&mut world));
    world.odds.clock_step = pick(&mut world.rng, &[0, 0, 1]);
    machine.light_fuse(&mut world, LONGEST_FUSE);
    let tracks = play(&mut world, &mut workload, history, &mut jobs);
    let storage = world.storage.as_ref().expect("the log is on");
    let (synced_through, shards) = (storage.synced_through, world.shards.len());
    note("a crash at work", world.has_crashed());
    note("a crash at rest", !world.has_crashed());
    note("a crash after a checkpoint", world.control.checkpoints.status().successes > 0);
    note("a crash in a checkpoint", world.control.checkpoints.status().is_busy());
    machine.crash(&world);

    let mut world = machine.boot();
    note("a recovery on another number of shards", world.shards.len() != shards);
    note("a crash that may lose answered writes", !machine.keeps_answered());
    if !machine.keeps_answered() {
        jobs.doubt_replies_after(synced_through);
    }
    jobs.final_audit(&mut world);
    crash::check_recovery(machine, world, &workload, &tracks, synced_through);
}

/// With the log off, so that no reply waits for a sync and every run reaches its end.
pub fn run_in_memory(seed: u64) {
    let mut world = World::stormy(seed);
    let mut workload = Workload::new(world.rng.fork());
    let (history, mut jobs) = (History::new(&mut world), Jobs::new(&mut world));
    world.odds.clock_step = pick(&mut world.rng, &[0, 0, 1]);
    play(&mut world, &mut workload, history, &mut jobs);
}

/// Runs all clients until they are done or the server crashes, and checks what they saw.
fn play(
    world: &mut World,
    workload: &mut Workload,
    mut history: History,
    jobs: &mut Jobs,
) -> Vec<Track> {
    loop {
        let mut active = world.step();
        active |= history.act(world, workload, active);
        active |= jobs.act(world, active);
        if world.has_crashed() || !active && !history.release_one(world) {
            break;
        }
    }
    world.odds.clock_step = 0;
    note_work(world);
    if world.has_crashed() {
        return history.check(world);
    }
    world.storage.iter().for_each(|storage| storage.disk.revive(false));
    jobs.check_all_are_done_or_dead(world);
    history.add_audit(world, workload);
    let tracks = history.check(world);
    world.shut_down();
    tracks
}

fn note_work(world: &World) {
    let control = &world.control;
    note("a loan", control.total(|stats| &stats.loans) > 0);
    note("a gather", control.total(|stats| &stats.gathers) > 0);
    note("a change of layout", control.total(|stats| &stats.layout_changes) > 1);
    note("a script is undone", control.total(|stats| &stats.retries) > 0);
    note("a connection moves", control.total(|stats| &stats.moved_connections) > 0);
    note("a key expires", control.total(|stats| &stats.expired_keys) > 0);
    note("a flooding client is not read", world.has_throttled_input);
}
