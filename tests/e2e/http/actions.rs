//! `http-actions`.

use super::Site;
use crate::harness::{Setup, wait_until};
use crate::replication::rig::Seat;

const ON: [&str; 2] = ["--http-actions", "yes"];

impl Site {
    /// The status and the body of a request as the dashboard makes it.
    fn ask(&self, line: &str, headers: &str) -> String {
        let response = self.request(&format!("{line} HTTP/1.1\r\nX-Shuntd: 1{headers}"));
        format!("{} {}", &response[9..12], response.split_once("\r\n\r\n").unwrap().1.trim_end())
    }
}

#[test]
fn jobs_and_actions_are_off_by_default_and_no_client_can_turn_them_on() {
    let site = Site::start(Setup::new());
    let mut client = site.server.connect();
    client.check("LPUSH q secret", ":1");
    assert!(client.call("CONFIG SET http-actions yes").to_string().starts_with("-ERR"));
    for line in ["GET /jobs?queue=q&state=ready", "POST /actions/purge?queue=q"] {
        assert!(site.ask(line, "").starts_with("403 jobs and actions are off"));
    }
    client.check("LLEN q", ":1");
}

#[test]
fn an_action_runs_as_a_command_on_any_key_and_survives_a_crash() {
    let setup = Setup::new().args(ON).args(["--appendonly", "yes"]);
    let mut site = Site::start(setup);
    let mut client = site.server.connect();
    client.check("SELECT 3", "+OK");
    assert_eq!(client.call_args(&[&b"LPUSH"[..], b"a &\\\xff", b"x", b"y"]).int(), 2);
    client.check("QUEUE.SET q MAXDELIVERIES 1 DEADLETTER dead", "+OK");
    client.check("LPUSH dead z", ":1");
    assert_eq!(site.ask(r"POST /actions/purge?db=3&queue=a+%26\x5c\xff&queue=no", ""), "200 [2,0]");
    assert_eq!(site.ask("POST /actions/redrive?db=3&queue=q", ""), "200 [1]");
    assert_eq!(site.ask("POST /actions/pause?db=3&queue=q", ""), r#"200 ["OK"]"#);
    assert!(site.server.output().contains("the dashboard ran QUEUE.PAUSE q db=3"));

    site.server.kill();
    site.server.respawn();
    site.server.wait_ready();
    let mut client = site.server.connect();
    client.check("SELECT 3", "+OK");
    client.check("KEYS *", "[q]");
    assert!(client.call("RPOP q").is_nil());
    assert_eq!(site.ask("POST /actions/resume?db=3&queue=q", ""), r#"200 ["OK"]"#);
    client.check("RPOP q", "z");
}

#[test]
fn a_bad_request_or_one_from_another_site_changes_nothing_and_shows_no_job() {
    let site = Site::start(Setup::new().args(ON).args(["--protected-mode", "no"]));
    let mut client = site.server.connect();
    client.check("LPUSH q secret", ":1");
    for line in ["POST /actions/purge?queue=q", "GET /jobs?queue=q&state=ready"] {
        assert_eq!(site.status(&format!("{line} HTTP/1.1")), 403);
        for headers in [
            "\r\nSec-Fetch-Site: cross-site",
            "\r\nSec-Fetch-Site: same-site",
            "\r\nHost: localhost:1\r\nOrigin: http://localhost:2",
            "\r\nHost: localhost\r\nOrigin: null",
            "\r\nHost: example.com\r\nOrigin: http://example.com",
            "\r\nHost: example.com\r\nAuthorization: Bearer guess",
        ] {
            assert!(site.ask(line, headers).starts_with("403 "), "{line} {headers}");
        }
    }
    for (line, status) in [
        ("GET /actions/purge?queue=q", "405"),
        ("POST /actions/unset?queue=q", "405"),
        ("POST /actions/purge", "400"),
        (r"POST /actions/purge?queue=q&queue=\x", "400"),
        ("POST /actions/purge?db=%ff&queue=q", "400"),
        ("POST /actions/purge?db=99&queue=q", "409"),
        ("POST /actions/redrive?queue=q", "409"),
        ("GET /jobs?queue=q&state=other", "409"),
        ("GET /jobs?queue=q&state=sorted&cursor=-1", "400"),
    ] {
        assert_eq!(&site.ask(line, "")[..3], status, "{line}");
    }
    let own = "\r\nHost: localhost:1\r\nOrigin: http://localhost:1";
    assert_eq!(site.ask("POST /actions/purge?queue=q", own), "200 [1]");
}

#[test]
fn with_the_password_any_host_name_will_do_and_a_long_job_is_cut() {
    let site = Site::start(Setup::new().args(ON).args(["--requirepass", "sesame"]));
    let mut client = site.server.connect();
    client.check("AUTH sesame", "+OK");
    client.check(format!("LPUSH q {} next", "j".repeat(100_000)), ":2");
    let line = "GET /jobs?queue=q&state=ready";
    assert!(site.ask(line, "").starts_with("401 "));
    let jobs = site.ask(line, "\r\nHost: example.com\r\nAuthorization: Basic dTpzZXNhbWU=");
    assert!(jobs.contains("jj… and 95904 more bytes") && jobs.contains(r#""next""#), "{jobs}");
}

#[test]
fn a_user_sees_reads_and_acts_on_only_its_own_queues() {
    let users = ["--user", "mail on >pw ~mail* +@queue -queue.pause", "--requirepass", "root"];
    let site = Site::start(Setup::new().args(ON).args(users).args(["--http-max-queues", "1"]));
    let mut admin = site.server.connect();
    admin.send_all(["AUTH root", "RPUSH mail a", "RPUSH billing a b"]);
    admin.send("QUEUE.SET billing LEASE 600000");
    admin.send("QUEUE.SET mail LEASE 600000 MAXDELIVERIES 9 DEADLETTER hidden:dead");
    admin.send_all(["RPUSH mail b", "RPOPLPUSH mail hidden", "RPUSH billing c"]);
    admin.expect_all(["+OK", ":1", ":2", "+OK", "+OK", ":2", "b", ":3"]);
    let ask = |line| site.ask(line, "\r\nAuthorization: Basic bWFpbDpwdw==");
    wait_until("the lease shows", || ask("GET /state").contains(r#""active":1"#));
    let state = ask("GET /state");
    assert!(state.contains(r#""name":"mail""#) && state.contains(r#""left_out":0"#), "{state}");
    assert!(["billing", "hidden", "clients"].iter().all(|it| !state.contains(it)), "{state}");
    assert!(ask("GET /state?filter=hidden").contains(r#""queues":[]"#));
    let by_admin = site.ask("GET /state?filter=hidden:d", "\r\nAuthorization: Bearer root");
    assert!(by_admin.contains(r#""name":"mail""#), "{by_admin}");
    for line in [
        "GET /jobs?queue=billing&state=ready",
        "POST /actions/purge?queue=billing",
        "POST /actions/pause?queue=mail",
    ] {
        assert!(ask(line).starts_with("403 NOPERM"), "{line}");
    }
    assert_eq!(ask("POST /actions/purge?queue=mail"), "200 [1]");
    assert!(site.server.output().contains("user=mail"), "{}", site.server.output());
    admin.check("LLEN billing", ":3");
}

#[test]
fn every_member_of_a_group_takes_actions_and_shows_their_effect() {
    let seats = [(); 3].map(|()| Seat::reserve());
    let sites = seats.each_ref().map(|seat| Site::spawn(seat.setup(&seats, &ON)));
    for (n, site) in sites.iter().enumerate() {
        let pause = format!("POST /actions/pause?queue=q{n}");
        wait_until("it is paused", || site.ask(&pause, "") == r#"200 ["OK"]"#);
    }
    for site in &sites {
        (0..3).for_each(|n| drop(site.wait_for(&format!("q{n}"), &[("paused", 1)])));
    }
    wait_until("one says that it leads", || {
        let metrics = sites.each_ref().map(|site| site.request("GET /metrics HTTP/1.0")).concat();
        [0, 1].map(|it| metrics.matches(&format!("\nshuntd_group_leads {it}\n")).count()) == [2, 1]
    });
}
