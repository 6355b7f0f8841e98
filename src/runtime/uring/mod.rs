//! The io_uring driver: one system call a turn submits every send and sleeps for more input.
//!
//! Each socket has a multishot receive that fills the ring's shared buffers. A send that goes
//! out whole has no completion, so it wakes nobody; one that falls short waits for room.

pub(super) mod ring;

use std::io;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::time::Duration;

use nix::sys::eventfd::{EfdFlags, EventFd};
use socket2::Socket;

use self::ring::{Completion, Op, Ring};
use super::driver::{Driver, Links, Outgoing, Report};
use crate::ids::ConnId;

/// The most that one send offers to the kernel, which counts in 31 bits.
const SEND_BYTES: usize = 1 << 30;

pub struct Uring {
    ring: Ring,
    waker: Arc<EventFd>,
    sockets: Sockets,
}

/// All of the driver but its ring, so that a completion can be handled while the ring lends it.
struct Sockets {
    links: Links<Link>,
    /// Counts attachments, so that a late completion cannot be taken for a slot's next socket's.
    generation: u32,
    /// The sends for the next wait to submit, or, until the report, those that it did.
    sends: Vec<ConnId>,
    /// Sends to try again.
    resends: Vec<ConnId>,
    /// The other operations for the next wait.
    ops: Vec<(Tag, Op)>,
    /// Closed sockets. Queued operations name their descriptors, so these stay open a wait longer.
    closing: Vec<(ConnId, Link)>,
    /// Sockets given up with no receive under way.
    released: Vec<(ConnId, Socket)>,
}

struct Link {
    socket: Socket,
    generation: u32,
    outgoing: Outgoing,
    sending: Sending,
    input: Input,
    /// Whether a receive is queued or in the kernel.
    receiving: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Sending {
    Idle,
    Queued,
    AwaitingRoom,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Input {
    Wanted,
    Paused,
    Ended,
    /// The socket is handed over once its receive has ended.
    Releasing,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Receive,
    Send,
    Room,
    Cancel,
    Waker,
}

/// What a completion belongs to.
#[derive(Clone, Copy)]
struct Tag {
    kind: Kind,
    id: ConnId,
    generation: u32,
}

impl Tag {
    const WAKER: Self = Self { kind: Kind::Waker, id: ConnId(0), generation: 0 };
    const KINDS: [Kind; 5] = [Kind::Receive, Kind::Send, Kind::Room, Kind::Cancel, Kind::Waker];
    const KIND_BITS: u32 = 3;

    #[inline]
    fn pack(self) -> u64 {
        u64::from(self.generation) << 32
            | u64::from(self.id.0) << Self::KIND_BITS
            | self.kind as u64
    }

    #[inline]
    fn unpack(packed: u64) -> Self {
        Self {
            kind: Self::KINDS[packed as usize % (1 << Self::KIND_BITS)],
            id: ConnId(packed as u32 >> Self::KIND_BITS),
            generation: (packed >> 32) as u32,
        }
    }
}

impl Link {
    #[inline]
    fn tag(&self, id: ConnId, kind: Kind) -> Tag {
        Tag { kind, id, generation: self.generation }
    }

    fn receive(&mut self, id: ConnId) -> (Tag, Op) {
        self.receiving = true;
        (self.tag(id, Kind::Receive), Op::Receive(self.socket.as_raw_fd()))
    }

    fn cancel(&self, id: ConnId, kind: Kind) -> (Tag, Op) {
        (self.tag(id, Kind::Cancel), Op::Cancel(self.tag(id, kind).pack()))
    }

    #[inline]
    fn next_send(&self) -> &[u8] {
        let unsent = self.outgoing.unsent();
        &unsent[..unsent.len().min(SEND_BYTES)]
    }
}

impl Uring {
    pub fn new() -> io::Result<Self> {
        let ring = Ring::new()?;
        let waker = Arc::new(EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?);
        let sockets = Sockets {
            links: Links::new(),
            generation: 0,
            sends: Vec::new(),
            resends: Vec::new(),
            ops: vec![(Tag::WAKER, Op::Listen(waker.as_raw_fd()))],
            closing: Vec::new(),
            released: Vec::new(),
        };
        Ok(Self { ring, waker, sockets })
    }
}

impl Sockets {
    #[inline]
    fn complete(&mut self, tag: Tag, done: &Completion, on: &mut impl FnMut(ConnId, Report)) {
        let id = tag.id;
        let Some(link) = self.links.get(id).filter(|link| link.generation == tag.generation) else {
            return;
        };
        match (tag.kind, done.result) {
            (Kind::Receive, _) => self.received(id, done, on),
            (Kind::Send, result) if result >= 0 || result == -libc::EAGAIN => {
                link.outgoing.advance(result.max(0) as usize);
                link.sending = Sending::AwaitingRoom;
                self.ops.push((link.tag(id, Kind::Room), Op::AwaitRoom(link.socket.as_raw_fd())));
            }
            (Kind::Room, 0..) => {
                link.sending = Sending::Queued;
                self.resends.push(id);
                on(id, Report::Room);
            }
            (Kind::Send | Kind::Room, _) => {
                link.sending = Sending::Idle;
                on(id, Report::Broken);
            }
            (Kind::Cancel | Kind::Waker, _) => {}
        }
    }

    #[inline]
    fn received(&mut self, id: ConnId, done: &Completion, on: &mut impl FnMut(ConnId, Report)) {
        if done.result > 0 {
            on(id, Report::Input(done.input));
        }
        if done.more {
            return;
        }
        let link = self.links.get(id).expect("the caller has found the link");
        link.receiving = false;
        // A multishot also ends when it runs out of buffers or of room for completions.
        let goes_on = done.result > 0 || [-libc::ENOBUFS, -libc::ECANCELED].contains(&done.result);
        match link.input {
            // The next shard finds an end or an error again for itself.
            Input::Releasing => {
                let link = self.links.remove(id).expect("the link is there");
                on(id, Report::Released(link.socket));
            }
            Input::Wanted if goes_on => self.ops.push(link.receive(id)),
            _ if goes_on => {}
            _ => {
                link.input = Input::Ended;
                on(id, if done.result == 0 { Report::Eof } else { Report::Broken });
            }
        }
    }

    /// Counts the submitted sends that had no completion as sent.
    fn settle_sends(&mut self, on: &mut impl FnMut(ConnId, Report)) {
        for id in self.sends.drain(..) {
            let Some(link) = self.links.get(id).filter(|link| link.sending == Sending::Queued)
            else {
                continue;
            };
            if link.outgoing.advance(link.next_send().len()) {
                on(id, Report::Drained);
            }
            if link.outgoing.unsent().is_empty() {
                link.sending = Sending::Idle;
            } else {
                self.resends.push(id);
            }
        }
        self.sends.append(&mut self.resends);
    }
}

impl Driver for Uring {
    fn waker(&self) -> impl Fn() + Send + Sync + 'static {
        // Every write is an event, so the count is never read back.
        let waker = self.waker.clone();
        move || _ = waker.write(1).expect("an eventfd takes a write")
    }

    fn attach(&mut self, id: ConnId, socket: Socket) {
        let sockets = &mut self.sockets;
        sockets.generation = sockets.generation.wrapping_add(1);
        let mut link = Link {
            socket,
            generation: sockets.generation,
            outgoing: Outgoing::default(),
            sending: Sending::Idle,
            input: Input::Wanted,
            receiving: false,
        };
        sockets.ops.push(link.receive(id));
        sockets.links.insert(id, link);
    }

    fn set_reading(&mut self, id: ConnId, reading: bool) {
        let Sockets { links, ops, .. } = &mut self.sockets;
        let Some(link) = links.get(id) else {
            return;
        };
        match (link.input, reading) {
            (Input::Wanted, false) => {
                link.input = Input::Paused;
                ops.push(link.cancel(id, Kind::Receive));
            }
            (Input::Paused, true) => {
                link.input = Input::Wanted;
                ops.extend((!link.receiving).then(|| link.receive(id)));
            }
            _ => {}
        }
    }

    #[inline]
    fn outgoing(&mut self, id: ConnId) -> Option<&mut Outgoing> {
        let link = self.sockets.links.get(id).filter(|link| link.input != Input::Releasing)?;
        Some(&mut link.outgoing)
    }

    #[inline]
    fn send(&mut self, id: ConnId) {
        if let Some(link) = self.sockets.links.get(id) {
            link.sending = Sending::Queued;
            self.sockets.sends.push(id);
        }
    }

    fn release(&mut self, id: ConnId) {
        let Sockets { links, ops, released, .. } = &mut self.sockets;
        if let Some(link) = links.get(id).filter(|link| link.receiving) {
            link.input = Input::Releasing;
            ops.push(link.cancel(id, Kind::Receive));
        } else {
            released.extend(links.remove(id).map(|link| (id, link.socket)));
        }
    }

    fn close(&mut self, id: ConnId) -> bool {
        let Sockets { links, ops, sends, closing, .. } = &mut self.sockets;
        let Some(link) = links.remove(id) else {
            return false;
        };
        // An operation in the kernel would keep the socket open.
        ops.extend(link.receiving.then(|| link.cancel(id, Kind::Receive)));
        match link.sending {
            Sending::Idle => {}
            Sending::Queued => sends.retain(|other| *other != id),
            Sending::AwaitingRoom => ops.push(link.cancel(id, Kind::Room)),
        }
        closing.push((id, link));
        true
    }

    fn connections(&self) -> Vec<ConnId> {
        self.sockets.links.ids()
    }

    fn has_unsent(&self) -> bool {
        self.sockets.links.iter().any(|link| link.sending != Sending::Idle)
    }

    fn wait(&mut self, timeout: Option<Duration>) {
        let Sockets { links, ops, sends, closing, released, .. } = &mut self.sockets;
        ops.drain(..).for_each(|(tag, op)| self.ring.push(tag.pack(), op));
        let links = &*links;
        let sending = || sends.iter().map(|id| (*id, &links[*id]));
        // More follows these sends, and no completion would prompt it.
        let has_more =
            |link: &Link| link.outgoing.is_wanted() || link.outgoing.unsent().len() > SEND_BYTES;
        let is_idle =
            closing.is_empty() && released.is_empty() && !sending().any(|(_, link)| has_more(link));
        self.ring.enter(if is_idle { timeout } else { Some(Duration::ZERO) }, |queue| {
            for (id, link) in sending() {
                let tag = link.tag(id, Kind::Send).pack();
                queue.push(tag, link.socket.as_raw_fd(), link.next_send());
            }
        });
    }

    fn report(&mut self, mut on: impl FnMut(ConnId, Report)) {
        let Self { ring, waker, sockets } = self;
        sockets.released.drain(..).for_each(|(id, socket)| on(id, Report::Released(socket)));
        for (id, link) in sockets.closing.drain(..) {
            on(id, Report::Closed(link.socket, link.outgoing));
        }
        ring.complete(|done| {
            let tag = Tag::unpack(done.tag);
            if tag.kind != Kind::Waker {
                sockets.complete(tag, &done, &mut on);
            } else if !done.more {
                sockets.ops.push((tag, Op::Listen(waker.as_raw_fd())));
            }
        });
        sockets.settle_sends(&mut on);
    }
}
