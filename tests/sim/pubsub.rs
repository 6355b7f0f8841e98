//! Two cases of pub/sub that too few seeds of the scenario reach.

use shuntd::config::Config;

use crate::reply::Reply;
use crate::world::World;

/// A world whose first clients, spread over its shards, listen to `news`.
fn world_with_listeners(seed: u64, count: usize) -> World {
    let mut world = World::calm(
        seed,
        4,
        Config { appendonly: false, shard_packing: false, ..Config::default() },
    );
    for _ in 0..count {
        let listener = world.connect();
        world.ask(listener, "HELLO 3");
        world.ask(listener, "SUBSCRIBE news");
    }
    world
}

#[test]
fn a_message_to_oneself_is_not_overtaken() {
    for seed in 0..40 {
        let mut world = world_with_listeners(seed, 2);
        let (both, listener, other) = (0, 1, world.connect());
        world.send_line(both, "PUBLISH news first");
        (0..8).for_each(|queue| world.send_line(both, &format!("LLEN q{queue}")));
        while world.clients[listener].replies.is_empty() {
            assert!(world.step());
        }
        world.send_line(other, "PUBLISH news second");
        while world.step() {}
        let words = world.clients[both].replies.iter().flat_map(|(reply, _)| reply.words());
        let expected = ["message", "news", "first", "message", "news", "second"];
        assert_eq!(words.collect::<Vec<_>>(), expected, "seed {seed}");
    }
}

#[test]
fn a_script_waits_while_a_peer_is_behind() {
    let mut world = world_with_listeners(1, 8);
    world.shards.iter_mut().for_each(|shard| shard.tuning.congested_messages = 1);
    let publisher = world.connect();
    for _ in 0..10 {
        world.send(publisher, &["EVAL", "return redis.call('PUBLISH', 'news', 'hello')", "0"]);
    }
    let mut ran = 0;
    while world.step() {
        let before = std::mem::replace(&mut ran, world.clients[publisher].info.commands.get());
        assert!(ran <= before + 1, "a script ran with the last one's messages unsent");
    }
    let replies = world.clients[publisher].replies.iter().map(|(reply, _)| reply.clone());
    assert_eq!(replies.collect::<Vec<_>>(), vec![Reply::Int(8); 10]);
}

#[test]
fn subscriptions_take_effect_unread_until_the_output_limit() {
    for seed in 0..8 {
        let config = Config {
            appendonly: false,
            shard_packing: false,
            client_output_pause_bytes: 100,
            pubsub_output_limit_bytes: 10_000,
            ..Config::default()
        };
        let mut world = World::calm(seed, 2, config);
        let (deaf, other) = (world.connect(), world.connect());
        world.clients[deaf].rest_ms = 1 << 30;
        for round in 0..2 {
            for n in 0..100 {
                world.send_line(deaf, "UNSUBSCRIBE");
                world.send_line(deaf, &format!("SUBSCRIBE c{n}"));
                world.send_line(deaf, "PING");
            }
            world.ask(other, "BLPOP nothing 1");
            assert_eq!(world.clients[deaf].ended_at.is_some(), round == 1);
            assert_eq!(world.ask(other, "PUBLISH c99 news"), Reply::Int(1 - round));
        }
    }
}
