//! Scripts beside other shards: what they cost those, and busy ones, which no seed reaches.

use fastrand::Rng;
use shuntd::config::{Config, Fsync};
use shuntd::ids::ShardId;

use crate::clocks;
use crate::disk::SimDisk;
use crate::reply::Reply;
use crate::world::World;

fn spread_world(seed: u64, shards: usize) -> World {
    let config = Config { appendonly: false, shard_packing: false, ..Config::default() };
    let mut world = World::calm(seed, shards, config);
    while world.step() {}
    world
}

fn key_on(world: &World, shard: u16) -> String {
    let is_there = |key: &String| ShardId::owning(key.as_bytes(), world.shards.len()).0 == shard;
    (0..).map(|n| format!("k{n}")).find(is_there).expect("the range has no end")
}

fn answer(world: &mut World, client: usize) -> Reply {
    loop {
        if let Some((reply, _)) = world.clients[client].replies.pop_front() {
            return reply;
        }
        assert!(world.step(), "no answer comes");
    }
}

fn eval(world: &mut World, client: usize, words: &[&str]) -> Reply {
    world.send(client, &[&["EVAL"], words].concat());
    answer(world, client)
}

/// The attempt's records go with it, so a count that stayed would be missing from the log.
#[test]
fn an_undone_attempt_leaves_no_cached_count() {
    const COUNT: &str = "local is_stale = redis.call('GETBIT', KEYS[1], 120)
        redis.call('PFCOUNT', KEYS[1])
        redis.call('GET', ARGV[1])
        return is_stale";
    let mut world = spread_world(1, 2);
    let (client, near, far) = (world.connect(), key_on(&world, 0), key_on(&world, 1));
    world.ask(client, &format!("PFADD {near} a"));
    assert_eq!(eval(&mut world, client, &[COUNT, "1", &near, &far]), Reply::Int(1));
    assert_eq!(eval(&mut world, client, &[COUNT, "1", &near, &far]), Reply::Int(0));
}

#[test]
fn scripts_on_separate_queues_run_on_every_shard_without_messages() {
    const ADD: &str = "local id = redis.call('INCR', ARGV[1] .. 'id')
        redis.call('HSET', ARGV[1] .. id, 'data', 'x')
        return redis.call('LPUSH', ARGV[1] .. 'wait', id)";
    for prefix in ["{#}:", "bull:#:"] {
        let mut world = spread_world(1, 4);
        let clients = Vec::from_iter((0..32).map(|_| world.connect()));
        let mut messages = 0;
        for round in 1..=6 {
            messages = world.control.total(|stats| &stats.messages);
            for client in &clients {
                let prefix = prefix.replace('#', &client.to_string());
                assert_eq!(eval(&mut world, *client, &[ADD, "0", &prefix]), Reply::Int(round));
            }
        }
        assert_eq!(world.control.total(|stats| &stats.messages), messages);
        assert_eq!(world.control.total(|stats| &stats.gathers), 0);
        assert!(world.control.stats.iter().all(|stats| stats.changes.get() > 0));
        assert_eq!(world.control.total(|stats| &stats.commands), 32 * 6 * 4);
    }
}

#[test]
fn an_undeclared_key_and_a_nack_borrow_what_they_need_and_no_more() {
    let mut world = spread_world(1, 4);
    let (client, [queue, busy, other]) = (world.connect(), [1, 2, 3].map(|n| key_on(&world, n)));
    let push_to_both = "redis.call('LPUSH', KEYS[1], 'j') return redis.call('LPUSH', ARGV[1], 'j')";
    world.ask(client, &format!("QUEUE.SET {queue} LEASE 60000"));
    assert_eq!(eval(&mut world, client, &[push_to_both, "1", &queue, &other]), Reply::Int(1));
    world.ask(client, &format!("RPOPLPUSH {queue} {busy}"));
    world.send_line(client, "BLPOP nothing 3");
    answer(&mut world, client);
    assert_eq!(world.ask(client, &format!("QUEUE.NACK {busy} j")), Reply::Int(1));
    assert_eq!(world.ask(client, &format!("LLEN {queue}")), Reply::Int(1));
    assert_eq!(world.control.total(|stats| &stats.retries), 2);
    assert_eq!(world.control.total(|stats| &stats.gathers), 0);
}

#[test]
fn scripts_that_start_again_on_large_values_answer_as_on_one_shard() {
    const FILL: &str = "for n = 1, 200 do
            local job = string.rep('x', 66) .. n
            redis.call('HSET', 'h', n, job) redis.call('SADD', 's', 'm' .. n)
            redis.call('ZADD', 'z', n % 9, n) redis.call('RPUSH', 'l', job)
            redis.call('SETRANGE', 't', n * 30, job)
        end";
    // The last key is new, and so mostly elsewhere.
    const RUN: &str = "local replies = {}
        for at = 2, #ARGV do
            local words = {}
            for word in ARGV[at]:gmatch('%S+') do words[#words + 1] = word end
            replies[at - 1] = redis.pcall(unpack(words))
        end
        redis.call('INCR', ARGV[1])
        return replies";
    const CHANGES: &str = "HSET h # #,HDEL h # #,HINCRBY h n# #,SADD s m# n#,SREM s m# m#,\
        SMOVE s s2 m#,ZADD z # # # n#,ZINCRBY z # #,ZREM z # #,ZPOPMIN z 3,ZREMRANGEBYSCORE z # #,\
        APPEND t #,SETRANGE t #0 #,SETBIT t #3 0,BITFIELD t INCRBY u3 #5 1,LPUSH l #,RPOP l 30,\
        XADD x MAXLEN 50 1-* job #,PEXPIREAT h #00000000000";
    const REPLACEMENTS: &str = "DEL h,DEL s z,RENAME z z2,RENAME z2 z,COPY h h2 REPLACE,\
        RENAME h2 h,SUNIONSTORE s s s2,ZUNIONSTORE z 2 z z2,GETDEL t,BITOP OR t t,SET t #,LTRIM l # -1";
    const READS: &str = "HSCAN h 0 COUNT 9999,PEXPIRETIME h,SMEMBERS s,ZSCAN z 0 COUNT 9999,\
        ZRANGE z 0 -1,GET t,LRANGE l 0 -1,XRANGE x - +";
    let run = |shards| {
        let (mut world, mut rng) = (spread_world(1, shards), Rng::with_seed(1));
        let (client, mut replies) = (world.connect(), Vec::new());
        for round in 0..120 {
            if round % 4 == 0 {
                assert_eq!(eval(&mut world, client, &[FILL, "0"]), Reply::Nil);
            }
            let lines = Vec::from_iter((0..8).map(|_| {
                let choices = if rng.u8(..7) == 0 { REPLACEMENTS } else { CHANGES };
                let line = rng.choice(Vec::from_iter(choices.split(','))).unwrap();
                let fill = |it: char| if it == '#' { rng.u8(..).to_string() } else { it.into() };
                line.chars().map(fill).collect::<String>()
            }));
            let key = format!("new{round}");
            let words = [RUN, "0", &key].into_iter().chain(lines.iter().map(String::as_str));
            replies.push(eval(&mut world, client, &Vec::from_iter(words)));
            if round % 4 == 3 {
                replies.extend(READS.split(',').map(|line| world.ask(client, line)));
            }
        }
        (replies, world.control.total(|stats| &stats.retries))
    };
    let ((alone, _), (spread, retries)) = (run(1), run(4));
    assert!(retries > 60, "{retries} retries");
    for (alone, spread) in alone.iter().zip(&spread) {
        assert!(!matches!(alone, Reply::Error(_)), "{alone:?}");
        assert_eq!(alone, spread);
    }
}

#[test]
fn a_script_that_makes_up_new_keys_each_time_still_ends() {
    const SCATTER: &str = "for i = 1, 40 do redis.call('SET', math.random(1e9), i) end return 1";
    let mut world = spread_world(1, 4);
    let client = world.connect();
    assert_eq!(eval(&mut world, client, &[SCATTER, "0"]), Reply::Int(1));
    assert_eq!(world.ask(client, "DBSIZE"), Reply::Int(40));
}

#[test]
fn global_commands_that_keep_coming_leave_busy_shards_their_work() {
    let mut world = spread_world(1, 2);
    world.odds.tick = 2;
    let (scanner, worker, queue) = (world.connect(), world.connect(), key_on(&world, 1));
    world.shards[0].tuning.gather_cost_ns = 1_000_000;
    world.send_line(scanner, "SCAN 0");
    let mut scans = 0;
    for _ in 0..1000 {
        (0..50).for_each(|_| world.send_line(worker, &format!("LPUSH {queue} job")));
        (0..50).for_each(|_| drop(answer(&mut world, worker)));
        if world.clients[scanner].replies.pop_front().is_some() {
            scans += 1;
            world.send_line(scanner, "SCAN 0");
        }
    }
    assert!((2..50).contains(&scans), "{scans} scans");
    assert!(world.control.stats[1].commands.get() > 49_000);
}

#[test]
fn a_busy_script_on_any_shard_is_seen_and_killed_from_any_other() {
    for seed in 0..9 {
        let mut world = spread_world(seed, 3);
        let (looper, other, key) =
            (world.connect(), world.connect(), key_on(&world, seed as u16 % 3));
        world.ask(other, "CONFIG SET busy-reply-threshold 20");
        clocks::set_creep(1);
        world.send(looper, &["EVAL", "while true do redis.call('GET', KEYS[1]) end", "1", &key]);
        while !world.control.busy.is_on() {
            assert!(world.step());
        }
        assert_eq!(world.ask(other, "GET other"), Reply::Error("BUSY".into()));
        assert_eq!(world.ask(other, "SCRIPT KILL"), Reply::text("OK"));
        assert_eq!(answer(&mut world, looper), Reply::Error("ERR".into()));
        clocks::set_creep(0);
        assert_eq!(world.ask(other, "GET other"), Reply::Nil);
        world.shut_down();
    }
}

#[test]
fn a_busy_script_s_message_waits_until_its_push_is_logged() {
    const SLOW: &str = "redis.call('LPUSH', KEYS[1], 'job') redis.call('PUBLISH', 'news', 'job')
        for i = 1, 3000000 do end return 1";
    for (seed, shards) in (0..8).zip([1, 3].into_iter().cycle()) {
        let disk = SimDisk::new(Rng::with_seed(seed));
        let config =
            || Config { shard_packing: false, busy_reply_threshold_ms: 5, ..Config::default() };
        let mut world = World::calm(seed, shards, config());
        assert!(world.attach_disk(&disk, Fsync::EverySec));
        while world.step() {}
        let [subscriber, slow, other] = [(); 3].map(|()| world.connect());
        let key = key_on(&world, shards as u16 - 1);
        world.ask(subscriber, "SUBSCRIBE news");
        clocks::set_creep(1);
        world.send(slow, &["EVAL", SLOW, "1", &key]);
        while !world.control.busy.is_on() {
            assert!(world.step());
        }
        world.ask(other, "HELLO 2");
        world.ask(other, "RESET");
        assert!(world.control.busy.is_on());
        assert_eq!(answer(&mut world, subscriber), Reply::texts(["message", "news", "job"]));
        clocks::set_creep(0);

        disk.revive(false);
        let mut world = World::calm(seed, shards, config());
        assert!(world.attach_disk(&disk, Fsync::EverySec));
        while world.step() {}
        let client = world.connect();
        assert_eq!(world.ask(client, &format!("LLEN {key}")), Reply::Int(1));
    }
}

#[test]
fn a_busy_script_keeps_every_slice_until_it_ends() {
    const SLOW: &str = "for i = 1, 3000000 do end return redis.call('MGET', ARGV[1], ARGV[2])";
    let mut world = spread_world(1, 3);
    let (client, keys) = (world.connect(), [1, 2].map(|shard| key_on(&world, shard)));
    world.ask(client, &format!("MSET {} a {} b", keys[0], keys[1]));
    world.ask(client, "CONFIG SET busy-reply-threshold 5");
    clocks::set_creep(1);
    world.send(client, &["EVAL", SLOW, "0", &keys[0], &keys[1]]);
    while !world.control.busy.is_on() {
        assert!(world.step());
    }
    assert_eq!(answer(&mut world, client), Reply::texts(["a", "b"]));
    clocks::set_creep(0);
    world.shut_down();
}

#[test]
fn a_key_that_an_undone_script_found_expired_still_expires_once() {
    const READ: &str = "redis.call('GET', KEYS[1]) return redis.call('EXISTS', ARGV[1])";
    for seed in 0..8 {
        let mut world = spread_world(seed, 2);
        let (client, [key, other]) = (world.connect(), [0, 1].map(|n| key_on(&world, n)));
        world.ask(client, &format!("SET {key} value PX 1000"));
        world.now_ms += 2000;
        assert_eq!(eval(&mut world, client, &[READ, "1", &key, &other]), Reply::Int(0));
        while world.step() {}
        assert_eq!(world.control.total(|stats| &stats.retries), 1);
        assert_eq!(world.control.total(|stats| &stats.expired_keys), 1, "seed {seed}");
    }
}
