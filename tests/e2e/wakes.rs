//! Wakes that are hard to foresee, with the waiters' other keys on other shards.

use crate::harness::{Client, Server, WRONGTYPE, on_each_placement};

/// A client, once every borrowed key is back with its owner.
fn with_loans_returned(server: &Server) -> Client {
    let mut client = server.connect();
    client.call("DBSIZE");
    // Enough ordinary commands end the gather that DBSIZE began.
    client.send_all((0..1000).map(|_| "EXISTS none"));
    client.expect_all((0..1000).map(|_| ":0"));
    client
}

#[test]
fn a_change_that_adds_nothing_leaves_a_reader_of_several_streams_waiting() {
    on_each_placement(|server, [one, other]| {
        let mut client = server.connect();
        client.check(format!("XADD {one} 1-1 f v"), "1-1");
        client.check(format!("XADD {one} 1-2 f v"), "1-2");
        let mut reader = server.park(format!("XREAD BLOCK 0 STREAMS {one} {other} $ $"));
        let mut client = with_loans_returned(server);
        client.check(format!("EXPIRE {one} 1000"), ":1");
        client.check(format!("XDEL {one} 1-1"), ":1");
        client.check(format!("XADD {one} 1-3 f v"), "1-3");
        reader.expect(format!("[[{one} [[1-3 [f v]]]]]"));
    });
}

#[test]
fn a_transaction_that_spoils_the_first_destination_serves_the_second_waiter() {
    on_each_placement(|server, [q, far]| {
        let mut first = server.park(format!("BRPOPLPUSH {q} {{{q}}}near 0"));
        let mut second = server.park(format!("BRPOPLPUSH {q} {far} 0"));
        let mut client = with_loans_returned(server);
        client.check_exec([format!("SET {{{q}}}near x"), format!("LPUSH {q} job")], "[+OK :1]");
        first.expect(WRONGTYPE);
        second.expect("job");
    });
}

#[test]
fn a_waiter_that_feeds_its_own_source_completes_an_older_batch() {
    on_each_placement(|server, [q, other, dst]| {
        let mut batch = server.park(format!("BLMOVEM {q} {dst} LEFT RIGHT 0 EXACTLY 2 BULK"));
        let mut feeder = server.park(format!("BLMMOVE 0 2 {other} {q} {q} LEFT RIGHT"));
        let pushes = [format!("RPUSH {q} a"), format!("RPUSH {other} b")];
        server.connect().check_exec(pushes, "[:1 :1]");
        feeder.expect(format!("[{other} b]"));
        batch.expect("[a b]");
    });
}
