//! Consumer groups: what ends a blocked read, and what a crash keeps.

use crate::harness::{Client, Setup, WRONGTYPE, on_each_placement, on_each_setup, wait_until};

fn no_group(key: &str) -> String {
    format!("-NOGROUP No such key '{key}' or consumer group 'g' in XREADGROUP with GROUP option")
}

#[test]
fn each_entry_goes_to_the_oldest_waiting_consumer_of_each_group() {
    on_each_placement(|server, [one, other]| {
        let mut client = server.connect();
        for (key, group) in [(&one, "g"), (&other, "g"), (&one, "h"), (&other, "h")] {
            client.check(format!("XGROUP CREATE {key} {group} $ MKSTREAM"), "+OK");
        }
        let [mut first, mut second, mut third] = ["g a", "g b", "h a"].map(|reader| {
            server.park(format!("XREADGROUP GROUP {reader} BLOCK 0 STREAMS {one} {other} > >"))
        });
        client.send_all([format!("XADD {other} 1 f v"), format!("XPENDING {other} g")]);
        client.expect_all(["1-0", "[:1 1-0 1-0 [[a 1]]]"]);
        first.expect(format!("[[{other} [[1-0 [f v]]]]]"));
        third.expect(format!("[[{other} [[1-0 [f v]]]]]"));
        client.check(format!("XADD {one} 2 f w"), "2-0");
        second.expect(format!("[[{one} [[2-0 [f w]]]]]"));
    });
}

#[test]
fn a_blocked_reader_fails_when_its_stream_or_its_group_goes() {
    on_each_placement(|server, [key, other, spare]| {
        let mut client = server.connect();
        let gone = no_group(&key);
        for (commands, error) in [
            (format!("DEL {key}"), &*gone),
            (format!("XGROUP DESTROY {key} g"), &gone),
            (format!("RENAME {key} {spare}"), &gone),
            (format!("XADD {spare} * f v, RENAME {spare} {key}"), &gone),
            (format!("MOVE {key} 1"), &gone),
            (format!("PEXPIRE {key} 0"), &gone),
            (format!("PEXPIRE {key} 5"), &gone),
            (format!("EVAL redis.call('DEL',ARGV[1]) 0 {key}"), &gone),
            ("FLUSHDB".into(), &gone),
            ("SWAPDB 0 1".into(), &gone),
            (format!("SET {key} text"), WRONGTYPE),
            (format!("MULTI, DEL {key}, LPUSH {key} job, EXEC"), WRONGTYPE),
        ] {
            client.check("FLUSHALL", "+OK");
            client.check(format!("XGROUP CREATE {key} g $ MKSTREAM"), "+OK");
            client.check(format!("XGROUP CREATE {other} g $ MKSTREAM"), "+OK");
            let readers = [format!("{key} >"), format!("{key} {other} > >")].map(|streams| {
                server.park(format!("XREADGROUP GROUP g c BLOCK 0 STREAMS {streams}"))
            });
            commands.split(", ").for_each(|command| drop(client.call(command)));
            for mut reader in readers {
                assert_eq!(reader.read().to_string(), error, "after {commands}");
            }
        }
    });
}

#[test]
fn readers_go_on_waiting_if_what_they_need_is_still_there() {
    on_each_setup(|server| {
        let mut client = server.connect();
        client.check("XGROUP CREATE s g $ MKSTREAM", "+OK");
        client.check("XGROUP CREATE s h $", "+OK");
        let mut in_group = server.park("XREADGROUP GROUP g c BLOCK 0 STREAMS s >");
        let mut alone = server.park("XREAD BLOCK 0 STREAMS s $");
        client.check("XGROUP DESTROY s h", ":1");
        client.check_exec(["DEL s", "XGROUP CREATE s g $ MKSTREAM"], "[:1 +OK]");
        client.check("XADD s 1 f v", "1-0");
        in_group.expect("[[s [[1-0 [f v]]]]]");
        alone.expect("[[s [[1-0 [f v]]]]]");
    });
}

#[test]
fn info_counts_the_keys_that_have_waiters_and_those_that_have_group_readers() {
    on_each_placement(|server, [stream, missing]| {
        let mut client = server.connect();
        let wait_for_counts = |client: &mut Client, expected: [&str; 2]| {
            let fields = ["total_blocking_keys", "total_blocking_keys_on_nokey"];
            wait_until("the keys are counted", || fields.map(|it| client.info(it)) == expected);
        };
        client.check(format!("XGROUP CREATE {stream} g $ MKSTREAM"), "+OK");
        let _reader = server.park(format!("XREADGROUP GROUP g c BLOCK 0 STREAMS {stream} >"));
        wait_for_counts(&mut client, ["1", "1"]);
        let other = server.park(format!("XREAD BLOCK 0 STREAMS {missing} {stream} $ $"));
        wait_for_counts(&mut client, ["2", "1"]);
        client.check(format!("DEL {stream}"), ":1");
        wait_for_counts(&mut client, ["2", "0"]);
        drop(other);
        wait_for_counts(&mut client, ["0", "0"]);
    });
}

#[test]
fn a_read_delivers_nothing_unless_every_stream_has_the_group() {
    on_each_placement(|server, [one, other]| {
        let mut client = server.connect();
        client.check(format!("XADD {one} 1 f v"), "1-0");
        client.check(format!("XGROUP CREATE {one} g 0"), "+OK");
        client.check(format!("XREADGROUP GROUP g c STREAMS {one} {other} > >"), no_group(&other));
        client.check(format!("XINFO CONSUMERS {one} g"), "[]");
    });
}

#[test]
fn changes_to_a_group_break_no_watch() {
    let server = Setup::new().start();
    let (mut client, mut watcher) = (server.connect(), server.connect());
    client.check("XADD s 1 f v", "1-0");
    watcher.check("WATCH s", "+OK");
    client.check("XGROUP CREATE s g 0", "+OK");
    client.check("XREADGROUP GROUP g c STREAMS s >", "[[s [[1-0 [f v]]]]]");
    client.check("XCLAIM s g d 0 1 JUSTID", "[1-0]");
    client.check("XACK s g 1", ":1");
    watcher.check_exec(["XLEN s"], "[:1]");
}

#[test]
fn a_claim_takes_only_what_has_been_idle_and_drops_what_has_been_deleted() {
    let server = Setup::new().start();
    let mut client = server.connect();
    (1..=3).for_each(|id| client.check(format!("XADD s {id} f v"), format!("{id}-0")));
    client.check("XGROUP CREATE s g 0", "+OK");
    client.call("XREADGROUP GROUP g dead STREAMS s >").items();
    client.check("XCLAIM s g dead 0 2 IDLE 7200000 JUSTID", "[2-0]");
    client.check("XDEL s 3", ":1");
    client.check("XCLAIM s g heir 3600000 1", "[]");
    client.check("XAUTOCLAIM s g heir 3600000 -", "[0-0 [[2-0 [f v]]] [3-0]]");
    client.check("XPENDING s g", "[:2 1-0 2-0 [[dead 1] [heir 1]]]");
    client.check("XPENDING s g IDLE 3600000 - + 10", "[]");
}

fn use_every_command(client: &mut Client, key: &str) {
    let commands = "XGROUP CREATE @ g $ MKSTREAM, XADD @ * f 1, XADD @ * f 2, XADD @ * f 3, \
        XGROUP CREATE @ gone 0, XGROUP DESTROY @ gone, XGROUP CREATE @ late 0 ENTRIESREAD 0, \
        XREADGROUP GROUP late skims COUNT 1 NOACK STREAMS @ >, XREADGROUP GROUP g a STREAMS @ >, \
        XREADGROUP GROUP g a COUNT 1 STREAMS @ 0, XAUTOCLAIM @ g b 0 - COUNT 2, \
        XADD @ 9000000000000 f 4, XADD @ 9000000000001 f 5, XREADGROUP GROUP g c STREAMS @ >, \
        XACK @ g 9000000000000, XCLAIM @ late d 0 9000000000001 FORCE IDLE 500 RETRYCOUNT 7, \
        XGROUP CREATECONSUMER @ g idle, XGROUP CREATECONSUMER @ g x, XGROUP DELCONSUMER @ g x, \
        XGROUP SETID @ late 5 ENTRIESREAD 1, XREADGROUP GROUP g patient BLOCK 1 STREAMS @ >";
    for command in commands.replace('@', key).split(", ") {
        let reply = client.call(command).to_string();
        assert!(!reply.starts_with('-'), "{command} gave {reply}");
    }
}

#[test]
fn groups_come_back_the_same_from_a_checkpoint_and_from_the_log() {
    let mut server = Setup::new().args(["--appendonly", "yes"]).start();
    let mut client = server.connect();
    use_every_command(&mut client, "saved");
    client.check("SAVE", "+OK");
    use_every_command(&mut client, "logged");
    let mut woken = server.park("XREADGROUP GROUP g woken BLOCK 0 STREAMS saved logged > >");
    client.check("XADD logged 9000000000002 f 6", "9000000000002-0");
    woken.expect("[[logged [[9000000000002-0 [f 6]]]]]");
    let reads = ["XINFO STREAM saved FULL", "XINFO STREAM logged FULL"];
    let before = client.exec(reads);
    server.restart();
    assert_eq!(server.connect().exec(reads), before);
}
