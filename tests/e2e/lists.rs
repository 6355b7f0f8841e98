//! The list commands that do not block.

use crate::harness::{WRONGTYPE, on_each_placement, on_each_setup};

#[test]
fn move_takes_the_tail_of_the_source_to_the_head_of_the_destination() {
    on_each_placement(|server, [src, dst]| {
        let mut client = server.connect();
        for command in [
            format!("RPOPLPUSH {src} {dst}"),
            format!("BRPOPLPUSH {src} {dst} 0"),
            format!("LMOVE {src} {dst} RIGHT LEFT"),
            format!("BLMOVE {src} {dst} right left 0"),
        ] {
            client.check(format!("RPUSH {src} a b c"), ":3");
            client.check(format!("RPUSH {dst} x y z"), ":3");
            client.check(command, "c");
            client.check_list(&src, "[a b]");
            client.check_list(&dst, "[c x y z]");
            client.check(format!("DEL {src} {dst}"), ":2");
        }
    });
}

#[test]
fn lmove_honours_both_ends() {
    on_each_placement(|server, [src, dst]| {
        let mut client = server.connect();
        client.check(format!("RPUSH {src} a b c d"), ":4");
        client.check(format!("LMOVE {src} {dst} LEFT LEFT"), "a");
        client.check(format!("LMOVE {src} {dst} LEFT RIGHT"), "b");
        client.check(format!("LMOVE {src} {dst} RIGHT LEFT"), "d");
        client.check(format!("LMOVE {src} {dst} RIGHT RIGHT"), "c");
        client.check_list(&dst, "[d a b c]");
        client.check(format!("EXISTS {src}"), ":0");
        client.check(format!("LMOVE {dst} {src} UP LEFT"), "-ERR syntax error");
    });
}

#[test]
fn move_from_a_missing_source_is_nil_and_creates_nothing() {
    on_each_placement(|server, [src, dst]| {
        let mut client = server.connect();
        client.check(format!("RPOPLPUSH {src} {dst}"), "$-1");
        client.check(format!("LMOVE {src} {dst} LEFT RIGHT"), "$-1");
        client.check("DBSIZE", ":0");
    });
}

#[test]
fn move_between_equal_keys_rotates() {
    on_each_setup(|server| {
        let mut client = server.connect();
        client.check("RPUSH q a b c", ":3");
        client.check("RPOPLPUSH q q", "c");
        client.check_list("q", "[c a b]");
        client.check("LMOVE q q LEFT LEFT", "c");
        client.check_list("q", "[c a b]");
    });
}

#[test]
fn rotating_a_single_element_keeps_the_key_and_its_deadline() {
    on_each_setup(|server| {
        let mut client = server.connect();
        client.check("RPUSH q a", ":1");
        client.check("EXPIREAT q 9999999999", ":1");
        client.check("RPOPLPUSH q q", "a");
        client.check("EXPIRETIME q", ":9999999999");
    });
}

#[test]
fn move_into_wrong_type_leaves_the_source_whole() {
    on_each_placement(|server, [src, dst]| {
        let mut client = server.connect();
        client.check(format!("RPUSH {src} a b c"), ":3");
        client.check(format!("SET {dst} text"), "+OK");
        client.check(format!("RPOPLPUSH {src} {dst}"), WRONGTYPE);
        client.check(format!("BRPOPLPUSH {src} {dst} 0"), WRONGTYPE);
        client.check_list(&src, "[a b c]");
        client.check(format!("GET {dst}"), "text");
    });
}

#[test]
fn pushes_answer_the_length_and_keep_their_order() {
    on_each_setup(|server| {
        let mut client = server.connect();
        client.check("RPUSHX k a", ":0");
        client.check("LPUSHX k a", ":0");
        client.check("RPUSH k a b c", ":3");
        client.check("LPUSH k y x", ":5");
        client.check("RPUSHX k d e", ":7");
        client.check("LPUSHX k w", ":8");
        client.check_list("k", "[w x y a b c d e]");
    });
}

#[test]
fn pops_take_a_count_and_remove_the_emptied_key() {
    on_each_setup(|server| {
        let mut client = server.connect();
        client.check("RPUSH k a b c d e f", ":6");
        client.check("LPOP k", "a");
        client.check("RPOP k", "f");
        client.check("LPOP k 1", "[b]");
        client.check("LPOP k -1", "-ERR value is out of range, must be positive");
        client.check("RPOP k 9", "[e d c]");
        client.check("TYPE k", "+none");
    });
}

#[test]
fn lmpop_takes_from_the_first_list_that_exists() {
    on_each_placement(|server, [a, b, c]| {
        let mut client = server.connect();
        client.check(format!("RPUSH {b} 1 2 3"), ":3");
        client.check(format!("RPUSH {c} 4"), ":1");
        let pop = format!("LMPOP 3 {a} {b} {c} RIGHT COUNT 2");
        client.check(&pop, format!("[{b} [3 2]]"));
        client.check(&pop, format!("[{b} [1]]"));
        client.check(&pop, format!("[{c} [4]]"));
        client.check(&pop, "*-1");
    });
}

#[test]
fn elements_are_found_and_edited_in_place() {
    on_each_setup(|server| {
        let mut client = server.connect();
        client.check("RPUSH k a b a c a", ":5");
        client.check("LINDEX k -2", "c");
        client.check("LINDEX k 5", "$-1");
        client.check("LPOS k a RANK -1 COUNT 2", "[:4 :2]");
        client.check("LPOS k c MAXLEN 3", "$-1");
        client.check("LREM k -2 a", ":2");
        client.check("LINSERT k BEFORE c x", ":4");
        client.check("LINSERT k AFTER absent x", ":-1");
        client.check("LSET k 0 y", "+OK");
        client.check("LSET k 4 y", "-ERR index out of range");
        client.check("LSET absent 0 y", "-ERR no such key");
        client.check("LTRIM k 0 -2", "+OK");
        client.check_list("k", "[y b x]");
        client.check("LTRIM k 1 0", "+OK");
        client.check("EXISTS k", ":0");
    });
}
