//! Handshakes are bounded, and keep nobody else waiting.

use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;

use nix::sys::resource::{Resource, getrlimit, setrlimit};

use crate::harness::tls::{CLIENT, session};
use crate::harness::{Client, Server, Setup, wait_until};

fn setup(timeout_s: &str) -> Setup {
    Setup::new().shards(1).tls().args(["--tls-handshake-timeout", timeout_s])
}

fn hello() -> Vec<u8> {
    let mut bytes = Vec::new();
    session(&CLIENT).write_tls(&mut bytes).unwrap();
    bytes
}

fn begin(server: &Server, bytes: &[u8]) -> Client {
    let mut client = server.connect_with(None);
    client.send_raw(bytes);
    client
}

#[track_caller]
fn expect_end(mut socket: &TcpStream) {
    if let Err(error) = socket.read_to_end(&mut Vec::new()) {
        assert_eq!(error.kind(), ErrorKind::ConnectionReset);
    }
}

#[test]
fn one_that_stalls_is_closed() {
    let mut server = setup("1").spawn();
    server.wait_ready();
    let hello = hello();
    let stalled = [&hello[..0], &hello[..20], &hello].map(|bytes| begin(&server, bytes));
    stalled.iter().for_each(|client| expect_end(client.socket()));
}

#[test]
fn one_that_never_ends_is_closed_by_its_size() {
    let server = setup("3600").start();
    let client = begin(&server, &[22, 3, 1, 0, 4, 1, 0, 0xff, 0]);
    // Each record adds one byte to that message of almost 64 KiB.
    client.socket().write_all(&[22, 3, 1, 0, 1, 0].repeat(20_000)).ok();
    expect_end(client.socket());
}

#[test]
fn they_count_against_maxclients_and_a_refused_client_is_told() {
    let server = setup("3600").args(["--maxclients", "5"]).start();
    let mut holder = server.connect();
    wait_until("it is alone", || holder.info("connected_clients") == "1");
    holder.check("CONFIG SET maxclients 1", "+OK");
    let mut refused = server.connect();
    refused.check("PING", "-ERR max number of clients reached");
    refused.expect_closed();

    let mut silent = Vec::from_iter((0..9).map(|_| begin(&server, b"")));
    silent.pop().unwrap().expect_closed();
    holder.check("CONFIG SET maxclients 5", "+OK");
    server.connect().check("PING", "+PONG");
}

#[test]
fn a_thousand_at_once_keep_neither_a_worker_nor_a_newcomer_waiting() {
    let (_, most_files) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    setrlimit(Resource::RLIMIT_NOFILE, most_files, most_files).unwrap();
    let server = setup("3600").start();
    let (mut worker, hello) = (server.park("BLPOP jobs 0"), hello());
    let crowd = Vec::from_iter((0..1000).map(|n| begin(&server, &hello[..hello.len() - n % 2])));
    server.connect().check("RPUSH jobs one", ":1");
    worker.expect("[jobs one]");
    for client in crowd.iter().step_by(2) {
        let mut first = [0];
        client.socket().read_exact(&mut first).unwrap();
        assert_eq!(first, [22], "the server's hello");
    }
}
