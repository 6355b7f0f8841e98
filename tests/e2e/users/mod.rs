//! Users and their rights. `tests/interop/test_users.py` compares the decisions with Redis's.

mod files;
mod queues;
mod rights;
mod scripts;

use crate::harness::{Client, Server};

const NO_KEY: &str = "-NOPERM No permissions to access a key";
const WRONGPASS: &str = "-WRONGPASS invalid username-password pair or user is disabled.";

/// Makes a user whose password is `pw`, and connects as it.
#[track_caller]
fn new_user(server: &Server, name: &str, rules: &str) -> Client {
    server.connect().check(format!("ACL SETUSER {name} on >pw {rules}"), "+OK");
    log_in(server, &format!("{name} pw"))
}

#[track_caller]
fn log_in(server: &Server, credentials: &str) -> Client {
    let mut client = server.connect();
    client.check(format!("AUTH {credentials}"), "+OK");
    client
}

/// The count, reason, context, object and user of each entry of ACL LOG.
fn denials(server: &Server) -> Vec<String> {
    let log = server.connect().call("ACL LOG");
    let values = |entry: &crate::harness::Reply| {
        Vec::from_iter(entry.items().iter().skip(1).step_by(2).take(5).map(ToString::to_string))
    };
    log.items().iter().map(|entry| values(entry).join(" ")).collect()
}
