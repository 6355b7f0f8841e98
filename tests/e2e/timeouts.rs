//! The timeout argument of the blocking commands, and which nil each case gives.

use std::time::{Duration, Instant};

use crate::harness::{Setup, encode, on_each_placement, on_each_setup};

fn blocking_commands<'a>(a: &'a str, b: &'a str, timeout: &'a str) -> [Vec<&'a str>; 5] {
    [
        vec!["BLPOP", a, b, timeout],
        vec!["BRPOP", a, timeout],
        vec!["BLMPOP", timeout, "2", a, b, "LEFT"],
        vec!["BRPOPLPUSH", a, b, timeout],
        vec!["BLMOVE", a, b, "LEFT", "RIGHT", timeout],
    ]
}

#[test]
fn a_bad_timeout_is_refused_even_when_data_is_ready() {
    on_each_placement(|server, [a, b]| {
        let mut client = server.connect();
        client.check(format!("RPUSH {a} job"), ":1");
        for (timeout, error) in [
            ("abc", "-ERR timeout is not a float or out of range"),
            ("", "-ERR timeout is not a float or out of range"),
            ("nan", "-ERR timeout is not a float or out of range"),
            ("-1", "-ERR timeout is negative"),
            ("9223372036854775", "-ERR timeout is out of range"),
            ("1e100", "-ERR timeout is out of range"),
        ] {
            for command in blocking_commands(&a, &b, timeout) {
                assert_eq!(client.call_args(&command).to_string(), error, "{command:?}");
            }
        }
        client.check_list(&a, "[job]");
    });
}

#[test]
fn a_timeout_below_a_millisecond_rounds_up_and_gives_the_nil_array() {
    on_each_placement(|server, [a, b]| {
        let mut client = server.connect();
        for command in blocking_commands(&a, &b, "0.0001") {
            assert_eq!(client.call_args(&command).to_string(), "*-1", "{command:?}");
        }
        client.check(format!("RPUSH {a} job"), ":1");
        client.check_list(&a, "[job]");
        server.wait_blocked(0);
    });
}

#[test]
fn a_timeout_is_not_early_and_zero_outlasts_it() {
    on_each_placement(|server, [a, b]| {
        let mut patient = server.park(format!("BRPOPLPUSH {a} {b} 0"));
        let mut client = server.connect();
        let start = Instant::now();
        client.check(format!("BRPOPLPUSH {a} {b} 0.101"), "*-1");
        // The server's clock counts whole milliseconds.
        assert!(start.elapsed() >= Duration::from_millis(100));
        client.check(format!("LPUSH {a} job"), ":1");
        patient.expect("job");
    });
}

#[test]
fn the_deadline_of_a_served_waiter_does_not_end_its_next_wait() {
    on_each_placement(|server, [a, b]| {
        let (mut waiter, mut client) = (server.connect(), server.connect());
        waiter.send_all([format!("BLPOP {a} 0.2"), format!("BLPOP {b} 0")]);
        server.wait_blocked(1);
        client.check(format!("LPUSH {a} first"), ":1");
        waiter.read();
        client.check("BLPOP pause 0.25", "*-1");
        client.check(format!("LPUSH {b} second"), ":1");
        waiter.expect(format!("[{b} second]"));
    });
}

#[test]
fn inside_multi_moves_give_the_nil_string_and_pops_the_nil_array() {
    on_each_placement(|server, [a, b]| {
        let commands = blocking_commands(&a, &b, "0").map(|words| words.join(" "));
        let mut client = server.connect();
        client.check_exec(&commands, "[*-1 *-1 *-1 $-1 $-1]");
        client.call("HELLO 3");
        client.check_exec(&commands, "[_ _ _ _ _]");
    });
}

#[test]
fn the_nil_of_a_pop_depends_on_its_count() {
    on_each_setup(|server| {
        let mut client = server.connect();
        for pop in ["LPOP", "RPOP"] {
            client.check(format!("{pop} missing"), "$-1");
            client.check(format!("{pop} missing 1"), "*-1");
            client.call("RPUSH q a");
            client.check(format!("{pop} q 0"), "[]");
        }
    });
}

#[test]
fn resp3_has_one_nil() {
    on_each_placement(|server, [a, b]| {
        let mut client = server.connect();
        client.call("HELLO 3");
        for command in blocking_commands(&a, &b, "0.001") {
            assert_eq!(client.call_args(&command).to_string(), "_", "{command:?}");
        }
        client.check(format!("RPOPLPUSH {a} {b}"), "_");
        client.check(format!("LPOP {a}"), "_");
        client.check(format!("LPOP {a} 1"), "_");
    });
}

#[test]
fn a_command_behind_a_slow_script_runs_at_a_later_time() {
    let server = Setup::new().shards(1).start();
    let mut client = server.connect();
    let slow = "for i = 1, 5e6 do end";
    let time = encode(&["TIME"]);
    client.send_raw([&time[..], &encode(&["EVAL", slow, "0"]), &time].concat());
    let [before, _, after] = [(); 3].map(|()| client.read().to_string());
    assert_ne!(before, after);
}
