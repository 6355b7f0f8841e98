//! The log: what survives a crash, a restart, damage and a full disk.

mod backups;
mod checkpoints;
mod crash_loop;
mod damage;
pub mod every_type;
mod file_systems;
mod formats;
mod full_disk;
mod reserve;
mod restart;
mod wait;

use std::fs;
use std::path::PathBuf;

use crate::harness::{Client, Server, Setup};

const RESERVE: &str = "shuntd.reserve";
const MODES: [&str; 3] = ["always", "everysec", "no"];

fn logged(mode: &str) -> Setup {
    Setup::new().args(["--appendonly", "yes", "--appendfsync", mode])
}

/// `kill -9`, and a start with this many shards.
#[track_caller]
fn crash_into(server: &mut Server, shards: usize) -> Client {
    server.setup = server.setup.clone().shards(shards);
    server.restart();
    server.connect()
}

/// The files of the data whose names end so, in order.
fn files(server: &Server, ending: &str) -> Vec<PathBuf> {
    let paths = fs::read_dir(server.dir()).unwrap().map(|entry| entry.unwrap().path());
    let is_wanted = |path: &PathBuf| path.is_file() && path.to_str().unwrap().ends_with(ending);
    let holds_data = |path: &PathBuf| !path.ends_with("shuntd.lock") && !path.ends_with(RESERVE);
    let mut paths: Vec<_> = paths.filter(is_wanted).filter(holds_data).collect();
    paths.sort();
    paths
}

fn size_bytes(path: &PathBuf) -> u64 {
    fs::metadata(path).map_or(0, |metadata| metadata.len())
}

/// Appends the numbers below `count` to a list, a thousand at a time.
fn push_numbers(client: &mut Client, key: &str, count: usize) {
    let numbers: Vec<_> = (0..count).map(|n| n.to_string()).collect();
    for some in numbers.chunks(1000) {
        client.call(format!("RPUSH {key} {}", some.join(" "))).int();
    }
}
