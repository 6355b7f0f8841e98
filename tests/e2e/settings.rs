//! The configuration file, the flags and CONFIG.

use std::fs;

use tempfile::TempDir;

use crate::harness::{Server, Setup};

fn with_file(text: &str) -> (TempDir, Setup) {
    let home = TempDir::new().unwrap();
    let path = home.path().join("redis.conf");
    fs::write(&path, text.replace("HOME", home.path().to_str().unwrap())).unwrap();
    (home, Setup::new().args([path]))
}

#[track_caller]
fn expect_refusal(mut server: Server, reason: &str) {
    assert_eq!(server.wait_exit().code(), Some(1));
    assert!(server.output().contains(reason), "{}", server.output());
}

#[test]
fn a_file_saved_on_windows_is_read_and_flags_override_it() {
    let text = "\u{feff}# ours\r\nMaxMemory 1GB\r\ntimeout '70'\r\nmaxclients 50\r\nhz 20\r\n\
                daemonize yes\r\ninclude HOME/more.conf\r\n";
    let (home, setup) = with_file(text);
    fs::write(home.path().join("more.conf"), "slowlog-max-len 3").unwrap();
    let server = setup.args(["--maxclients", "60"]).start();
    server.connect().check(
        "CONFIG GET maxmemory timeout maxclients slowlog-max-len",
        "[maxmemory 1073741824 timeout 70 maxclients 60 slowlog-max-len 3]",
    );
    assert_eq!(server.output().matches("no effect in shuntd: daemonize, hz").count(), 1);
}

#[test]
fn a_line_that_cannot_be_honoured_stops_start_up_and_is_named() {
    for (line, reason) in [
        ("rdma-port 6380", "line 2: rdma-port: shuntd has no RDMA"),
        (
            "maxmemory-policy allkeys-lru\nmaxmemory 1gb",
            "line 2: maxmemory-policy: shuntd never evicts",
        ),
        ("include HOME/absent.conf", "line 2: cannot read"),
        ("include HOME/redis.conf", "files include each other"),
        ("logfile HOME/absent/log", "--logfile ''"),
    ] {
        let (_home, setup) = with_file(&format!("timeout 0\n{line}\n"));
        expect_refusal(setup.spawn(), reason);
    }
}

#[test]
fn a_redis_dump_in_the_directory_is_named_and_left_alone() {
    let home = TempDir::new().unwrap();
    let dump = home.path().join("dump.rdb");
    fs::write(&dump, "REDIS0010").unwrap();
    let output = Setup::new().args(["--dir", home.path().to_str().unwrap()]).start().output();
    assert!(output.contains(dump.to_str().unwrap()) && output.contains("shuntd import"));
    assert_eq!(fs::read(dump).unwrap(), b"REDIS0010");
}

#[test]
fn reports_go_to_the_logfile_at_the_level_that_is_set() {
    let (home, setup) = with_file("logfile HOME/log\nloglevel warning");
    let mut server = setup.start();
    server.connect().check("CONFIG SET loglevel notice", "+OK");
    assert!(server.terminate().success());
    let log = fs::read_to_string(home.path().join("log")).unwrap();
    assert!(log.contains("stopped") && !log.contains("listening"), "{log}");
    assert_eq!(server.output(), "");
}

#[test]
fn config_set_changes_all_its_settings_or_none() {
    let server = Setup::new().start();
    let mut client = server.connect();
    client.check("CONFIG SET timeout 500 LUA-TIME-LIMIT 9 list-max-ziplist-size 5", "+OK");
    client.check(
        "CONFIG SET timeout 600 maxmemory lots",
        "-ERR CONFIG SET failed (possibly related to argument 'maxmemory') - argument must be a \
         memory value",
    );
    server.connect().check(
        "CONFIG GET timeout busy-* list-max-listpack-size time*",
        "[timeout 500 busy-reply-threshold 9 list-max-listpack-size 5]",
    );
}

#[test]
fn config_set_refuses_paths_and_what_would_be_a_false_promise() {
    let server = Setup::new().start();
    let mut client = server.connect();
    for (name, value) in [
        ("dir", "/tmp"),
        ("logfile", "x"),
        ("dbfilename", "x"),
        ("requirepass-file", "x"),
        ("appendonly", "yes"),
        ("save", "60 1"),
        ("notify-keyspace-events", "KEA"),
        ("maxmemory-policy", "allkeys-lru"),
    ] {
        let reply = client.call_args(&["CONFIG", "SET", name, value]).to_string();
        assert!(reply.starts_with("-ERR CONFIG SET failed"), "{name}: {reply}");
    }
    client.check("CONFIG SET appendonly no maxmemory-policy noeviction", "+OK");
}
