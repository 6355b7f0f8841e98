//! Groups without a storm or a workload, for what the model does not cover.

use fastrand::Rng;
use shuntd::control::{Hindrances, Request};
use shuntd::resp::OwnedArgs;

use super::cluster::Cluster;
use super::node::TIMEOUT_MS;
use crate::reply::Reply;

/// No event has a name that begins with this, so none has to happen.
pub const EVENTS: &str = "group case: ";

fn quiet_group(seed: u64) -> Cluster {
    let mut cluster = Cluster::new(Rng::with_seed(seed), 3);
    cluster.clients.are_quiet = true;
    cluster
}

impl Cluster {
    /// Sends a command in database 0, from a new client.
    fn send_to_machine(&mut self, at: usize, line: &str) -> usize {
        let process = self.nodes[at].process.as_mut().expect("it runs");
        let client = process.world.connect();
        process.world.send_line(client, line);
        process.stir();
        client
    }

    fn ask_leader(&mut self, line: &str) -> Reply {
        self.heal();
        self.ask_machine(self.leader().expect("the group is well"), line)
    }

    fn ask_machine(&mut self, at: usize, line: &str) -> Reply {
        let (client, mut reply) = (self.send_to_machine(at, line), None);
        self.run_until(line, |cluster| {
            let world = &mut cluster.nodes[at].process.as_mut().expect("it runs").world;
            reply = world.clients[client].replies.pop_front();
            reply.is_some()
        });
        reply.expect("it has come").0
    }

    /// Has the settings of `jobs` be the same under each of several leaders.
    fn expect_settings_to_stay(&mut self, lease_ms: Option<i64>) {
        for _ in 0..4 {
            let settings = format!("{:?}", self.ask_leader("QUEUE.GET jobs"));
            let expected = lease_ms.map(|ms| format!("{:?}", Reply::Int(ms)));
            assert!(
                expected.map_or(!settings.contains("Int"), |it| settings.contains(&it)),
                "{settings}"
            );
            let (leader, reigns) = (self.leader().expect("it has answered"), self.clients.reigns());
            let process = self.nodes[leader].process.as_ref().expect("it runs");
            process.world.control.group.request(Request::HandOver);
            self.run_until("another leads", |cluster| cluster.clients.reigns() > reigns);
        }
    }

    fn run_until_followers_see(&mut self, leader: usize, hindrances: Hindrances) {
        self.run_until(&format!("the followers see {hindrances:?}"), |cluster| {
            let sees = |at: usize| cluster.nodes[at].view().and_then(|view| view.upstream);
            (0..3).all(|at| sees(at) == (at != leader).then_some(hindrances))
        });
    }
}

pub fn hindrances(seed: u64) {
    let (mut cluster, none) = (quiet_group(seed), Hindrances::default());
    cluster.heal();
    // The job workers set their queues up first, and expect no BUSY.
    cluster.run_for(TIMEOUT_MS);
    let leader = cluster.leader().expect("the group is well");
    let control = cluster.nodes[leader].process.as_ref().expect("it runs").world.control.clone();
    for is_busy in [true, false] {
        control.busy.set(is_busy);
        cluster.run_until_followers_see(leader, Hindrances { is_busy, ..none });
    }
    cluster.nodes[leader].disk.fill();
    cluster.send_to_machine(leader, &format!("SET key {}", "x".repeat(10_000)));
    cluster.run_until_followers_see(leader, Hindrances { is_unwritable: true, ..none });
    cluster.run_until("another leads", |cluster| cluster.leader().is_some_and(|at| at != leader));
    cluster.run_until_followers_see(cluster.leader().expect("another leads"), none);
    assert!(control.hindrances().is_unwritable);
}

pub fn queue_lines(seed: u64) {
    let mut cluster = quiet_group(seed);
    let line = |ms: &[u8]| vec![OwnedArgs::new(&[b"jobs", b"LEASE", ms])];
    cluster.nodes.iter_mut().for_each(|node| node.queues = line(b"1000"));
    cluster.ask_leader("QUEUE.SET jobs LEASE 2000");
    cluster.expect_settings_to_stay(Some(2000));

    cluster.heal();
    let leader = cluster.leader().expect("the group is well");
    for at in [1, 2, 0].map(|after| (leader + after) % 3) {
        cluster.nodes[at].queues = line(b"3000");
        cluster.nodes[at].crash(false, 0);
        if at == (leader + 1) % 3 {
            // A change before its start, which it replays together with the writes after it.
            cluster.nodes[at].down_until_ms = u64::MAX;
            cluster.ask_machine(leader, "QUEUE.SET jobs LEASE 2500");
            cluster.nodes[at].down_until_ms = 0;
            (0..10).for_each(|_| _ = cluster.ask_machine(leader, "INCR restarts"));
        }
        cluster.heal();
    }
    if seed.is_multiple_of(2) {
        cluster.expect_settings_to_stay(Some(3000));
    }
    cluster.ask_leader("QUEUE.UNSET jobs");
    cluster.expect_settings_to_stay(None);
}
