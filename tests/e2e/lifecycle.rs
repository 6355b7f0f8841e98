//! Starting and stopping the process.

use std::net::{TcpListener, TcpStream};
use std::thread;

use crate::harness::{Port, Server, Setup, on_each_setup, wait_until};

#[test]
fn sigterm_closes_connections_and_exits_cleanly() {
    on_each_setup(|server| {
        let mut idle = server.connect();
        idle.check("PING", "+PONG");
        let _parked = server.park("BLPOP q 0");
        assert!(server.terminate().success());
        idle.expect_closed();
    });
}

#[test]
fn a_stop_finishes_a_long_reply_that_had_filled_its_socket() {
    for io in ["uring", "epoll"] {
        let mut server = Setup::new().shards(1).io(io).start();
        let (mut control, mut reader) = (server.connect(), server.connect());
        let job = vec![b'j'; 100_000];
        (0..160).for_each(|_| drop(control.call_args(&[b"RPUSH", b"queue", &job[..]])));
        reader.send_all(["LRANGE queue 0 -1"]);
        wait_until("the reply waits for its reader", || {
            let list = control.call("CLIENT LIST").to_string();
            let unread = list.split("omem=").skip(1).filter_map(|rest| rest.split(' ').next());
            unread.flat_map(str::parse::<usize>).any(|bytes| bytes >= 1 << 20)
        });
        control.send_all(["SHUTDOWN"]);
        wait_until("the server is stopping", || {
            TcpStream::connect(("127.0.0.1", server.port())).is_err()
        });
        assert_eq!(reader.read().items().len(), 160, "{io}");
        assert!(server.wait_exit().success());
    }
}

#[test]
fn every_job_popped_before_a_stop_reaches_its_worker() {
    const JOBS: i64 = 20_000;
    for (io, fsync) in [("uring", "everysec"), ("epoll", "everysec"), ("uring", "always")] {
        let setup = Setup::new().shards(4).io(io);
        let mut server = setup.args(["--appendonly", "yes", "--appendfsync", fsync]).start();
        let queues: [String; 4] = server.keys_apart();
        let jobs_left = |server: &Server| -> i64 {
            let mut client = server.connect();
            queues.iter().map(|queue| client.call(format!("LLEN {queue}")).int()).sum()
        };
        for queue in &queues {
            server.connect().call(format!("RPUSH {queue}{}", " job".repeat(JOBS as usize / 4)));
        }
        let workers = [(); 16].map(|()| {
            let (mut client, queues) = (server.connect(), queues.clone());
            thread::spawn(move || {
                let pop = |queue| client.try_call(format!("RPOP {queue}")).ok();
                queues.iter().cycle().map_while(pop).filter(|reply| !reply.is_nil()).count() as i64
            })
        });
        wait_until("the workers are busy", || jobs_left(&server) < JOBS - 500);
        assert!(server.terminate().success());
        let received: i64 = workers.into_iter().map(|worker| worker.join().unwrap()).sum();
        server.restart();
        assert_eq!(received + jobs_left(&server), JOBS);
    }
}

#[test]
fn commands_before_shutdown_are_answered_and_those_after_it_never_run() {
    for shards in [1, 4] {
        let mut server = Setup::new().shards(shards).args(["--appendonly", "yes"]).start();
        let mut client = server.connect();
        client.send_all(["RPUSH q a b c", "LPOP q", "SHUTDOWN", "LPOP q", "CLIENT REPLY ON"]);
        client.expect_all([":3", "a"]);
        client.expect_closed();
        assert!(server.wait_exit().success());
        server.restart();
        server.connect().check_list("q", "[b c]");
    }
}

#[test]
fn without_the_log_a_restart_is_empty() {
    on_each_setup(|server| {
        server.connect().check("RPUSH q a", ":1");
        server.restart();
        server.connect().check("DBSIZE", ":0");
        assert_eq!(server.dir().read_dir().unwrap().count(), 0);
    });
}

#[test]
fn info_names_the_process_and_its_port() {
    on_each_setup(|server| {
        let mut client = server.connect();
        assert_eq!(client.info("process_id"), server.pid().to_string());
        assert_eq!(client.info("tcp_port"), server.port().to_string());
    });
}

#[test]
fn a_port_in_use_stops_start_up_and_is_named() {
    let port = Port::reserve();
    let _occupant = TcpListener::bind(port.address()).unwrap();
    let port = port.number().to_string();
    let mut server = Setup::new().args(["--port", &port]).spawn();
    assert!(!server.wait_exit().success());
    assert!(server.output().contains(&port));
}

#[test]
fn a_second_server_cannot_share_the_port_of_the_first() {
    let first = Setup::new().start();
    let port = first.port().to_string();
    let mut second = Setup::new().args(["--port", &port]).spawn();
    assert!(!second.wait_exit().success());
    first.connect().check("PING", "+PONG");
}

#[test]
fn more_shards_than_cores_all_serve() {
    let server = Setup::new().shards(16).start();
    let keys: [String; 16] = server.keys_apart();
    let mut client = server.connect();
    client.check(format!("RPUSH {} job", keys[0]), ":1");
    for pair in keys.windows(2) {
        client.check(format!("RPOPLPUSH {} {}", pair[0], pair[1]), "job");
    }
    client.check("KEYS *", format!("[{}]", keys[15]));
}
