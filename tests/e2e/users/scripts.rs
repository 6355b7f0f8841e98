//! A script has its caller's rights, and leaves nothing for another user's.

use super::{denials, new_user};
use crate::harness::{Client, Setup, on_each_placement};

fn eval(client: &mut Client, source: &str, argv: &[&str]) -> String {
    client.call_args(&[&["EVAL", source, "0"], argv].concat()).to_string()
}

#[test]
fn an_undeclared_key_is_checked_and_its_refusal_is_logged_once() {
    const SOURCE: &str = "redis.call('INCR', ARGV[1])
        local refusal = redis.pcall('SET', ARGV[2], 1)
        redis.call('INCR', ARGV[3])
        return refusal.err";
    on_each_placement(|server, [first, closed, last]| {
        let mut client = new_user(server, "ann", &format!("+@all ~{first} ~{last}"));
        let reply = eval(&mut client, SOURCE, &[&first, &closed, &last]);
        assert_eq!(reply, "ERR ACL failure in script: No permissions to access a key");
        server.connect().check(format!("MGET {first} {closed} {last}"), "[1 $-1 1]");
        assert_eq!(denials(server), [format!(":1 key lua {closed} ann")]);
    });
}

#[test]
fn a_script_can_ask_what_it_may_do() {
    let server = Setup::new().start();
    let mut client = new_user(&server, "ann", "+eval +set ~a");
    let ask = "return tostring(redis.acl_check_cmd(unpack(ARGV)))";
    for (call, expected) in [("set a 1", "true"), ("set b 1", "false"), ("get a", "false")] {
        assert_eq!(eval(&mut client, ask, &Vec::from_iter(call.split(' '))), expected, "{call}");
    }
    assert!(eval(&mut client, ask, &["nothing"]).starts_with("-ERR Invalid command passed"));
    assert!(eval(&mut client, ask, &["set"]).starts_with("-ERR Wrong number of args"));
    server.connect().check("EXISTS a", ":0");
    assert_eq!(eval(&mut client, "return redis.call('SET', 'a', 1)", &[]), "+OK");
    assert!(denials(&server).is_empty());
}

#[test]
fn settings_and_the_random_state_stay_with_one_user() {
    const SET: &str = "cjson.encode_number_precision(3) cjson.decode_max_depth(1)
        cjson.encode_sparse_array(true, 5, 5) cjson.encode_invalid_numbers(true) math.randomseed(7)";
    const SHOW: &str = "return {cjson.encode(math.pi), cjson.decode_max_depth(),
        tostring(cjson.encode_invalid_numbers()), select(2, cjson.encode_sparse_array())}";
    const DRAW: &str = "return math.random(2^30) .. ' ' .. math.random(2^30)";
    let server = Setup::new().shards(1).start();
    let [mut ann, mut bob] = ["ann", "bob"].map(|name| new_user(&server, name, "+@all ~* &*"));
    let defaults = eval(&mut bob, SHOW, &[]);
    eval(&mut ann, SET, &[]);
    assert_eq!(eval(&mut ann, SHOW, &[]), "[3.14 :1 true :5 :5]");
    let seeded = eval(&mut ann, DRAW, &[]);
    eval(&mut ann, SET, &[]);
    assert_eq!(eval(&mut bob, SHOW, &[]), defaults);
    assert_ne!(eval(&mut bob, DRAW, &[]), seeded);
}
