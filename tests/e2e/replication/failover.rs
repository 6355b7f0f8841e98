//! What clients see when the leader changes, or there is none.

use std::io::Write;

use nix::sys::signal::Signal;

use super::rig::Group;
use crate::durability::every_type;
use crate::harness::wait_until;

const QUICK: &[&str] = &["--failover-timeout", "300"];

#[test]
fn any_member_serves_and_a_killed_leader_loses_nothing() {
    let mut group = Group::start(QUICK);
    for at in 0..3 {
        group.check(at, &format!("SADD seen {at}"), ":1");
    }
    group.check(0, "QUEUE.SET jobs LEASE 600000", "+OK");
    group.call(1, "QUEUE.PUSH jobs taken DEDUP first 600000");
    group.call(1, "QUEUE.PUSH jobs later DELAY 600000 DEDUP second 600000");
    group.call(2, "LMOVE jobs busy RIGHT LEFT");
    let stats = group.call(2, "QUEUE.STATS jobs").to_string();
    group.call(0, "LPUSH held job");
    group.check(0, "QUEUE.PAUSE held", "+OK");
    let age_ms = |group: &Group, at| group.call(at, "QUEUE.STATS held").items()[13].int();
    wait_until("the job is two seconds old", || age_ms(&group, 0) > 2000);

    let leader = group.leader();
    let follower = group.others(leader)[0];
    let mut worker = group.connect(follower);
    worker.try_call("PING").ok();
    worker.socket().write_all(b"BLPOP nothing 0\r\n").ok();
    group.servers[leader].kill();
    worker.expect_closed();
    group.check(follower, "SCARD seen", ":3");
    group.check(follower, "QUEUE.STATS jobs", &stats);
    assert!(age_ms(&group, follower) > 2000);
    group.check(follower, "RPOP held", "$-1");
    group.check(follower, "QUEUE.PUSH jobs again DEDUP first 600000", ":0");
    group.check(follower, "LREM busy 1 taken", ":1");

    group.servers[leader].respawn();
    group.wait_whole();
}

#[test]
fn a_frozen_leader_answers_nothing_once_it_wakes() {
    let group = Group::start(QUICK);
    group.check(0, "SET key old", "+OK");
    let mut found = None;
    wait_until("a client of the leader itself is connected", || {
        let leader = group.leader();
        let mut client = group.connect(leader);
        let info = client.try_call("INFO replication").map(|it| it.to_string()).unwrap_or_default();
        found = info
            .contains(&format!("group_leader:{}", group.seats[leader].address()))
            .then_some((leader, client));
        found.is_some()
    });
    let (leader, mut client) = found.unwrap();
    group.signal(leader, Signal::SIGSTOP);
    group.check(group.others(leader)[0], "SET key new", "+OK");
    client.socket().write_all(b"GET key\r\nSET key stale\r\n").ok();
    group.signal(leader, Signal::SIGCONT);
    client.expect_closed();
    group.wait_whole();
    group.check(leader, "GET key", "new");
}

#[test]
fn without_a_majority_nothing_is_acknowledged_and_clients_are_told() {
    let mut group = Group::start(QUICK);
    let survivor = group.leader();
    let mut client = group.connect(survivor);
    client.try_call("PING").ok();
    group.others(survivor).into_iter().for_each(|at| group.servers[at].kill());
    let reply = client.try_call("LPUSH jobs doubtful").map(|it| it.to_string());
    assert!(reply.iter().all(|it| it.starts_with("-CLUSTERDOWN")), "{reply:?}");
    wait_until("the reason is given", || {
        let reply = group.connect(survivor).try_call("PING").map(|it| it.to_string());
        reply.is_ok_and(|it| it.starts_with("-CLUSTERDOWN there is no majority without 127.0.0.1:"))
    });
    let back = group.others(survivor)[0];
    group.servers[back].respawn();
    group.check(back, "SET key value", "+OK");
}

#[test]
fn a_rolling_restart_hands_the_lead_over_each_time() {
    // No election could end within the test's patience.
    let mut group = Group::start(&["--failover-timeout", "4000"]);
    for round in 1..=3 {
        let leader = group.leader();
        group.connect(leader).check("RPUSH jobs job", format!(":{round}"));
        assert!(group.servers[leader].terminate().success());
        assert!(group.servers[leader].output().contains("handing the lead over"));
        group.servers[leader].respawn();
        group.wait_whole();
    }
    group.check(0, "LLEN jobs", ":3");
}

#[test]
fn every_type_reaches_a_member_by_a_checkpoint_and_by_the_log() {
    let mut group = Group::steady();
    let leader = group.leader();
    let [heir, other] = group.others(leader)[..] else { unreachable!() };
    let mut client = group.connect(leader);
    every_type::write(&mut client, "saved:");
    client.check("SAVE", "+OK");
    group.wipe(heir);
    group.servers[heir].respawn();
    group.wait_whole();
    // Only the heir has the rest, so no other member can take over.
    group.servers[other].kill();
    every_type::write(&mut client, "logged:");
    client.check("GROUP HANDOVER", "+OK");
    group.leader_among([heir]);
    let mut client = group.connect(heir);
    ["saved:", "logged:"].into_iter().for_each(|prefix| every_type::verify(&mut client, prefix));
}

#[test]
fn role_info_and_wait_count_the_followers_that_run() {
    let mut group = Group::steady();
    let leader = group.leader();
    let [near, far] = group.others(leader)[..] else { unreachable!() };
    let mut client = group.connect(near);
    client.check("SET key value", "+OK");
    client.check("WAIT 2 0", ":2");
    client.check("WAITAOF 1 2 0", "[:1 :2]");
    assert_eq!(client.info("connected_slaves"), "2");
    assert!(client.info("slave0").contains("state=online"));
    let role = client.call("ROLE").to_string();
    assert!(role.starts_with("[master ") && role.matches("127.0.0.1").count() == 2, "{role}");

    group.servers[far].kill();
    client.check("SET key other", "+OK");
    client.check("WAIT 1 0", ":1");
    client.check("WAIT 2 50", ":1");
    client.check_exec(["WAIT 2 0"], "[:1]");
    let mut leaver = group.connect(leader);
    leaver.send("WAIT 2 0");
    wait_until("it is connected", || client.info("connected_clients") == "2");
    drop(leaver);
    wait_until("its leaving is noticed", || client.info("connected_clients") == "1");
    client.send("WAIT 2 0");
    group.servers[far].respawn();
    client.expect(":2");
}

#[test]
fn a_value_larger_than_any_message_is_forwarded_and_replicated() {
    let group = Group::steady();
    let (leader, value) = (group.leader(), "0123456789".repeat(500_000));
    let mut client = group.connect(group.others(leader)[0]);
    assert_eq!(client.call_args(&["SET", "big", &value]).to_string(), "+OK");
    client.check("GROUP HANDOVER", "+OK");
    client.expect_closed();
    group.leader_among(group.others(leader));
    assert!(group.call(leader, "GET big").text() == value);
}

#[test]
fn metrics_and_health_show_the_group() {
    let mut group = Group::steady();
    let leader = group.leader();
    let [watched, other] = group.others(leader)[..] else { unreachable!() };
    let get = group.add_http(watched);
    wait_until("it is healthy", || get("/healthz").starts_with("HTTP/1.1 200"));
    let [leader_label, other_label] =
        [leader, other].map(|at| format!("member=\"{}\"", group.seats[at].address()));
    group.servers[other].kill();
    group.check(leader, "SET key value", "+OK");
    let lines = [
        "shuntd_group_available 1\n".into(),
        "shuntd_group_term 2\n".into(),
        format!("shuntd_group_member_role{{{leader_label},role=\"leader\"}} 1\n"),
        format!("shuntd_group_member_role{{{other_label},role=\"leader\"}} 0\n"),
        format!("shuntd_group_member_lag_entries{{{other_label}}} 1\n"),
    ];
    wait_until("the lag shows", || lines.iter().all(|line| get("/metrics").contains(line)));
    group.servers[leader].kill();
    wait_until("it is unhealthy", || get("/healthz").contains("there is no majority without"));
}
