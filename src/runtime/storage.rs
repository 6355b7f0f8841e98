//! The threads that wait for the disk: one recovers and then takes checkpoints, one syncs the log.

use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};
use std::{io, process};

use crossbeam_channel::{Receiver, Sender, bounded};

use super::{StartError, clock};
use crate::config::{Config, Fsync};
use crate::control::Control;
use crate::heap;
use crate::log::{Directory, Disk, Fault};
use crate::persist::{self, Recovery};
use crate::shard::CheckpointLink;

const SYNC_EVERY: Duration = Duration::from_secs(1);
const REPORT_EVERY: Duration = Duration::from_secs(1);
/// How often the log's size is compared with the settings, while it grows or the disk is nearly
/// full, and otherwise.
const BUSY_CHECK_EVERY: Duration = Duration::from_millis(100);
const IDLE_CHECK_EVERY: Duration = Duration::from_secs(1);
/// Clients wait this long in the backlog, so that they never see LOADING in a quick start.
const QUICK_START: Duration = Duration::from_millis(250);

pub struct Storage {
    pub link: CheckpointLink,
    control: Arc<Control>,
    syncer: JoinHandle<()>,
    /// Dropped to stop the syncer.
    running: Sender<()>,
    refusal: Receiver<Fault>,
}

/// Locks the data directory, if the log is on.
pub fn open(config: &Config) -> Result<Option<Directory>, StartError> {
    let opened = config.appendonly.then(|| Directory::create(&config.dir)).transpose();
    opened.map_err(|error| {
        let dir = config.dir.display();
        StartError(format!("cannot use the directory {dir}: {error}; choose another with --dir"))
    })
}

impl Storage {
    pub fn start(control: &Arc<Control>, directory: Directory) -> io::Result<Self> {
        let disk: Arc<dyn Disk> = Arc::new(directory);
        let (recovery, link) = persist::connect(control.clone(), disk.clone());
        let ((refuse, refusal), (running, stopped)) = (bounded(1), bounded(0));
        let shared = control.clone();
        thread::Builder::new().name("checkpoint".into()).spawn(move || {
            refuse.send(recover_and_take_checkpoints(&shared, recovery)).ok();
            shared.stopping.set(true);
            shared.ring_all();
        })?;
        let shared = control.clone();
        let syncer = thread::Builder::new().name("log-sync".into());
        let syncer = syncer.spawn(move || keep_syncing(&shared, &*disk, &stopped))?;
        Ok(Self { link, control: control.clone(), syncer, running, refusal })
    }

    pub fn wait_for_quick_start(&self) {
        let (control, start) = (&self.control, Instant::now());
        while control.loading.is_on() && !control.stopping.is_on() && start.elapsed() < QUICK_START
        {
            thread::sleep(Duration::from_millis(1));
        }
    }

    /// Syncs the log after the shards have stopped. A checkpoint under way is abandoned.
    pub fn finish(self) -> Result<(), StartError> {
        drop(self.running);
        self.control.logs.wake_syncer();
        self.syncer.join().expect("a panic stops the whole process");
        let Ok(fault) = self.refusal.try_recv() else {
            return Ok(());
        };
        let dir = self.control.config().dir.display().to_string();
        Err(StartError(match fault.is_loss() {
            true => format!("{fault}. Nothing was changed; `shuntd check {dir}` says what to do"),
            false => fault.to_string(),
        }))
    }
}

/// Returns only if recovery fails.
fn recover_and_take_checkpoints(control: &Control, recovery: Recovery) -> Fault {
    let (mut reported, mut noted_bytes) = (Instant::now(), 0);
    let progress = |done_bytes: u64, total_bytes: u64| {
        if done_bytes < noted_bytes + (1 << 20) {
            return;
        }
        noted_bytes = done_bytes;
        heap::report();
        let mut status = control.checkpoints.status();
        (status.loaded_bytes, status.total_load_bytes) = (done_bytes, total_bytes);
        if reported.elapsed() >= REPORT_EVERY {
            reported = Instant::now();
            let (percent, total_mb) = (done_bytes * 100 / total_bytes.max(1), total_bytes >> 20);
            tracing::info!("loading: {percent}% of {total_mb} MB");
        }
    };
    let mut checkpointer = match recovery.run(fastrand::u32(..), progress) {
        Ok(checkpointer) => checkpointer,
        Err(fault) => return fault,
    };
    let mut size_bytes = 0;
    loop {
        let has_worked = checkpointer.step(clock::now_ms).unwrap_or_else(|error| give_up(&error));
        heap::report();
        if has_worked {
            continue;
        }
        let before = std::mem::replace(&mut size_bytes, control.logs.current_bytes());
        let is_idle = size_bytes == before && !checkpointer.is_tight();
        checkpointer.wait(if is_idle { IDLE_CHECK_EVERY } else { BUSY_CHECK_EVERY });
    }
}

fn keep_syncing(control: &Control, disk: &dyn Disk, stopped: &Receiver<()>) {
    let logs = &control.logs;
    let sync = || {
        let round = logs.begin_round();
        disk.sync_files(&round.files).unwrap_or_else(|error| give_up(&error));
        logs.end_round(round, |shard| control.doorbells[shard].ring());
    };
    let mut due = Instant::now() + SYNC_EVERY;
    while stopped.try_recv().is_err_and(|error| error.is_empty()) {
        heap::report();
        let now = Instant::now();
        if now >= due {
            due = now + SYNC_EVERY;
            // An idle server has to log a step of the clock too.
            clock::follow_wall(control);
            if control.config().appendfsync != Fsync::No {
                logs.round_for_written();
            }
        }
        if logs.is_round_wanted() {
            sync();
        } else {
            logs.wait_for_work(due - now);
        }
    }
    sync();
    if let Err(error) = logs.close() {
        tracing::warn!("the log is synced, but its files could not be finished: {error}");
    }
}

/// After a failed sync the kernel may have dropped the data, and a second one would not say so.
fn give_up(error: &io::Error) -> ! {
    tracing::error!("stopping, because the data directory could not be synced: {error}");
    process::exit(1)
}
