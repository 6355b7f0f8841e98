//! Groups without a storm or a workload, for what the model does not cover.

use fastrand::Rng;
use shuntd::control::Hindrances;

use super::cluster::Cluster;

/// No event has a name that begins with this, so none has to happen.
pub const EVENTS: &str = "group case: ";

fn quiet_group(seed: u64) -> Cluster {
    let mut cluster = Cluster::new(Rng::with_seed(seed), 3);
    cluster.clients.are_quiet = true;
    cluster
}

impl Cluster {
    /// Sends a command in database 0 to the leader, and says which machine and client that is.
    fn send_to_leader(&mut self, line: &str) -> (usize, usize) {
        self.heal();
        let leader = self.leader().expect("the group is well");
        let process = self.nodes[leader].process.as_mut().expect("it runs");
        let client = process.world.connect();
        process.world.send_line(client, line);
        process.stir();
        (leader, client)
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
    let leader = cluster.leader().expect("the group is well");
    let control = cluster.nodes[leader].process.as_ref().expect("it runs").world.control.clone();
    for is_busy in [true, false] {
        control.busy.set(is_busy);
        cluster.run_until_followers_see(leader, Hindrances { is_busy, ..none });
    }
    cluster.nodes[leader].disk.fill();
    cluster.send_to_leader(&format!("SET key {}", "x".repeat(10_000)));
    cluster.run_until_followers_see(leader, Hindrances { is_unwritable: true, ..none });
    cluster.run_until("another leads", |cluster| cluster.leader().is_some_and(|at| at != leader));
    cluster.run_until_followers_see(cluster.leader().expect("another leads"), none);
    assert!(control.hindrances().is_unwritable);
}
