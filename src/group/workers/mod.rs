//! The work that waits for the disk, kept apart from the [`super::Member`] so that it delays no
//! heartbeat. Each worker has a thread in the runtime, and is stepped by the simulator.

mod checkpoints;
mod courier;
mod log;

use std::sync::Arc;

use bytes::Bytes;
use crossbeam_channel::{Receiver, Sender, unbounded};

pub use self::checkpoints::CheckpointJob;
use self::checkpoints::CheckpointWorker;
use self::courier::Courier;
pub use self::courier::Errand;
use self::log::LogWorker;
pub use self::log::{Adoption, LogJob, Opened, explain};
use super::Tuning;
use super::entry::Entry;
use crate::control::Control;
use crate::log::{Disk, Time};
use crate::persist::ServerLink;
use crate::store::queue::Settings;

/// What became of a worker's step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    Worked,
    Idle,
    /// The disk is full. The same work is tried at the next step.
    Stuck,
}

pub trait Worker: Send {
    /// For its thread.
    fn name(&self) -> &'static str;
    fn step(&mut self) -> Step;
    /// Sleeps until there may be work.
    fn wait(&self);
}

/// What the workers, and the hub, tell the member.
pub enum Done {
    /// The directory is empty or a single server's.
    Unclaimed {
        has_data: bool,
    },
    Opened(Box<Opened>),
    /// The write with this number is on the disk, and the log has had so many frames.
    Synced {
        number: u64,
        frames: u64,
    },
    /// The last checkpoint that this member took is its base on the disk too.
    Rebased,
    Fetched {
        index: u64,
        entries: Vec<Entry>,
    },
    Read {
        reader: u64,
        generation: u64,
        offset: u64,
        bytes: Bytes,
    },
    /// A part of the leader's checkpoint is written; after the last, the file is safe and intact.
    Received {
        generation: u64,
        outcome: Result<(), String>,
    },
    /// The hub has been told to serve that checkpoint, which is as of this time.
    Loaded {
        generation: u64,
        outcome: Result<Time, String>,
    },
    /// The hub has replayed the log up to `index`. With it come the time of the last record, if
    /// there was one, and the settings of the queue of each `queue` line.
    Replayed {
        index: u64,
        time: Option<Time>,
        settings: Vec<Option<Settings>>,
    },
    /// The checkpoint's size, and how many changes it holds.
    Saved {
        generation: u64,
        outcome: Result<(u64, u64), String>,
    },
    /// The member cannot go on.
    Failed(String),
}

#[derive(Clone)]
pub struct Reporter {
    control: Arc<Control>,
    sender: Sender<Done>,
}

impl Reporter {
    pub fn report(&self, done: Done) {
        // The receiver goes only when the server stops.
        self.sender.send(done).ok();
        self.control.group.doorbell.ring();
    }
}

/// The sending end of a worker's jobs.
pub struct Jobs<T>(Sender<T>);

impl<T> Jobs<T> {
    pub fn add(&self, job: T) {
        // The receiver goes only when the server stops.
        self.0.send(job).ok();
    }
}

/// How the member reaches its workers and the hub.
pub struct Workers {
    pub log: Jobs<LogJob>,
    pub courier: Jobs<Errand>,
    pub checkpoints: Jobs<CheckpointJob>,
    pub server: Arc<ServerLink>,
    pub reporter: Reporter,
    pub done: Receiver<Done>,
}

pub fn connect(server: ServerLink, tuning: Tuning) -> (Workers, [Box<dyn Worker>; 3]) {
    let (server, (sender, done)) = (Arc::new(server), unbounded());
    let reporter = Reporter { control: server.control.clone(), sender };
    let (log, courier, checkpoints) = (unbounded(), unbounded(), unbounded());
    let (disk, spans): (Arc<dyn Disk>, _) = (server.disk.clone(), Arc::default());
    let errands = Jobs(courier.0.clone());
    let each: [Box<dyn Worker>; 3] = [
        Box::new(LogWorker::new(log.1, &disk, &spans, errands, reporter.clone(), tuning)),
        Box::new(Courier::new(courier.1, disk, spans, reporter.clone(), tuning)),
        Box::new(CheckpointWorker::new(checkpoints.1, server.clone(), reporter.clone())),
    ];
    let (log, courier, checkpoints) = (Jobs(log.0), Jobs(courier.0), Jobs(checkpoints.0));
    (Workers { log, courier, checkpoints, server, reporter, done }, each)
}

fn wait_for<T>(receiver: &Receiver<T>) {
    let mut select = crossbeam_channel::Select::new();
    select.recv(receiver);
    select.ready();
}
