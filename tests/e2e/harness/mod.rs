//! What every end-to-end test needs: a server process, a client for it, and a
//! way to wait for a condition.

mod client;
mod port;
mod reply;
mod server;
pub mod tls;

use std::thread;
use std::time::{Duration, Instant};

pub use client::{Client, encode};
pub use port::Port;
pub use reply::Reply;
pub use server::{Server, Setup};

/// How long anything may take before a test gives up. It is generous because
/// a passing test never waits for it.
pub const PATIENCE: Duration = Duration::from_secs(30);

pub const WRONGTYPE: &str = "-WRONGTYPE Operation against a key holding the wrong kind of value";

/// One shard; several, packed as by default; and several that are all in use, on each driver.
pub fn setups() -> Vec<Setup> {
    vec![
        Setup::new().shards(1).io("uring"),
        Setup::new().shards(4).packed(),
        Setup::new().shards(4).io("uring"),
        Setup::new().shards(4).io("epoll"),
    ]
}

/// Several shards that are all in use, with TLS, on each driver.
pub fn tls_setups() -> Vec<Setup> {
    vec![Setup::new().io("uring").tls(), Setup::new().io("epoll").tls()]
}

/// Runs `body` against a fresh server of each of the [`setups`].
pub fn on_each_setup(body: impl Fn(&mut Server)) {
    for setup in setups() {
        body(&mut setup.start());
    }
}

/// Runs `body` on each of the [`setups`] with `N` keys on one shard and, where
/// several shards are in use, again with the keys spread over them.
pub fn on_each_placement<const N: usize>(body: impl Fn(&Server, [String; N])) {
    for setup in setups() {
        println!("keys on one shard");
        let server = setup.start();
        body(&server, server.keys_together());
        if server.shards() > 1 && server.setup.crosses_shards() {
            println!("keys on different shards");
            let server = server.setup.clone().start();
            body(&server, server.keys_apart());
        }
    }
}

/// Polls until `condition` holds; `what` names it in the failure.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    let mut pause = Duration::from_millis(1);
    while !condition() {
        assert!(Instant::now() < deadline, "timed out waiting until {what}");
        thread::sleep(pause);
        pause = (pause * 2).min(Duration::from_millis(25));
    }
}
