//! The loop of a shard's thread: the turn that [`crate::shard`] describes, over any driver.

mod closing;
mod tls;

use std::mem;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::time::Duration;

use socket2::Socket;

use self::tls::{Sessions, Then};
use super::batching::Batching;
use super::clock;
use super::cores::Cores;
use super::driver::{Driver, Report};
use super::linger::Linger;
use super::mail::{Letter, Mailbox};
use super::memory::MemoryWatch;
use crate::client::Next;
use crate::control::{Control, Peer};
use crate::heap;
use crate::ids::ConnId;
use crate::shard::{CheckpointLink, Event, Shard};

/// What joins a shard to the rest of the process.
pub struct Wiring {
    pub control: Arc<Control>,
    pub mailbox: Mailbox,
    pub log: Option<CheckpointLink>,
    pub memory_watch: MemoryWatch,
    pub linger: Linger,
}

struct Turn<D> {
    shard: Shard,
    driver: D,
    sessions: Sessions,
    wiring: Wiring,
    config_version: u64,
    maxmemory: u64,
    batching: Batching,
    cores: Cores,
    /// Connections whose output is to be taken after the next log write.
    ready: Vec<ConnId>,
    /// Connections whose sockets have failed.
    broken: Vec<ConnId>,
    /// Closed since the last log write. The shard may act on the news, so it hears next turn.
    closed: Vec<ConnId>,
    /// Connections that are not read, because they send faster than the shard executes.
    throttled: Vec<ConnId>,
    /// Connections that this turn's input has put in that state.
    flooding: Vec<ConnId>,
}

/// Serves one shard until the server stops.
pub fn run(driver: impl Driver, wiring: Wiring) {
    let (control, id) = (wiring.control.clone(), wiring.mailbox.id);
    let doorbell = &control.doorbells[id.index()];
    doorbell.connect(driver.waker());
    control.stats[id.index()].cpu.follow_this_thread();
    let mut turn = Turn {
        shard: Shard::new(id, control.clone(), clock::stopwatch_ns),
        driver,
        sessions: Sessions::new(),
        wiring,
        config_version: control.config_version(),
        maxmemory: control.config().maxmemory,
        batching: Batching::default(),
        cores: Cores::new(id, control.shards),
        ready: Vec::new(),
        broken: Vec::new(),
        closed: Vec::new(),
        throttled: Vec::new(),
        flooding: Vec::new(),
    };
    if let Some(link) = turn.wiring.log.clone() {
        turn.shard.attach_log(link);
    }
    loop {
        doorbell.rise();
        let now_ms = clock::follow_wall(&control);
        turn.begin(now_ms);
        turn.take_in();
        turn.shard.advance();
        turn.shard.write_log();
        // Whoever hears of this turn's work finds its memory counted.
        heap::report();
        turn.give_out();
        heap::report();
        if control.stopping.is_on() {
            break;
        }
        turn.cores.review(&mut turn.shard, &control, now_ms);
        let timeout = turn.timeout();
        if timeout != Some(Duration::ZERO) && doorbell.may_sleep() {
            turn.driver.wait(timeout);
            turn.batching.give_way();
        } else {
            turn.driver.wait(Some(Duration::ZERO));
        }
    }
    control.ring_all();
    turn.send_last_replies();
    // Freeing the keyspace piece by piece would only delay the exit.
    mem::forget(turn.shard);
}

impl<D: Driver> Turn<D> {
    fn begin(&mut self, now_ms: u64) {
        self.shard.set_time(now_ms);
        self.batching.begin_turn(now_ms);
        self.follow_config();
        self.wiring.memory_watch.begin_turn(&self.wiring.control, self.maxmemory, now_ms);
    }

    /// Has every thread take another turn after a change, which may give it a new deadline.
    #[inline]
    fn follow_config(&mut self) {
        let control = &self.wiring.control;
        let version = control.config_version();
        if mem::replace(&mut self.config_version, version) != version {
            self.maxmemory = control.config().maxmemory;
            control.ring_all();
        }
    }

    /// Tells the shard all that has happened.
    fn take_in(&mut self) {
        let Self { shard, driver, sessions, batching, ready, broken, flooding, .. } = self;
        let Wiring { control, mailbox, memory_watch, linger, .. } = &mut self.wiring;
        self.closed.drain(..).for_each(|id| shard.handle_closed(id));
        let mut hear = |shard: &mut Shard, id, (bytes, then): (&[u8], Then)| {
            if !bytes.is_empty() {
                shard.handle_input(id, bytes);
                batching.heard(id, shard.has_answered(id));
                memory_watch.count_input(control, self.maxmemory, bytes.len());
                if shard.is_flooded(id) {
                    flooding.push(id);
                }
            }
            if then == Then::Eof {
                shard.handle_eof(id);
            }
        };
        driver.report(|id, report| match report {
            Report::Input(bytes) => match sessions.decrypt(id, bytes) {
                (_, Then::Broken) => broken.push(id),
                input => hear(shard, id, input),
            },
            Report::Eof => shard.handle_eof(id),
            Report::Room => shard.handle_room(id),
            Report::Drained => ready.push(id),
            Report::Broken => broken.push(id),
            Report::Released(socket) => {
                shard.handle_left(id, Box::new(sessions.detach(id, socket)))
            }
            Report::Closed(socket, outgoing) => linger.close(socket, outgoing),
        });
        for id in broken.drain(..).filter(|id| sessions.close(driver, *id)) {
            shard.handle_closed(id);
        }
        mailbox.receive(|letter| match letter {
            Letter::Batch(batch) => shard.handle_batch(batch),
            Letter::Client(stream, remote) => {
                match shard.handle_connect(peer_of(&stream.socket, remote)) {
                    Ok(id) => {
                        sessions.attach(driver, id, stream);
                        // The first commands may have come along with the handshake.
                        hear(shard, id, sessions.decrypt(id, &[]));
                    }
                    Err(refusal) => linger.close_with(stream, refusal),
                }
            }
        });
    }

    /// Does what the shard asks for. Nothing here makes it run a command.
    fn give_out(&mut self) {
        self.obey_events();
        self.throttle();
        let Wiring { mailbox, memory_watch, .. } = &mut self.wiring;
        send_batches(&mut self.shard, mailbox);
        while let Some(value) = self.shard.poll_garbage() {
            memory_watch.discard(value);
        }
        self.follow_config();
    }

    /// Returns whether any connection had something to be done.
    fn obey_events(&mut self) -> bool {
        let mut has_any = !self.ready.is_empty();
        self.flush_ready();
        while let Some(event) = self.shard.poll_event() {
            has_any = true;
            match event {
                Event::Ready(id) => self.flush(id),
                Event::Abort(id) => self.abort(id),
                Event::Arrive(id, socket) => {
                    let stream = socket.downcast().expect("all shards hand over the same type");
                    self.sessions.attach(&mut self.driver, id, *stream);
                    self.flush(id);
                }
            }
        }
        has_any
    }

    fn flush_ready(&mut self) {
        let count = self.ready.len();
        for at in 0..count {
            self.flush(self.ready[at]);
        }
        self.ready.drain(..count);
    }

    #[inline]
    fn flush(&mut self, id: ConnId) {
        let Some(buffer) = self.driver.output(id) else {
            return;
        };
        match self.shard.take_output(id, buffer) {
            Next::Idle => {}
            Next::Send => {
                if self.sessions.encrypt(id, buffer).is_err() {
                    return self.close(id);
                }
                self.driver.send(id);
                // Nothing is left to take, so this only asks what follows the send. Nearly
                // always nothing does, and then its completion needs no turn.
                match self.shard.take_output(id, &mut Vec::new()) {
                    Next::Idle => {}
                    Next::Close | Next::Leave => self.ready.push(id),
                    Next::Send => unreachable!("all output is taken at once"),
                }
            }
            Next::Close => self.close(id),
            Next::Leave => {
                self.shard.handle_leaving(id);
                self.driver.release(id);
            }
        }
    }

    fn throttle(&mut self) {
        let Self { shard, driver, throttled, flooding, .. } = self;
        for id in flooding.drain(..).filter(|id| shard.is_flooded(*id)) {
            driver.set_reading(id, false);
            if !throttled.contains(&id) {
                throttled.push(id);
            }
        }
        for id in throttled.extract_if(.., |id| !shard.is_flooded(*id)) {
            driver.set_reading(id, true);
        }
    }

    fn timeout(&self) -> Option<Duration> {
        if self.ready.is_empty() && self.closed.is_empty() {
            let deadlines = [self.shard.next_deadline_ms(), self.cores.deadline_ms()];
            deadlines.into_iter().flatten().min().map(clock::until)
        } else {
            Some(Duration::ZERO)
        }
    }
}

#[inline]
fn send_batches(shard: &mut Shard, mailbox: &mut Mailbox) {
    mailbox.retry_refused();
    while let Some((to, batch)) = shard.poll_batch(|to| mailbox.has_room(to)) {
        mailbox.send(to, batch);
    }
}

fn peer_of(socket: &Socket, remote: Option<std::net::SocketAddr>) -> Peer {
    Peer {
        remote,
        local: socket.local_addr().ok().and_then(|address| address.as_socket()),
        fd: socket.as_raw_fd(),
    }
}
