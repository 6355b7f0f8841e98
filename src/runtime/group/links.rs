//! The member's thread. It sends on the links that it has called, and reads those it has answered.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use bytes::{Buf, BufMut, Bytes, BytesMut};
use crossbeam_channel::{Receiver, Sender, unbounded};

use super::calls;
use crate::config::{Address, MAX_MEMBERS};
use crate::control::{Control, Switch};
use crate::group::handshake::Purpose;
use crate::group::{MAX_MESSAGE_BYTES, Member};
use crate::runtime::clock;
use crate::runtime::watch::{Input, Watch, flush};
use crate::tls::Stream;

/// A link with this much unsent is closed.
const MAX_UNSENT_BYTES: usize = 64 << 20;
const READ_BYTES: usize = 256 * 1024;
/// A buffer this large goes when it empties, or a burst would count against `maxmemory` for good.
const ROOMY_BYTES: usize = 1 << 20;
const CALL_EVERY_MS: u64 = 100;
/// A link that has had nothing to send for this long is to a member that has left.
const IDLE_MS: u64 = 60_000;

/// A call that is through.
pub enum Arrival {
    Incoming(Address, Stream),
    Outgoing(Address, io::Result<Stream>),
}

struct Incoming {
    token: usize,
    stream: Stream,
    input: Input,
    unparsed: BytesMut,
}

#[derive(Default)]
struct Outgoing {
    stream: Option<Stream>,
    unsent: BytesMut,
    /// No call starts before this time, which is never while one is under way.
    call_at_ms: u64,
    used_ms: u64,
    /// The last reason that was reported for having no link.
    trouble: Option<String>,
}

pub struct Links {
    control: Arc<Control>,
    watch: Watch,
    arrivals: (Sender<Arrival>, Receiver<Arrival>),
    incoming: BTreeMap<Address, Incoming>,
    outgoing: BTreeMap<Address, Outgoing>,
    /// Outgoing links all have zero, since each turn tries those with something unsent.
    last_token: usize,
    buffer: Vec<u8>,
}

impl Links {
    pub fn new(control: Arc<Control>) -> io::Result<(Self, Sender<Arrival>)> {
        let (watch, arrivals) = (Watch::new(&control.group.doorbell)?, unbounded());
        let (incoming, outgoing, buffer) = (BTreeMap::new(), BTreeMap::new(), vec![0; READ_BYTES]);
        let sender = arrivals.0.clone();
        Ok((Self { control, watch, arrivals, incoming, outgoing, last_token: 0, buffer }, sender))
    }

    /// Drives the member until it has stopped, and says why if it had to.
    pub fn run(mut self, mut member: Member, have_shards_stopped: &Switch) -> Result<(), String> {
        let (control, mut is_stopping) = (self.control.clone(), false);
        loop {
            let now_ms = clock::follow_wall(&control);
            member.set_time(now_ms);
            while let Ok(arrival) = self.arrivals.1.try_recv() {
                self.take(arrival, &mut member, now_ms);
            }
            self.receive(&mut member);
            if have_shards_stopped.is_on() && !std::mem::replace(&mut is_stopping, true) {
                member.stop();
            }
            member.advance();
            self.send(&mut member, now_ms);
            if member.has_stopped() {
                return member.failure().map_or(Ok(()), |reason| Err(reason.into()));
            }
            if member.failure().is_some() && !control.stopping.is_on() {
                control.stopping.set(true);
                control.ring_all();
            }
            let has_input = self.incoming.values().any(|link| link.input.is_pending());
            let most =
                if has_input { Duration::ZERO } else { clock::until(member.next_deadline_ms()) };
            for event in self.watch.wait(&control.group.doorbell, Some(most)) {
                let mut links = self.incoming.values_mut();
                if let Some(link) = links.find(|it| it.token == event.token().0) {
                    link.input.note(event);
                }
            }
        }
    }

    fn take(&mut self, arrival: Arrival, member: &mut Member, now_ms: u64) {
        match arrival {
            Arrival::Incoming(from, stream) => {
                self.last_token += 1;
                let (token, input, unparsed) = (self.last_token, Input::Waiting, BytesMut::new());
                self.incoming.remove(&from);
                // It is running, so a call back need not wait.
                if let Some(link) =
                    self.outgoing.get_mut(&from).filter(|it| it.call_at_ms < u64::MAX)
                {
                    link.call_at_ms = 0;
                }
                if self.incoming.len() < 4 * MAX_MEMBERS
                    && self.watch.add(&stream.socket, token).is_ok()
                {
                    self.incoming.insert(from, Incoming { token, stream, input, unparsed });
                }
            }
            Arrival::Outgoing(to, outcome) => {
                let link = self.outgoing.entry(to.clone()).or_default();
                link.call_at_ms = now_ms + CALL_EVERY_MS;
                match outcome.and_then(|stream| self.watch.add(&stream.socket, 0).map(|()| stream))
                {
                    Ok(stream) => {
                        tracing::info!("linked to {to}");
                        member.handle_link();
                        (link.stream, link.trouble) = (Some(stream), None);
                    }
                    Err(error) => link.report(&to, &error),
                }
            }
        }
    }

    fn receive(&mut self, member: &mut Member) {
        self.incoming.retain(|from, link| {
            let is_open = link.receive(from, member, &mut self.buffer);
            if !is_open {
                member.handle_hangup(from);
            }
            is_open
        });
    }

    fn send(&mut self, member: &mut Member, now_ms: u64) {
        while let Some((to, message)) = member.poll_message() {
            let link = self.outgoing.entry(to.clone()).or_default();
            link.used_ms = now_ms;
            if link.stream.is_some() {
                link.unsent.put_u32_le(message.len() as u32);
                link.unsent.extend_from_slice(&message);
                continue;
            }
            member.handle_loss(&to);
            if link.call_at_ms <= now_ms {
                let (control, arrivals) = (self.control.clone(), self.arrivals.0.clone());
                let called =
                    calls::call(control.config(), to.clone(), Purpose::Messages, move |it| {
                        arrivals.send(Arrival::Outgoing(to, it)).ok();
                        control.group.doorbell.ring();
                    });
                link.call_at_ms = called.map_or(now_ms + CALL_EVERY_MS, |()| u64::MAX);
            }
        }
        self.outgoing.retain(|to, link| {
            if let Err(error) = link.flush() {
                (link.stream, link.unsent) = (None, BytesMut::new());
                link.report(to, &error);
                member.handle_loss(to);
            }
            now_ms < link.used_ms + IDLE_MS
        });
    }
}

impl Incoming {
    /// Returns whether the link stays open.
    fn receive(&mut self, from: &Address, member: &mut Member, buffer: &mut [u8]) -> bool {
        let Ok(bytes) = self.input.read(&mut self.stream, buffer) else {
            return false;
        };
        self.unparsed.extend_from_slice(&bytes);
        while let Some((len, rest)) = self.unparsed.split_first_chunk() {
            let len = u32::from_le_bytes(*len) as usize;
            let is_sound = match rest.get(..len) {
                _ if len > MAX_MESSAGE_BYTES => false,
                // Entries outlive their message, and must not keep this whole buffer.
                Some(message) => member.handle_message(from, Bytes::copy_from_slice(message)),
                None => break,
            };
            if !is_sound {
                tracing::warn!("closed the link from {from}, which sent a malformed message");
                return false;
            }
            self.unparsed.advance(size_of::<u32>() + len);
        }
        release_if_roomy(&mut self.unparsed);
        self.input != Input::Ended
    }
}

impl Outgoing {
    fn flush(&mut self) -> io::Result<()> {
        self.stream.iter_mut().try_for_each(|stream| flush(stream, &mut self.unsent))?;
        release_if_roomy(&mut self.unsent);
        match self.unsent.len() {
            ..MAX_UNSENT_BYTES => Ok(()),
            _ => Err(io::Error::other("it does not read")),
        }
    }

    /// A member that is down is reported once, and a refusal whenever its reason is new.
    fn report(&mut self, to: &Address, error: &io::Error) {
        let (text, is_refusal) =
            (error.to_string(), error.kind() == io::ErrorKind::PermissionDenied);
        if self.trouble.as_ref().is_none_or(|last| is_refusal && *last != text) {
            tracing::warn!("no link to {to}: {text}");
            self.trouble = Some(text);
        }
    }
}

fn release_if_roomy(buffer: &mut BytesMut) {
    if buffer.is_empty() && buffer.try_reclaim(ROOMY_BYTES) {
        *buffer = BytesMut::new();
    }
}
