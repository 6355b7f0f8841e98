//! How `stream-node-max-entries` shapes a trim with `~`, and what the log makes of that.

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
        (0, "MAXLEN ~ 5", 1000),
        (i64::MAX, "MAXLEN ~ 5", 1000),
    ] {
        client.check(format!("CONFIG SET stream-node-max-entries {entries}"), "+OK");
        fill(&mut client, "x", 1200);
        client.check(format!("XTRIM x {trim}"), format!(":{removed}"));
        client.check("DEL x", ":1");
    }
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
