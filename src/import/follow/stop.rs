//! SIGINT and SIGTERM: the first asks for the cut-over, and a later one ends the process.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use nix::sys::signal::{SigSet, Signal};

use crate::import::link::Fallible;

/// A terminal and a wrapper such as `sudo` or `timeout` may both deliver the same signal.
const ECHO: Duration = Duration::from_secs(1);

pub struct Stop(Arc<AtomicBool>);

impl Stop {
    pub fn catch(complain: fn(String)) -> Fallible<Self> {
        let signals = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM]);
        signals.thread_block().map_err(|error| error.to_string())?;
        let is_asked = Arc::new(AtomicBool::new(false));
        let stop = Self(is_asked.clone());
        std::thread::spawn(move || {
            signals.wait().ok();
            is_asked.store(true, Ordering::Relaxed);
            let asked_at = Instant::now();
            while signals.wait().is_ok() && asked_at.elapsed() < ECHO {}
            complain("shuntd: interrupted twice; the copy is not whole, so empty it".into());
            std::process::exit(1);
        });
        Ok(stop)
    }

    pub fn is_asked(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}
