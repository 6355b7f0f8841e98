//! A client that is cut off is answered for every command that ran, wherever its session was.

use fastrand::Rng;
use shuntd::config::Fsync;

use crate::machine::Machine;
use crate::reply::Reply;
use crate::world::{World, pick};

const QUEUES: usize = 6;

#[test]
fn a_killed_worker_gets_every_job_that_it_took() {
    for seed in 0..300 {
        let mut world = match seed % 3 {
            0 => Machine::new(Rng::with_seed(seed), Fsync::Always).boot(),
            _ => World::stormy(seed),
        };
        let [worker, producer, killer] = [(); 3].map(|()| world.connect());
        world.clients[worker].rest_ms = pick(&mut world.rng, &[0, 200]);
        for queue in 0..QUEUES {
            world.send_line(worker, &format!("BRPOP q{queue} 0"));
            world.send_line(producer, &format!("LPUSH q{queue} job"));
        }
        (0..world.rng.usize(..80)).for_each(|_| _ = world.step());
        let id = world.clients[worker].info.id.0;
        assert_eq!(world.ask(killer, &format!("CLIENT KILL ID {id}")), Reply::Int(1));
        while world.step() {}
        let taken = world.clients[worker].replies.len();
        assert_eq!(world.ask(killer, "DBSIZE"), Reply::count(QUEUES - taken), "seed {seed}");
        world.shut_down();
    }
}
