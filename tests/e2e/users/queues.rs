//! Rights on our own commands, and on the keys that they reach without naming them.

use super::{NO_KEY, denials, log_in, new_user};
use crate::harness::{Setup, on_each_setup};

#[test]
fn a_dead_letter_setting_reaches_no_other_key() {
    let server = Setup::new().start();
    let mut client = new_user(&server, "mail", "+@all ~mail* %W~inbox %R~archive");
    for (queue, dead) in [("mail", "other"), ("mail", "archive"), ("inbox", "mail:copy")] {
        client
            .check(format!("QUEUE.SET {queue} LEASE 1 MAXDELIVERIES 1 deadletter {dead}"), NO_KEY);
    }
    client.check("QUEUE.SET mail LEASE 1 MAXDELIVERIES 1 DEADLETTER inbox", "+OK");
    server.connect().check("QUEUE.SET other LEASE 1", "+OK");
    server.connect().check("QUEUE.PUSH other job DELAY 600000", ":1");
    client.check("QUEUE.LIST", "[mail]");
    client.check("QUEUE.LIST PENDING", "[]");
    for call in ["STATS other", "GET other", "UNSET other", "PUSH other job", "TOUCH other job"] {
        client.check(format!("QUEUE.{call}"), NO_KEY);
    }
}

#[test]
fn a_nack_hands_a_job_to_no_other_key() {
    on_each_setup(|server| {
        let (mut admin, mut client) = (server.connect(), new_user(server, "mail", "+@all ~mail*"));
        admin.check("QUEUE.SET other LEASE 600000", "+OK");
        admin.check("QUEUE.SET mail LEASE 600000 MAXDELIVERIES 2 DEADLETTER graveyard", "+OK");
        admin.check("LPUSH other foreign", ":1");
        admin.check("RPOPLPUSH other mail:busy", "foreign");
        client.check("QUEUE.NACK mail:busy foreign DELAY 1", NO_KEY);

        client.check("LPUSH mail own", ":1");
        client.check("RPOPLPUSH mail mail:busy", "own");
        client.check("QUEUE.NACK mail:busy own", ":1");
        client.check("RPOPLPUSH mail mail:busy", "own");
        client.check_exec(["QUEUE.NACK mail:busy own"], format!("[{NO_KEY}]"));
        admin.check_list("mail:busy", "[own foreign]");
        admin.check("EXISTS other graveyard", ":0");
        assert_eq!(denials(server), [":1 key multi graveyard mail", ":1 key toplevel other mail"]);
    });
}

#[test]
fn an_operator_sees_and_moves_no_job_in_another_key() {
    on_each_setup(|server| {
        let mut admin = server.connect();
        admin.check("QUEUE.SET mail LEASE 600000 MAXDELIVERIES 2 DEADLETTER graveyard", "+OK");
        admin.exec(["LPUSH mail taken", "RPOPLPUSH mail busy", "LPUSH graveyard dead"]);
        let mut client = new_user(server, "mail", "+@all ~mail %W~graveyard %W~busy");
        let mut reader = new_user(server, "reader", "+@all %R~* %W~graveyard");
        for call in ["JOBS mail DEAD", "JOBS mail LEASED", "REDRIVE mail"] {
            client.check(format!("QUEUE.{call}"), NO_KEY);
        }
        for call in ["PAUSE mail", "RESUME mail", "CANCEL mail job", "PURGE mail", "REDRIVE mail"] {
            reader.check(format!("QUEUE.{call}"), NO_KEY);
        }
        let dead = "[0 [[element dead deliveries :0 left_ms $-1 list graveyard]]]";
        reader.check("QUEUE.JOBS mail DEAD", dead);
        new_user(server, "mover", "+@all %W~mail ~graveyard").check("QUEUE.REDRIVE mail", ":1");
        client.check_exec(["QUEUE.PAUSE mail", "QUEUE.PURGE mail"], "[+OK :1]");
    });
}

#[test]
fn our_own_commands_have_categories() {
    let server = Setup::new().start();
    let mut admin = server.connect();
    let members = |admin: &mut crate::harness::Client, category: &str| {
        admin.call(format!("ACL CAT {category}")).texts()
    };
    let mut queue = members(&mut admin, "queue");
    let mut ours = admin.call("COMMAND LIST FILTERBY PATTERN queue.*").texts();
    queue.sort();
    ours.sort();
    assert_eq!(queue, ours);
    for (category, names) in [
        ("write", "queue.push queue.nack queue.set blmmove lmovem"),
        ("read", "queue.stats queue.get queue.list"),
        ("list", "queue.push lmmove"),
        ("dangerous", "group|add group|remove group|handover"),
        ("admin", "group|add group|remove group|handover"),
    ] {
        let found = members(&mut admin, category);
        assert!(names.split(' ').all(|name| found.iter().any(|it| it == name)), "{category}");
    }
    let mut client = new_user(&server, "ann", "+@list ~a ~b %W~busy");
    client.check("LMMOVE 2 a b busy LEFT LEFT", "*-1");
    client.check("LMMOVE 2 a busy b LEFT LEFT", NO_KEY);
    client.check("LMOVEM busy a LEFT LEFT", NO_KEY);
}

#[test]
fn the_documented_rules_let_a_producer_and_a_worker_do_their_jobs_and_no_more() {
    let page = include_str!("../../../docs/operations.md");
    let lines = page.lines().filter_map(|line| line.strip_prefix("user "));
    let server = Setup::new().args(lines.flat_map(|rules| ["--user", rules])).start();
    server.connect().check("PING", "-NOAUTH Authentication required.");
    let [mut admin, mut producer, mut worker] =
        ["admin password-1", "producer password-2", "worker password-3"]
            .map(|credentials| log_in(&server, credentials));
    admin.check("QUEUE.SET mail LEASE 600000 MAXDELIVERIES 1 DEADLETTER mail:dead", "+OK");
    for client in [&mut producer, &mut worker] {
        client.check("CLIENT SETNAME app", "+OK");
        client.check("SELECT 0", "+OK");
    }
    producer.check("QUEUE.PUSH mail good DEDUP 1 1000", ":1");
    producer.check("LPUSH mail bad", ":2");
    worker.check("BLMOVE mail mail:busy:1 RIGHT LEFT 0", "good");
    worker.check("QUEUE.TOUCH mail:busy:1 good", ":1");
    worker.check("LREM mail:busy:1 1 good", ":1");
    worker.check("BRPOPLPUSH mail mail:busy:1 0", "bad");
    worker.check("QUEUE.NACK mail:busy:1 bad", ":1");
    admin.check_list("mail:dead", "[bad]");

    let forbidden = ["LRANGE mail 0 -1", "LPUSH other job", "RPOPLPUSH other mail", "FLUSHALL"];
    for call in forbidden.iter().chain(&["QUEUE.UNSET mail", "CLIENT KILL ID 1", "KEYS *"]) {
        for client in [&mut producer, &mut worker] {
            assert!(client.call(call).to_string().starts_with("-NOPERM"), "{call}");
        }
    }
    worker.check("RPOPLPUSH mail:dead mail:busy:1", NO_KEY);
}
