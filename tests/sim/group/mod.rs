//! Whole groups of the real code: shards, members and their workers, on simulated disks and a
//! network that loses, repeats and delays.

pub mod cases;
mod clients;
mod cluster;
mod faults;
mod node;

use fastrand::Rng;
use shuntd::config::{Config, Fsync};
use shuntd::control::Request;
use shuntd::group::leave_group;

use self::cluster::Cluster;
use self::node::TIMEOUT_MS;
use crate::history::audit;
use crate::reply::Reply;
use crate::world::{World, pick};

/// Begins the names of the events that only a group has.
pub const EVENTS: &str = "group: ";

fn note(event: &str, has_happened: bool) {
    crate::coverage::note(&format!("{EVENTS}{event}"), has_happened);
}

/// Forms a group, puts it through storms and changes, and makes one member a single server.
pub fn run(seed: u64) {
    if std::env::var_os("SIM_SEED").is_some() {
        tracing_subscriber::fmt().without_time().with_target(false).with_test_writer().init();
    }
    let mut rng = Rng::with_seed(seed);
    let size = pick(&mut rng, &[3, 3, 3, 5]);
    let mut cluster = Cluster::new(rng, size);
    let is_seeded = cluster.chance(30);
    note("a single server becomes a group", is_seeded);
    if is_seeded {
        let mut world = single_server(seed, &cluster, seed as usize % size);
        ask_database_2(&mut world, "INCR last");
    }
    if cluster.chance(30) {
        cluster.storm();
    }
    for _ in 0..cluster.rng.usize(1..=2) {
        cluster.heal();
        cluster.retire();
        match cluster.rng.u8(..5) {
            0 | 1 => cluster.lose_disks(),
            2 => cluster.change_members(),
            3 => cluster.depose_in_silence(),
            _ => {}
        }
        cluster.storm();
    }
    cluster.heal();
    cluster.retire();
    note_events(&cluster);
    hand_over_in_peace(&mut cluster);
    end_as_single_server(cluster, seed, is_seeded);
}

impl Cluster {
    /// Runs a command in database 2, and again in each new reign until it is answered.
    fn ask(&mut self, line: &str) -> Reply {
        self.clients.errands.push(line.into());
        self.run_until(line, |cluster| cluster.clients.errands.is_empty());
        self.clients
            .answers
            .iter()
            .rfind(|(asked, _)| asked == line)
            .expect("it has a reply")
            .1
            .clone()
    }
}

fn note_events(cluster: &Cluster) {
    let mut views = cluster.nodes.iter().filter_map(|node| node.view());
    note("a member reloads", views.any(|view| view.loads > 1));
    note("three leaders in a row", cluster.clients.reigns() >= 3);
    let controls =
        cluster.nodes.iter().filter_map(|node| Some(&node.process.as_ref()?.world.control));
    let statuses = Vec::from_iter(controls.map(|control| control.checkpoints.status().clone()));
    note("a member takes a checkpoint", statuses.iter().any(|it| it.successes > 0));
}

fn hand_over_in_peace(cluster: &mut Cluster) {
    cluster.wait_for_late_messages();
    cluster.run_for(TIMEOUT_MS / 2);
    cluster.heal();
    let (leader, reigns) = (cluster.leader().expect("it is well"), cluster.clients.reigns());
    let control = cluster.nodes[leader].process.as_ref().expect("it runs").world.control.clone();
    let loads = || control.group.view().expect("it is a member").loads;
    let loads_before = loads();
    control.group.request(Request::HandOver);
    cluster.run_until("another leads", |cluster| cluster.clients.reigns() > reigns);
    assert_eq!(loads(), loads_before, "a handover has cost the leader a reload");
    cluster.heal();
    note("a handover", cluster.leader() != Some(leader));
}

/// The leader has all that was acknowledged, so nothing may be missing on it.
fn end_as_single_server(mut cluster: Cluster, seed: u64, is_seeded: bool) {
    let leader = cluster.leader().expect("it is well");
    cluster.nodes[leader].crash(true, u64::MAX);
    leave_group(&cluster.nodes[leader].disk, false, drop).expect("a member can leave");
    let mut world = single_server(seed, &cluster, leader);
    let last = audit(&mut world, &cluster.clients.workload);
    cluster.clients.jobs.as_mut().expect("there has been a reign").final_audit(&mut world);
    let counted = cluster.clients.answers.iter().filter(|(line, _)| line == "INCR last").count();
    let Reply::Int(kept) = ask_database_2(&mut world, "INCRBY last 0") else {
        panic!("the counter is a number");
    };
    assert!(kept as usize >= counted + usize::from(is_seeded), "an acknowledged write is lost");
    cluster.clients.check(last);
}

fn single_server(seed: u64, cluster: &Cluster, at: usize) -> World {
    let mut world = World::calm(seed, 1 + seed as usize % 3, Config::default());
    world.now_ms = cluster.now_ms;
    assert!(world.attach_disk(&cluster.nodes[at].disk, Fsync::Always));
    while world.step() {}
    world
}

fn ask_database_2(world: &mut World, line: &str) -> Reply {
    let client = world.connect();
    world.ask(client, "SELECT 2");
    world.ask(client, line)
}
