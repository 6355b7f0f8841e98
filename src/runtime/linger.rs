//! Closes sockets without losing the replies that are in them.
//!
//! Input that meets a closed socket resets the connection, and the kernel then discards what it
//! has not sent. So a thread keeps each socket until its client has closed too: it sends the
//! rest, ends the output, and throws input away.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read};
use std::net::Shutdown;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, unbounded};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use socket2::Socket;

use super::driver::Outgoing;
use crate::control::Control;
use crate::heap;
use crate::tls::Stream;

/// How long a client has to take its replies, once the server is done with it.
pub const PATIENCE: Duration = Duration::from_secs(5);
/// An idle client never closes, so a stopping server waits only this long for a silent one whose
/// replies have all left. That allows for a lost packet to be sent again.
const QUIET: Duration = Duration::from_millis(250);
const TICK: Duration = Duration::from_millis(5);
/// How many sockets may linger beyond `maxclients`, out of the descriptors that are kept back.
const SPARE_SOCKETS: usize = 8;
/// The most input that one client has thrown away in a tick.
const DISCARD_BYTES: u64 = 1 << 20;

/// Takes sockets from any thread. `None` tells its own thread that no more follow.
#[derive(Clone)]
pub struct Linger(Sender<Option<Closing>>);

struct Closing {
    socket: Socket,
    outgoing: Outgoing,
    deadline: Instant,
    has_input_ended: bool,
    /// Once everything has left: since when, or since the last input.
    quiet_since: Option<Instant>,
}

impl Linger {
    pub fn start(control: Arc<Control>) -> io::Result<(Self, JoinHandle<()>)> {
        let (sender, receiver) = unbounded();
        let builder = thread::Builder::new().name("linger".into());
        Ok((Self(sender), builder.spawn(move || run(&control, &receiver))?))
    }

    /// Sends `outgoing` on a non-blocking socket, and closes that within [`PATIENCE`].
    pub fn close(&self, socket: Socket, outgoing: Outgoing) {
        self.close_by(Instant::now() + PATIENCE, socket, outgoing);
    }

    /// The same for a stream, whose last plain text is `last`.
    pub fn close_with(&self, stream: Stream, last: &[u8]) {
        let (socket, unsent) = stream.finish(last);
        self.close(socket, unsent.into());
    }

    pub fn close_by(&self, deadline: Instant, socket: Socket, outgoing: Outgoing) {
        let mut closing =
            Closing { socket, outgoing, deadline, has_input_ended: false, quiet_since: None };
        // Most clients have closed first, and then the thread is not needed.
        if closing.exchange() {
            self.0.send(Some(closing)).ok();
        }
    }

    /// Waits for the sockets that the `thread` still has.
    pub fn finish(self, thread: JoinHandle<()>) {
        self.0.send(None).ok();
        thread.join().expect("a panic stops the whole process");
    }
}

fn run(control: &Control, arrivals: &Receiver<Option<Closing>>) {
    let (mut lingering, mut is_last) = (VecDeque::new(), false);
    while !(is_last && lingering.is_empty()) {
        let first = lingering.is_empty().then(|| arrivals.recv().unwrap_or(None));
        let tick = Instant::now() + TICK;
        let is_early = || Instant::now() < tick;
        let later = std::iter::from_fn(|| is_early().then(|| arrivals.recv_deadline(tick).ok())?);
        let maxclients = control.config().maxclients;
        for arrival in first.into_iter().chain(later) {
            is_last |= arrival.is_none();
            lingering.extend(arrival);
            // A stopping server still counts the clients whose sockets are here.
            let room = maxclients.saturating_sub(control.clients.count()) + SPARE_SOCKETS;
            if !control.stopping.is_on() {
                lingering.drain(..lingering.len().saturating_sub(room));
            }
        }
        sweep(&mut lingering, is_last);
        heap::report();
    }
}

fn sweep(lingering: &mut VecDeque<Closing>, is_last: bool) {
    let mut polled = Vec::from_iter(lingering.iter().map(Closing::interest));
    // After a failure nothing is ready, and the deadlines still hold.
    poll(&mut polled, PollTimeout::ZERO).ok();
    let events = Vec::from_iter(polled.iter().map(|it| it.revents().unwrap_or(PollFlags::all())));
    let (mut events, now) = (events.into_iter(), Instant::now());
    lingering.retain_mut(|closing| {
        let is_open = closing.handle(events.next().expect("each socket was polled"), now);
        let is_quiet = closing.quiet_since.is_some_and(|since| now >= since + QUIET);
        is_open && now < closing.deadline && !(is_last && is_quiet)
    });
}

impl Closing {
    fn interest(&self) -> PollFd<'_> {
        let mut events = PollFlags::empty();
        events.set(PollFlags::POLLIN, !self.has_input_ended);
        events.set(PollFlags::POLLOUT, self.quiet_since.is_none());
        PollFd::new(self.socket.as_fd(), events)
    }

    /// Returns whether the socket is still needed.
    fn handle(&mut self, events: PollFlags, now: Instant) -> bool {
        if events.is_empty() {
            return true;
        }
        let has_all_left = events.contains(PollFlags::POLLOUT) && self.outgoing.unsent().is_empty();
        if has_all_left {
            self.socket.shutdown(Shutdown::Write).ok();
        }
        if has_all_left || self.quiet_since.is_some() {
            self.quiet_since = Some(now);
        }
        self.exchange()
    }

    /// Reads and writes what it can, and returns whether the socket is still needed.
    fn exchange(&mut self) -> bool {
        match io::copy(&mut (&self.socket).take(DISCARD_BYTES), &mut io::sink()) {
            Ok(count) => self.has_input_ended = count < DISCARD_BYTES,
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            Err(_) => return false,
        }
        while !self.outgoing.unsent().is_empty() {
            match self.socket.send(self.outgoing.unsent()) {
                Ok(count) => _ = self.outgoing.advance(count),
                Err(error) => return error.kind() == ErrorKind::WouldBlock,
            }
        }
        if !self.has_input_ended {
            // From here on the socket is writable only once the kernel has sent everything. A
            // Unix socket lacks the option, and has nothing unsent.
            self.socket.set_tcp_notsent_lowat(1).ok();
        }
        !self.has_input_ended
    }
}
