//! A run from start to end: prepare the keys, time the threads, audit, and clean up.

use std::io::{self, IsTerminal};
use std::sync::atomic::Ordering;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::time::ClockId;
use nix::unistd::Pid;

use crate::audit;
use crate::control::Control;
use crate::driver::Driver;
use crate::ledger::Ledger;
use crate::plan::Plan;
use crate::report::{Report, Usage};
use crate::stage::{Phase, Stage};
use crate::tally::Tally;

const PROGRESS_EVERY: Duration = Duration::from_millis(250);

pub fn run(plan: &Plan) -> io::Result<Report<'_>> {
    let (_, most_files) = getrlimit(Resource::RLIMIT_NOFILE)?;
    setrlimit(Resource::RLIMIT_NOFILE, most_files, most_files)?;
    let meter = Meter::new(plan)?;
    let mut control = Control::connect(&plan.options)?;
    audit::check_keys_are_free(&mut control, plan)?;
    let report = load_and_audit(&mut control, plan, &meter);
    // After a failure, the old connection may be in the middle of a reply.
    let removed =
        Control::connect(&plan.options).and_then(|mut fresh| audit::remove_keys(&mut fresh, plan));
    report.and_then(|report| removed.map(|()| report))
}

fn load_and_audit<'a>(
    control: &mut Control,
    plan: &'a Plan,
    meter: &Meter,
) -> io::Result<Report<'a>> {
    let interrupts = catch_interrupts()?;
    let stage = Stage::new(plan);
    audit::prepare(control, &stage)?;
    let drivers = (0..plan.threads).map(|thread| Driver::connect(&stage, thread));
    let mut drivers = drivers.collect::<io::Result<Vec<_>>>()?;
    drivers.iter_mut().try_for_each(Driver::start_workers)?;
    let usage = load(control, &stage, &mut drivers, meter, interrupts)?;

    let (mut ledger, mut tally) = (Ledger::default(), Tally::default());
    for (thread_ledger, thread_tally) in drivers.iter().map(Driver::results) {
        ledger.absorb(thread_ledger);
        tally.absorb(thread_tally);
    }
    drop(drivers);
    audit::settle(control, &stage, &mut ledger)?;
    Ok(Report { plan, usage, tally, account: ledger.close(stage.jobs_issued()) })
}

/// From here on, Ctrl-C ends the load early, and the audit and the clean-up still happen.
fn catch_interrupts() -> io::Result<SignalFd> {
    let signals = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM]);
    signals.thread_block()?;
    Ok(SignalFd::with_flags(&signals, SfdFlags::SFD_NONBLOCK)?)
}

fn load(
    control: &mut Control,
    stage: &Stage,
    drivers: &mut [Driver],
    meter: &Meter,
    interrupts: SignalFd,
) -> io::Result<Usage> {
    let options = &stage.plan.options;
    let is_finite = options.scenario.is_finite();
    let (finished, endings) = mpsc::channel();
    let mut watch = Watch { stage, endings, interrupts, failure: None, is_cut_short: false };
    let mut start = meter.read()?;
    let end = thread::scope(|scope| {
        for driver in drivers {
            let finished = finished.clone();
            scope.spawn(move || finished.send(driver.run()));
        }
        drop(finished);
        let timed = (|| {
            if !is_finite {
                watch.wait(options.warmup);
                start = meter.read()?;
            }
            stage.enter(Phase::Measure);
            watch.wait(options.duration);
            meter.read()
        })();
        stage.enter(Phase::Stop);
        audit::release_workers(control, stage.plan).and(timed)
    });
    if let Some(error) = watch.failure.or_else(|| watch.endings.iter().find_map(Result::err)) {
        return Err(error);
    }
    let end = if is_finite { end.and_then(|_| meter.read()) } else { end };
    Ok(end?.since(&start))
}

/// Lets time pass while the threads work, and shows progress on a terminal.
struct Watch<'a> {
    stage: &'a Stage<'a>,
    endings: Receiver<io::Result<()>>,
    interrupts: SignalFd,
    failure: Option<io::Error>,
    is_cut_short: bool,
}

impl Watch<'_> {
    fn wait(&mut self, span: Duration) {
        let start = Instant::now();
        let shows_progress = io::stderr().is_terminal() && self.stage.phase() == Phase::Measure;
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
                    (self.stage.jobs_done.load(Ordering::Relaxed), start.elapsed().as_secs_f64());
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
    fn new(plan: &Plan) -> io::Result<Self> {
        let server = plan.options.server_pid.map(|pid| {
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
