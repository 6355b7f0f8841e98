//! However the server ends a connection, the client can take its replies, even if it sends more.

use std::io::Write;
use std::net::TcpStream;
use std::thread;
use std::time::Duration;

use crate::harness::{Client, Server, Setup, setups, tls_setups, wait_until};

const JOBS: usize = 100;
const JOB: [u8; 10_000] = [b'j'; 10_000];

/// Has a worker pop every job and read nothing, calls `end`, and then sends more before it reads.
fn check_jobs_arrive(flags: &[&str], last_replies: &[&str], end: fn(&Server, &mut Client)) {
    let check = |setup: Setup| {
        let server = setup.args(flags).start();
        let (mut control, mut worker) = (server.connect(), server.connect());
        (0..JOBS).for_each(|_| drop(control.call_args(&[&b"RPUSH"[..], b"q", &JOB[..]])));
        worker.check("CLIENT SETNAME worker", "+OK");
        worker.send_all(["LPOP q"; JOBS]);
        control.wait_for("LLEN q", ":0");
        end(&server, &mut worker);
        // The server has had time to close, so a pass proves more; it never causes a failure.
        thread::sleep(Duration::from_millis(400));
        worker.send("PING");
        (0..JOBS).for_each(|_| assert!(worker.read().bytes() == JOB));
        worker.expect_all(last_replies);
        worker.expect_closed();
    };
    let all = setups().into_iter().chain(tls_setups());
    thread::scope(|scope| all.for_each(|it| _ = scope.spawn(move || check(it))));
}

fn wait_for_worker_to_go(server: &Server) {
    wait_until("the worker is gone", || {
        !server.connect().call("CLIENT LIST").to_string().contains("name=worker")
    });
}

fn stop(server: &Server, _: &mut Client) {
    server.connect().send("SHUTDOWN");
    wait_until("the server is stopping", || {
        TcpStream::connect(("127.0.0.1", server.port())).is_err()
    });
}

fn kill(server: &Server, _: &mut Client) {
    server.connect().call("CLIENT KILL TYPE normal");
}

#[test]
fn at_a_stop() {
    check_jobs_arrive(&[], &[], stop);
}

#[test]
fn after_quit() {
    check_jobs_arrive(&[], &["+OK"], |_, worker| worker.send("QUIT"));
}

#[test]
fn after_a_protocol_error() {
    let error = "-ERR Protocol error: invalid multibulk length";
    check_jobs_arrive(&[], &[error], |_, worker| worker.send_raw("*x\r\n"));
}

#[test]
fn after_client_kill() {
    check_jobs_arrive(&[], &[], kill);
    check_jobs_arrive(&["--appendonly", "yes", "--appendfsync", "always"], &[], kill);
}

#[test]
fn after_an_idle_timeout() {
    check_jobs_arrive(&[], &[], |server, _| {
        server.connect().send("CONFIG SET timeout 1");
        wait_for_worker_to_go(server);
    });
}

#[test]
fn past_the_query_buffer_limit() {
    check_jobs_arrive(&["--client-query-buffer-limit", "1mb"], &[], |server, worker| {
        worker.send("BLPOP nothing 0");
        worker.send_raw(vec![b'\n'; 8 << 20]);
        wait_for_worker_to_go(server);
    });
}

#[test]
fn replies_that_never_reached_the_socket_follow_a_kill() {
    for setup in setups().into_iter().chain(tls_setups()) {
        let server = setup.args(["--client-output-pause", "64mb"]).start();
        let (mut control, mut worker) = (server.connect(), server.connect());
        // A socket that is to move first waits for its replies to be read, so it moves now.
        worker.check("BLPOP q 0.001", "*-1");
        let job = vec![b'j'; 8 << 20];
        for _ in 0..3 {
            control.call_args(&[&b"RPUSH"[..], b"q", &job[..]]);
            worker.send("LPOP q");
            control.wait_for("LLEN q", ":0");
        }
        control.check("CLIENT KILL TYPE normal", ":1");
        (0..3).for_each(|_| assert!(worker.read().bytes() == job));
        worker.expect_closed();
    }
}

#[test]
fn a_refused_client_can_finish_its_request_and_read_why() {
    let server = Setup::new().args(["--maxclients", "1"]).start();
    wait_until("one client holds the only place", || {
        let mut holder = server.connect();
        let is_in = holder.call("PING").to_string() == "+PONG";
        if is_in {
            let mut refused = server.connect();
            refused.send_raw(vec![b'\n'; 16 << 20]);
            refused.expect("-ERR max number of clients reached");
            refused.expect_closed();
        }
        is_in
    });
}

#[test]
fn a_client_that_goes_on_sending_is_let_go_in_the_end() {
    let server = Setup::new().start();
    let mut client = server.connect();
    client.check("QUIT", "+OK");
    wait_until("the socket is closed", || client.socket().write_all(b"PING\r\n").is_err());
}
