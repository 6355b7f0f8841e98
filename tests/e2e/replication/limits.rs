//! What a group's members do, and say, at their limits.

use super::rig::Group;
use crate::harness::wait_until;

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
