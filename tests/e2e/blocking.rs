//! Who is woken, when, and with what.

use crate::harness::{WRONGTYPE, on_each_placement, on_each_setup, wait_until};

#[test]
fn waiters_are_served_oldest_first() {
    on_each_placement(|server, [q, other, dst]| {
        let mut first = server.park(format!("BLMOVE {q} {dst} LEFT RIGHT 0"));
        let mut second = server.park(format!("BLPOP {other} {q} 0"));
        let mut third = server.park(format!("BLMPOP 0 1 {q} LEFT COUNT 2"));
        let mut fourth = server.park(format!("BRPOP {q} 0"));
        let mut client = server.connect();
        client.check(format!("RPUSH {q} 1 2 3 4"), ":4");
        first.expect("1");
        second.expect(format!("[{q} 2]"));
        third.expect(format!("[{q} [3 4]]"));
        server.wait_blocked(1);
        client.check(format!("RPUSH {q} 5"), ":1");
        fourth.expect(format!("[{q} 5]"));
    });
}

#[test]
fn one_push_serves_many_moves_in_order() {
    on_each_placement(|server, [q, even, odd]| {
        let park = |n| {
            let dst = if n % 2 == 0 { &even } else { &odd };
            server.park(format!("BRPOPLPUSH {q} {dst} 0"))
        };
        let mut waiters: Vec<_> = (0..50).map(park).collect();
        let jobs: Vec<_> = (0..51).map(|n| n.to_string()).collect();
        let mut client = server.connect();
        client.check(format!("LPUSH {q} {}", jobs.join(" ")), ":51");
        client.check_list(&q, "[50]");
        client.check(format!("LRANGE {even} -3 -1"), "[4 2 0]");
        client.check(format!("LRANGE {odd} 0 2"), "[49 47 45]");
        for (waiter, job) in waiters.iter_mut().zip(jobs) {
            waiter.expect(job);
        }
    });
}

#[test]
fn waiters_are_served_after_the_whole_command() {
    on_each_placement(|server, [q, other]| {
        let mut waiter = server.park(format!("BLPOP {other} {q} 0"));
        server.connect().check(format!("LPUSH {q} a b"), ":2");
        waiter.expect(format!("[{q} b]"));
    });
}

#[test]
fn waiters_are_served_after_the_whole_transaction() {
    on_each_placement(|server, [q, other]| {
        let mut waiter = server.park(format!("BLPOP {q} 0"));
        let mut client = server.connect();
        let undone = [format!("LPUSH {q} lost"), format!("DEL {other} {q}")];
        client.check_exec(undone, "[:1 :1]");
        let pushes = [&q, &other].map(|key| format!("LPUSH {key} a"));
        client.check_exec(pushes.into_iter().chain([format!("LPUSH {q} b")]), "[:1 :1 :2]");
        waiter.expect(format!("[{q} b]"));
    });
}

#[test]
fn waiters_are_served_after_the_whole_script() {
    on_each_placement(|server, [q, declared]| {
        let mut waiter = server.park(format!("BLPOP {q} 0"));
        let script = "redis.call('lpush', ARGV[1], 'a') return redis.call('lpush', ARGV[1], 'b')";
        let mut client = server.connect();
        let length = client.call_args(&["EVAL", script, "1", &declared, &q]);
        assert_eq!(length.int(), 2);
        client.check_list(&q, "[a]");
        waiter.expect(format!("[{q} b]"));
    });
}

#[test]
fn waiters_are_served_before_the_pushers_next_command() {
    on_each_placement(|server, [q, dst]| {
        let mut popper = server.park(format!("BLPOP {dst} {q} 0"));
        let mut client = server.connect();
        client.send_all([format!("LPUSH {q} a"), format!("LPOP {q}")]);
        client.expect_all([":1", "$-1"]);
        popper.expect(format!("[{q} a]"));

        let mut mover = server.park(format!("BRPOPLPUSH {q} {dst} 0"));
        client.send_all([format!("LPUSH {q} b"), format!("LLEN {dst}"), format!("LPOP {q}")]);
        client.expect_all([":1", ":1", "$-1"]);
        mover.expect("b");
    });
}

#[test]
fn a_chain_of_woken_moves_ends_before_the_push_is_answered() {
    on_each_placement(|server, keys: [String; 6]| {
        let (mut pusher, mut observer) = (server.connect(), server.connect());
        for round in 0..5 {
            let park = |pair: &[String]| server.park(format!("BRPOPLPUSH {} 0", pair.join(" ")));
            let waiters: Vec<_> = keys.windows(2).map(park).collect();
            pusher.check(format!("LPUSH {} {round}", keys[0]), ":1");
            observer.check(format!("LPOP {}", keys[5]), round.to_string());
            observer.check("DBSIZE", ":0");
            for mut waiter in waiters {
                waiter.expect(round.to_string());
            }
        }
    });
}

#[test]
fn opposed_parked_moves_are_both_served_by_one_push() {
    on_each_placement(|server, [a, b]| {
        let mut there = server.park(format!("BRPOPLPUSH {a} {b} 0"));
        let mut back = server.park(format!("BRPOPLPUSH {b} {a} 0"));
        let mut client = server.connect();
        client.check(format!("LPUSH {a} job"), ":1");
        client.check_list(&a, "[job]");
        client.check_list(&b, "[]");
        there.expect("job");
        back.expect("job");
    });
}

#[test]
fn a_parked_rotation_passes_the_element_to_the_next_waiter() {
    on_each_setup(|server| {
        let mut rotator = server.park("BRPOPLPUSH q q 0");
        let mut popper = server.park("BLPOP q 0");
        server.connect().check("LPUSH q job", ":1");
        rotator.expect("job");
        popper.expect("[q job]");
    });
}

#[test]
fn checks_run_arguments_then_source_then_destination() {
    on_each_placement(|server, [src, dst]| {
        let mut client = server.connect();
        client.check(format!("MSET {src} text {dst} text"), "+OK");
        client.check(format!("BRPOPLPUSH {src} {dst} -1"), "-ERR timeout is negative");
        client.check(format!("BLMOVE {src} {dst} UP LEFT 0"), "-ERR syntax error");
        client.check(format!("BRPOPLPUSH {src} {dst} 0"), WRONGTYPE);
        client.check(format!("DEL {src}"), ":1");
        client.check(format!("RPOPLPUSH {src} {dst}"), "$-1");
        client.check(format!("BRPOPLPUSH {src} {dst} 0.01"), "*-1");
    });
}

#[test]
fn woken_move_into_wrong_type_keeps_the_element_for_the_next_waiter() {
    on_each_placement(|server, [q, bad, good]| {
        let mut refused = server.park(format!("BRPOPLPUSH {q} {bad} 0"));
        let mut served = server.park(format!("BRPOPLPUSH {q} {good} 0"));
        let mut client = server.connect();
        client.check(format!("SET {bad} text"), "+OK");
        client.check(format!("LPUSH {q} job"), ":1");
        client.check_list(&good, "[job]");
        refused.expect(WRONGTYPE);
        served.expect("job");
    });
}

#[test]
fn anything_that_creates_the_key_wakes_its_waiters() {
    on_each_placement(|server, [q, from]| {
        let mut client = server.connect();
        for (command, reply) in [
            (format!("RENAME {from} {q}"), "+OK"),
            (format!("RENAMENX {from} {q}"), ":1"),
            (format!("RPOPLPUSH {from} {q}"), "7"),
            (format!("COPY {from} {q}"), ":1"),
            (format!("SORT {from} STORE {q}"), ":1"),
        ] {
            let mut waiter = server.park(format!("BLPOP {q} 0"));
            client.call(format!("DEL {from}"));
            client.check(format!("RPUSH {from} 7"), ":1");
            client.check(command, reply);
            client.check(format!("EXISTS {q}"), ":0");
            waiter.expect(format!("[{q} 7]"));
        }
    });
}

#[test]
fn only_a_key_in_the_waiters_database_wakes_it() {
    on_each_setup(|server| {
        let mut waiter = server.park("BLPOP q 0");
        let mut client = server.connect();
        client.check("SELECT 1", "+OK");
        client.check("RPUSH q a", ":1");
        client.check("LPUSH q b", ":2");
        client.check("MOVE q 0", ":1");
        waiter.expect("[q b]");
    });
}

#[test]
fn deletion_expiry_and_another_type_leave_a_waiter_parked() {
    on_each_placement(|server, [q, dst]| {
        let mut waiter = server.park(format!("BRPOPLPUSH {q} {dst} 0"));
        let mut client = server.connect();
        client.check(format!("SET {q} text"), "+OK");
        client.check(format!("DEL {q}"), ":1");
        client.check(format!("SET {q} text PX 1"), "+OK");
        client.wait_for(format!("EXISTS {q}"), ":0");
        client.check("FLUSHALL", "+OK");
        client.check(format!("LPUSH {q} job"), ":1");
        waiter.expect("job");
    });
}

#[test]
fn a_key_that_comes_and_goes_does_not_extend_the_timeout() {
    on_each_placement(|server, [q, other]| {
        let (mut waiter, mut client) = (server.connect(), server.connect());
        waiter.send_all([format!("BLPOP {q} {other} 0.2"), "SET done 1".to_owned()]);
        wait_until("the waiter times out", || {
            client.check_exec([format!("LPUSH {q} a"), format!("DEL {q}")], "[:1 :1]");
            client.call("EXISTS done").int() == 1
        });
        waiter.expect("*-1");
    });
}

#[test]
fn multi_key_pops_try_keys_left_to_right() {
    on_each_placement(|server, [a, b, c]| {
        let mut client = server.connect();
        client.check(format!("RPUSH {b} b1 b2 b3"), ":3");
        client.check(format!("RPUSH {c} c1 c2"), ":2");
        client.check(format!("BLPOP {a} {b} {c} 0"), format!("[{b} b1]"));
        client.check(format!("BRPOP {a} {c} {b} 0"), format!("[{c} c2]"));
        client.check(format!("BLMPOP 0 3 {a} {b} {c} LEFT"), format!("[{b} [b2]]"));
        client.check(format!("SET {a} text"), "+OK");
        client.check(format!("BLPOP {a} {b} 0"), WRONGTYPE);
        client.check(format!("BLPOP {b} {a} 0"), format!("[{b} b3]"));
    });
}

#[test]
fn a_waiter_on_several_keys_consumes_one_element() {
    on_each_placement(|server, [a, b]| {
        let mut waiter = server.park(format!("BLPOP {a} {b} {a} {b} 0"));
        let mut client = server.connect();
        client.send_all([format!("RPUSH {b} 1 2"), format!("RPUSH {a} 3")]);
        client.expect_all([":2", ":1"]);
        waiter.expect(format!("[{b} 1]"));
        waiter.check_list(&a, "[3]");
        waiter.check_list(&b, "[2]");
    });
}

#[test]
fn earlier_replies_are_sent_before_parking_and_later_commands_wait() {
    on_each_placement(|server, [q, before, after]| {
        let (mut waiter, mut client) = (server.connect(), server.connect());
        waiter.send_all([
            format!("SET {before} 1"),
            format!("BLPOP {q} 0"),
            format!("SET {after} 1"),
        ]);
        waiter.expect("+OK");
        server.wait_blocked(1);
        waiter.send("PING");
        client.check(format!("EXISTS {after}"), ":0");
        client.check(format!("LPUSH {q} job"), ":1");
        waiter.expect_all([&format!("[{q} job]"), "+OK", "+PONG"]);
    });
}

#[test]
fn a_disconnected_waiter_consumes_nothing() {
    on_each_placement(|server, [q, other]| {
        let mover = server.park(format!("BRPOPLPUSH {q} {other} 0"));
        let mut popper = server.park(format!("BLPOP {other} {q} 0"));
        popper.send(format!("LPUSH {other} never"));
        drop((mover, popper));
        server.wait_blocked(0);
        let mut client = server.connect();
        client.check(format!("LPUSH {q} job"), ":1");
        client.check_list(&q, "[job]");
        client.check_list(&other, "[]");
    });
}

#[test]
fn nothing_blocks_inside_a_script() {
    on_each_placement(|server, [a, b]| {
        let script = "return {redis.call('blpop', KEYS[1], KEYS[2], 0),
                              redis.call('brpoplpush', KEYS[1], KEYS[2], 0)}";
        let reply = server.connect().call_args(&["EVAL", script, "2", &a, &b]);
        assert_eq!(reply.to_string(), "[$-1 $-1]");
    });
}

#[test]
fn a_woken_move_breaks_watch_on_both_keys_and_a_parked_one_does_not() {
    on_each_placement(|server, [src, dst]| {
        let (mut watcher, mut client) = (server.connect(), server.connect());
        watcher.check(format!("WATCH {src} {dst}"), "+OK");
        let mut mover = server.park(format!("BRPOPLPUSH {src} {dst} 0"));
        watcher.check_exec(["PING"], "[+PONG]");

        watcher.check(format!("WATCH {dst}"), "+OK");
        client.check(format!("WATCH {src}"), "+OK");
        server.connect().check(format!("LPUSH {src} job"), ":1");
        watcher.check_exec(["PING"], "*-1");
        client.check_exec(["PING"], "*-1");
        mover.expect("job");
    });
}

#[test]
fn client_unblock_gives_the_waiter_exactly_one_reply() {
    on_each_placement(|server, [a, b]| {
        let (mut waiter, mut client) = (server.connect(), server.connect());
        let id = waiter.call("CLIENT ID").int();
        for command in [format!("BLPOP {a} {b} 0"), format!("BRPOPLPUSH {a} {b} 0")] {
            for (how, reply) in [
                ("", "*-1"),
                ("TIMEOUT", "*-1"),
                ("ERROR", "-UNBLOCKED client unblocked via CLIENT UNBLOCK"),
            ] {
                waiter.send(&command);
                server.wait_blocked(1);
                client.check(format!("CLIENT UNBLOCK {id} {how}"), ":1");
                client.check(format!("CLIENT UNBLOCK {id} {how}"), ":0");
                client.check(format!("LPUSH {a} job"), ":1");
                waiter.expect(reply);
                waiter.check(format!("LPOP {a}"), "job");
            }
        }
        client.check("CLIENT UNBLOCK 987654321", ":0");
    });
}

#[test]
fn the_idle_timeout_spares_parked_clients() {
    on_each_setup(|server| {
        let mut waiter = server.park("BLPOP q 0");
        let mut idle = server.connect();
        idle.check("CONFIG SET timeout 1", "+OK");
        idle.expect_closed();
        server.connect().check("LPUSH q job", ":1");
        waiter.expect("[q job]");
    });
}

#[test]
fn a_parked_clients_socket_has_a_keepalive_timer() {
    on_each_setup(|server| {
        let waiter = server.park("BLPOP q 0");
        let local = format!(":{:04X}", server.port());
        let remote = format!(":{:04X}", waiter.socket().local_addr().unwrap().port());
        wait_until("the kernel shows the timer", || {
            let sockets = std::fs::read_to_string("/proc/net/tcp").unwrap();
            sockets.lines().any(|line| {
                let fields: Vec<_> = line.split_whitespace().collect();
                let keepalive = fields[5].starts_with("02:");
                fields[1].ends_with(&local) && fields[2].ends_with(&remote) && keepalive
            })
        });
    });
}
