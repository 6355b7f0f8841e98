//! INFO's counters, SLOWLOG, MONITOR and SHUTDOWN.

use crate::harness::{Client, Setup, WRONGTYPE, on_each_setup, wait_until};

/// The next line of a monitor, without the time and the client's address.
fn monitored(monitor: &mut Client) -> String {
    monitor.read().to_string().split_once("] ").unwrap().1.into()
}

#[test]
fn calls_and_errors_are_counted_exactly_over_all_shards_until_reset() {
    on_each_setup(|server| {
        let mut client = server.connect();
        client.send_all((0..500).map(|n| format!("RPUSH q{} x", n % 50)));
        (0..500).for_each(|_| _ = client.read().int());
        client.check("GET q1", WRONGTYPE);
        client.call("GET");
        assert!(client.info("cmdstat_rpush").starts_with("calls=500,"));
        assert!(client.info("cmdstat_get").ends_with("rejected_calls=1,failed_calls=1"));
        assert_eq!(client.info("errorstat_WRONGTYPE"), "count=1");
        assert!(client.info("latency_percentiles_usec_rpush").contains(",p99.9="));

        client.check("CONFIG RESETSTAT", "+OK");
        let info = client.call("INFO all").text();
        assert!(!info.contains("rpush") && !info.contains("WRONGTYPE"), "{info}");
        assert_eq!(client.info("total_commands_processed"), "2");
    });
}

#[test]
fn reads_count_as_hits_or_misses_and_writes_as_neither() {
    on_each_setup(|server| {
        let mut client = server.connect();
        for command in ["RPUSH q a b", "RPOP q", "RPOP none", "LLEN q", "LPOS q a", "MGET x y z"] {
            client.call(command);
        }
        assert_eq!([client.info("keyspace_hits"), client.info("keyspace_misses")], ["2", "3"]);
    });
}

#[test]
fn the_peak_of_memory_outlasts_the_data() {
    let server = Setup::new().start();
    let mut client = server.connect();
    client.check("SETRANGE large 20000000 x", ":20000001");
    let used_bytes: u64 = client.info("used_memory").parse().unwrap();
    client.check("DEL large", ":1");
    assert!(client.info("used_memory_peak").parse::<u64>().unwrap() >= used_bytes);
    assert!(used_bytes > 20_000_000);
}

#[test]
fn a_woken_command_counts_once() {
    let server = Setup::new().start();
    let mut worker = server.park("BRPOPLPUSH q busy 0");
    server.connect().check("LPUSH q job", ":1");
    worker.expect("job");
    assert!(worker.info("cmdstat_brpoplpush").starts_with("calls=1,"));
    let histogram = worker.call("LATENCY HISTOGRAM brpoplpush").to_string();
    assert!(histogram.starts_with("[brpoplpush [calls :1 histogram_usec [:"), "{histogram}");
    assert!(histogram.ends_with(" :1]]]"), "{histogram}");
}

#[test]
fn info_counts_the_keys_of_every_shard_without_a_gather() {
    let server = Setup::new().start();
    let mut client = server.connect();
    client.check("SELECT 3", "+OK");
    for n in 0..40 {
        client.check(format!("SET k{n} v {}", if n < 10 { "EX 1000" } else { "" }), "+OK");
    }
    wait_until("every shard has counted", || {
        client.call("INFO keyspace").text().starts_with("# Keyspace\r\ndb3:keys=40,expires=10,")
    });
    let gathers = client.info("gathers");
    assert_eq!(client.info("gathers"), gathers);
}

#[test]
fn the_slow_log_shortens_commands_and_hides_passwords() {
    let server = Setup::new().args(["--slowlog-log-slower-than", "0"]).start();
    let mut client = server.connect();
    client.check("CLIENT SETNAME worker", "+OK");
    client.check("CONFIG SET slowlog-max-len 4 RequirePass sesame", "+OK");
    client.check("AUTH sesame", "+OK");
    client.call("HELLO 2 AUTH default sesame");
    client.call(format!("RPUSH {} {}", "q".repeat(130), "x ".repeat(40)));

    let log = client.call("SLOWLOG GET -1");
    let words = Vec::from_iter(log.items().iter().map(|entry| entry.items()[3].to_string()));
    let (key, rest) = ("q".repeat(128), "x ".repeat(29));
    assert_eq!(
        words,
        [
            &format!("[RPUSH {key}... (2 more bytes) {rest}... (11 more arguments)]"),
            "[HELLO 2 AUTH (redacted) (redacted)]",
            "[AUTH (redacted)]",
            "[CONFIG SET slowlog-max-len 4 RequirePass (redacted)]",
        ]
    );
    assert_eq!(log.items()[0].items()[5].text(), "worker");
    client.check("CONFIG SET slowlog-log-slower-than -1", "+OK");
    client.check("SLOWLOG RESET", "+OK");
    client.check("SLOWLOG LEN", ":0");
}

#[test]
fn a_monitor_sees_every_shard_but_no_password() {
    on_each_setup(|server| {
        let keys: [String; 4] = server.keys_apart();
        let (mut monitor, mut client) = (server.connect(), server.connect());
        monitor.check("MONITOR", "+OK");
        for key in &keys {
            client.call_args(&["RPUSH", key, "it's \"a\"\n\u{7}"]);
            assert_eq!(monitored(&mut monitor), format!(r#""RPUSH" "{key}" "it's \"a\"\n\a""#));
        }
        client.check("CONFIG SET requirepass sesame", "+OK");
        client.check("AUTH sesame", "+OK");
        assert_eq!(monitored(&mut monitor), r#""AUTH" "(redacted)""#);

        client.call("EVAL redis.call('ping') 0");
        assert!(monitored(&mut monitor).starts_with("\"EVAL\""));
        assert!(monitor.read().to_string().ends_with("[0 lua] \"ping\""));
        client.send("BLPOP empty 0");
        assert_eq!(monitored(&mut monitor), r#""BLPOP" "empty" "0""#);
    });
}

#[test]
fn shutdown_exits_without_a_reply() {
    on_each_setup(|server| {
        let mut client = server.connect();
        client.check("SHUTDOWN SAVE NOSAVE", "-ERR syntax error");
        client.send("SHUTDOWN");
        client.expect_closed();
        assert!(server.wait_exit().success());
    });
}
