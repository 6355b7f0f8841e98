//! Publish and subscribe, between connections that live on any shards.

use crate::harness::{Client, Server, on_each_placement, on_each_setup};

fn subscriber(server: &Server, channel: &str) -> Client {
    let mut client = server.connect();
    client.check(format!("SUBSCRIBE {channel}"), format!("[subscribe {channel} :1]"));
    client
}

#[test]
fn every_subscriber_gets_every_message_in_order() {
    on_each_setup(|server| {
        let subscribers: Vec<_> = (0..12).map(|_| subscriber(server, "news")).collect();
        let mut client = server.connect();
        client.check("PUBLISH other x", ":0");
        client.send_all((0..100).map(|n| format!("PUBLISH news {n}")));
        client.expect_all([":12"; 100]);
        for mut subscriber in subscribers {
            subscriber.expect_all((0..100).map(|n| format!("[message news {n}]")));
        }
    });
}

#[test]
fn a_pattern_delivers_beside_the_channel() {
    on_each_setup(|server| {
        let (mut listener, mut client) = (subscriber(server, "job.done"), server.connect());
        listener.check("PSUBSCRIBE job.*", "[psubscribe job.* :2]");
        client.check("PUBLISH job.done 1", ":2");
        listener.expect_all(["[message job.done 1]", "[pmessage job.* job.done 1]"]);
        listener.check("PUNSUBSCRIBE", "[punsubscribe job.* :1]");
        client.check("PUBLISH job.failed 2", ":0");
    });
}

#[test]
fn pubsub_counts_over_all_shards_and_forgets_closed_connections() {
    on_each_setup(|server| {
        let mut subscribers: Vec<_> = (0..8).map(|_| subscriber(server, "news")).collect();
        for subscriber in &mut subscribers {
            subscriber.check("PSUBSCRIBE n*", "[psubscribe n* :2]");
        }
        let mut client = server.connect();
        client.check("PUBSUB CHANNELS", "[news]");
        client.check("PUBSUB NUMSUB news other", "[news :8 other :0]");
        client.check("PUBSUB NUMPAT", ":1");
        drop(subscribers);
        client.wait_for("PUBLISH news x", ":0");
        client.check("PUBSUB CHANNELS", "[]");
    });
}

#[test]
fn a_resp2_subscriber_is_limited_until_it_unsubscribes() {
    on_each_setup(|server| {
        let mut listener = subscriber(server, "news");
        let refusal = listener.call("LLEN q").to_string();
        assert!(refusal.starts_with("-ERR Can't execute 'llen': only "), "{refusal}");
        listener.check("PING", "[pong \"\"]");
        listener.check("UNSUBSCRIBE", "[unsubscribe news :0]");
        listener.check("UNSUBSCRIBE", "[unsubscribe $-1 :0]");
        listener.check("LLEN q", ":0");
    });
}

#[test]
fn a_resp3_subscriber_gets_pushes_and_may_run_commands() {
    on_each_setup(|server| {
        let (mut listener, mut client) = (server.connect(), server.connect());
        listener.call("HELLO 3");
        listener.check("SUBSCRIBE news", ">[subscribe news :1]");
        listener.send("BLPOP q 0");
        server.wait_blocked(1);
        client.check("PUBLISH news x", ":1");
        listener.expect(">[message news x]");
        client.check("LPUSH q job", ":1");
        listener.expect("[q job]");
    });
}

#[test]
fn a_subscriber_finds_what_was_written_before_the_message() {
    on_each_placement(|server, [a, b]| {
        let mut listener = subscriber(server, "done");
        let (mut client, mut reader) = (server.connect(), server.connect());
        for n in 0..50 {
            client.send_all([format!("MSET {a} {n} {b} {n}"), format!("PUBLISH done {n}")]);
            listener.expect(format!("[message done {n}]"));
            reader.check(format!("GET {b}"), n.to_string());
            client.expect_all(["+OK", ":1"]);
        }
    });
}

#[test]
fn transactions_and_scripts_publish() {
    on_each_placement(|server, [a, b]| {
        let channel = format!("done:{b}");
        let (mut listener, mut client) = (subscriber(server, &channel), server.connect());
        let commands = [format!("MSET {a} 1 {b} 1"), format!("PUBLISH {channel} exec")];
        client.check_exec(commands, "[+OK :1]");
        let script = "return redis.call('publish', ARGV[1], 'script')";
        assert_eq!(client.call_args(&["EVAL", script, "1", &a, &channel]).int(), 1);
        listener.expect_all(["exec", "script"].map(|from| format!("[message {channel} {from}]")));
    });
}
