//! `rename-command`.

use crate::harness::{Client, Setup};

const LONG: &str = "b840fc02d524045429941cc15f59e41cb7be6c52";

fn renaming(pairs: &[(&str, &str)]) -> Setup {
    Setup::new().args(pairs.iter().flat_map(|(old, new)| ["--rename-command", old, new]))
}

#[track_caller]
fn check_unknown(client: &mut Client, name: &str) {
    client.check(name, format!("-ERR unknown command '{name}', with args beginning with: "));
}

#[test]
fn a_command_that_is_turned_off_is_unknown_everywhere() {
    let server = renaming(&[("FLUSHALL", ""), ("CONFIG", "")]).start();
    let mut client = server.connect();
    client.check("SET k v", "+OK");
    check_unknown(&mut client, "FLUSHALL");
    check_unknown(&mut client, "config");
    client.check("MULTI", "+OK");
    check_unknown(&mut client, "flushall");
    client.check("EXEC", "-EXECABORT Transaction discarded because of previous errors.");
    let reply = client.call_args(&["EVAL", "return redis.call('flushall')", "0"]).to_string();
    assert!(reply.contains("Unknown Redis command"), "{reply}");
    assert!(client.call("COMMAND INFO flushall config|get").items().iter().all(|it| it.is_nil()));
    client.check("COMMAND LIST FILTERBY PATTERN flush*", "[flushdb]");
    client.check("GET k", "v");
}

#[test]
fn a_renamed_command_answers_only_to_its_new_name() {
    let swap = [("GET", "x"), ("STRLEN", "GET"), ("X", "STRLEN")];
    let others = [("CONFIG", LONG), ("DBSIZE", "Size"), ("EVAL", "run"), ("SUBSCRIBE", "follow")];
    let server = renaming(&[&swap[..], &others].concat()).start();
    let mut client = server.connect();
    client.check("SET k value", "+OK");
    client.check("STRLEN k", "value");
    client.check("GET k", ":5");
    client.check("SIZE", ":1");
    check_unknown(&mut client, "DBSIZE");
    client.check(format!("{LONG} GET timeout"), "[timeout 0]");
    assert!(client.call(format!("{LONG} HELP")).to_string().contains("CONFIG <subcommand>"));
    check_unknown(&mut client, "CONFIG");
    assert_eq!(client.call_args(&["RUN", "return redis.call('size')", "0"]).int(), 1);
    assert_eq!(client.exec(["size"]).to_string(), "[:1]");
    assert_eq!(client.call("COMMAND INFO size").items()[0].items()[0].text(), "dbsize");
    client.check("FOLLOW news", "[subscribe news :1]");
}

#[test]
fn the_log_wakes_and_leases_use_the_real_names() {
    let pairs = [("LPUSH", "put"), ("BRPOPLPUSH", "take"), ("FLUSHALL", "wipe"), ("DEL", "")];
    let logged = ["--appendonly", "yes", "--queue", "jobs LEASE 1"];
    let mut server = renaming(&pairs).args(logged).start();
    let mut client = server.connect();
    client.check("SET gone v", "+OK");
    client.check("WIPE", "+OK");
    client.check("SET brief v PX 1", "+OK");
    client.wait_for("EXISTS brief", ":0");
    let mut worker = server.park("TAKE jobs busy 0");
    client.check("PUT jobs a", ":1");
    worker.expect("a");
    client.wait_for("LLEN jobs", ":1");
    for setup in [renaming(&[("LPUSH", ""), ("FLUSHALL", "put")]), Setup::new()] {
        server.setup = setup.args(logged);
        server.restart();
        server.connect().check("KEYS *", "[jobs]");
    }
}

#[test]
fn a_renamed_auth_still_hides_its_password() {
    let server = renaming(&[("AUTH", "login")]).args(["--slowlog-log-slower-than", "0"]).start();
    let mut client = server.connect();
    client.call("LOGIN secret");
    let log = client.call("SLOWLOG GET").to_string();
    assert!(log.contains("(redacted)") && !log.contains("secret"), "{log}");
}

#[test]
fn a_name_that_is_taken_is_refused_and_a_missing_command_is_named() {
    let mut server = renaming(&[("FLUSHALL", "get")]).spawn();
    assert_eq!(server.wait_exit().code(), Some(1));
    assert!(server.output().contains("the new name of 'flushall' is taken"));
    assert!(renaming(&[("FLUSHAL", "")]).start().output().contains("no command 'flushal'"));
}
