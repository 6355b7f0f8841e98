//! A member that is too far behind fetches the leader's checkpoint, one part at a time, so that
//! neither side holds more than a part in memory.

use std::collections::BTreeMap;

use bytes::Bytes;

use super::Member;
use crate::config::Address;
use crate::group::consensus::RaftMessage;
use crate::group::entry::Base;
use crate::group::message::Body;
use crate::group::workers::Errand;
use crate::log::Generation;

#[derive(Default)]
pub struct Transfers {
    /// On the leader: when each follower that has an offer was last sent a part.
    readers: BTreeMap<u64, u64>,
    incoming: Option<Incoming>,
}

struct Incoming {
    leader: (Address, u64),
    /// Raft gets this when the file is safe.
    message: RaftMessage,
    /// The file's number here.
    generation: u64,
    received_bytes: u64,
    /// When the next part was asked for, unless the last is still being written.
    asked_ms: Option<u64>,
}

impl Incoming {
    fn offer(&self) -> &Base {
        self.message.offer.as_ref().expect("a transfer begins with an offer")
    }
}

impl Member {
    pub(super) fn handle_offer(&mut self, from: &Address, id: u64, message: RaftMessage) {
        let (Some(raft), Some(offer)) = (&mut self.raft, &message.offer) else {
            return;
        };
        let has_it = raft.tail().is_some_and(|tail| tail.has(offer.at));
        if message.term < raft.term() || offer.at.index < raft.committed() || has_it {
            // Raft answers these without the file.
            return raft.step(id, message);
        }
        match &mut self.transfers.incoming {
            Some(it) if it.leader.1 == id && it.offer() == offer => it.message = message,
            Some(it) if it.asked_ms.is_none() => {}
            _ => {
                tracing::info!(size_bytes = offer.size_bytes, "fetching a checkpoint from {from}");
                let (leader, generation) = ((from.clone(), id), self.checkpoints.take_generation());
                self.transfers.incoming = Some(Incoming {
                    leader,
                    message,
                    generation,
                    received_bytes: 0,
                    asked_ms: None,
                });
                self.ask_for_part();
            }
        }
    }

    fn ask_for_part(&mut self) {
        let incoming = self.transfers.incoming.as_mut().expect("a transfer is under way");
        incoming.asked_ms = Some(self.now_ms);
        let (generation, offset) = (incoming.offer().generation, incoming.received_bytes);
        let leader = incoming.leader.0.clone();
        self.send(&leader, Body::Read { generation, offset });
    }

    pub(super) fn handle_read(&mut self, reader: u64, generation: u64, offset: u64) {
        let mut followers = self.raft.iter().flat_map(|raft| raft.followers());
        if followers.any(|it| it.id == reader && it.offered.is_some()) {
            self.workers.courier.add(Errand::Read { reader, generation, offset });
        }
    }

    /// Only this keeps an offer alive, for the file may have been replaced before it was opened.
    pub(super) fn send_part(&mut self, reader: u64, generation: u64, offset: u64, bytes: Bytes) {
        if let Some((address, _)) = self.peers.find(reader) {
            self.transfers.readers.insert(reader, self.now_ms);
            self.send(&address, Body::Part { generation, offset, bytes });
        }
    }

    pub(super) fn handle_part(&mut self, id: u64, generation: u64, offset: u64, bytes: Bytes) {
        let is_next = |it: &&mut Incoming| {
            (it.leader.1, it.offer().generation, it.received_bytes) == (id, generation, offset)
                && it.asked_ms.is_some()
                && !bytes.is_empty()
        };
        if let Some(incoming) = self.transfers.incoming.as_mut().filter(is_next) {
            (incoming.received_bytes, incoming.asked_ms) = (offset + bytes.len() as u64, None);
            let is_last = incoming.received_bytes >= incoming.offer().size_bytes;
            let generation = incoming.generation;
            self.workers.courier.add(Errand::Receive { generation, offset, bytes, is_last });
        }
    }

    pub(super) fn handle_received(&mut self, generation: u64, outcome: Result<(), String>) {
        let Some(incoming) = self.transfers.incoming.take_if(|it| it.generation == generation)
        else {
            return;
        };
        match outcome {
            Err(error) => {
                tracing::error!("cannot take {}'s checkpoint: {error}", incoming.leader.0)
            }
            Ok(()) if incoming.received_bytes < incoming.offer().size_bytes => {
                self.transfers.incoming = Some(incoming);
                self.ask_for_part();
            }
            Ok(()) => self.install(incoming),
        }
    }

    fn install(&mut self, Incoming { leader, mut message, generation, .. }: Incoming) {
        message.offer.iter_mut().for_each(|base| base.generation = generation);
        self.raft.as_mut().expect("only a member fetches").step(leader.1, message);
        self.flush();
        let tail = self.raft.as_ref().and_then(|raft| raft.tail());
        if tail.is_some_and(|tail| tail.base.generation == generation) {
            self.replica.invalidate();
            self.checkpoints.invalidate();
        } else {
            let name = Generation(generation).checkpoint_name();
            self.workers.courier.add(Errand::Remove(vec![name]));
        }
    }

    /// Asks again for a part that has not come, and withdraws offers that are of no more use.
    pub(super) fn review_transfers(&mut self) {
        let (now_ms, timeout_ms) = (self.now_ms, self.timeout_ms());
        let Some(raft) = &mut self.raft else {
            return;
        };
        let Transfers { readers, incoming } = &mut self.transfers;
        let floor = raft.tail().map_or(0, |tail| tail.floor());
        let mut before = std::mem::take(readers);
        let had_readers = !before.is_empty();
        for (id, index) in
            Vec::from_iter(raft.followers().filter_map(|it| Some((it.id, it.offered?))))
        {
            match before.remove(&id).unwrap_or(now_ms) {
                at_ms if now_ms < at_ms + timeout_ms && index >= floor => {
                    readers.extend([(id, at_ms)])
                }
                _ => raft.withdraw_offer(id),
            }
        }
        if had_readers && readers.is_empty() {
            self.workers.courier.add(Errand::Release);
        }
        incoming.take_if(|it| it.asked_ms.is_some() && it.message.term < raft.term());
        let asked_ms = incoming.as_ref().and_then(|it| it.asked_ms);
        if asked_ms.is_some_and(|asked_ms| asked_ms + timeout_ms / 2 <= now_ms) {
            self.ask_for_part();
        }
    }
}
