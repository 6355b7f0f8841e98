//! The fields of INFO that describe the machine, the memory and the clients.

use std::fs;
use std::io::Write;

use crate::harness::{Client, Setup, wait_until};

fn number(client: &mut Client, field: &str) -> u64 {
    client.info(field).parse().unwrap()
}

#[test]
fn the_machine_and_the_process_are_described() {
    let server = Setup::new().start();
    let mut client = server.connect();
    let meminfo = fs::read_to_string("/proc/meminfo").unwrap();
    let total_kb: u64 = meminfo.split_whitespace().nth(1).unwrap().parse().unwrap();
    assert_eq!(number(&mut client, "total_system_memory"), total_kb * 1024);
    let program = fs::canonicalize(env!("CARGO_BIN_EXE_shuntd")).unwrap();
    assert_eq!(client.info("executable"), program.to_str().unwrap());
    assert!(client.info("mem_allocator").starts_with("jemalloc-5."));
    let info = client.call("INFO everything").text();
    let mut names = Vec::from_iter(info.lines().filter_map(|line| Some(line.split_once(':')?.0)));
    names.sort_unstable();
    assert_eq!(names.windows(2).find(|pair| pair[0] == pair[1]), None);
}

#[test]
fn data_shows_in_the_dataset_and_the_allocator_until_it_is_freed() {
    let server = Setup::new().start();
    let mut client = server.connect();
    client.check("SETRANGE big 29999999 x", ":30000000");
    wait_until("the dataset has it", || number(&mut client, "used_memory_dataset") > 29_000_000);
    assert!(number(&mut client, "allocator_allocated") > 30_000_000);
    client.check("FLUSHALL", "+OK");
    wait_until("it is freed", || number(&mut client, "used_memory_dataset") < 10_000_000);
    wait_until("that is counted", || number(&mut client, "lazyfreed_objects") > 0);
}

#[test]
fn avg_ttl_is_the_mean_of_what_the_expiring_keys_have_left() {
    const HOUR_MS: u64 = 3_600_000;
    let server = Setup::new().start();
    let (mut client, [a, b, c, d]) = (server.connect(), server.keys_apart());
    let expect_hours = |client: &mut Client, hours: u64| {
        wait_until(&format!("avg_ttl is {hours} hours"), || {
            let ttl_ms: u64 = client.info("db0").rsplit_once('=').unwrap().1.parse().unwrap();
            ((hours * HOUR_MS).saturating_sub(HOUR_MS / 10)..=hours * HOUR_MS + 10)
                .contains(&ttl_ms)
        });
    };
    client.check(format!("MSET {a} v {b} v {c} v {d} v"), "+OK");
    client.wait_for("INFO keyspace", "# Keyspace\r\ndb0:keys=4,expires=0,avg_ttl=0\r\n");
    for (key, hours) in [(&a, 1), (&b, 2), (&c, 6)] {
        client.check(format!("PEXPIRE {key} {}", hours * HOUR_MS), ":1");
    }
    expect_hours(&mut client, 3);
    client.check(format!("RENAME {c} {a}"), "+OK");
    expect_hours(&mut client, 4);
    client.check(format!("DEL {d} {a}"), ":2");
    expect_hours(&mut client, 2);
}

#[test]
fn clients_that_are_closed_at_a_limit_are_counted() {
    let limits =
        ["--client-query-buffer-limit", "1mb", "--client-output-buffer-limit", "pubsub 1kb 0 0"];
    let server = Setup::new().args(limits).start();
    let (mut client, mut subscriber) = (server.connect(), server.connect());
    subscriber.check("SUBSCRIBE news", "[subscribe news :1]");
    client.call_args(&["PUBLISH", "news", &"x".repeat(2000)]);
    let parked = server.park("BLPOP never 0");
    // The server may close the connection before all of it is written.
    parked.socket().write_all(&vec![b'x'; 2 << 20]).ok();
    for kind in ["query", "output"] {
        let field = format!("client_{kind}_buffer_limit_disconnections");
        wait_until(&field, || number(&mut client, &field) == 1);
    }
}

#[test]
fn clients_are_counted_by_what_they_do() {
    let server = Setup::new().start();
    let [mut client, mut subscriber, mut watcher] = [(); 3].map(|()| server.connect());
    subscriber.check("SUBSCRIBE news", "[subscribe news :1]");
    watcher.check("WATCH a b", "+OK");
    client.call("AUTH nobody wrong");
    let _parked = ["BLPOP never 0", "BLPOP never 9000"].map(|command| server.park(command));
    for (field, count) in [
        ("pubsub_clients", 1),
        ("watching_clients", 1),
        ("acl_access_denied_auth", 1),
        ("blocked_clients", 2),
        ("clients_in_timeout_table", 1),
    ] {
        wait_until(field, || number(&mut client, field) == count);
    }
    watcher.check("UNWATCH", "+OK");
    assert_eq!(number(&mut client, "watching_clients"), 0);
    wait_until("traffic shows", || client.info("instantaneous_output_kbps") != "0.00");
}

#[test]
fn cached_scripts_count_until_they_are_flushed() {
    let server = Setup::new().start();
    let mut client = server.connect();
    client.call_args(&["SCRIPT", "LOAD", &format!("return 1 --{}", "x".repeat(50_000))]);
    assert!((50_000..51_000).contains(&number(&mut client, "used_memory_scripts")));
    client.check("SCRIPT FLUSH", "+OK");
    assert_eq!(number(&mut client, "used_memory_scripts"), 0);
}
