//! Opens the listening sockets, and sets up the connections that they accept.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};
use std::os::unix::fs::{FileTypeExt, PermissionsExt, chown};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use nix::unistd::Group;
use socket2::{Domain, SockAddr, Socket, TcpKeepalive, Type};

use super::StartError;
use crate::config::{Config, peer_port};

/// The kernel refuses a longer keepalive time.
const LONGEST_KEEPALIVE_S: u64 = 32767;
const KEEPALIVE_PROBES: u32 = 3;

pub struct Listener {
    pub socket: Socket,
    pub is_tls: bool,
    /// A Unix socket's file, which goes when the listener does.
    path: Option<PathBuf>,
}

impl Listener {
    pub fn tcp(socket: Socket) -> Self {
        Self { socket, is_tls: false, path: None }
    }

    pub fn tls(socket: Socket) -> Self {
        Self { socket, is_tls: true, path: None }
    }

    pub fn accept(&self, keepalive_s: u64) -> io::Result<Socket> {
        let (socket, _) = self.socket.accept()?;
        socket.set_nonblocking(true)?;
        if self.path.is_none() {
            socket.set_tcp_nodelay(true)?;
            if keepalive_s > 0 {
                let time = Duration::from_secs(keepalive_s.min(LONGEST_KEEPALIVE_S));
                let interval = (time / KEEPALIVE_PROBES).max(Duration::from_secs(1));
                let keepalive = TcpKeepalive::new().with_time(time).with_interval(interval);
                socket.set_tcp_keepalive(&keepalive.with_retries(KEEPALIVE_PROBES))?;
            }
        }
        Ok(socket)
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        if let Some(path) = &self.path
            && let Err(error) = fs::remove_file(path)
        {
            tracing::warn!(%error, "cannot remove {}", path.display());
        }
    }
}

/// Refuses one port for two purposes, which a failed bind would blame on another program.
pub fn check_ports(config: &Config) -> Result<(), StartError> {
    let for_members = if config.members.is_empty() { 0 } else { peer_port(config.member_port()) };
    let ports = [
        (for_members, "the port on which members call each other"),
        (config.port, "--port"),
        (config.tls_port, "--tls-port"),
        (config.sentinel_port, "--sentinel-port"),
        (config.http_port, "--http-port"),
    ];
    for (at, &(port, flag)) in ports.iter().enumerate() {
        if let Some(&(_, other)) = ports[..at].iter().find(|it| port != 0 && it.0 == port) {
            let remedy = match (flag, other) {
                ("--tls-port", "--port") => "add --port 0 for TLS alone",
                _ => "choose another",
            };
            return Err(StartError(format!("{flag} is the same as {other}; {remedy}")));
        }
    }
    Ok(())
}

/// The listeners for the Redis protocol.
pub fn open(config: &Config) -> Result<Vec<Listener>, StartError> {
    let sockets = open_tcp(config, config.port, "--port")?;
    let mut listeners = Vec::from_iter(sockets.into_iter().map(Listener::tcp));
    listeners
        .extend(open_tcp(config, config.tls_port, "--tls-port")?.into_iter().map(Listener::tls));
    if let Some(path) = &config.unixsocket {
        listeners.push(listen_unix(path, config).map_err(|error| {
            let path = path.display();
            StartError(format!("cannot listen on {path}: {error}; choose another --unixsocket"))
        })?);
        tracing::info!("listening on {}", path.display());
    }
    if listeners.is_empty() {
        let message = "there is nothing to listen on; set --port and --bind, or --unixsocket";
        return Err(StartError(message.into()));
    }
    Ok(listeners)
}

/// A non-blocking listener on `port`, which `flag` sets, for each address of `bind`.
pub fn open_tcp(config: &Config, port: u16, flag: &str) -> Result<Vec<Socket>, StartError> {
    let mut sockets = Vec::new();
    for entry in config.bind.iter().filter(|_| port != 0) {
        let host = entry.strip_prefix('-').unwrap_or(entry);
        let listening = resolve(host, port).and_then(|address| listen_tcp(address, config));
        let error = match listening {
            Ok(socket) => {
                tracing::info!("listening on {host} port {port}");
                sockets.push(socket);
                continue;
            }
            Err(error) => error,
        };
        let remedy = match error.kind() {
            ErrorKind::AddrInUse => format!("stop the program that has it, or change {flag}"),
            ErrorKind::PermissionDenied => format!("choose a {flag} above 1023"),
            _ if entry.starts_with('-') => {
                tracing::debug!(%error, "skipped the optional address {host}");
                continue;
            }
            _ => "give --bind an address of this machine".into(),
        };
        return Err(StartError(format!("cannot listen on {host} port {port}: {error}; {remedy}")));
    }
    Ok(sockets)
}

/// `None` for a Unix socket.
pub fn remote_of(socket: &Socket) -> Option<SocketAddr> {
    socket.peer_addr().ok()?.as_socket()
}

pub fn resolve(host: &str, port: u16) -> io::Result<SocketAddr> {
    match host {
        "*" => Ok((Ipv4Addr::UNSPECIFIED, port).into()),
        "::*" => Ok((Ipv6Addr::UNSPECIFIED, port).into()),
        _ => {
            let ipv4_first = (host, port).to_socket_addrs()?.min_by_key(SocketAddr::is_ipv6);
            ipv4_first.ok_or_else(|| ErrorKind::AddrNotAvailable.into())
        }
    }
}

fn listen_tcp(address: SocketAddr, config: &Config) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM.nonblocking(), None)?;
    socket.set_reuse_address(true)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    socket.bind(&address.into())?;
    socket.listen(backlog(config))?;
    Ok(socket)
}

fn listen_unix(path: &Path, config: &Config) -> io::Result<Listener> {
    let is_socket = fs::symlink_metadata(path).is_ok_and(|file| file.file_type().is_socket());
    let is_refused = |error: io::Error| error.kind() == ErrorKind::ConnectionRefused;
    if is_socket && UnixStream::connect(path).is_err_and(is_refused) {
        fs::remove_file(path)?;
    }
    let socket = Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)?;
    socket.bind(&SockAddr::unix(path)?)?;
    let listener = Listener { socket, is_tls: false, path: Some(path.to_owned()) };
    if !config.unixsocketgroup.is_empty() {
        chown(path, None, Some(group_id(&config.unixsocketgroup)?))?;
    }
    if config.unixsocketperm != 0 {
        fs::set_permissions(path, Permissions::from_mode(config.unixsocketperm))?;
    }
    listener.socket.listen(backlog(config))?;
    Ok(listener)
}

fn group_id(name: &str) -> io::Result<u32> {
    let id = Group::from_name(name)?.map(|group| group.gid.as_raw()).or(name.parse().ok());
    id.ok_or_else(|| io::Error::other("unixsocketgroup names no group"))
}

fn backlog(config: &Config) -> i32 {
    config.tcp_backlog.try_into().unwrap_or(i32::MAX)
}
