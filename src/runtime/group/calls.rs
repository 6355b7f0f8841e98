//! Makes and answers the connections between members. Looking up a name and shaking hands block, so
//! each call has a thread of its own until it is through.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_channel::{Sender, bounded};
use socket2::{Domain, Socket, TcpKeepalive, Type};

use super::links::Arrival;
use super::spawn;
use crate::config::{Address, Config, peer_port};
use crate::control::{Control, lock};
use crate::group::handshake::{self, Purpose};
use crate::runtime::accept::ACCEPT_PAUSE;
use crate::runtime::listen::remote_of;
use crate::runtime::mail::Intake;
use crate::tls::Stream;

/// Further callers wait in the listener's backlog.
const MAX_ANSWERS: usize = 256;
const COMPLAIN_EVERY: Duration = Duration::from_secs(10);

pub fn random_bytes<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).expect("Linux has random numbers");
    bytes
}

/// Calls the member at `to`, and passes the outcome to `then`.
pub fn call(
    config: Arc<Config>,
    to: Address,
    purpose: Purpose,
    then: impl FnOnce(io::Result<Stream>) + Send + 'static,
) -> io::Result<()> {
    let dial = move || {
        let socket = connect(&to, Duration::from_millis(config.failover_timeout_ms))?;
        tune(&socket, &config, &purpose)?;
        let mut stream = Stream::new(socket, config.call_tls(&to.host)?);
        stream.set_deadline(Instant::now() + patience(&config));
        stream.shake_hands()?;
        handshake::call(&mut stream, &config, random_bytes(), &to, purpose)?;
        stream.set_nonblocking().map(|()| stream)
    };
    spawn("call", move || then(dial())).map(drop)
}

fn connect(to: &Address, most: Duration) -> io::Result<Socket> {
    let mut addresses: Vec<_> = (&*to.host, peer_port(to.port)).to_socket_addrs()?.collect();
    addresses.sort_by_key(SocketAddr::is_ipv6);
    let attempt = |address: SocketAddr| {
        let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
        socket.connect_timeout(&address.into(), most).map(|()| socket)
    };
    let none = Err(ErrorKind::AddrNotAvailable.into());
    addresses.into_iter().fold(none, |outcome, address| outcome.or_else(|_| attempt(address)))
}

fn patience(config: &Config) -> Duration {
    Duration::from_millis(config.patience_ms())
}

fn tune(socket: &Socket, config: &Config, purpose: &Purpose) -> io::Result<()> {
    socket.set_tcp_nodelay(true)?;
    let quiet = Duration::from_secs(30);
    socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(quiet).with_interval(quiet / 3))?;
    // After a partition TCP would try again ever more rarely, where a new link works at once. A
    // client is different: it may leave its replies unread for as long as it likes.
    socket.set_tcp_user_timeout((*purpose == Purpose::Messages).then(|| patience(config)))
}

/// Answers on the listener from now on.
pub fn answer_all(
    listener: Socket,
    control: Arc<Control>,
    links: Sender<Arrival>,
    intake: Intake,
) -> io::Result<()> {
    listener.set_nonblocking(false)?;
    let (enter, leave) = bounded(MAX_ANSWERS);
    let answerer = Arc::new(Answerer { control, links, intake, complained: Mutex::new(None) });
    let accept = move || -> io::Result<()> {
        let (socket, _) = listener.accept()?;
        enter.send(()).expect("the other end is here too");
        let (answerer, seat) = (answerer.clone(), leave.clone());
        let started = spawn("call", move || {
            answerer.answer(socket);
            seat.recv().ok();
        });
        started.map(drop).inspect_err(|_| _ = leave.recv())
    };
    let keep_accepting = move || {
        loop {
            accept().unwrap_or_else(|_| thread::sleep(ACCEPT_PAUSE));
        }
    };
    spawn("calls", keep_accepting).map(drop)
}

struct Answerer {
    control: Arc<Control>,
    links: Sender<Arrival>,
    intake: Intake,
    complained: Mutex<Option<Instant>>,
}

impl Answerer {
    fn answer(&self, socket: Socket) {
        let (config, group) = (self.control.config(), &self.control.group);
        let Ok(session) = config.tls_replication.then(|| config.accept_tls()).transpose() else {
            return;
        };
        let mut stream = Stream::new(socket, session);
        stream.set_deadline(Instant::now() + patience(&config));
        let is_open = || group.is_open() && !self.control.stopping.is_on();
        let introduced = stream
            .shake_hands()
            .and_then(|()| handshake::answer(&mut stream, &config, random_bytes(), is_open));
        let ready = introduced.and_then(|it| {
            tune(&stream.socket, &config, &it.purpose)?;
            stream.set_nonblocking().map(|()| it)
        });
        match ready.map(|it| (it.from, it.purpose)) {
            Ok((from, Purpose::Messages)) => {
                self.links.send(Arrival::Incoming(from, stream)).ok();
                group.doorbell.ring();
            }
            Ok((_, Purpose::Client { remote })) => self.intake.admit_from(remote, stream),
            Err(error) if error.kind() == ErrorKind::PermissionDenied => {
                let mut complained = lock(&self.complained);
                if complained.is_none_or(|last| last.elapsed() >= COMPLAIN_EVERY) {
                    *complained = Some(Instant::now());
                    let caller =
                        remote_of(&stream.socket).map(|it| it.ip().to_string()).unwrap_or_default();
                    tracing::warn!("refused a member's call from {caller}: {error}");
                }
            }
            Err(_) => {}
        }
    }
}
