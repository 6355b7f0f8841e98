//! A right that is taken away holds at every later wake, wherever the worker's session was.

use crate::reply::Reply;
use crate::world::{World, pick};

const QUEUES: usize = 4;

#[test]
fn no_job_reaches_a_worker_after_its_right_has_gone() {
    let mut refusals = 0;
    for seed in 0..200 {
        let mut world = World::stormy(seed);
        let [admin, producer] = [(); 2].map(|()| world.connect());
        world.ask(admin, "ACL SETUSER ann on nopass ~* +@all");
        let workers = [(); QUEUES].map(|()| [world.connect(), world.connect()]);
        for (queue, [losing, keeping]) in workers.into_iter().enumerate() {
            world.send_line(losing, "AUTH ann any");
            world.send_line(losing, &format!("BRPOPLPUSH q{queue} lost{queue} 0"));
            (0..world.rng.usize(..6)).for_each(|_| _ = world.step());
            world.send_line(keeping, &format!("BRPOPLPUSH q{queue} kept{queue} 0"));
        }
        let changes = ["SETUSER ann -@list", "SETUSER ann resetkeys ~q*", "DELUSER ann"];
        let change = pick(&mut world.rng, &changes);
        world.ask(admin, &format!("ACL {change}"));
        (0..QUEUES).for_each(|queue| world.send_line(producer, &format!("LPUSH q{queue} job")));
        while world.step() {}

        for (queue, [losing, _]) in workers.into_iter().enumerate() {
            let replies = Vec::from_iter(world.clients[losing].replies.iter().map(|it| &it.0));
            // With its AUTH refused, it has been the default user.
            if replies.first() == Some(&&Reply::Error("WRONGPASS".into())) {
                continue;
            }
            let is_refused = replies.get(1) == Some(&&Reply::Error("NOPERM".into()));
            assert!(is_refused || change == "DELUSER ann", "seed {seed}: {replies:?}");
            refusals += usize::from(is_refused);
            let kept = world.ask(admin, &format!("LLEN kept{queue}"));
            assert_eq!(kept, Reply::Int(1), "seed {seed}");
        }
        world.shut_down();
    }
    assert!(refusals > 0);
}
