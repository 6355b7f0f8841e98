//! Who gets in, which files are refused, and renewal.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;

use nix::sys::signal::Signal;
use rustls::version::{TLS12, TLS13};

use crate::harness::tls::{Authority, CA, CLIENT, Credentials, Wire};
use crate::harness::{Client, Port, Server, Setup, wait_until};

fn setup(args: &[&str]) -> Setup {
    Setup::new().shards(1).tls().args(args)
}

/// The reply to a PING, or why there is none.
fn ping(server: &Server, credentials: &Credentials) -> String {
    let outcome = server.connect_with(Some(credentials)).try_call("PING");
    outcome.map_or_else(|error| error.to_string(), |reply| reply.to_string())
}

#[test]
fn tls_auth_clients_decides_which_certificates_get_in() {
    let (expired, foreign) = (CA.issue_for("client", 2001), Authority::new("other").issue());
    let clients = [Some(&CA.issue()), None, Some(&expired), Some(&foreign)]
        .map(|identity| [&TLS12, &TLS13].map(|version| CA.client_of(&[version], identity)));
    let cases: [(&[&str], _); 3] = [
        (&[], ["+PONG", "CertificateRequired", "CertificateExpired", "UnknownCA"]),
        (&["--tls-auth-clients", "optional"], ["+PONG", "+PONG", "Expired", "UnknownCA"]),
        (&["--tls-auth-clients", "no"], ["+PONG"; 4]),
    ];
    for (args, outcomes) in cases {
        let server = setup(args).start();
        for (versions, expected) in clients.iter().zip(outcomes) {
            for outcome in versions.iter().map(|client| ping(&server, client)) {
                assert!(outcome.contains(expected), "{args:?}: {outcome}, not {expected}");
            }
        }
    }
}

#[test]
fn plain_text_on_the_tls_port_runs_nothing_and_the_plain_port_still_works() {
    let plain = Port::reserve();
    let server = setup(&["--port", &plain.number().to_string()]).start();
    let mut client = server.connect_with(None);
    client.send("SET key plain");
    let mut answer = Vec::new();
    client.wire().read_to_end(&mut answer).unwrap();
    assert_eq!((answer[0], answer.len()), (21, 7), "one alert");
    wait_until("it is reported", || server.output().contains("the other side sent plain text"));
    server.connect().check("SETNX key secret", ":1");
    Client::connect(plain.address()).unwrap().check("GET key", "secret");
}

#[test]
fn tls_protocols_limits_the_versions() {
    for (protocols, allowed, other) in
        [("tlsv1.3", &TLS13, &TLS12), ("TLSv1.1 TLSv1.2", &TLS12, &TLS13)]
    {
        let server = setup(&["--tls-protocols", protocols, "--tls-auth-clients", "no"]).start();
        assert_eq!(ping(&server, &CA.client_of(&[allowed], None)), "+PONG");
        assert!(ping(&server, &CA.client_of(&[other], None)).contains("fatal alert"));
    }
}

#[test]
fn a_bad_file_stops_the_start_and_is_named() {
    let home = tempfile::tempdir().unwrap();
    let path = |name: &str| home.path().join(name).display().to_string();
    Authority::new("other").write_files(home.path());
    fs::write(path("empty"), "").unwrap();
    fs::write(path("short"), &fs::read(path("ca.crt")).unwrap()[..200]).unwrap();
    let label = "ENCRYPTED PRIVATE KEY";
    fs::write(path("locked"), format!("-----BEGIN {label}-----\nAAAA\n-----END {label}-----\n"))
        .unwrap();
    for (setting, value, reason) in [
        ("tls-cert-file", path("absent"), "No such file"),
        ("tls-cert-file", path(""), "not a regular file"),
        ("tls-cert-file", path("empty"), "has no certificate"),
        ("tls-key-file", path("server.key"), "is not the key of"),
        ("tls-key-file", path("ca.crt"), "has no private key"),
        ("tls-key-file", path("locked"), "has a passphrase"),
        ("tls-key-file", String::new(), "TLS needs"),
        ("tls-ca-cert-file", path("short"), "cut short"),
        ("tls-ca-cert-file", String::new(), "tls-auth-clients no"),
        ("tls-ca-cert-dir", path("absent"), "No such file"),
        ("tls-protocols", "TLSv1.1".into(), "must allow"),
    ] {
        let mut server = setup(&[&format!("--{setting}"), &value]).spawn();
        assert_eq!(server.wait_exit().code(), Some(1));
        let output = server.output();
        let named =
            if value.starts_with('/') { format!("{setting} {value}") } else { setting.into() };
        assert!(output.contains(&named) && output.contains(reason), "{reason}: {output}");
    }
}

#[test]
fn a_directory_adds_its_cas() {
    let (home, other) = (tempfile::tempdir().unwrap(), Authority::new("other"));
    other.write_files(home.path());
    let server = setup(&["--tls-ca-cert-dir", home.path().to_str().unwrap()]).start();
    assert_eq!(ping(&server, &CA.client(Some(&other.issue()))), "+PONG");
}

#[test]
fn sighup_renews_the_certificates_without_dropping_a_client_and_ignores_a_bad_pair() {
    let server = setup(&[]).start();
    let mut worker = server.park("BLPOP jobs 0");
    let renewed = Authority::new("renewed");
    let newcomer = renewed.client(Some(&renewed.issue()));

    let old_key = fs::read(server.home().join("server.key")).unwrap();
    renewed.write_files(server.home());
    fs::write(server.home().join("server.key"), old_key).unwrap();
    server.signal(Signal::SIGHUP);
    wait_until("the pair is refused", || server.output().contains("stay in force: tls-key-file"));
    assert_eq!(ping(&server, &CLIENT), "+PONG");
    assert!(ping(&server, &newcomer).contains("UnknownIssuer"));

    renewed.write_files(server.home());
    server.signal(Signal::SIGHUP);
    wait_until("they are reloaded", || server.output().contains("reloaded the certificates"));
    assert!(ping(&server, &renewed.client(Some(&CA.issue()))).contains("UnknownCA"));
    server.connect_with(Some(&newcomer)).check("RPUSH jobs one", ":1");
    worker.expect("[jobs one]");
}

#[test]
fn no_client_can_change_the_settings() {
    let server = setup(&[]).start();
    let mut client = server.connect();
    client.check("CONFIG GET tls-auth-clients", "[tls-auth-clients yes]");
    assert_eq!(client.info("tcp_port"), server.port().to_string());
    for change in ["tls-key-file other.key", "tls-ca-cert-dir .", "tls-auth-clients no"] {
        let reply = client.call(format!("CONFIG SET {change}")).to_string();
        assert!(reply.contains("immutable"), "{reply}");
    }
}

#[test]
fn tls_http_serves_https_to_the_same_clients() {
    let port = Port::reserve();
    let _server = setup(&["--http-port", &port.number().to_string(), "--tls-http", "yes"]).start();
    let get = |credentials: Option<&Credentials>| {
        let mut wire = Wire::new(TcpStream::connect(port.address()).unwrap(), credentials);
        let mut response = String::new();
        wire.write_all(b"GET /metrics HTTP/1.1\r\n\r\n")?;
        wire.read_to_string(&mut response).map(|_| response)
    };
    let response = get(Some(&CLIENT)).unwrap();
    assert!(response.starts_with("HTTP/1.1 200 ") && response.contains("shuntd_"), "{response}");
    for stranger in [None, Some(&CA.client(None))] {
        assert!(!get(stranger).is_ok_and(|response| response.contains("HTTP")));
    }
}
