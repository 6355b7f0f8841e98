//! Bytes on the wire: framing, inline commands, RESP3 and protocol errors.

use std::net::Shutdown;

use crate::harness::{encode, on_each_placement, on_each_setup};

#[test]
fn a_request_may_be_split_at_any_byte() {
    on_each_setup(|server| {
        let (mut client, mut other) = (server.connect(), server.connect());
        let request = [&encode(&["RPUSH", "q", "a\r\nb"])[..], b"RPOP q\r\n"].concat();
        for split in 1..request.len() {
            client.send_raw(&request[..split]);
            // A round trip gives the server its turn to read the first part alone.
            other.check("PING", "+PONG");
            client.send_raw(&request[split..]);
            client.expect_raw(":1\r\n$4\r\na\r\nb\r\n");
        }
        for byte in request {
            client.send_raw([byte]);
            other.check("PING", "+PONG");
        }
        client.expect_raw(":1\r\n$4\r\na\r\nb\r\n");
    });
}

#[test]
fn keys_and_values_may_be_any_bytes() {
    on_each_setup(|server| {
        let mut client = server.connect();
        let all: Vec<u8> = (0..=255).collect();
        for (key, value) in [(&all[..], &b""[..]), (b"", &all), (b"{}", b"*1\r\n")] {
            assert_eq!(client.call_args(&[b"RPUSH", key, value]).int(), 1);
            assert_eq!(client.call_args(&[b"RPOPLPUSH", key, b"\xff{"]).bytes(), value);
            assert_eq!(client.call_args(&[&b"LPOP"[..], b"\xff{"]).bytes(), value);
        }
    });
}

#[test]
fn a_value_larger_than_any_buffer_arrives_whole() {
    on_each_placement(|server, [src, dst]| {
        let value: Vec<u8> = (0..=250).collect::<Vec<u8>>().repeat(40_000);
        let mut client = server.connect();
        assert_eq!(client.call_args(&[b"RPUSH", src.as_bytes(), &value]).int(), 1);
        client.send_all([format!("RPOPLPUSH {src} {dst}"), format!("LPOP {dst}")]);
        assert!(client.read().bytes() == value);
        assert!(client.read().bytes() == value);
    });
}

#[test]
fn a_whole_pipeline_may_be_written_before_any_reply_is_read() {
    on_each_setup(|server| {
        let keys: [String; 4] = server.keys_apart();
        let mut client = server.connect();
        client.send_all((0..20_000).map(|n| format!("RPUSH {} {n}", keys[n % 4])));
        client.expect_all((0..20_000).map(|n| format!(":{}", n / 4 + 1)));
    });
}

#[test]
fn inline_commands_take_quotes_escapes_and_bare_newlines() {
    on_each_setup(|server| {
        let mut client = server.connect();
        client.send_raw("\r\n\n  ping \nrPuSh q \"a b\" 'c\\'d' \"\\x41\\n\" \"\"\r\n");
        client.expect_all(["+PONG", ":4"]);
        assert_eq!(client.call("LPOP q 4").texts(), ["a b", "c'd", "A\n", ""]);
    });
}

#[test]
fn empty_frames_get_no_reply() {
    on_each_setup(|server| {
        let mut client = server.connect();
        client.send_raw("*0\r\n*-1\r\n");
        client.check("PING", "+PONG");
    });
}

#[test]
fn a_malformed_frame_closes_only_its_connection_after_the_earlier_replies() {
    on_each_setup(|server| {
        let mut bystander = server.connect();
        for (frame, error) in [
            ("*x\r\n", "invalid multibulk length"),
            ("*3000000000\r\n", "invalid multibulk length"),
            ("*1\r\n$x\r\n", "invalid bulk length"),
            ("*1\r\n$-1\r\n", "invalid bulk length"),
            ("*1\r\n$2000000000\r\n", "invalid bulk length"),
            ("*1\r\n:1\r\n", "expected '$', got ':'"),
            ("SET a \"b\r\n", "unbalanced quotes in request"),
            ("SET a \"b\"c\r\n", "unbalanced quotes in request"),
        ] {
            let mut client = server.connect();
            client.send_raw(format!("LLEN a\r\nLLEN b\r\n{frame}RPUSH a 1\r\n"));
            client.expect_raw(format!(":0\r\n:0\r\n-ERR Protocol error: {error}\r\n"));
            client.expect_closed();
        }
        bystander.check("DBSIZE", ":0");
    });
}

#[test]
fn a_command_error_leaves_the_connection_usable() {
    on_each_setup(|server| {
        let mut client = server.connect();
        client.check(
            "NOSUCH a b",
            "-ERR unknown command 'NOSUCH', with args beginning with: 'a' 'b' ",
        );
        client.check("RPOPLPUSH a", "-ERR wrong number of arguments for 'rpoplpush' command");
        client.check("CLIENT NOSUCH", "-ERR unknown subcommand 'NOSUCH'. Try CLIENT HELP.");
        client.check("LRANGE a x 1", "-ERR value is not an integer or out of range");
        client.send_raw(encode(&["A\r\n+B"]));
        client.expect("-ERR unknown command 'A  +B', with args beginning with: ");
        client.check("PING", "+PONG");
    });
}

#[test]
fn half_a_frame_before_a_disconnect_is_not_run() {
    on_each_setup(|server| {
        let mut client = server.connect();
        client.send_raw("*3\r\n$5\r\nRPUSH\r\n$1\r\nq\r\n$3\r\njo");
        client.socket().shutdown(Shutdown::Write).unwrap();
        client.expect_closed();
        server.connect().check("DBSIZE", ":0");
    });
}

#[test]
fn commands_sent_just_before_a_half_close_are_run_and_answered() {
    on_each_placement(|server, [a, b]| {
        let mut client = server.connect();
        client.send_all([format!("RPUSH {a} job"), format!("RPOPLPUSH {a} {b}")]);
        client.socket().shutdown(Shutdown::Write).unwrap();
        client.expect_all([":1", "job"]);
        client.expect_closed();
        server.connect().check_list(&b, "[job]");
    });
}

#[test]
fn hello_switches_the_protocol_in_the_middle_of_a_pipeline() {
    on_each_placement(|server, [a, b]| {
        let mut client = server.connect();
        let miss = format!("RPOPLPUSH {a} {b}");
        client.send_all([&miss, "HELLO 3", &miss, "HELLO 2", &miss]);
        client.expect("$-1");
        let hello = client.read().to_string();
        assert!(hello.starts_with("%[server ") && hello.contains(" proto :3 "), "{hello}");
        client.expect("_");
        let hello = client.read().to_string();
        assert!(hello.starts_with("[server ") && hello.contains(" proto :2 "), "{hello}");
        client.expect("$-1");
        client.check("HELLO 4", "-NOPROTO unsupported protocol version");
    });
}

#[test]
fn resp3_replies_carry_their_types() {
    on_each_setup(|server| {
        let mut client = server.connect();
        client.call("HELLO 3");
        client.send_all(["HSET h f v", "SADD s m", "ZADD z 1.5 m"]);
        client.expect_all([":1"; 3]);
        client.check("HGETALL h", "%[f v]");
        client.check("SMEMBERS s", "~[m]");
        client.check("ZRANGE z 0 -1 WITHSCORES", "[[m ,1.5]]");
        client.check("CONFIG GET databases", "%[databases 16]");
        assert!(client.call("INFO").to_string().starts_with("=txt:# Server\r\n"));
    });
}
