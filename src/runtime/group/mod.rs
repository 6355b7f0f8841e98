//! The threads of a group's member. Its own has the [`links`] to the others and waits for no disk.
//! The [`gateway`] forwards clients to the leader, and [`sentinel`] serves the Sentinel port.

mod calls;
mod gateway;
mod links;
mod relay;
mod sentinel;

use std::io;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use socket2::Socket;

pub use self::gateway::Gateway;
use self::links::Links;
use super::handshakes::Handshakes;
use super::linger::Linger;
use super::mail::Intake;
use super::{StartError, listen};
use crate::config::{Config, peer_port};
use crate::control::{Control, Switch};
use crate::group::{self, Step, Tuning, Worker};
use crate::heap;
use crate::log::Directory;
use crate::shard::CheckpointLink;

/// How often a write to a full disk is tried again.
const RETRY_EVERY: Duration = Duration::from_millis(100);

/// The listeners that only a member has.
pub struct Ports {
    peers: Vec<Socket>,
    sentinel: Vec<Socket>,
}

pub struct Running {
    pub link: CheckpointLink,
    pub gateway: Gateway,
    control: Arc<Control>,
    have_shards_stopped: Arc<Switch>,
    member: JoinHandle<Result<(), String>>,
}

/// Opens them, if the settings are a member's.
pub fn open(config: &Config) -> Result<Option<Ports>, StartError> {
    if config.members.is_empty() {
        return Ok(None);
    }
    let bound = config.bind.iter().map(|entry| entry.strip_prefix('-').unwrap_or(entry));
    let hosts = bound.chain(config.members.iter().map(|member| &*member.host));
    let mut addresses = hosts.filter_map(|host| listen::resolve(host, 0).ok());
    if config.group_secret.is_empty()
        && let Some(address) = addresses.find(|address| !address.ip().is_loopback())
    {
        return Err(StartError(format!(
            "{} is not a loopback address, so the members need a secret to know each other by; \
             give them all the same --group-secret-file",
            address.ip()
        )));
    }
    let peers = listen::open_tcp(config, peer_port(config.member_port()), "--port")?;
    let sentinel = listen::open_tcp(config, config.sentinel_port, "--sentinel-port")?;
    Ok(Some(Ports { peers, sentinel }))
}

impl Ports {
    pub fn start(
        self,
        control: &Arc<Control>,
        directory: Directory,
        intake: Intake,
        linger: Linger,
        handshakes: Option<Handshakes>,
    ) -> Result<Running, StartError> {
        let seed = u64::from_le_bytes(calls::random_bytes());
        let parts = group::connect(control.clone(), Arc::new(directory), Tuning::default(), seed);
        let (member, workers, link) = parts.map_err(StartError)?;
        let have_shards_stopped = Arc::new(Switch::default());
        let start = || {
            for worker in workers {
                spawn(worker.name(), move || work(worker))?;
            }
            let (links, arrivals) = Links::new(control.clone())?;
            for listener in self.peers {
                calls::answer_all(listener, control.clone(), arrivals.clone(), intake.clone())?;
            }
            let handshakes = handshakes.filter(|_| control.config().announces_tls());
            sentinel::start(self.sentinel, control.clone(), linger.clone(), handshakes)?;
            let (gateway, stopped) =
                (Gateway::start(control.clone(), intake, linger)?, have_shards_stopped.clone());
            Ok((gateway, spawn("group", move || links.run(member, &stopped))?))
        };
        let (gateway, member) = start().map_err(StartError::exhausted)?;
        Ok(Running { link, gateway, control: control.clone(), have_shards_stopped, member })
    }
}

impl Running {
    /// Hands the lead over, once the shards have stopped.
    pub fn finish(self) -> Result<(), StartError> {
        self.have_shards_stopped.set(true);
        self.control.group.doorbell.ring();
        self.member.join().expect("a panic stops the whole process").map_err(StartError)
    }
}

fn work(mut worker: Box<dyn Worker>) {
    loop {
        let step = worker.step();
        heap::report();
        match step {
            Step::Worked => {}
            Step::Idle => worker.wait(),
            Step::Stuck => thread::sleep(RETRY_EVERY),
        }
    }
}

fn spawn<T: Send + 'static>(
    name: &str,
    body: impl FnOnce() -> T + Send + 'static,
) -> io::Result<JoinHandle<T>> {
    thread::Builder::new().name(name.into()).spawn(body)
}
