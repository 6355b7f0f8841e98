//! How the settings shape a trim with `~`, and what the log makes of that.

use crate::harness::{Client, Setup};

fn fill(client: &mut Client, key: &str, count: usize) {
    client.send_all((1..=count).map(|id| format!("XADD {key} {id} f v")));
    client.expect_all((1..=count).map(|id| format!("{id}-0")));
}

#[test]
fn a_rough_trim_removes_batches_of_the_configured_size() {
    let server = Setup::new().start();
    let mut client = server.connect();
    for (entries, trim, removed) in [
        (7, "MAXLEN ~ 1150", 49),
        (7, "MINID ~ 30", 28),
        (7, "MAXLEN ~ 0 LIMIT 20", 14),
        (2, "MAXLEN ~ 0", 200),
        (0, "MAXLEN ~ 5", 1053),
        (i64::MAX, "MAXLEN ~ 5", 1053),
    ] {
        client.check(format!("CONFIG SET stream-node-max-entries {entries}"), "+OK");
        fill(&mut client, "x", 1200);
        client.check(format!("XTRIM x {trim}"), format!(":{removed}"));
        client.check("DEL x", ":1");
    }
}

#[test]
fn a_rough_trim_removes_smaller_batches_of_larger_entries() {
    let server = Setup::new().start();
    let mut client = server.connect();
    for (max_bytes, value_bytes, left) in [(4096, 100, 33), (4096, 5000, 10), (0, 5000, 105)] {
        client.check(format!("CONFIG SET stream-node-max-bytes {max_bytes}"), "+OK");
        let value = "v".repeat(value_bytes);
        (1..=105).for_each(|id| drop(client.call(format!("XADD x MAXLEN ~ 10 {id} f {value}"))));
        client.check("XLEN x", format!(":{left}"));
        client.check("DEL x", ":1");
    }
}

/// The fixture is a log of format 1. `added` got 130 entries of 60 bytes with `MAXLEN ~ 10`.
/// `trimmed` got 250, and then `XDEL 7` and `XTRIM MINID ~ 180`.
#[test]
fn rough_trims_in_a_log_of_format_1_remove_whole_hundreds_as_they_did() {
    let mut server = Setup::new().args(["--appendonly", "yes"]).start();
    server.replace_data("format-1-trims");
    server.restart();
    let mut client = server.connect();
    client.check_exec(["XLEN added", "XLEN trimmed"], "[:30 :150]");
    client.check("XRANGE trimmed - + COUNT 1", "[[101-0 [f v]]]");
    client.check("XTRIM trimmed MAXLEN ~ 1", ":100");
}

#[test]
fn rough_trims_come_back_the_same_whatever_the_setting_is_at_recovery() {
    let setup = Setup::new().args(["--appendonly", "yes", "--stream-node-max-entries", "3"]);
    let mut server = setup.start();
    let (mut client, mut keys) = (server.connect(), Vec::new());
    for (entries, after_add, after_trim) in [(7, 216, 125), (100, 251, 151), (1000, 251, 251)] {
        let key = format!("x{entries}");
        client.check(format!("CONFIG SET stream-node-max-entries {entries}"), "+OK");
        fill(&mut client, &key, 250);
        client.call(format!("XADD {key} NOMKSTREAM MINID ~ 41 * a b c d")).text();
        client.check(format!("XLEN {key}"), format!(":{after_add}"));
        client.call(format!("XTRIM {key} MAXLEN ~ 120")).int();
        client.check(format!("XLEN {key}"), format!(":{after_trim}"));
        keys.push(key);
    }
    let read = |client: &mut Client| -> Vec<String> {
        keys.iter().map(|key| client.call(format!("XRANGE {key} - +")).to_string()).collect()
    };
    let before = read(&mut client);
    server.restart();
    assert_eq!(read(&mut server.connect()), before);
}
