//! Each shard's bounded inbox, which carries batches from its peers and new clients.
//!
//! A shard never blocks on a full inbox. It keeps the refused batch, sends that peer nothing
//! newer, and is rung once the peer has made room.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use crossbeam_channel::{Receiver, Sender, TrySendError};

use super::listen::remote_of;
use crate::control::Control;
use crate::ids::ShardId;
use crate::shard::Batch;
use crate::tls::Stream;

const INBOX_LETTERS: usize = 256;
/// How many rounds of letters stopping shards exchange.
const LAST_ROUNDS: usize = 2;

pub enum Letter<B = Batch> {
    Batch(B),
    /// With the client's address, which is not the socket's if a follower forwards it.
    Client(Stream, Option<SocketAddr>),
}

struct Inbox<B> {
    sender: Sender<Letter<B>>,
    /// Some peer has been refused and waits to hear of room.
    crowded: AtomicBool,
}

struct Inboxes<B> {
    control: Arc<Control>,
    of_shard: Box<[Inbox<B>]>,
    clients: AtomicUsize,
    /// The sum of every mailbox's `rounds_sent`.
    rounds_sent: AtomicUsize,
}

/// Where new connections go in. It deals them to the shards in use, in rotation.
pub struct Intake<B = Batch>(Arc<Inboxes<B>>);

/// One shard's end of the mail.
pub struct Mailbox<B = Batch> {
    pub id: ShardId,
    inboxes: Arc<Inboxes<B>>,
    receiver: Receiver<Letter<B>>,
    refused: Vec<(ShardId, Letter<B>)>,
    /// How many of the last rounds this shard has sent all its letters for.
    rounds_sent: usize,
}

pub fn connect<B>(control: &Arc<Control>) -> (Intake<B>, Vec<Mailbox<B>>) {
    let (inboxes, receivers): (Vec<_>, Vec<_>) = (0..control.shards)
        .map(|_| crossbeam_channel::bounded(INBOX_LETTERS))
        .map(|(sender, receiver)| (Inbox { sender, crowded: AtomicBool::new(false) }, receiver))
        .unzip();
    let inboxes = Arc::new(Inboxes {
        control: control.clone(),
        of_shard: inboxes.into(),
        clients: 0.into(),
        rounds_sent: 0.into(),
    });
    let mailboxes = ShardId::all(control.shards)
        .zip(receivers)
        .map(|(id, receiver)| Mailbox {
            id,
            inboxes: inboxes.clone(),
            receiver,
            refused: vec![],
            rounds_sent: 0,
        })
        .collect();
    (Intake(inboxes), mailboxes)
}

impl Clone for Intake {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl Intake {
    pub(super) fn admit(&self, stream: Stream) {
        self.admit_from(remote_of(&stream.socket), stream);
    }

    /// Waits while the shard's inbox is full. If the shard has stopped, the socket is closed.
    pub(super) fn admit_from(&self, remote: Option<SocketAddr>, stream: Stream) {
        let Inboxes { control, of_shard, clients, .. } = &*self.0;
        let shard =
            clients.fetch_add(1, Ordering::Relaxed) % control.shards_in_use.sockets.get() as usize;
        if of_shard[shard].sender.send(Letter::Client(stream, remote)).is_ok() {
            control.doorbells[shard].ring();
        }
    }
}

impl<B> Mailbox<B> {
    /// Takes the letters that are there now. Later ones have rung for another turn.
    #[inline]
    pub fn receive(&self, open: impl FnMut(Letter<B>)) {
        let count = self.receiver.len();
        if count == 0 {
            return;
        }
        self.receiver.try_iter().take(count).for_each(open);
        if self.inboxes.of_shard[self.id.index()].crowded.swap(false, Ordering::AcqRel) {
            self.inboxes.control.ring_all();
        }
    }

    #[inline]
    pub fn has_room(&self, to: ShardId) -> bool {
        self.refused.iter().all(|(peer, _)| *peer != to)
    }

    /// Only for a peer that [`Self::has_room`].
    pub fn send(&mut self, to: ShardId, batch: B) {
        self.post(to, Letter::Batch(batch));
    }

    #[inline]
    pub fn retry_refused(&mut self) {
        for (to, letter) in std::mem::take(&mut self.refused) {
            self.post(to, letter);
        }
    }

    /// For a stopping shard, whose `exchange` receives and then sends. Returns whether no more
    /// batches will come.
    pub fn exchange_last(&mut self, exchange: impl FnOnce(&mut Self)) -> bool {
        let by_all = self.rounds_sent * self.inboxes.of_shard.len();
        let has_all_mail = self.inboxes.rounds_sent.load(Ordering::SeqCst) >= by_all;
        let is_last = self.rounds_sent == LAST_ROUNDS;
        exchange(self);
        if has_all_mail && !is_last && self.refused.is_empty() {
            self.rounds_sent += 1;
            self.inboxes.rounds_sent.fetch_add(1, Ordering::SeqCst);
        }
        has_all_mail && is_last
    }

    fn post(&mut self, to: ShardId, letter: Letter<B>) {
        let inbox = &self.inboxes.of_shard[to.index()];
        // The second try covers a peer that emptied its inbox just before the mark was set.
        let sent = inbox.sender.try_send(letter).or_else(|error| {
            inbox.crowded.swap(true, Ordering::AcqRel);
            inbox.sender.try_send(error.into_inner())
        });
        match sent {
            Ok(()) => self.inboxes.control.doorbells[to.index()].ring(),
            Err(TrySendError::Full(letter)) => self.refused.push((to, letter)),
            // The peer has stopped, so this shard is about to.
            Err(TrySendError::Disconnected(_)) => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Config;

    #[test]
    fn a_full_inbox_keeps_the_order_and_rings_the_sender_when_it_has_room() {
        let control = Arc::new(Control::new(Config::default(), 2, 0));
        let (_, mut mailboxes) = connect::<usize>(&control);
        let [sender, receiver] = &mut mailboxes[..] else { unreachable!() };
        let mut sent = 0;
        while sender.has_room(receiver.id) {
            sender.send(receiver.id, sent);
            sent += 1;
        }
        assert_eq!(sent, INBOX_LETTERS + 1);

        let mut received = Vec::new();
        let mut open = |letter| match letter {
            Letter::Batch(number) => received.push(number),
            Letter::Client(..) => unreachable!(),
        };
        receiver.receive(&mut open);
        assert!(!control.doorbells[sender.id.index()].may_sleep());
        sender.retry_refused();
        assert!(sender.has_room(receiver.id));
        receiver.receive(&mut open);
        assert_eq!(received, Vec::from_iter(0..sent));
    }
}
