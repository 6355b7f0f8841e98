//! What a change of rights does to clients that are connected.

use super::{NO_KEY, WRONGPASS, denials, log_in, new_user};
use crate::harness::{Setup, on_each_placement};

#[test]
fn a_connection_is_the_user_that_it_last_named() {
    let server = Setup::new().args(["--slowlog-log-slower-than", "0"]).start();
    let mut client = new_user(&server, "ann", "+@all ~ann:*");
    client.check("ACL WHOAMI", "ann");
    assert!(client.call("CLIENT INFO").text().contains(" user=ann "));
    client.check("AUTH ann wrong", WRONGPASS);
    client.check("SET other 1", NO_KEY);
    client.check("RESET", "+RESET");
    client.check("SET other 1", "+OK");
    client.call("HELLO 3 AUTH ann pw");
    client.check("GET other", NO_KEY);
    assert_eq!(denials(&server), [":2 key toplevel other ann", ":1 auth toplevel AUTH ann"]);
    assert_eq!(server.connect().info("acl_access_denied_key"), "2");

    let mut admin = server.connect();
    assert!(!admin.call("SLOWLOG GET -1").to_string().contains("pw"));
    admin.check("ACL SETUSER ann off", "+OK");
    admin.check("AUTH ann pw", WRONGPASS);
    client.check("PING", "+PONG");
    admin.check("CLIENT KILL USER ann", ":1");
    client.expect_closed();
}

#[test]
fn exec_checks_each_command_again() {
    let server = Setup::new().start();
    let mut client = new_user(&server, "ann", "+@all ~a ~b");
    client.send_all(["MULTI", "SET a 1", "SET b 1"]);
    client.expect_all(["+OK", "+QUEUED", "+QUEUED"]);
    server.connect().check("ACL SETUSER ann resetkeys ~b", "+OK");
    let replies = client.call("EXEC").to_string();
    assert!(replies.starts_with("[-NOPERM ACLs rules changed"), "{replies}");
    assert!(replies.ends_with("no permission to touch the specified keys +OK]"), "{replies}");
    server.connect().check("MGET a b", "[$-1 1]");
    assert_eq!(denials(&server), [":1 key multi a ann"]);
}

#[test]
fn a_parked_client_that_loses_a_right_takes_nothing_and_the_next_is_served() {
    on_each_placement(|server, [queue, first, second]| {
        let mut loser = new_user(server, "ann", &format!("+@all ~{queue} ~{first}"));
        loser.send(format!("BRPOPLPUSH {queue} {first} 0"));
        server.wait_blocked(1);
        let mut next = server.park(format!("BRPOPLPUSH {queue} {second} 0"));
        let mut admin = server.connect();
        admin.check("ACL SETUSER ann ~more", "+OK");
        server.wait_blocked(2);
        let narrow = format!("ACL SETUSER ann resetkeys ~{queue}");
        admin.check_exec([narrow, format!("LPUSH {queue} job")], "[+OK :1]");
        loser.expect(NO_KEY);
        next.expect("job");
        loser.check(format!("LLEN {queue}"), ":0");
        admin.check(format!("EXISTS {first}"), ":0");
    });
}

#[test]
fn a_deleted_user_is_disconnected_and_a_namesake_inherits_nobody() {
    let server = Setup::new().start();
    let mut idle = new_user(&server, "ann", "+@all ~* &*");
    let [mut parked, mut subscribed, mut own] = [(); 3].map(|()| log_in(&server, "ann pw"));
    parked.send("BLPOP queue 0");
    subscribed.call("SUBSCRIBE news");
    server.wait_blocked(1);
    own.send_all(["ACL DELUSER ann nobody", "PING"]);
    own.expect(":1");
    new_user(&server, "ann", "+@all ~*").check("RPUSH queue job", ":1");
    for client in [&mut idle, &mut parked, &mut subscribed, &mut own] {
        client.expect_closed();
    }
    server.connect().check_list("queue", "[job]");
}

#[test]
fn only_subscribers_to_a_lost_channel_are_closed() {
    let server = Setup::new().start();
    let mut keeps = new_user(&server, "ann", "+@all &a* &b*");
    let [mut by_name, mut by_pattern] = [(); 2].map(|()| log_in(&server, "ann pw"));
    keeps.check("PSUBSCRIBE a1*", "-NOPERM No permissions to access a channel");
    keeps.check("SUBSCRIBE a1", "[subscribe a1 :1]");
    by_name.check("SUBSCRIBE b1", "[subscribe b1 :1]");
    by_pattern.check("PSUBSCRIBE b*", "[psubscribe b* :1]");
    let mut admin = server.connect();
    admin.check("ACL SETUSER ann resetchannels &a*", "+OK");
    admin.send_all(["PUBLISH b1 secret", "PUBLISH a1 hello"]);
    admin.expect_all([":0", ":1"]);
    keeps.expect("[message a1 hello]");
    by_name.expect_closed();
    by_pattern.expect_closed();
}

#[test]
fn sort_s_patterns_take_the_right_to_read_every_key() {
    let server = Setup::new().start();
    server.connect().check("SET secret:1 hidden", "+OK");
    let mut client = new_user(&server, "ann", "+@all ~mail* (+get ~*)");
    client.check("RPUSH mail 1", ":1");
    client.check("SORT mail BY nothing", "[1]");
    client.check("SORT mail STORE secret:2", NO_KEY);
    for (call, option) in [("SORT mail GET secret:*", "GET"), ("SORT_RO mail BY secret:*", "BY")] {
        let refusal = "option of SORT denied due to insufficient ACL permissions.";
        client.check(call, format!("-ERR {option} {refusal}"));
    }
    server.connect().check("ACL SETUSER ann %R~*", "+OK");
    client.check("SORT mail GET secret:*", "[hidden]");
}

#[test]
fn rules_name_a_renamed_command_by_its_real_name() {
    let server = Setup::new().args(["--rename-command", "SORT", "order"]).start();
    let mut client = new_user(&server, "ann", "+sort ~mail*");
    client.check("ORDER mail", "[]");
    client.check("ORDER other", NO_KEY);
    assert!(client.call("ORDER mail GET *").to_string().contains("denied"));
}
