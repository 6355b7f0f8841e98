//! The `databases` setting.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use tempfile::TempDir;

use crate::harness::{Setup, wait_until};

const OUT_OF_RANGE: &str = "-ERR DB index is out of range";

#[test]
fn there_are_as_many_databases_as_are_asked_for() {
    for count in [2, 32, 10_000] {
        let server = Setup::new().args(["--databases", &count.to_string()]).start();
        let (mut client, last) = (server.connect(), count - 1);
        client.check("CONFIG GET databases", format!("[databases {count}]"));
        client.check("SET k v", "+OK");
        for refused in ["SELECT", "MOVE k", "COPY k k DB", "SWAPDB 0"] {
            client.check(format!("{refused} {count}"), OUT_OF_RANGE);
        }
        client.check(format!("SWAPDB {last} 0"), "+OK");
        client.check(format!("SELECT {last}"), "+OK");
        client.check("SET brief v PX 1", "+OK");
        wait_until("the key expires unasked", || {
            let info = client.call("INFO keyspace").to_string();
            info.contains(&format!("db{last}:keys=1,expires=0"))
        });
        client.check("FLUSHALL", "+OK");
        client.check("DBSIZE", ":0");
    }
}

fn contents(dir: &Path) -> BTreeMap<String, Vec<u8>> {
    let paths = fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path());
    paths.map(|path| (path.display().to_string(), fs::read(path).unwrap())).collect()
}

#[test]
fn a_start_with_fewer_databases_than_the_data_uses_is_refused_and_changes_nothing() {
    let dir = TempDir::new().unwrap();
    let with = |count| {
        let dir = dir.path().to_str().unwrap();
        Setup::new().args(["--appendonly", "yes", "--dir", dir, "--databases", count])
    };
    for last in ["PING", "SAVE"] {
        let mut server = with("32").start();
        let mut client = server.connect();
        client.check("SET k v", "+OK");
        client.check("COPY k k DB 20 REPLACE", ":1");
        client.call(last);
        assert!(server.terminate().success());
        let before = contents(dir.path());
        let mut refused = with("20").spawn();
        assert_eq!(refused.wait_exit().code(), Some(1));
        assert!(refused.output().contains("--databases 21"), "{}", refused.output());
        assert!(contents(dir.path()) == before);
    }
    let mut server = with("21").start();
    let mut client = server.connect();
    client.check("SELECT 20", "+OK");
    client.check("GETDEL k", "v");
    assert!(server.terminate().success());
    with("1").start().connect().check("GET k", "v");
}
