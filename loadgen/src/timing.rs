//! Takes the threads of a run through its phases, and measures the time and the CPU they take.

use std::io::{self, IsTerminal};
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::time::ClockId;
use nix::unistd::Pid;

use crate::options::Common;

const NOT_YET: u64 = u64::MAX;
const PROGRESS_EVERY: Duration = Duration::from_millis(250);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    WarmUp,
    Measure,
    /// No new work starts; connections finish what they have begun.
    Stop,
}

pub struct Clock {
    /// For the progress line.
    pub jobs_done: AtomicU64,
    epoch: Instant,
    /// When the phases began; `NOT_YET` until then.
    measure_ns: AtomicU64,
    stop_ns: AtomicU64,
}

impl Default for Clock {
    fn default() -> Self {
        Self {
            jobs_done: AtomicU64::new(0),
            epoch: Instant::now(),
            measure_ns: AtomicU64::new(NOT_YET),
            stop_ns: AtomicU64::new(NOT_YET),
        }
    }
}

impl Clock {
    pub fn now_ns(&self) -> u64 {
        self.epoch.elapsed().as_nanos() as u64
    }

    pub fn phase(&self) -> Phase {
        match self.window_ns() {
            (NOT_YET, NOT_YET) => Phase::WarmUp,
            (_, NOT_YET) => Phase::Measure,
            _ => Phase::Stop,
        }
    }

    /// The part of `count` that was done while measuring, if done evenly over a span that has ended.
    /// Deep pipelines are answered in waves, which would otherwise skew the rate of a short run.
    pub fn measured_part(&self, count: u64, span_ns: Range<u64>) -> u64 {
        let (measure_ns, stop_ns) = self.window_ns();
        let inside_ns = span_ns.end.min(stop_ns).saturating_sub(span_ns.start.max(measure_ns));
        let whole_ns = (span_ns.end - span_ns.start).max(1);
        (count * inside_ns + whole_ns / 2) / whole_ns
    }

    fn window_ns(&self) -> (u64, u64) {
        (self.measure_ns.load(Ordering::SeqCst), self.stop_ns.load(Ordering::SeqCst))
    }
}

pub struct Usage {
    pub wall: Duration,
    pub client_cpu: Duration,
    pub server_cpu: Option<Duration>,
}

impl Usage {
    fn since(&self, start: &Self) -> Self {
        Self {
            wall: self.wall - start.wall,
            client_cpu: self.client_cpu - start.client_cpu,
            server_cpu: self.server_cpu.zip(start.server_cpu).map(|(end, start)| end - start),
        }
    }
}

/// The work of one thread. It ends soon after the phase is `Stop`.
pub type Task<'a> = Box<dyn FnOnce() -> io::Result<()> + Send + 'a>;

pub struct Stopwatch<'a> {
    options: &'a Common,
    meter: Meter,
    interrupts: SignalFd,
}

impl<'a> Stopwatch<'a> {
    /// From here on, Ctrl-C ends the load early, and the audit and the clean-up still happen.
    pub fn new(options: &'a Common) -> io::Result<Self> {
        let signals = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM]);
        signals.thread_block()?;
        let interrupts = SignalFd::with_flags(&signals, SfdFlags::SFD_NONBLOCK)?;
        Ok(Self { options, meter: Meter::new(options)?, interrupts })
    }

    /// A finite run has no warm-up, and lasts until its threads have ended.
    pub fn time(
        self,
        clock: &Clock,
        is_finite: bool,
        threads: Vec<Task>,
        on_stop: impl FnOnce() -> io::Result<()>,
    ) -> io::Result<Usage> {
        let Self { options, meter, interrupts } = self;
        let (finished, endings) = mpsc::channel();
        let mut watch = Watch { clock, endings, interrupts, failure: None, is_cut_short: false };
        let mut start = meter.read()?;
        let end = thread::scope(|scope| {
            for task in threads {
                let finished = finished.clone();
                scope.spawn(move || finished.send(task()));
            }
            drop(finished);
            let timed = (|| {
                if !is_finite {
                    watch.wait(options.warmup);
                    start = meter.read()?;
                }
                clock.measure_ns.store(clock.now_ns(), Ordering::SeqCst);
                watch.wait(options.duration);
                meter.read()
            })();
            clock.stop_ns.store(clock.now_ns(), Ordering::SeqCst);
            on_stop().and(timed)
        });
        if let Some(error) = watch.failure.or_else(|| watch.endings.iter().find_map(Result::err)) {
            return Err(error);
        }
        let end = if is_finite { end.and_then(|_| meter.read()) } else { end };
        Ok(end?.since(&start))
    }
}

/// Lets time pass while the threads work, and shows progress on a terminal.
struct Watch<'a> {
    clock: &'a Clock,
    endings: Receiver<io::Result<()>>,
    interrupts: SignalFd,
    failure: Option<io::Error>,
    is_cut_short: bool,
}

impl Watch<'_> {
    fn wait(&mut self, span: Duration) {
        let start = Instant::now();
        let shows_progress = io::stderr().is_terminal() && self.clock.phase() == Phase::Measure;
        while !self.is_cut_short
            && let Some(left) = span.checked_sub(start.elapsed())
        {
            match self.endings.recv_timeout(left.min(PROGRESS_EVERY)) {
                Ok(Err(error)) => self.failure = Some(error),
                Err(RecvTimeoutError::Disconnected) => self.is_cut_short = true,
                Ok(Ok(())) | Err(RecvTimeoutError::Timeout) => {}
            }
            self.is_cut_short |=
                self.failure.is_some() || matches!(self.interrupts.read_signal(), Ok(Some(_)));
            if shows_progress {
                let (jobs, seconds) =
                    (self.clock.jobs_done.load(Ordering::Relaxed), start.elapsed().as_secs_f64());
                eprint!(
                    "\r\x1b[K{seconds:.1} s  {jobs} jobs  {:.0} a second",
                    jobs as f64 / seconds
                );
            }
        }
        if shows_progress {
            eprint!("\r\x1b[K");
        }
    }
}

/// The wall clock and the CPU clocks of this process and the server.
struct Meter {
    epoch: Instant,
    server: Option<ClockId>,
}

impl Meter {
    fn new(options: &Common) -> io::Result<Self> {
        let server = options.server_pid.map(|pid| {
            ClockId::pid_cpu_clock_id(Pid::from_raw(pid))
                .map_err(|error| io::Error::other(format!("--server-pid {pid}: {error}")))
        });
        Ok(Self { epoch: Instant::now(), server: server.transpose()? })
    }

    fn read(&self) -> io::Result<Usage> {
        Ok(Usage {
            wall: self.epoch.elapsed(),
            client_cpu: ClockId::CLOCK_PROCESS_CPUTIME_ID.now()?.into(),
            server_cpu: self.server.map(ClockId::now).transpose()?.map(Duration::from),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn work_across_an_edge_of_the_measurement_counts_in_part() {
        let clock = Clock { measure_ns: 100.into(), stop_ns: 200.into(), ..Clock::default() };
        let spans = [0..90, 70..110, 120..130, 180..220, 0..400, 210..220];
        assert_eq!(spans.map(|span| clock.measured_part(16, span)), [0, 4, 16, 8, 4, 0]);
    }
}
