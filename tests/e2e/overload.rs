//! Too many clients, too much input, clients that do not read, and clients that do nothing.

use std::io::{Read, Write};
use std::time::Duration;
use std::{fs, thread};

use rustix::process::{Pid, Resource, Rlimit, getrlimit, prlimit};

use crate::harness::{Client, Server, encode, on_each_setup, wait_until};

const MB: usize = 1 << 20;

/// How often each thread has gone to sleep, if all are asleep now.
fn sleeps(server: &Server) -> Option<Vec<u64>> {
    let tasks = fs::read_dir(format!("/proc/{}/task", server.pid())).unwrap();
    tasks
        .map(|task| {
            let status = fs::read_to_string(task.ok()?.path().join("status")).ok()?;
            let count = status.split_once("\nvoluntary_ctxt_switches:")?.1;
            status.contains("State:\tS").then(|| count.split_whitespace().next()?.parse().ok())?
        })
        .collect()
}

fn open_descriptors(server: &Server) -> usize {
    fs::read_dir(format!("/proc/{}/fd", server.pid())).unwrap().count()
}

fn number(client: &mut Client, field: &str) -> usize {
    client.info(field).parse().unwrap()
}

/// A client that is the server's only one.
fn lone_client(server: &Server) -> Client {
    let mut client = server.connect();
    wait_until("the other clients have gone", || number(&mut client, "connected_clients") == 1);
    client
}

#[test]
fn a_client_past_maxclients_is_told_so_until_another_leaves() {
    on_each_setup(|server| {
        let mut first = lone_client(server);
        first.check("CONFIG SET maxclients 2", "+OK");
        let mut second = server.connect();
        second.check("PING", "+PONG");
        let mut refused = server.connect();
        refused.expect("-ERR max number of clients reached");
        refused.expect_closed();
        assert_eq!(number(&mut first, "rejected_connections"), 1);

        drop(second);
        wait_until("there is room", || number(&mut first, "connected_clients") == 1);
        server.connect().check("PING", "+PONG");
    });
}

#[test]
fn out_of_descriptors_the_server_sleeps_serves_and_accepts_again_later() {
    on_each_setup(|server| {
        let mut control = lone_client(server);
        let limit = Some(open_descriptors(server) as u64 + 10);
        let limit = Rlimit { current: limit, maximum: getrlimit(Resource::Nofile).maximum };
        prlimit(Pid::from_raw(server.pid() as i32), Resource::Nofile, limit).unwrap();

        let mut clients = Vec::from_iter((0..30).map(|_| server.connect()));
        wait_until("an accept fails", || server.output().contains("cannot accept"));
        wait_until("every thread sleeps", || sleeps(server).is_some());
        control.check("PING", "+PONG");
        let mut last = clients.pop().unwrap();
        drop(clients);
        last.check("PING", "+PONG");
    });
}

#[test]
fn closed_connections_give_their_descriptors_back() {
    on_each_setup(|server| {
        let mut control = lone_client(server);
        let before = open_descriptors(server);
        for round in 0..200 {
            let mut client = server.connect();
            client.check("PING", "+PONG");
            client.send_raw(["BLPOP q 0\r\n", "*2\r\n$4\r\nEC", "PING\r\n", "QUIT\r\n"][round % 4]);
        }
        wait_until("the clients have gone", || number(&mut control, "connected_clients") == 1);
        wait_until("the descriptors are closed", || open_descriptors(server) <= before);
    });
}

#[test]
fn a_frame_past_the_query_buffer_limit_closes_its_connection() {
    on_each_setup(|server| {
        let mut control = server.connect();
        control.check("CONFIG SET client-query-buffer-limit 1mb", "+OK");
        let mut client = server.connect();
        let frame = encode(&[b"SET", b"key", &vec![b'v'; 2 * MB][..]]);
        client.send_raw(&frame[..MB + 1]);
        client.expect("-ERR unprocessed input exceeds client-query-buffer-limit");
        client.expect_closed();
        control.check("EXISTS key", ":0");
    });
}

#[test]
fn a_client_that_does_not_read_is_paused_while_its_input_is_still_taken() {
    const READS: usize = 100;
    on_each_setup(|server| {
        let (mut control, mut client) = (server.connect(), server.connect());
        let (value, padding) = (vec![b'v'; MB], vec![b'p'; 32 * MB]);
        control.call_args(&[b"SET", b"key", &value[..]]);
        client.send_all(["GET key", "INCR done"].repeat(READS));
        // More than the sockets hold, so the write returns only if the server goes on reading.
        client.send_raw(encode(&[&b"SET"[..], b"padding", &padding[..]]));
        assert!(control.call("INCRBY done 0").int() < READS as i64 / 2);

        for count in 1..=READS {
            assert!(client.read().bytes() == value);
            client.expect(format!(":{count}"));
        }
        client.expect("+OK");
    });
}

#[test]
fn a_slow_subscriber_is_dropped_and_a_prompt_one_is_not() {
    on_each_setup(|server| {
        let mut publisher = server.connect();
        let limit = ["CONFIG", "SET", "client-output-buffer-limit", "pubsub 1mb 0 0"];
        assert_eq!(publisher.call_args(&limit).to_string(), "+OK");
        let [mut slow, mut prompt] = [server.connect(), server.connect()];
        slow.call("SUBSCRIBE news");
        prompt.call("SUBSCRIBE news");
        let message = vec![b'm'; MB / 2];
        wait_until("one subscriber is left", || {
            let receivers = publisher.call_args(&[&b"PUBLISH"[..], b"news", &message[..]]).int();
            assert!(prompt.read().items()[2].bytes() == message);
            receivers == 1
        });
    });
}

#[test]
fn a_flood_is_slowed_to_the_pace_of_execution_and_others_are_served() {
    on_each_setup(|server| {
        let (mut modest, flooder) = (server.connect(), server.connect());
        modest.check("CONFIG SET client-query-buffer-limit 8mb", "+OK");
        // Blank lines are the cheapest input to send, and have no replies.
        let (flood, mut socket) = (vec![b'\n'; MB], flooder.socket().try_clone().unwrap());
        let flooding = thread::spawn(move || while socket.write_all(&flood).is_ok() {});
        wait_until("the flood is under way", || {
            number(&mut modest, "total_net_input_bytes") > MB / 2
        });
        // New connections are dealt to every shard, the flooded one included.
        (0..40).for_each(|_| server.connect().check("PING", "+PONG"));
        assert!(!server.output().contains("query buffer limit"));
        server.kill();
        flooding.join().unwrap();
    });
}

#[test]
fn a_new_timeout_closes_idle_clients_on_every_shard_but_not_waiters() {
    on_each_setup(|server| {
        let mut waiter = server.park("BLPOP queue 0");
        let mut idle = Vec::from_iter((0..server.shards()).map(|_| server.connect()));
        idle.iter_mut().for_each(|client| client.check("PING", "+PONG"));
        idle[0].check("CONFIG SET timeout 1", "+OK");
        idle.iter_mut().for_each(Client::expect_closed);
        server.connect().check("RPUSH queue job", ":1");
        assert_eq!(waiter.read().texts(), ["queue", "job"]);
    });
}

#[test]
fn a_client_that_is_reading_a_long_reply_is_not_idle() {
    on_each_setup(|server| {
        let (mut client, mut silent) = (server.connect(), server.connect());
        client.call_args(&[b"RPUSH", b"queue", &vec![b'j'; 128 * MB][..]]);
        client.check("CONFIG SET timeout 2", "+OK");
        client.send_raw("RPOP queue\r\n");
        let (mut socket, mut piece) = (client.socket(), vec![0; MB]);
        for _ in 0..128 {
            socket.read_exact(&mut piece).expect("the reply goes on");
            thread::sleep(Duration::from_millis(30));
        }
        silent.expect_closed();
    });
}

#[test]
fn an_idle_server_with_parked_workers_never_wakes() {
    on_each_setup(|server| {
        let _workers = Vec::from_iter((0..8).map(|n| server.park(format!("BLPOP queue{n} 0"))));
        wait_until("no thread runs for over a second", || {
            let before = sleeps(server);
            thread::sleep(Duration::from_millis(1100));
            before.is_some() && sleeps(server) == before
        });
    });
}
