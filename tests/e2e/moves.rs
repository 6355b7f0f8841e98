//! Moves of several elements, and from several sources.

use crate::harness::{WRONGTYPE, on_each_placement, on_each_setup};

#[test]
fn a_batch_is_answered_in_the_order_it_has_at_the_destination() {
    on_each_placement(|server, [src, dst]| {
        let mut client = server.connect();
        for (options, moved, after) in [
            ("LEFT LEFT", "[a]", "[a x]"),
            ("LEFT LEFT COUNT 2 OBO", "[b a]", "[b a x]"),
            ("LEFT LEFT COUNT 2 BULK", "[a b]", "[a b x]"),
            ("LEFT RIGHT COUNT 2 OBO", "[a b]", "[x a b]"),
            ("LEFT RIGHT COUNT 9 BULK", "[a b c]", "[x a b c]"),
            ("RIGHT LEFT EXACTLY 2 OBO", "[b c]", "[b c x]"),
            ("RIGHT LEFT EXACTLY 2 BULK", "[b c]", "[b c x]"),
            ("RIGHT RIGHT EXACTLY 3 OBO", "[c b a]", "[x c b a]"),
            ("RIGHT RIGHT COUNT 2 BULK", "[b c]", "[x b c]"),
            ("RIGHT LEFT EXACTLY 4 BULK", "*-1", "[x]"),
        ] {
            client.call(format!("DEL {src} {dst}"));
            client.check(format!("RPUSH {src} a b c"), ":3");
            client.check(format!("RPUSH {dst} x"), ":1");
            client.check(format!("LMOVEM {src} {dst} {options}"), moved);
            client.check_list(&dst, after);
        }
    });
}

#[test]
fn a_batch_onto_its_own_list_rotates_it_and_keeps_its_expiry() {
    on_each_setup(|server| {
        let mut client = server.connect();
        client.check("RPUSH q a b c", ":3");
        client.check("EXPIRE q 1000", ":1");
        client.check("LMOVEM q q LEFT RIGHT COUNT 2 BULK", "[a b]");
        client.check("LMOVEM q q LEFT LEFT COUNT 9 OBO", "[b a c]");
        client.check_list("q", "[b a c]");
        client.check("PERSIST q", ":1");
    });
}

#[test]
fn an_exact_waiter_wakes_when_the_list_has_grown_and_holds_nobody_up() {
    on_each_placement(|server, [src, dst]| {
        let mut client = server.connect();
        let mut exact = server.park(format!("BLMOVEM {src} {dst} LEFT RIGHT 0 EXACTLY 3 BULK"));
        let mut single = server.park(format!("BLPOP {src} 0"));
        client.check(format!("RPUSH {src} a b"), ":2");
        single.expect(format!("[{src} a]"));
        client.check(format!("RPUSH {src} c"), ":2");
        client.check(format!("LINSERT {src} AFTER c d"), ":3");
        exact.expect("[b c d]");
        client.check(format!("BLMOVEM {dst} {src} LEFT LEFT 0.01 EXACTLY 4 OBO"), "*-1");
    });
}

#[test]
fn several_sources_are_tried_from_left_to_right() {
    on_each_placement(|server, [high, low, dst]| {
        let mut client = server.connect();
        let lmmove = format!("LMMOVE 2 {high} {low} {dst} RIGHT LEFT");
        client.check(&lmmove, "*-1");
        let mut worker = server.park(format!("BLMMOVE 0 2 {high} {low} {dst} RIGHT LEFT"));
        client.check(format!("LPUSH {low} a b"), ":2");
        worker.expect(format!("[{low} a]"));
        client.check(format!("LPUSH {high} c"), ":1");
        client.check(&lmmove, format!("[{high} c]"));
        client.check_list(&dst, "[c a]");
        client.check(format!("SET {dst} text"), "+OK");
        client.check(&lmmove, WRONGTYPE);
        client.check_list(&low, "[b]");
    });
}

#[test]
fn malformed_moves_are_refused() {
    on_each_setup(|server| {
        let mut client = server.connect();
        for command in [
            "LMOVEM a b LEFT LEFT COUNT 2",
            "LMOVEM a b LEFT LEFT SOME 2 OBO",
            "LMOVEM a b LEFT LEFT COUNT 2 SORTED",
            "LMMOVE 2 a b LEFT LEFT",
            "LMMOVE 1 a b LEFT LEFT LEFT",
            "BLMMOVE 0 9223372036854775807 a b LEFT LEFT",
        ] {
            client.check(command, "-ERR syntax error");
        }
        client.check("LMOVEM a b LEFT LEFT COUNT 0 OBO", "-ERR count should be greater than 0");
        client.check("LMMOVE 0 a b LEFT LEFT", "-ERR numkeys should be greater than 0");
        client.check("BLMMOVE -1 1 a b LEFT LEFT", "-ERR timeout is negative");
    });
}

#[test]
fn a_move_counts_as_one_change() {
    on_each_placement(|server, [queue, processing]| {
        let mut client = server.connect();
        let mut worker = server.park(format!("BRPOPLPUSH {queue} {processing} 0"));
        client.check(format!("LPUSH {queue} job"), ":1");
        worker.expect("job");
        assert_eq!(client.info("rdb_changes_since_last_save"), "2");
        client.check(format!("RPOPLPUSH {processing} {processing}"), "job");
        client.check(format!("RPOPLPUSH {processing} {queue}"), "job");
        assert_eq!(client.info("rdb_changes_since_last_save"), "4");
    });
}
