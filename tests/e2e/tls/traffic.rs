//! What holds for a plain connection holds for one with TLS, on both drivers.

use std::io::Write;

use crate::harness::tls::{CLIENT, session};
use crate::harness::{Server, encode, tls_setups, wait_until};

fn on_each_driver(args: &[&str], body: impl Fn(&Server)) {
    tls_setups().into_iter().for_each(|setup| body(&setup.args(args).start()));
}

#[test]
fn a_session_moves_between_shards_with_half_a_record() {
    on_each_driver(&[], |server| {
        let mut client = server.connect();
        client.check("PING", "+PONG");
        let mut tail = Vec::new();
        for key in server.keys_apart::<4>().iter().cycle().take(12) {
            // A worker's socket follows its blocking commands.
            for _ in 0..40 {
                let commands = [encode(&["RPUSH", key, "job"]), encode(&["BLPOP", key, "0"])];
                let (session, mut records) = (client.wire().session(), Vec::new());
                session.writer().write_all(&commands.concat()).unwrap();
                session.write_tls(&mut records).unwrap();
                let is_first = tail.is_empty();
                let rest = records.split_off(records.len() / 2);
                client.socket().write_all(&[tail, records].concat()).unwrap();
                tail = rest;
                if !is_first {
                    client.expect(":1");
                    assert_eq!(client.read().texts()[1], "job");
                }
            }
        }
        let moves: u64 = server.connect().info("moved_connections").parse().unwrap();
        assert!(moves >= 2, "{moves} moves");
    });
}

#[test]
fn commands_and_an_end_that_come_with_the_handshake_are_answered() {
    on_each_driver(&[], |server| {
        let client = server.connect_with(None);
        let (mut socket, mut session) = (client.socket(), session(&CLIENT));
        session.writer().write_all(b"ECHO early\r\n").unwrap();
        session.write_tls(&mut socket).unwrap();
        while session.is_handshaking() {
            assert!(session.read_tls(&mut socket).unwrap() > 0);
            session.process_new_packets().unwrap();
        }
        session.send_close_notify();
        session.write_tls(&mut socket).unwrap();
        let mut stream = rustls::Stream::new(&mut session, &mut socket);
        assert_eq!(std::io::read_to_string(&mut stream).unwrap(), "$5\r\nearly\r\n");
    });
}

#[test]
fn large_values_arrive_whole_across_a_change_of_keys_and_after_the_clients_end() {
    on_each_driver(&[], |server| {
        let value = Vec::from_iter((0..1 << 20).flat_map(u32::to_le_bytes));
        let mut client = server.connect();
        client.call_args(&[&b"SET"[..], b"large", &value]);
        client.wire().session().refresh_traffic_keys().unwrap();
        client.send_all(["GET large"; 3]);
        client.wire().end_output();
        (0..3).for_each(|_| assert!(client.read().bytes() == value));
        client.expect_closed();
    });
}

#[test]
fn a_client_that_does_not_read_is_paused_and_a_subscriber_is_closed() {
    on_each_driver(&["--client-output-buffer-limit", "pubsub 1mb 0 0"], |server| {
        let [mut control, mut idler, mut subscriber] = [(); 3].map(|()| server.connect());
        let value = vec![b'v'; 1 << 20];
        control.call_args(&[&b"SET"[..], b"large", &value]);
        idler.send_all(["INCR runs", "GET large"].repeat(60));
        wait_until("its replies pile up", || {
            control.info("client_recent_max_output_buffer").parse::<usize>().unwrap() >= 1 << 20
        });
        subscriber.call("SUBSCRIBE news");
        wait_until("the subscriber is closed", || {
            control.call_args(&[&b"PUBLISH"[..], b"news", &value[..500_000]]).int() == 0
        });
        assert!(control.call("INCRBY runs 0").int() < 60);
        for run in 1..=60 {
            idler.expect(format!(":{run}"));
            assert!(idler.read().bytes() == value);
        }
    });
}

#[test]
fn a_damaged_record_ends_only_its_connection() {
    on_each_driver(&[], |server| {
        let (mut client, mut records) = (server.connect(), Vec::new());
        client.check("PING", "+PONG");
        let session = client.wire().session();
        session.writer().write_all(b"SET key value\r\n").unwrap();
        session.write_tls(&mut records).unwrap();
        records[10] ^= 1;
        client.socket().write_all(&records).unwrap();
        let error = client.try_call("PING").unwrap_err();
        assert!(error.to_string().contains("BadRecordMac"), "{error}");
        server.connect().check("EXISTS key", ":0");
    });
}
