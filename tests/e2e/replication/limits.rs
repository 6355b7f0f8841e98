//! What a group's members do, and say, at their limits.

use super::rig::Group;
use crate::harness::{encode, wait_until};

#[test]
fn maxmemory_is_for_the_data_and_not_for_the_log() {
    let mut group = Group::start(&["--failover-timeout", "4000", "--maxmemory", "40mb"]);
    let leader = group.leader();
    let behind = group.others(leader)[0];
    group.servers[behind].kill();
    let (mut client, job) = (group.connect(leader), "x".repeat(1000));
    let push = [&["RPUSH", "jobs"][..], &[&*job; 100]].concat();
    let mut pushed = 0;
    while !client.call_args(&push).to_string().starts_with("-OOM") {
        pushed += 100;
        assert!(pushed < 42_000, "the limit holds");
    }
    assert!(pushed > 32_000, "only {pushed} kB fit");

    client.check("DEL jobs", ":1");
    group.servers[behind].respawn();
    group.wait_whole();
    wait_until("the memory is free again", || {
        client.info("used_memory").parse::<u64>().unwrap() < 10 << 20
    });
}

#[test]
fn a_follower_shows_what_hinders_the_leader() {
    let mut group = Group::start(&["--failover-timeout", "4000", "--busy-reply-threshold", "10"]);
    let follower = group.others(group.leader())[0];
    let get = group.add_http(follower);
    let [mut client, mut scripter] = [(); 2].map(|()| group.connect(follower));
    client.check("CONFIG SET maxmemory 1", "+OK");
    wait_until("memory has a banner", || get("/state").contains("The leader is out of memory"));
    assert!(get("/healthz").starts_with("HTTP/1.1 200"));
    client.check("CONFIG SET maxmemory 0", "+OK");

    scripter.send_raw(encode(&["EVAL", "while true do end", "0"]));
    wait_until("the probe fails", || {
        let response = get("/healthz");
        response.starts_with("HTTP/1.1 503") && response.contains("the leader is busy")
    });
    client.check("SCRIPT KILL", "+OK");
    wait_until("all is well", || get("/state").contains(r#""troubles":[]"#));
}
