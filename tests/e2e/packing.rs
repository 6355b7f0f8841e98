//! Which shards are in use, and what clients see when that changes.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use crate::harness::{Client, Setup, setups, wait_until};

fn in_use(client: &mut Client) -> [String; 2] {
    ["shards_in_use", "shards_with_keys"].map(|field| client.info(field))
}

#[test]
fn a_light_load_stays_on_one_shard_until_packing_is_turned_off() {
    let server = Setup::new().shards(4).packed().start();
    let mut clients = [(); 4].map(|()| server.connect());
    for n in 0..40 {
        clients[n % 4].check(format!("RPUSH q{n} job"), ":1");
    }
    let client = &mut clients[0];
    assert_eq!(in_use(client), ["1", "1"]);
    assert_eq!(client.info("shard_messages"), "0");
    assert!(client.info("shard0").starts_with("keys=40,"));
    assert!(client.info("shard3").ends_with("in_use=0"));

    client.check("CONFIG SET shard-packing no", "+OK");
    wait_until("all shards are in use", || in_use(client) == ["4", "4"]);
    wait_until("the last has keys", || !client.info("shard3").starts_with("keys=0,"));
    client.check("DBSIZE", ":40");
    client.check("CONFIG SET shard-packing yes", "+OK");
    wait_until("the keys are back", || client.info("shard0").starts_with("keys=40,"));
    assert_eq!(in_use(client), ["1", "1"]);
}

#[test]
fn pipelines_scripts_and_parked_workers_keep_their_order_while_the_work_moves() {
    const PUSH: &str = "return(redis.call('RPUSH',ARGV[1],ARGV[2]))";
    for setup in setups().into_iter().filter(Setup::crosses_shards) {
        let (server, is_done) = (setup.start(), AtomicBool::new(false));
        let mut parked = server.park("BRPOPLPUSH last held 0");
        let work = |name: usize| {
            let mut client = server.connect();
            while !is_done.load(Ordering::Relaxed) {
                for n in 0..20 {
                    client.send(format!("EVAL {PUSH} 0 from{name}.{} {n}", n % 3));
                    client.send(format!("LMOVE from{name}.{} to{name} LEFT RIGHT", n % 3));
                    client.send(format!("LPOP to{name}"));
                }
                for n in 0..20 {
                    client.expect(":1");
                    assert_eq!(
                        [client.read().text(), client.read().text()],
                        [(); 2].map(|()| n.to_string())
                    );
                }
            }
        };
        thread::scope(|scope| {
            (0..4).for_each(|name| drop(scope.spawn(move || work(name))));
            let mut operator = server.connect();
            for (setting, shards) in [("yes", "1"), ("no", "4")].into_iter().cycle().take(20) {
                operator.check(format!("CONFIG SET shard-packing {setting}"), "+OK");
                wait_until("the layout follows", || operator.info("shards_in_use") == shards);
            }
            is_done.store(true, Ordering::Relaxed);
        });
        server.connect().check("LPUSH last job", ":1");
        assert_eq!(parked.read().text(), "job");
    }
}

#[test]
fn every_shard_knows_a_script_that_one_was_sent_until_the_flush() {
    let server = Setup::new().start();
    let (mut client, keys) = (server.connect(), server.keys_apart::<4>());
    let source = "return(redis.call('INCR',KEYS[1]))";
    client.check(format!("EVAL {source} 1 {}", keys[3]), ":1");
    let sha = client.call(format!("EVAL return(redis.sha1hex(ARGV[1])) 0 {source}")).text();
    for key in &keys[..3] {
        client.check(format!("EVALSHA {sha} 1 {key}"), ":1");
    }
    assert_eq!([client.info("gathers"), client.info("number_of_cached_scripts")], ["0", "2"]);
    client.check("SCRIPT FLUSH", "+OK");
    for key in &keys {
        let refusal = "-NOSCRIPT No matching script. Please use EVAL.";
        client.check(format!("EVALSHA {sha} 1 {key}"), refusal);
    }
}
