//! The HTTP port.

mod actions;
mod rows;

use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::Value;

use crate::harness::{PATIENCE, Port, Server, Setup, setups, wait_until};

pub struct Site {
    server: Server,
    port: Port,
}

impl Site {
    fn start(setup: Setup) -> Self {
        let mut site = Self::spawn(setup);
        site.server.wait_ready();
        site
    }

    /// Waits only for the HTTP port.
    pub fn spawn(setup: Setup) -> Self {
        let port = Port::reserve();
        let server = setup.args(["--http-port", &port.number().to_string()]).spawn();
        wait_until("it listens", || TcpStream::connect(port.address()).is_ok());
        Self { server, port }
    }

    fn request(&self, head: &str) -> String {
        let (mut socket, mut response) = (TcpStream::connect(self.port.address()).unwrap(), vec![]);
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket.write_all(format!("{head}\r\n\r\n").as_bytes()).unwrap();
        socket.read_to_end(&mut response).unwrap();
        String::from_utf8(response).unwrap()
    }

    fn status(&self, head: &str) -> u16 {
        self.request(head)[9..12].parse().unwrap()
    }

    /// Waits until what the dashboard is told fits.
    #[track_caller]
    fn wait_for_state(&self, query: &str, fits: impl Fn(&Value) -> bool) {
        let mut last = Value::Null;
        wait_until("the state fits", || {
            let response = self.request(&format!("GET /state?{query} HTTP/1.0"));
            let state: Value = response.split_once("\r\n\r\n").unwrap().1.parse().unwrap();
            if state["queues"] != last["queues"] {
                println!("{state}");
            }
            last = state;
            fits(&last)
        });
    }

    /// Waits until the metric has a series with labels, and gives all the metrics.
    pub fn wait_for_metric(&self, name: &str) -> String {
        let metrics = || self.request("GET /metrics HTTP/1.0");
        wait_until(name, || metrics().contains(&format!("\nshuntd_{name}{{")));
        metrics()
    }

    /// Waits for the figures of `queue`, and gives all the metrics.
    #[track_caller]
    fn wait_for(&self, queue: &str, figures: &[(&str, u64)]) -> String {
        let mut metrics = String::new();
        wait_until(&format!("{queue} has {figures:?}"), || {
            metrics = self.request("GET /metrics HTTP/1.0");
            figures.iter().all(|(name, value)| {
                metrics.contains(&format!("_queue_{name}{{db=\"0\",queue=\"{queue}\"}} {value}\n"))
            })
        });
        metrics
    }
}

#[test]
fn a_plain_list_shows_its_depth_flow_and_waiters_even_when_empty() {
    for setup in setups() {
        let site = Site::start(setup);
        let mut client = site.server.connect();
        client.check("RPUSH jobs a b c", ":3");
        client.check("RPOPLPUSH jobs busy", "c");
        site.wait_for("jobs", &[("ready", 2), ("added_total", 3), ("removed_total", 1)]);

        let mut worker = site.server.park("BRPOP idle 0");
        site.wait_for("idle", &[("ready", 0), ("waiters", 1)]);
        client.check("LPUSH idle job", ":1");
        worker.expect("[idle job]");
        site.wait_for("idle", &[("waiters", 0), ("added_total", 1), ("removed_total", 1)]);
    }
}

#[test]
fn a_queue_shows_its_leased_delayed_and_dead_jobs() {
    let site = Site::start(Setup::new());
    let mut client = site.server.connect();
    client.check("QUEUE.SET jobs LEASE 600000 MAXDELIVERIES 1 DEADLETTER dead", "+OK");
    client.check("RPUSH jobs a b c d", ":4");
    client.check("QUEUE.PUSH jobs later DELAY 600000", ":1");
    for (worker, job) in ["d", "c", "b"].iter().enumerate() {
        client.check(format!("RPOPLPUSH jobs busy{worker}"), job);
    }
    client.check("QUEUE.NACK busy0 d", ":1");
    site.wait_for("jobs", &[("ready", 1), ("leased", 2), ("delayed", 1), ("dead_total", 1)]);
}

#[test]
fn among_many_lists_only_the_deepest_get_labels() {
    let site = Site::start(Setup::new().shards(2).args(["--http-max-queues", "5"]));
    let mut client = site.server.connect();
    client.check("RPUSH deep a b c", ":3");
    client.send_all((0..10_000).map(|n| format!("RPUSH q{n} x")));
    client.expect_all(vec![":1"; 10_000]);
    let metrics = site.wait_for("deep", &[("ready", 3)]);
    assert_eq!(metrics.matches("shuntd_queue_ready{").count(), 5);
    let left_out = "\nshuntd_queues_left_out 9996\n";
    wait_until("the rest are counted", || site.request("GET /metrics HTTP/1.0").contains(left_out));
}

#[test]
fn every_path_but_the_health_check_needs_the_password() {
    let site = Site::start(Setup::new().args(["--requirepass", "sesame"]));
    assert_eq!(site.status("GET /healthz HTTP/1.1\r\nHost: example.com"), 200);
    for path in ["/", "/page/main.js", "/state", "/metrics"] {
        let status = |value| site.status(&format!("GET {path} HTTP/1.1\r\nauthorization: {value}"));
        assert_eq!(site.status(&format!("GET {path} HTTP/1.1")), 401);
        assert_eq!(["Bearer sesam", "Basic !", "Basic c2VzYW1l"].map(status), [401; 3]);
        assert_eq!(["Bearer sesame", "Basic dTpzZXNhbWU="].map(status), [200; 2]);
    }
}

#[test]
fn a_wrong_password_is_logged_and_counted_but_a_missing_one_is_not() {
    let site = Site::start(Setup::new().args(["--requirepass", "sesame"]));
    let mut client = site.server.connect();
    client.check("AUTH sesame", "+OK");
    assert_eq!(site.status("GET / HTTP/1.1"), 401);
    assert_eq!(site.status("GET / HTTP/1.1\r\nAuthorization: Bearer sesame"), 200);
    client.check("ACL LOG", "[]");

    // That is `ann:guess`.
    for (path, status) in [("/metrics", 401), ("/healthz", 200)] {
        let head = format!("GET {path} HTTP/1.1\r\nAuthorization: Basic YW5uOmd1ZXNz");
        assert_eq!(site.status(&head), status);
    }
    let log = client.call("ACL LOG").to_string();
    let start = "[[count :2 reason auth context toplevel object HTTP username ann age-seconds ";
    let ends = format!(" laddr={} ", site.port.address());
    assert!(log.starts_with(start) && log.contains(" addr=127.0.0.1:"), "{log}");
    assert!(log.contains(&ends) && !log.contains("guess"), "{log}");
    assert_eq!(client.info("acl_access_denied_auth"), "2");
}

#[test]
fn other_requests_are_refused_and_a_silent_client_holds_nobody_up() {
    let site = Site::start(Setup::new());
    let _silent = TcpStream::connect(site.port.address()).unwrap();
    assert_eq!(site.status("POST /metrics HTTP/1.1"), 405);
    assert_eq!(site.status("GET /other HTTP/1.1"), 404);
    assert_eq!(site.status("GET / HTTP/1.1\r\nHost: example.com"), 403);
    assert_eq!(site.status("*1\r\n$4\r\nPING"), 400);
    assert!(site.request("GET /healthz?x HTTP/1.1").ends_with("\r\n\r\nok\n"));
    assert!(site.request("HEAD /healthz HTTP/1.1").ends_with("Content-Length: 3\r\n\r\n"));
}

#[test]
fn a_user_sees_its_own_queues_and_no_more() {
    use base64::prelude::{BASE64_STANDARD, Engine};

    let user = ["--user", "mail on >pw ~mail* +@queue", "--requirepass", "root"];
    let site = Site::start(Setup::new().args(user));
    let mut admin = site.server.connect();
    admin.send_all(["AUTH root", "RPUSH mail a", "RPUSH billing a"]);
    admin.expect_all(["+OK", ":1", ":1"]);
    let head = |credentials: &str| {
        let encoded = BASE64_STANDARD.encode(credentials);
        format!("GET /metrics HTTP/1.0\r\nAuthorization: Basic {encoded}")
    };
    wait_until("both queues are shown", || {
        let metrics = site.request(&head("anyone:root"));
        metrics.contains("\"billing\"") && metrics.contains("\"mail\"")
    });
    let metrics = site.request(&head("mail:pw"));
    assert!(metrics.contains("queue=\"mail\""), "{metrics}");
    assert!(!metrics.contains("billing") && !metrics.contains("connected_clients"), "{metrics}");
    for wrong in ["mail:root", "default:pw", "anyone:pw"] {
        assert_eq!(site.status(&head(wrong)), 401, "{wrong}");
    }
    admin.check("ACL SETUSER mail off", "+OK");
    assert_eq!(site.status(&head("mail:pw")), 401);
}
