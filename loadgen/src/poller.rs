//! What an event loop sleeps on: its sockets, the time of its next round, and the end of the run.

use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::time::Duration;

use mio::event::Event;
use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Registry, Token};
use nix::sys::time::TimeSpec;
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};

use crate::control::{self, REPLY_TIMEOUT};
use crate::timing::{Clock, Phase};

const TIMER: Token = Token(usize::MAX);
const PHASE_CHECK: Duration = Duration::from_millis(20);

pub struct Poller {
    poll: Poll,
    /// epoll's own timeout is only good to a millisecond.
    timer: TimerFd,
    timer_due_ns: u64,
    /// How long no socket has stirred since the run was stopped.
    silence: Duration,
}

impl Poller {
    pub fn new() -> io::Result<Self> {
        let poll = Poll::new()?;
        let timer = TimerFd::new(ClockId::CLOCK_MONOTONIC, TimerFlags::TFD_NONBLOCK)?;
        let descriptor = timer.as_fd().as_raw_fd();
        poll.registry().register(&mut SourceFd(&descriptor), TIMER, Interest::READABLE)?;
        Ok(Self { poll, timer, timer_due_ns: 0, silence: Duration::ZERO })
    }

    pub fn registry(&self) -> &Registry {
        self.poll.registry()
    }

    pub fn wake_at(&mut self, due_ns: u64, clock: &Clock) -> io::Result<()> {
        if due_ns != self.timer_due_ns {
            self.timer_due_ns = due_ns;
            // Zero would disarm it.
            let wait = Duration::from_nanos(due_ns.saturating_sub(clock.now_ns()).max(1));
            let expiration = Expiration::OneShot(TimeSpec::from_duration(wait));
            self.timer.set(expiration, TimerSetTimeFlags::empty())?;
        }
        Ok(())
    }

    /// The events of the sockets, which may be none.
    pub fn wait<'a>(
        &mut self,
        events: &'a mut Events,
        clock: &Clock,
    ) -> io::Result<impl Iterator<Item = &'a Event> + use<'a>> {
        match self.poll.poll(events, Some(PHASE_CHECK)) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => events.clear(),
            result => result?,
        }
        self.silence = match events.is_empty() && clock.phase() == Phase::Stop {
            true => self.silence + PHASE_CHECK,
            false => Duration::ZERO,
        };
        if self.silence > REPLY_TIMEOUT {
            return Err(control::silent());
        }
        Ok(events.iter().filter(|event| event.token() != TIMER))
    }
}
