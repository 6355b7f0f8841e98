//! Who may connect, by which sockets, and with which password.

use std::fs;
use std::io::{Read, Write};
use std::net::Ipv6Addr;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::sync::Arc;

use shuntd::config::Config;
use shuntd::control::{Control, Peer};
use shuntd::ids::ShardId;
use shuntd::shard::Shard;
use tempfile::TempDir;

use crate::harness::{Client, Setup, setups};

const NOAUTH: &str = "-NOAUTH Authentication required.";
const WRONGPASS: &str = "-WRONGPASS invalid username-password pair or user is disabled.";

#[test]
fn only_the_whole_password_opens_a_connection() {
    let server = Setup::new().args(["--requirepass", "sesame", "--loglevel", "debug"]).start();
    let mut client = server.connect();
    for guess in ["sesam", "sesamesesame", "Sesame", "bob sesame"] {
        client.check(format!("AUTH {guess}"), WRONGPASS);
        client.check("RPUSH q a", NOAUTH);
    }
    client.check("AUTH sesame", "+OK");
    client.check("RPUSH q a", ":1");
    client.check("RESET", "+RESET");
    client.check("LLEN q", NOAUTH);
    client.check("HELLO 3 AUTH default wrong", WRONGPASS);
    client.call("HELLO 3 AUTH default sesame");
    client.check("GET absent", "_");
    assert!(!server.output().contains("sesam"));
}

#[test]
fn a_new_password_binds_new_clients_on_every_shard() {
    let server = Setup::new().args(["--loglevel", "debug"]).start();
    let mut earlier = server.connect();
    earlier.check("CONFIG SET requirepass sesame", "+OK");
    for _ in 0..server.shards() {
        server.connect().check("PING", NOAUTH);
    }
    earlier.check("PING", "+PONG");
    assert!(!server.output().contains("sesame"));
}

#[test]
fn the_password_may_come_from_a_file() {
    let home = TempDir::new().unwrap();
    let path = home.path().join("password");
    let setup = Setup::new().args(["--requirepass-file", path.to_str().unwrap()]);
    fs::write(&path, "open sesame\r\n").unwrap();
    let server = setup.clone().start();
    assert_eq!(server.connect().call_args(&["AUTH", "open sesame"]).to_string(), "+OK");

    fs::write(&path, "\n").unwrap();
    assert!(!setup.spawn().wait_exit().success(), "an empty file must not mean no password");
}

#[test]
fn frames_are_tiny_until_the_client_authenticates() {
    let server = Setup::new().args(["--requirepass", "sesame"]).start();
    for (frame, what) in [("*11\r\n", "multibulk"), ("*1\r\n$16385\r\n", "bulk")] {
        let mut client = server.connect();
        client.send_raw(frame);
        client.expect(format!("-ERR Protocol error: unauthenticated {what} length"));
        client.expect_closed();
    }
    let mut client = server.connect();
    client.send_all(["AUTH sesame", "RPUSH q 1 2 3 4 5 6 7 8 9 10 11"]);
    client.expect_all(["+OK", ":11"]);
}

#[test]
fn an_http_request_to_the_redis_port_runs_nothing() {
    let server = Setup::new().start();
    for head in ["POST / HTTP/1.1\r\n", "PUT / HTTP/1.1\r\nHost: localhost\r\n"] {
        let mut client = server.connect();
        client.send_raw(format!("{head}\r\nSET k v\r\n"));
        _ = client.socket().read_to_end(&mut Vec::new());
        server.connect().check("EXISTS k", ":0");
    }
}

/// No socket is involved, because a test has no other machine to connect from.
#[test]
fn protected_mode_refuses_other_machines_while_there_is_no_password() {
    let admits = |config: &Config, remote: &str| {
        let control = Arc::new(Control::new(config.clone(), 1, 0));
        let peer = Peer { remote: Some(remote.parse().unwrap()), ..Peer::default() };
        Shard::new(ShardId::HUB, control, || 0).handle_connect(peer).is_ok()
    };
    let protected = Config::default();
    for local in ["127.0.0.2:1", "[::1]:1", "[::ffff:127.0.0.1]:1"] {
        assert!(admits(&protected, local), "{local}");
    }
    for remote in ["192.0.2.1:1", "[2001:db8::1]:1"] {
        assert!(!admits(&protected, remote), "{remote}");
        assert!(admits(&Config { protected_mode: false, ..Config::default() }, remote));
        let mut guarded = Config::default();
        guarded.users.set_requirepass(b"x");
        assert!(admits(&guarded, remote));
    }
}

#[test]
fn a_unix_socket_has_its_permissions_survives_a_crash_and_goes_at_exit() {
    for setup in setups() {
        let home = TempDir::new().unwrap();
        let path = home.path().join("socket");
        let flags = ["--unixsocket", path.to_str().unwrap(), "--unixsocketperm", "660"];
        let mut server = setup.args(flags).start();
        server.restart();
        assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o660);

        let (mut socket, mut replies) = (UnixStream::connect(&path).unwrap(), String::new());
        socket.write_all(b"RPUSH q a\r\nQUIT\r\n").unwrap();
        socket.read_to_string(&mut replies).unwrap();
        assert_eq!(replies, ":1\r\n+OK\r\n");
        assert!(server.terminate().success());
        assert!(!path.exists());
    }
}

#[test]
fn ipv6_loopback_is_served_by_default() {
    let server = Setup::new().start();
    let mut client = Client::connect((Ipv6Addr::LOCALHOST, server.port()).into()).unwrap();
    assert!(client.call("CLIENT INFO").text().contains(" addr=[::1]:"));
}
