//! Each limit on a request admits what just fits, refuses more, and follows its setting.
//!
//! `overload`, `memory`, `connections` and `script` have the limits on what builds up over time.

use std::io::{Read, Write};
use std::net::TcpStream;

use shuntd::config;

use crate::harness::{Client, PATIENCE, Port, Server, Setup};

fn server_with(setting: &str, value: &str) -> Server {
    let server = Setup::new().shards(1).start();
    server.connect().check(format!("CONFIG SET {setting} {value}"), "+OK");
    server
}

#[track_caller]
fn check_protocol_error(mut client: Client, input: &str, fault: &str) {
    client.send_raw(input);
    client.expect(format!("-ERR Protocol error: {fault}"));
    client.expect_closed();
}

#[test]
fn an_argument_is_bounded_by_proto_max_bulk_len() {
    let server = server_with("proto-max-bulk-len", "1mb");
    let mut client = server.connect();
    client.check(format!("SET k {}", "v".repeat(1 << 20)), "+OK");
    client.check("APPEND k v", "-ERR string exceeds maximum allowed size (proto-max-bulk-len)");
    check_protocol_error(client, "*1\r\n$1048577\r\n", "invalid bulk length");
}

#[test]
fn a_command_is_bounded_by_proto_max_args() {
    let server = server_with("proto-max-args", "16");
    let mut client = server.connect();
    client.check(format!("RPUSH q {}", "j ".repeat(14)), ":14");
    check_protocol_error(client, "*17\r\n", "invalid multibulk length");
}

#[test]
fn a_line_is_bounded_by_proto_max_inline_len() {
    let server = server_with("proto-max-inline-len", "1kb");
    let mut client = server.connect();
    client.send_raw(format!("SET k {}\r\n", "v".repeat(1000)));
    client.expect("+OK");
    check_protocol_error(client, &"v".repeat(1025), "too big inline request");
}

#[test]
fn a_transaction_is_bounded_by_client_query_buffer_limit() {
    let server = server_with("client-query-buffer-limit", "1mb");
    let (mut client, push) = (server.connect(), format!("RPUSH q {}", "j".repeat(600_000)));
    client.check("MULTI", "+OK");
    client.check(&push, "+QUEUED");
    client.check(&push, "+QUEUED");
    client.check(&push, "-ERR transaction exceeds client-query-buffer-limit");
    client.check("EXEC", "-EXECABORT Transaction discarded because of previous errors.");
}

#[test]
fn input_before_authentication_is_bounded() {
    let server = Setup::new().args(["--requirepass", "sesame", "--proto-max-inline-len", "8mb"]);
    let server = server.start();
    let mut client = server.connect();
    client.send_raw("a".repeat((1 << 20) + 1));
    client.expect("-ERR unprocessed input exceeds client-query-buffer-limit");
    client.expect_closed();
}

#[test]
fn every_command_with_a_glob_obeys_glob_max_len() {
    let server = server_with("glob-max-len", "1kb");
    let (mut client, fitting) = (server.connect(), "a".repeat(1024));
    client.check("SADD s m", ":1");
    for command in [
        "KEYS",
        "SCAN 0 MATCH",
        "SSCAN s 0 MATCH",
        "CONFIG GET",
        "COMMAND LIST FILTERBY PATTERN",
        "PUBSUB CHANNELS",
        "PSUBSCRIBE",
    ] {
        let refusal = "-ERR pattern is too long: it exceeds glob-max-len";
        client.check(format!("{command} {fitting}a"), refusal);
        assert!(client.call(format!("{command} {fitting}")).to_string().starts_with('['));
    }
}

#[test]
fn what_follows_a_star_is_bounded_by_glob_max_segment_len() {
    let server = server_with("glob-max-segment-len", "600");
    let (mut client, key) = (server.connect(), "a".repeat(600));
    client.check(format!("SET {key} v"), "+OK");
    client.check(format!("KEYS *{key}"), format!("[{key}]"));
    client.check(
        format!("KEYS *{key}?"),
        "-ERR pattern is too long: what follows a '*' exceeds glob-max-segment-len",
    );
}

#[test]
fn a_glob_past_glob_max_stars_matches_nothing() {
    let server = server_with("glob-max-stars", "2000");
    let (mut client, key) = (server.connect(), "a".repeat(3000));
    client.check(format!("SET {key} v"), "+OK");
    client.check(format!("KEYS {}", "*?".repeat(2000)), format!("[{key}]"));
    client.check(format!("KEYS {}", "*?".repeat(2001)), "[]");
}

#[test]
fn draws_with_repeats_are_bounded_in_number_and_in_bytes() {
    let server = server_with("randmember-max-count 3 proto-max-bulk-len", "1mb");
    let mut client = server.connect();
    for (add, draw) in
        [("SADD k m", "SRANDMEMBER"), ("HSET k m v", "HRANDFIELD"), ("ZADD k 1 m", "ZRANDMEMBER")]
    {
        client.check(add, ":1");
        client.check(format!("{draw} k -3"), "[m m m]");
        client.check(format!("{draw} k 4"), "[m]");
        client.check(format!("{draw} k -4"), "-ERR value is out of range");
        client.check("DEL k", ":1");
    }
    client.check(format!("SADD k {}", "m".repeat(600_000)), ":1");
    let refusal = "-ERR value is out of range";
    client.check("SRANDMEMBER k -2", refusal);
}

#[test]
fn the_table_of_lcs_is_bounded_by_proto_max_bulk_len() {
    let server = server_with("proto-max-bulk-len", "1mb");
    let mut client = server.connect();
    client.check(format!("MSET a {0} b {0}", "v".repeat(511)), "+OK");
    client.check("LCS a b LEN", ":511");
    client.check("APPEND a v", ":512");
    client.check(
        "LCS a b LEN",
        "-ERR Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len",
    );
}

#[test]
fn a_script_packs_16_levels_and_passes_just_under_8000_arguments() {
    let server = Setup::new().start();
    let mut client = server.connect();
    let mut run = |script, count| client.call_args(&["EVAL", script, "0", count]).to_string();
    let pack = "local t = 7 for _ = 1, ARGV[1] do t = {t} end return cmsgpack.pack(t):byte(-1)";
    assert_eq!([run(pack, "16"), run(pack, "17")], [":7", ":192"]);
    let push = "local t = {} for n = 1, ARGV[1] do t[n] = 'job' .. n end \
                return redis.call('RPUSH', 'q', unpack(t))";
    assert_eq!(run(push, "7999"), ":7999");
    assert!(run(push, "8000").contains("too many results"));
}

#[test]
fn a_huge_configuration_file_stops_start_up() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "#".repeat(16 << 20)).unwrap();
    let mut server = Setup::new().args([file.path()]).spawn();
    assert!(!server.wait_exit().success());
    assert!(server.output().contains("it is too large"), "{}", server.output());
}

fn http_server(flags: [&str; 4]) -> (Server, Port) {
    let port = Port::reserve();
    (Setup::new().args(["--http-port", &port.number().to_string()]).args(flags).start(), port)
}

fn http_send(port: &Port, request: &str) -> TcpStream {
    let mut socket = TcpStream::connect(port.address()).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.write_all(request.as_bytes()).unwrap();
    socket
}

fn http_response(mut socket: TcpStream) -> String {
    let mut response = String::new();
    socket.read_to_string(&mut response).unwrap();
    response
}

#[test]
fn an_http_request_is_bounded_by_its_size_and_not_by_its_number_of_headers() {
    let (_server, port) = http_server(["--http-max-request-len", "20000", "--http-timeout", "30"]);
    let request = format!("GET /healthz HTTP/1.1\r\n{}", "A: b\r\n".repeat(4000));
    let fitting = format!("{}\r\n\r\n", &request[..19_995]);
    assert!(http_response(http_send(&port, &fitting)).starts_with("HTTP/1.1 200"));
    let refusal = http_response(http_send(&port, &request[..20_000]));
    assert!(refusal.starts_with("HTTP/1.1 400") && refusal.ends_with("http-max-request-len\n"));
}

#[test]
fn past_http_max_connections_a_request_waits_until_a_silent_client_times_out() {
    let (_server, port) = http_server(["--http-max-connections", "1", "--http-timeout", "1"]);
    let start = std::time::Instant::now();
    let silent = http_send(&port, "");
    let response = http_response(http_send(&port, "GET /healthz HTTP/1.1\r\n\r\n"));
    assert!(response.starts_with("HTTP/1.1 200"));
    assert!(start.elapsed().as_millis() > 900);
    assert_eq!(http_response(silent), "");
}

#[test]
fn the_table_of_limits_names_real_settings() {
    let manual = include_str!("../../docs/operations.md");
    let (_, section) = manual.split_once("### Limits\n").unwrap();
    let rows = section.lines().skip_while(|line| !line.starts_with("|--")).skip(1);
    let rows = Vec::from_iter(rows.take_while(|row| !row.is_empty()));
    assert!(!rows.is_empty());
    for row in rows {
        let name = row.split(" | ").nth(1).and_then(|cell| cell.split('`').nth(1)).expect(row);
        assert!(config::find(name.as_bytes()).is_some(), "{name}");
    }
}

#[test]
fn the_scripts_from_eval_are_bounded_by_script_cache_max_entries() {
    let server = Setup::new().shards(1).start();
    let mut client = server.connect();
    client.call("SCRIPT LOAD return(0)");
    (1..=5).for_each(|n| client.check(format!("EVAL return({n}) 0"), format!(":{n}")));
    assert_eq!(client.info("number_of_cached_scripts"), "6");
    client.check("CONFIG SET script-cache-max-entries 2", "+OK");
    client.check("EVAL return(6) 0", ":6");
    assert_eq!(client.info("number_of_cached_scripts"), "3");
}
