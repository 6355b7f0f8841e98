//! A small disk fills, by the server's own files or by another program's. Whenever the server
//! crashes meanwhile, it starts again, and a worker drains every job with no space being added.

use fastrand::Rng;
use shuntd::config::{Config, Fsync};

use crate::coverage::note;
use crate::disk::SimDisk;
use crate::reply::Reply;
use crate::world::World;

/// How this scenario's own events begin. Its calm world reaches few of the others.
pub const EVENTS: &str = "a full disk";
/// A refused write is tried again every 100 ms, this many times.
const PATIENCE: usize = 100;

struct Host {
    rng: Rng,
    disk: SimDisk,
    world: World,
    client: usize,
}

impl Host {
    fn boot(mut rng: Rng, disk: SimDisk) -> Self {
        let mut world = World::calm(rng.u64(..), rng.usize(1..=3), Config::default());
        assert!(world.attach_disk(&disk, Fsync::Always));
        while world.control.loading.is_on() {
            world.step();
        }
        let client = world.connect();
        Self { rng, disk, world, client }
    }

    /// After `kill -9`, the start finds no free byte. A power loss may undo the reserve's last
    /// growth, and that space stays free.
    fn crash(self) -> Self {
        let Self { mut rng, disk, world, .. } = self;
        note(
            "a full disk, and a crash in a checkpoint",
            world.control.checkpoints.status().is_busy(),
        );
        drop(world);
        let loses_power = rng.u8(..3) == 0;
        disk.revive(loses_power);
        if !loses_power {
            disk.fill();
        }
        Self::boot(rng, disk)
    }

    /// `None` if the command is refused for lack of space.
    fn attempt(&mut self, line: &str) -> Option<Reply> {
        let reply = self.world.ask(self.client, line);
        let is_refused = matches!(&reply, Reply::Error(text) if text.starts_with("MISCONF"));
        (!is_refused).then_some(reply)
    }

    fn insist(&mut self, line: &str) -> Reply {
        for _ in 0..PATIENCE {
            if let Some(reply) = self.attempt(line) {
                return reply;
            }
            self.world.now_ms += 100;
            (0..50).for_each(|_| _ = self.world.step());
        }
        let (logs, status) =
            (&self.world.control.logs, self.world.control.checkpoints.status().clone());
        panic!("`{line:.20}` is refused for good: {:?}, {status:?}", logs.assess_space());
    }
}

pub fn run(seed: u64) {
    let mut rng = Rng::with_seed(seed);
    let (size_bytes, job_bytes) = (rng.u64(4 << 20..6 << 20), rng.usize(20_000..60_000));
    let disk = SimDisk::of_size(rng.fork(), size_bytes);
    let (fills_at, crashes_at) = (rng.usize(..80), rng.usize(..60));
    let job = |number: usize| format!("{number}:{}", "j".repeat(job_bytes));
    let mut host = Host::boot(rng, disk.clone());

    let mut jobs = 0;
    while host.attempt(&format!("LPUSH queue {}", job(jobs))).is_some() {
        jobs += 1;
        if jobs == fills_at {
            disk.fill();
        }
    }
    assert!(jobs > 0 && !host.world.control.logs.is_stuck());
    note("a full disk by another program's files", jobs >= fills_at);
    note("a full disk by the server's files", jobs < fills_at);

    for number in 0..jobs {
        if number == crashes_at {
            host = host.crash();
        }
        assert!(host.insist("RPOPLPUSH queue processing") == Reply::text(job(number)));
        assert_eq!(host.insist(&format!("LREM processing 1 {}", job(number))), Reply::Int(1));
    }
    assert_eq!(host.insist(&format!("LPUSH queue {}", job(0))), Reply::Int(1));
}
