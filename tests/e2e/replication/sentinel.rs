//! The Sentinel port.

use super::rig::Group;

fn where_is(group: &Group, at: usize) -> String {
    format!("[{}]", group.seats[at].address().replace(':', " "))
}

#[test]
fn every_member_names_the_leader_and_announces_a_failover() {
    let group = Group::steady();
    let leader = group.leader();
    for seat in &group.seats {
        let mut client = seat.sentinel().unwrap();
        client.check("SENTINEL get-master-addr-by-name mymaster", where_is(&group, leader));
        let masters = client.call("SENTINEL MASTERS").to_string();
        assert!(masters.starts_with("[[name mymaster ip 127.0.0.1 port "), "{masters}");
        assert!(masters.contains(" flags master ") && masters.contains(" num-other-sentinels 2 "));
        for (question, flag) in
            [("replicas", "slave"), ("slaves", "slave"), ("sentinels", "sentinel")]
        {
            let reply = client.call(format!("SENTINEL {question} mymaster")).to_string();
            assert_eq!(reply.matches(&format!(" flags {flag} ")).count(), 2, "{reply}");
        }
    }
    let asked = &group.seats[group.others(leader)[0]];
    let [mut client, mut subscriber] = [(); 2].map(|()| asked.sentinel().unwrap());
    subscriber.check("SUBSCRIBE +switch-master", "[subscribe +switch-master :1]");
    subscriber.check("PSUBSCRIBE *", "[psubscribe * :2]");
    client.check("SENTINEL FAILOVER mymaster", "+OK");
    let (message, pmessage) = (subscriber.read().to_string(), subscriber.read().to_string());
    let successor = group.leader_among(group.others(leader));
    let [old, new] = [leader, successor].map(|at| group.seats[at].address().replace(':', " "));
    assert!(
        message.starts_with("[message +switch-master ")
            && message.contains(&format!("mymaster {old} {new}"))
    );
    assert!(pmessage.starts_with("[pmessage * +switch-master "), "{pmessage}");
    client.check("SENTINEL get-master-addr-by-name mymaster", where_is(&group, successor));
}

#[test]
fn its_bytes_are_those_of_redis_sentinel() {
    let group = Group::start(&["--failover-timeout", "4000", "--sentinel-name", "jobs"]);
    let mut client = group.seats[0].sentinel().unwrap();
    for (command, reply) in [
        ("PING", "+PONG\r\n"),
        ("ROLE", "*2\r\n$8\r\nsentinel\r\n*1\r\n$4\r\njobs\r\n"),
        ("SENTINEL master mymaster", "-ERR No such master with that name\r\n"),
        ("SENTINEL get-master-addr-by-name mymaster", "*-1\r\n"),
        ("SENTINEL master", "-ERR wrong number of arguments for 'sentinel|master' command\r\n"),
        ("SENTINEL foo", "-ERR unknown subcommand 'foo'. Try SENTINEL HELP.\r\n"),
        (
            "SENTINEL ckquorum jobs",
            "+OK 3 usable Sentinels. Quorum and failover authorization can be reached\r\n",
        ),
        ("GET a", "-ERR unknown command 'GET', with args beginning with: 'a' \r\n"),
        ("AUTH a b c", "-ERR syntax error\r\n"),
        ("HELLO x", "-ERR Protocol version is not an integer or out of range\r\n"),
        ("HELLO 4", "-NOPROTO unsupported protocol version\r\n"),
        ("HELLO 3", "%6\r\n$6\r\nserver\r\n$5\r\nredis\r\n$7\r\nversion\r\n"),
    ] {
        client.send(command);
        client.expect_raw(reply);
    }
    (0..9).for_each(|_| drop(client.read()));
    client.send_all(["SENTINEL get-master-addr-by-name other", "UNSUBSCRIBE", "SENTINEL masters"]);
    client.expect_raw("_\r\n>3\r\n$11\r\nunsubscribe\r\n_\r\n:0\r\n*1\r\n%");
}

#[test]
fn a_question_waits_out_an_election_and_gets_nil_without_a_majority() {
    let mut group = Group::start(&["--failover-timeout", "200"]);
    let survivor = group.leader();
    group.others(survivor).into_iter().for_each(|at| group.servers[at].kill());
    let mut client = group.seats[survivor].sentinel().unwrap();
    client.wait_for("SENTINEL get-master-addr-by-name mymaster", "*-1");
    assert!(client.call("SENTINEL master mymaster").to_string().contains("s_down,o_down,master"));
    assert!(client.call("SENTINEL ckquorum mymaster").to_string().starts_with("-NOQUORUM 1 "));

    let mut waiting = Group::spawn(&["--failover-timeout", "9000"]);
    waiting.servers[2].kill();
    crate::harness::wait_until("it listens", || !waiting.seats[0].report().is_empty());
    let mut client = waiting.seats[0].sentinel().unwrap();
    client.send_all(["SENTINEL get-master-addr-by-name mymaster", "PING"]);
    waiting.servers[2].respawn();
    assert!(client.read().to_string().starts_with("[127.0.0.1 "));
    client.expect("+PONG");
}

#[test]
fn a_killed_leader_is_given_up_before_any_timeout() {
    let mut group = Group::start(&["--failover-timeout", "40000"]);
    let leader = group.leader();
    group.servers[leader].kill();
    let follower = &group.seats[group.others(leader)[0]];
    crate::harness::wait_until("it is reported as down", || {
        follower.report().contains("status=odown")
    });
}
