//! A consumer group: how far it has read, and who holds each entry that is not yet acknowledged.

use std::sync::Arc;

use super::StreamId;
use crate::store::tree::Tree;

/// The name of a group or a consumer.
pub type Name = Arc<[u8]>;

/// An id is in `pending` exactly when it is in the list of the one consumer that it names there.
#[derive(Clone, Debug, Default)]
pub struct Group {
    /// New entries are those above this id.
    pub last_id: StreamId,
    /// How many entries the stream had ever had up to that id, if that is known.
    pub entries_read: Option<u64>,
    pending: Tree<StreamId, Pending>,
    consumers: Tree<Name, Arc<Consumer>>,
}

#[derive(Clone, Debug)]
pub struct Pending {
    pub consumer: Name,
    pub delivery: Delivery,
}

/// When an entry was last delivered, and how often it has been.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Delivery {
    pub at_ms: u64,
    pub count: u64,
}

impl Delivery {
    pub fn idle_ms(self, now_ms: u64) -> i64 {
        now_ms.saturating_sub(self.at_ms) as i64
    }
}

#[derive(Clone, Debug)]
pub struct Consumer {
    name: Name,
    /// When it last asked for entries, and when it last got one.
    pub seen_ms: u64,
    pub active_ms: Option<u64>,
    pending: Tree<StreamId, ()>,
}

impl Consumer {
    pub fn pending_len(&self) -> usize {
        self.pending.len()
    }
}

impl Group {
    pub fn new(last_id: StreamId, entries_read: Option<u64>) -> Self {
        Self { last_id, entries_read, ..Self::default() }
    }

    pub fn pending(&self) -> &Tree<StreamId, Pending> {
        &self.pending
    }

    pub fn pending_from(&self, first: StreamId) -> impl Iterator<Item = (StreamId, &Pending)> {
        self.pending.iter_from(first).map(|(id, pending)| (*id, pending))
    }

    /// The consumer's pending entries from `first` on.
    pub fn pending_of<'a>(
        &'a self,
        consumer: &'a Consumer,
        first: StreamId,
    ) -> impl Iterator<Item = (StreamId, &'a Pending)> {
        let ids = consumer.pending.iter_from(first);
        ids.map(|(id, ())| (*id, self.pending.get(id).expect("a consumer's ids are pending")))
    }

    pub fn consumers(&self) -> &Tree<Name, Arc<Consumer>> {
        &self.consumers
    }

    /// Notes that a consumer has asked for entries, and returns whether that created it.
    #[inline]
    pub fn see(&mut self, name: &[u8], now_ms: u64) -> bool {
        match self.consumers.get_mut(name) {
            Some(consumer) if consumer.seen_ms == now_ms => false,
            Some(consumer) => {
                Arc::make_mut(consumer).seen_ms = now_ms;
                false
            }
            None => self.add_consumer(name, now_ms, None),
        }
    }

    /// Returns false, and changes nothing, if the name is taken.
    pub fn add_consumer(&mut self, name: &[u8], seen_ms: u64, active_ms: Option<u64>) -> bool {
        let is_new = self.consumers.get(name).is_none();
        if is_new {
            let consumer =
                Consumer { name: name.into(), seen_ms, active_ms, pending: Tree::default() };
            self.consumers.insert(consumer.name.clone(), consumer.into());
        }
        is_new
    }

    /// Returns how many pending entries went with the consumer, if there was one.
    pub fn remove_consumer(&mut self, name: &[u8]) -> Option<usize> {
        let consumer = self.consumers.remove(name)?;
        consumer.pending.iter().for_each(|(id, ())| drop(self.pending.remove(id)));
        Some(consumer.pending.len())
    }

    /// Makes an entry pending for a consumer that exists, and for no other. It counts as the
    /// consumer's activity at `active_ms`, if that is given.
    #[inline]
    pub fn assign(&mut self, id: StreamId, to: &[u8], delivery: Delivery, active_ms: Option<u64>) {
        let consumer = Arc::make_mut(self.consumers.get_mut(to).expect("the consumer exists"));
        consumer.active_ms = active_ms.or(consumer.active_ms);
        consumer.pending.insert(id, ());
        let old = self.pending.insert(id, Pending { consumer: consumer.name.clone(), delivery });
        if let Some(old) = old.filter(|old| *old.consumer != *to) {
            self.take_from(&old.consumer, id);
        }
    }

    /// Returns whether the entry was pending.
    #[inline]
    pub fn acknowledge(&mut self, id: StreamId) -> bool {
        self.pending.remove(&id).map(|old| self.take_from(&old.consumer, id)).is_some()
    }

    #[inline]
    fn take_from(&mut self, name: &[u8], id: StreamId) {
        let consumer = self.consumers.get_mut(name).expect("a pending entry has a consumer");
        Arc::make_mut(consumer).pending.remove(&id).expect("its consumer lists it");
    }
}
