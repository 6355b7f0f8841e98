//! A group's members have the same users, so no change of leader changes a right.

use super::rig::Group;
use crate::harness::{Client, Reply, wait_until};

const NARROW: &[&str] = &["--failover-timeout", "300", "--user", "mail on >pw ~mail* +@list"];
const WIDE: &[&str] = &["--failover-timeout", "300", "--user", "mail on >pw ~* +@all"];

/// The reply to a push onto a forbidden key, or to the AUTH before it if that fails.
fn push_outside(group: &Group, at: usize) -> String {
    let converse = |mut client: Client| match client.try_call("AUTH mail pw")?.to_string() {
        reply if reply == "+OK" => client.try_call("LPUSH other job").map(|it| it.to_string()),
        reply => Ok(reply),
    };
    let reply = group.seats[at].connect().and_then(converse).unwrap_or_default();
    assert!(!reply.starts_with(':'), "member {at} allowed it");
    reply
}

#[test]
fn a_failover_never_widens_a_right() {
    let mut group = Group::start(NARROW);
    for change in ["ACL SETUSER mail -lpush", "ACL DELUSER mail", "CONFIG SET requirepass new"] {
        assert!(group.call(0, change).to_string().contains("members restart"), "{change}");
    }
    let mut sentinel = group.seats[0].sentinel().unwrap();
    sentinel.check("AUTH mail pw", "+OK");
    assert!(sentinel.call("SENTINEL FAILOVER mymaster").to_string().starts_with("-NOPERM"));

    // One member comes back with wider rights, and then the group needs it.
    let odd = group.leader();
    let [first, second] = group.others(odd)[..] else { unreachable!() };
    group.servers[odd].setup = group.seats[odd].setup(&group.seats, WIDE);
    group.servers[odd].respawn();
    group.wait_output(odd, "different users");
    wait_until("the other two serve", || push_outside(&group, first).starts_with("-NOPERM"));
    group.servers[first].kill();
    for at in [second, odd] {
        wait_until("nobody serves", || push_outside(&group, at).starts_with("-CLUSTERDOWN"));
    }

    group.servers[odd].setup = group.seats[odd].setup(&group.seats, NARROW);
    group.servers[odd].respawn();
    for at in [second, odd] {
        wait_until("two serve again", || push_outside(&group, at).starts_with("-NOPERM"));
    }
}

#[test]
fn refusals_on_the_sentinel_port_are_in_that_members_acl_log() {
    let users = ["--requirepass", "secret", "--user", "mail on >pw ~mail* +@list"];
    let group = Group::start(&[&["--failover-timeout", "4000"][..], &users].concat());
    let mut client = group.seats[group.others(group.leader())[0]].sentinel().unwrap();
    for (command, start) in [
        ("ACL LOG", "-NOAUTH"),
        ("AUTH wrong", "-WRONGPASS"),
        ("HELLO 2 AUTH mail wrong", "-WRONGPASS"),
        ("AUTH mail pw", "+OK"),
        ("ACL LOG", "-NOPERM"),
        ("SENTINEL FAILOVER mymaster", "-NOPERM"),
        ("AUTH secret", "+OK"),
    ] {
        assert!(client.call(command).to_string().starts_with(start), "{command}");
    }
    let log = client.call("ACL LOG");
    let gist = |entry: &Reply| [3, 7, 9].map(|at| entry.items()[at].text()).join(" ");
    assert_eq!(
        Vec::from_iter(log.items().iter().map(gist)),
        [
            "command group|handover mail",
            "command acl|log mail",
            "auth HELLO mail",
            "auth AUTH default"
        ]
    );
    let address = client.socket().local_addr().unwrap();
    assert!(log.to_string().contains(&format!(" addr={address} ")), "{log}");
}
