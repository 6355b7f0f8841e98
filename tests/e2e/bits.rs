//! Bitmaps and HyperLogLogs. The differential test compares their replies with Redis's.

use crate::harness::{Setup, on_each_placement};

#[test]
fn bitop_and_pfmerge_join_keys_from_any_shards() {
    on_each_placement(|server, [first, second, result]| {
        let mut client = server.connect();
        client.check(format!("MSET {first} abc {second} C"), "+OK");
        client.check(format!("SET {result} old EX 1000"), "+OK");
        client.check(format!("BITOP OR {result} {first} {second}"), ":3");
        client.check_exec([format!("GET {result}"), format!("TTL {result}")], "[cbc :-1]");
        client.check(format!("DEL {first} {second}"), ":2");
        client.check(format!("BITOP NOT {result} {first}"), ":0");
        client.check(format!("EXISTS {result}"), ":0");

        client.check(format!("PFADD {first} a b c"), ":1");
        client.check(format!("PFADD {second} c d"), ":1");
        client.check(format!("PFMERGE {result} {first} {second}"), "+OK");
        client.check(format!("PFCOUNT {result}"), ":4");
    });
}

#[test]
fn a_counter_saturates_as_sidekiq_asks() {
    let server = Setup::new().start();
    let mut client = server.connect();
    client.check("BITFIELD h OVERFLOW SAT INCRBY u16 #0 10", "[:10]");
    client.check("BITFIELD h OVERFLOW SAT INCRBY u16 #1 70000", "[:65535]");
    client.check("BITFIELD_RO h GET u16 #0 GET u16 #1 GET u16 #2", "[:10 :65535 :0]");
    client.check("MODULE LIST", "[]");
}

#[test]
fn bad_arguments_are_refused_also_for_a_missing_key() {
    let server = Setup::new().start();
    let mut client = server.connect();
    client.check("BITCOUNT none a b", "-ERR value is not an integer or out of range");
    client.check("BITPOS none 1 0 1 WORD", "-ERR syntax error");
    let offset = "-ERR bit offset is not an integer or out of range";
    client.check(format!("BITFIELD none SET i64 #{} 1", 1u64 << 58), offset);
    client.check("EXISTS none", ":0");
}

#[test]
fn a_damaged_hyperloglog_is_refused_and_left_as_it_is() {
    let server = Setup::new().start();
    let mut client = server.connect();
    client.check("PFADD h a b c", ":1");
    client.call("APPEND h x").int();
    let before = client.call("GET h");
    for command in ["PFADD h d", "PFCOUNT h", "PFCOUNT h h", "PFMERGE h", "PFMERGE other h"] {
        client.check(command, "-INVALIDOBJ Corrupted HLL object detected");
    }
    assert_eq!(client.call("GET h"), before);
    client.check("EXISTS other", ":0");
}

#[test]
fn the_log_brings_back_the_same_bytes() {
    let mut server = Setup::new().args(["--appendonly", "yes"]).start();
    let mut client = server.connect();
    let many: Vec<_> = (0..3000).map(|n| n.to_string()).collect();
    client.check(format!("PFADD dense {}", many.join(" ")), ":1");
    client.check("PFADD sparse a b c", ":1");
    client.check("PFCOUNT sparse", ":3");
    client.check("PFMERGE merged dense sparse", "+OK");
    client.check("BITFIELD grown OVERFLOW FAIL SET u2 100 9", "[$-1]");
    client.check("SETBIT cleared 20 0", ":0");
    let read = "MGET dense sparse merged grown cleared";
    let before = client.call(read);
    server.restart();
    assert_eq!(server.connect().call(read), before);
}
