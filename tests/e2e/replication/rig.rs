//! A group of server processes on loopback.

use std::fs;
use std::io::Write;
use std::net::{SocketAddr, TcpStream};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use shuntd::config::peer_port;

use crate::harness::{Client, Port, Reply, Server, Setup, tls, wait_until};

/// A member's ports, which stay its own while it is down.
pub struct Seat {
    client: Port,
    _peer: Port,
    sentinel: Port,
    /// Whether all its ports have TLS.
    pub tls: bool,
}

impl Seat {
    pub fn reserve() -> Self {
        loop {
            let client = Port::reserve();
            if let Ok(_peer) = Port::at(peer_port(client.number())) {
                return Self { client, _peer, sentinel: Port::reserve(), tls: false };
            }
        }
    }

    pub fn address(&self) -> String {
        self.client.address().to_string()
    }

    pub fn peer_address(&self) -> SocketAddr {
        self._peer.address()
    }

    /// Members differ in their shards and drivers.
    pub fn setup(&self, members: &[Seat], args: &[&str]) -> Setup {
        let place = members.iter().position(|it| it.address() == self.address()).unwrap_or(0);
        let members = Vec::from_iter(members.iter().map(Self::address)).join(",");
        let setup = Setup::new().shards(1 + place % 3).io(["uring", "epoll"][place % 2]);
        self.alone(setup)
            .args(["--members", &members, "--announce", &self.address()])
            .args(["--sentinel-port", &self.sentinel.number().to_string()])
            .args(args)
    }

    /// For a single server on the member's port.
    pub fn alone(&self, setup: Setup) -> Setup {
        let port = self.client.number().to_string();
        let setup = match self.tls {
            true => setup.tls().args(["--tls-port", &port]),
            false => setup.args(["--port", &port]),
        };
        setup.args(["--bind", "127.0.0.1", "--appendonly", "yes"])
    }

    pub fn connect(&self) -> std::io::Result<Client> {
        Client::connect_with(self.client.address(), self.tls.then(|| &*tls::CLIENT))
    }

    pub fn sentinel(&self) -> std::io::Result<Client> {
        Client::connect_with(self.sentinel.address(), self.tls.then(|| &*tls::CLIENT))
    }

    /// What the member says of itself, or nothing while it is down.
    pub fn report(&self) -> String {
        let info = self.sentinel().and_then(|mut client| client.try_call("INFO"));
        info.map(|reply| reply.text()).unwrap_or_default()
    }
}

pub struct Group {
    pub seats: Vec<Seat>,
    pub servers: Vec<Server>,
}

impl Group {
    /// Three members, not waited for. On a busy machine they may change their leader at any time,
    /// so a test that needs one to stay gives them a long `--failover-timeout`.
    pub fn spawn(args: &[&str]) -> Self {
        let seats = Vec::from_iter((0..3).map(|_| Seat::reserve()));
        Self { servers: seats.iter().map(|it| it.setup(&seats, args).spawn()).collect(), seats }
    }

    pub fn start(args: &[&str]) -> Self {
        let group = Self::spawn(args);
        group.wait_whole();
        group
    }

    /// For the tests that do not wait for an election.
    pub fn steady() -> Self {
        Self::start(&["--failover-timeout", "4000"])
    }

    /// Waits until every member knows that all are voters with the whole log.
    #[track_caller]
    pub fn wait_whole(&self) {
        wait_until("the group is whole", || {
            self.seats.iter().map(Seat::report).all(|report| {
                let count =
                    |role| report.matches(&format!("role={role},up=1,ready=1,lag=0")).count();
                report.contains("group_state:ok") && count("follower") + 1 == self.seats.len()
            })
        });
    }

    #[track_caller]
    pub fn leader(&self) -> usize {
        self.leader_among(0..self.seats.len())
    }

    #[track_caller]
    pub fn leader_among(&self, candidates: impl IntoIterator<Item = usize> + Clone) -> usize {
        let mut leader = None;
        wait_until("there is a leader", || {
            let leads = |at: &usize| self.seats[*at].report().contains("leader\r\ngroup_state:ok");
            leader = candidates.clone().into_iter().find(leads);
            leader.is_some()
        });
        leader.unwrap()
    }

    pub fn others(&self, at: usize) -> Vec<usize> {
        (0..self.seats.len()).filter(|other| *other != at).collect()
    }

    pub fn connect(&self, at: usize) -> Client {
        self.seats[at].connect().unwrap()
    }

    /// Repeats the command through that member until a leader answers it.
    #[track_caller]
    pub fn call(&self, at: usize, command: &str) -> Reply {
        let mut reply = None;
        wait_until(&format!("{command} is answered"), || {
            let answer = self.seats[at].connect().and_then(|mut client| client.try_call(command));
            reply = answer.ok().filter(|it| !it.to_string().starts_with("-CLUSTERDOWN"));
            reply.is_some()
        });
        reply.unwrap()
    }

    #[track_caller]
    pub fn check(&self, at: usize, command: &str, expected: &str) {
        assert_eq!(self.call(at, command).to_string(), expected, "reply to {command}");
    }

    /// Restarts a follower with an HTTP port, and gives a way to get a path from it.
    pub fn add_http(&mut self, at: usize) -> impl Fn(&str) -> String + use<> {
        let (port, setup) = (Port::reserve(), self.servers[at].setup.clone());
        self.servers[at].setup = setup.args(["--http-port", &port.number().to_string()]);
        self.servers[at].respawn();
        self.wait_whole();
        move |path: &str| {
            let mut socket = TcpStream::connect(port.address()).unwrap();
            write!(socket, "GET {path} HTTP/1.0\r\nHost: localhost\r\n\r\n").unwrap();
            std::io::read_to_string(socket).unwrap()
        }
    }

    pub fn signal(&self, at: usize, signal: Signal) {
        kill(Pid::from_raw(self.servers[at].pid() as i32), signal).unwrap();
    }

    /// Kills the member and empties its directory.
    pub fn wipe(&mut self, at: usize) {
        self.servers[at].kill();
        fs::remove_dir_all(self.servers[at].dir()).unwrap();
        fs::create_dir(self.servers[at].dir()).unwrap();
    }

    #[track_caller]
    pub fn wait_output(&self, at: usize, text: &str) {
        wait_until(&format!("the output has {text}"), || self.servers[at].output().contains(text));
    }
}
