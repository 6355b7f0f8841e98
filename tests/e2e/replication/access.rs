//! Who may join a group, and who may reach its data.

use std::io::{Read, Write};
use std::net::TcpStream;

use shuntd::config::Config;
use shuntd::group::handshake::{self, Purpose};

use super::rig::{Group, Seat};
use crate::harness::{PATIENCE, Setup};

#[test]
fn settings_that_make_no_group_stop_the_start() {
    let three = "127.0.0.1:1,127.0.0.1:2,127.0.0.1:3";
    for (args, words) in [
        (&["--members", "a:1,b:1", "--announce", "a:1"][..], "3 to 9 members"),
        (&["--members", "a:1,a:1,b:1"], "a:1 is named twice"),
        (&["--members", "a,b,c"], "HOST:PORT"),
        (&["--members", three, "--announce", "a:1"], "which of --members"),
        (&["--members", three, "--announce", "127.0.0.1:1"], "needs its log"),
        (&["--sentinel-port", "1"], "needs --members"),
        (&["--sentinel-name", "my master"], "must be one word"),
        (&["--sentinel-name", ""], "must be one word"),
    ] {
        let mut server = Setup::new().args(args).spawn();
        assert_eq!(server.wait_exit().code(), Some(1));
        assert!(server.output().contains(words), "{}", server.output());
    }
}

#[test]
fn a_mistake_in_a_members_settings_is_blamed_on_its_cause() {
    let seats = [(); 3].map(|()| Seat::reserve());
    let (address, peer) = (seats[0].address(), seats[0].peer_address().port().to_string());
    let empty = tempfile::NamedTempFile::new().unwrap();
    for (args, words) in [
        (["--sentinel-port", address.rsplit_once(':').unwrap().1], "is the same as --port"),
        (["--http-port", &peer], "--http-port is the same as the port on which members call"),
        (["--group-secret-file", empty.path().to_str().unwrap()], "is empty\n"),
    ] {
        let mut server = seats[0].setup(&seats, &args).spawn();
        assert_eq!(server.wait_exit().code(), Some(1));
        assert!(server.output().contains(words), "{}", server.output());
    }
    let server = seats[0].setup(&seats, &["--announce", &seats[1].address()]).spawn();
    let words = format!("only if port {} is mapped to {peer}", seats[1].peer_address().port());
    crate::harness::wait_until("it warns", || server.output().contains(&words));
}

#[test]
fn no_group_listens_off_loopback_without_a_secret() {
    let seats = [(); 3].map(|()| Seat::reserve());
    let members = Vec::from_iter(seats.iter().map(Seat::address)).join(",");
    let args = ["--members", &members, "--announce", &seats[0].address(), "--appendonly", "yes"];
    let mut server = Setup::new().args(args).args(["--bind", "0.0.0.0"]).spawn();
    assert_eq!(server.wait_exit().code(), Some(1));
    assert!(server.output().contains("--group-secret-file"), "{}", server.output());
}

#[test]
fn a_member_with_another_secret_stays_outside() {
    let mut group = Group::start(&["--group-secret", "right"]);
    group.servers[0].setup = group.seats[0].setup(&group.seats, &["--group-secret", "wrong"]);
    group.servers[0].respawn();
    group.wait_output(0, "different --group-secret");
    group.wait_output(1, "different --group-secret");
    assert!(group.connect(0).call("PING").to_string().starts_with("-CLUSTERDOWN"));
    assert!(!group.call(1, "CONFIG GET group-secret").to_string().contains("right"));
}

#[test]
fn forwarding_gets_no_client_past_a_password() {
    let mut group = Group::start(&["--failover-timeout", "4000", "--requirepass", "open-sesame"]);
    let (leader, follower) = (group.leader(), group.others(group.leader())[0]);
    let mut client = group.connect(follower);
    client.check("GET key", "-NOAUTH Authentication required.");
    client.check("AUTH open-sesame", "+OK");
    let own_address = client.socket().local_addr().unwrap();
    assert!(client.call("CLIENT INFO").text().contains(&format!(" addr={own_address} ")));
    let mut sentinel = group.seats[follower].sentinel().unwrap();
    sentinel.check("SENTINEL FAILOVER mymaster", "-NOAUTH Authentication required.");

    group.connect(leader).check("PING", "-NOAUTH Authentication required.");
    let quick = ["--failover-timeout", "700"];
    group.servers[follower].setup = group.seats[follower].setup(&group.seats, &quick);
    group.servers[follower].respawn();
    crate::harness::wait_until("a member without the password turns its clients away", || {
        let reply = group.seats[follower].connect().and_then(|mut it| it.try_call("PING"));
        let reply = reply.map(|it| it.to_string()).unwrap_or_default();
        assert_ne!(reply, "+PONG");
        reply.starts_with("-CLUSTERDOWN")
    });
}

#[test]
fn the_peer_port_closes_on_bad_bytes_and_checks_a_forwarded_address() {
    let group = Group::steady();
    let (seat, stranger) = (&group.seats[group.leader()], Seat::reserve());
    let config = Config { announce: stranger.address().parse().ok(), ..Config::default() };
    let answer_to = |purpose: Option<Purpose>, bytes: &[u8]| {
        let mut stream = TcpStream::connect(seat.peer_address()).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        if let Some(purpose) = purpose {
            let to = seat.address().parse().unwrap();
            handshake::call(&mut stream, &config, [7; 16], &to, purpose).unwrap();
        }
        stream.write_all(bytes).unwrap();
        let mut answer = Vec::new();
        if let Err(error) = stream.read_to_end(&mut answer) {
            assert_eq!(error.kind(), std::io::ErrorKind::ConnectionReset, "still open");
        }
        String::from_utf8_lossy(&answer).into_owned()
    };
    assert!(!answer_to(None, b"*1\r\n$4\r\nPING\r\n").contains("PONG"));
    assert_eq!(answer_to(Some(Purpose::Messages), &[0xff; 4]), "");
    assert_eq!(answer_to(Some(Purpose::Messages), &[3, 0, 0, 0, 9, 9, 9]), "");
    // The address is only named, as that of the follower's client.
    let remote = Purpose::Client { remote: "192.0.2.1:1".parse().ok() };
    assert!(answer_to(Some(remote), b"").starts_with("-DENIED"));
    group.check(0, "PING", "+PONG");
}
