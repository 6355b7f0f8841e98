//! The choice of driver, listeners, and connections that move between shards.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpListener};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::process::{Command, Stdio};
use std::thread;

use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};
use tempfile::TempDir;

use crate::harness::{Client, Port, Setup, encode, on_each_setup, setups};

/// Runs `body` on a thread whose child processes are refused io_uring, as Docker's are.
fn with_io_uring_denied(body: impl FnOnce() + Send) {
    let calls = [libc::SYS_io_uring_setup, libc::SYS_io_uring_enter, libc::SYS_io_uring_register];
    let filter = SeccompFilter::new(
        calls.map(|call| (call, Vec::new())).into(),
        SeccompAction::Allow,
        SeccompAction::Errno(libc::EPERM as u32),
        std::env::consts::ARCH.try_into().unwrap(),
    );
    let program = BpfProgram::try_from(filter.unwrap()).unwrap();
    thread::scope(|scope| {
        scope.spawn(|| {
            seccompiler::apply_filter(&program).unwrap();
            body();
        });
    });
}

/// What a server writes under `ulimit <limit>`, until it is ready or gives up.
fn start_up_report(limit: &str) -> String {
    let (port, dir) = (Port::reserve(), TempDir::new().unwrap());
    let mut server = Command::new("sh")
        .args(["-c", &format!("ulimit {limit} && exec \"$@\" 2>&1"), "sh"])
        .args([env!("CARGO_BIN_EXE_shuntd"), "--shards", "2", "--appendonly", "no"])
        .args(["--port", &port.number().to_string()])
        .current_dir(dir.path())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut report = String::new();
    let mut output = BufReader::new(server.stdout.take().unwrap());
    while !report.contains("ready to accept") && output.read_line(&mut report).unwrap() > 0 {}
    server.kill().unwrap();
    server.wait().unwrap();
    report
}

#[test]
fn info_names_the_driver() {
    for io in ["uring", "epoll"] {
        assert_eq!(Setup::new().io(io).start().connect().info("multiplexing_api"), io);
    }
}

#[test]
fn where_io_uring_is_denied_auto_serves_over_epoll_and_says_why() {
    with_io_uring_denied(|| {
        let server = Setup::new().io("auto").start();
        let [source, destination] = server.keys_apart();
        let mut worker = server.park(format!("BRPOPLPUSH {source} {destination} 0"));
        server.connect().check(format!("LPUSH {source} job"), ":1");
        assert_eq!(worker.read().text(), "job");
        assert_eq!(worker.info("multiplexing_api"), "epoll");
        assert!(server.output().contains("seccomp"));
    });
}

#[test]
fn where_io_uring_is_denied_asking_for_it_fails_with_the_remedy() {
    with_io_uring_denied(|| {
        let mut server = Setup::new().io("uring").spawn();
        assert_eq!(server.wait_exit().code(), Some(1));
        let output = server.output();
        assert!(output.contains("seccomp") && output.contains("--io epoll"));
    });
}

#[test]
fn a_low_memlock_limit_falls_back_to_epoll() {
    let report = start_up_report("-l 64");
    assert!(report.contains("ulimit -l") && report.contains("io=\"epoll\""), "{report}");
}

#[test]
fn a_low_descriptor_limit_lowers_maxclients_or_stops_start_up() {
    let report = start_up_report("-n 256");
    assert!(report.contains("maxclients is lowered") && report.contains("ready"), "{report}");
    let report = start_up_report("-n 20");
    assert!(report.contains("ulimit -n") && !report.contains("ready"), "{report}");
}

#[test]
fn an_unusable_address_stops_start_up_unless_it_is_optional() {
    let mut server = Setup::new().args(["--bind", "127.0.0.1 ::ffff:127.0.0.1"]).spawn();
    assert!(!server.wait_exit().success());
    assert!(server.output().contains("::ffff:127.0.0.1") && server.output().contains("--bind"));
    Setup::new().args(["--bind", "127.0.0.1 -::ffff:127.0.0.1"]).start();
}

#[test]
fn the_port_is_free_as_soon_as_a_killed_server_is_gone() {
    on_each_setup(|server| {
        let _client = server.connect();
        server.kill();
        TcpListener::bind(("127.0.0.1", server.port())).unwrap();
    });
}

#[test]
fn a_unix_socket_serves_survives_a_crash_and_is_removed_at_exit() {
    for setup in setups() {
        let dir = TempDir::new().unwrap();
        let path = dir.path().join("socket");
        let flags = ["--unixsocket", path.to_str().unwrap(), "--unixsocketperm", "660"];
        let mut server = setup.args(flags).start();
        server.restart();
        assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o660);

        let (mut client, mut replies) = (UnixStream::connect(&path).unwrap(), String::new());
        client.write_all(b"PING\r\nQUIT\r\n").unwrap();
        client.read_to_string(&mut replies).unwrap();
        assert_eq!(replies, "+PONG\r\n+OK\r\n");
        assert!(server.terminate().success() && !path.exists());
    }
}

#[test]
fn a_connection_that_moves_under_pipelined_load_loses_and_reorders_nothing() {
    const PER_KEY: usize = 4000;
    for io in ["uring", "epoll"] {
        let server = Setup::new().io(io).start();
        let keys: [String; 4] = server.keys_apart();
        let moves = || server.connect().info("moved_connections").parse::<u64>().unwrap();
        let moves_before = moves();
        for round in 0..3 {
            let mut client = server.connect();
            let frames = keys.each_ref().map(|key| encode(&["INCR", key]).repeat(PER_KEY)).concat();
            let mut counts = (0..keys.len()).flat_map(|_| 1..=PER_KEY);
            let expect = |client: &mut Client, count| {
                client.expect(format!(":{}", round * PER_KEY + count));
            };
            // Pieces end inside frames, and each is sent while earlier ones are being run.
            for (index, piece) in frames.chunks(499).enumerate() {
                client.send_raw(piece);
                let due = if index < 3 { 0 } else { 20 };
                counts.by_ref().take(due).for_each(|count| expect(&mut client, count));
            }
            client.socket().shutdown(Shutdown::Write).unwrap();
            counts.for_each(|count| expect(&mut client, count));
            client.expect_closed();
        }
        assert!(moves() > moves_before);
    }
}

#[test]
fn a_half_closed_client_gets_a_reply_larger_than_the_socket() {
    on_each_setup(|server| {
        let (mut client, value) = (server.connect(), vec![b'v'; 16 << 20]);
        client.call_args(&[b"SET", b"key", &value[..]]);
        client.send("GET key");
        client.socket().shutdown(Shutdown::Write).unwrap();
        assert!(client.read().bytes() == value);
        client.expect_closed();
    });
}

#[test]
fn a_client_that_never_reads_does_not_keep_the_server_from_stopping() {
    let stop = |setup: Setup| {
        let mut server = setup.start();
        let mut client = server.connect();
        client.call_args(&[b"SET", b"key", &vec![b'v'; 16 << 20][..]]);
        client.send("GET key");
        client.expect_raw("$");
        assert!(server.terminate().success());
    };
    thread::scope(|scope| setups().into_iter().for_each(|it| _ = scope.spawn(move || stop(it))));
}
