//! A group whose every port has TLS.

use nix::sys::signal::Signal;

use super::rig::{Group, Seat};
use crate::harness::tls::CA;
use crate::harness::{Client, encode};

fn spawn(args_of: impl Fn(usize) -> [&'static str; 4]) -> Group {
    let mut seats = Vec::from_iter((0..3).map(|_| Seat::reserve()));
    seats.iter_mut().for_each(|seat| seat.tls = true);
    let servers = (0..3).map(|at| seats[at].setup(&seats, &args_of(at)).spawn()).collect();
    Group { seats, servers }
}

#[test]
fn it_forwards_clients_answers_as_a_sentinel_and_fails_over() {
    let mut group = spawn(|_| ["--tls-replication", "yes", "--failover-timeout", "2500"]);
    group.wait_whole();
    let leader = group.leader();
    let others = group.others(leader);
    let job = Vec::from_iter((0..1 << 20).flat_map(u32::to_le_bytes));
    let mut client = group.connect(others[0]);
    client.send_raw(encode(&[&b"RPUSH"[..], b"jobs", &job]));
    client.send_all(["LINDEX jobs 0"; 3]);
    client.wire().end_output();
    client.expect(":1");
    (0..3).for_each(|_| assert!(client.read().bytes() == job));
    client.expect_closed();
    let mut plain = Client::connect(group.seats[leader].peer_address()).unwrap();
    plain.send("PING");
    group.wait_output(leader, "the other side sent plain text");

    group.servers[leader].kill();
    let successor = group.leader_among(others.clone());
    for at in others {
        assert!(group.call(at, "LINDEX jobs 0").bytes() == job);
        let address = format!("[{}]", group.seats[successor].address().replace(':', " "));
        let mut sentinel = group.seats[at].sentinel().unwrap();
        sentinel.wait_for("SENTINEL get-master-addr-by-name mymaster", &address);
    }
}

#[test]
fn a_member_without_tls_or_with_another_hosts_certificate_is_refused_until_that_is_put_right() {
    let mut group =
        spawn(|at| ["--tls-replication", ["no", "yes", "yes"][at], "--failover-timeout", "1000"]);
    group.wait_output(0, "travel between members in plain text");
    group.wait_output(1, "the other side sent plain text");

    CA.issue_for("elsewhere", 4000).write_files(group.servers[0].home());
    let args = ["--tls-replication", "yes", "--failover-timeout", "1000"];
    group.servers[0].setup = group.seats[0].setup(&group.seats, &args);
    group.servers[0].respawn();
    group.wait_output(1, "not valid for name");

    CA.write_files(group.servers[0].home());
    group.signal(0, Signal::SIGHUP);
    group.wait_whole();
}
