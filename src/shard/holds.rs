//! Where keys are, and who gets each next.
//!
//! A key is on exactly one shard: its slice's owner, or one that has it on loan. A shard keeps a
//! hold for each key that is not with its owner, or that something is waiting for. One rule
//! decides everything: **a key goes to the oldest ticket that wants it**. The oldest operation
//! therefore gets all of its keys, which rules out deadlock and starvation.
//!
//! Requests and keys pass only between a key's owner and another shard.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};
use std::sync::Arc;

use ahash::RandomState;
use hashbrown::HashTable;
use slab::Slab;
use smallvec::SmallVec;

use super::Layout;
use super::message::{Message, Post, Want};
use crate::ids::{ShardId, Ticket, slice_of};
use crate::store::{Key, Parcel, Store};

/// Past this many idle loans the oldest go back early. A gather returns all of them in one turn.
const MAX_KEPT_LOANS: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    Here,
    /// The shard to ask: the borrower if this shard is the owner, and otherwise the owner.
    Toward(ShardId),
}

/// Valid until the next review, and for as long as an operation is in the hold's queue.
pub type HoldId = usize;

#[derive(Debug)]
struct Hold {
    key: Key,
    hash: u64,
    slice: usize,
    place: Place,
    /// The operations waiting on this shard, in the order of their tickets, which they run in.
    queue: SmallVec<[Ticket; 2]>,
    /// The oldest request from each shard that has asked.
    wants: SmallVec<[(Ticket, ShardId); 1]>,
    /// The oldest ticket that has been passed on toward the key.
    asked: Option<Ticket>,
    /// A loan stays until then, unless another shard asks for it.
    keep_until_ms: u64,
    timer_ms: u64,
    listed: bool,
}

pub struct Holds {
    me: ShardId,
    layout: Arc<Layout>,
    /// Counts the gathers that have ended. A request is good only within its own epoch.
    epoch: u64,
    /// During a gather nothing is lent or borrowed.
    suspended: bool,
    /// Requests from shards that have heard of the gather's end before this one.
    early: Vec<(ShardId, Want)>,
    holds: Slab<Hold>,
    by_key: HashTable<HoldId>,
    hasher: RandomState,
    /// How many holds each slice has. A key of a slice with none needs no search.
    by_slice: Box<[u32]>,
    /// Holds that changed since the last review.
    changed: Vec<HoldId>,
    /// Operations that have reached the head of a queue whose key is here.
    candidates: BTreeSet<Ticket>,
    timers: BinaryHeap<Reverse<(u64, HoldId)>>,
    /// How many of this shard's own keys are on other shards.
    lent: usize,
}

impl Holds {
    pub fn new(me: ShardId, layout: Arc<Layout>) -> Self {
        Self {
            me,
            by_slice: vec![0; layout.slices()].into(),
            layout,
            epoch: 0,
            suspended: false,
            early: Vec::new(),
            holds: Slab::new(),
            by_key: HashTable::new(),
            hasher: RandomState::new(),
            changed: Vec::new(),
            candidates: BTreeSet::new(),
            timers: BinaryHeap::new(),
            lent: 0,
        }
    }

    #[inline]
    pub fn layout(&self) -> &Arc<Layout> {
        &self.layout
    }

    pub fn epoch(&self) -> u64 {
        self.epoch
    }

    #[inline]
    pub fn place(&self, db: usize, name: &[u8]) -> Place {
        self.find(db, name).map_or_else(|slice| self.usual_place(slice), |id| self.holds[id].place)
    }

    /// Whether the key is here with no older operation waiting for it. A loan is then kept
    /// until at least `keep_until_ms`.
    #[inline]
    pub fn admit(&mut self, db: usize, name: &[u8], ticket: Ticket, keep_until_ms: u64) -> bool {
        match self.find(db, name) {
            Ok(id) => {
                self.keep(id, keep_until_ms);
                self.admits(id, ticket)
            }
            Err(slice) => self.usual_place(slice) == Place::Here,
        }
    }

    #[inline]
    pub fn admits(&self, id: HoldId, ticket: Ticket) -> bool {
        let hold = &self.holds[id];
        hold.place == Place::Here && hold.queue.first().is_none_or(|first| *first >= ticket)
    }

    #[inline]
    pub fn keep(&mut self, id: HoldId, until_ms: u64) {
        let hold = &mut self.holds[id];
        hold.keep_until_ms = hold.keep_until_ms.max(until_ms);
    }

    /// The key's hold, made if need be and listed for review.
    pub fn hold(&mut self, db: usize, name: &[u8]) -> HoldId {
        let id = self.find(db, name).unwrap_or_else(|slice| self.add(Key::new(db, name), slice));
        self.change(id);
        id
    }

    /// Puts an operation in the key's queue, and returns false if it is there already.
    pub fn join(&mut self, id: HoldId, ticket: Ticket) -> bool {
        let queue = &mut self.holds[id].queue;
        queue.binary_search(&ticket).map_err(|at| queue.insert(at, ticket)).is_err()
    }

    /// For the operation at the head of the queue.
    pub fn leave(&mut self, id: HoldId) {
        let hold = self.change(id);
        hold.queue.remove(0);
        let next = hold.queue.first().copied();
        self.candidates.extend(next);
    }

    pub fn pop_candidate(&mut self) -> Option<Ticket> {
        self.candidates.pop_first()
    }

    /// Asks for another shard's key ahead of need, unless it is here or asked for already.
    pub fn prefetch(
        &mut self,
        db: usize,
        name: &[u8],
        ticket: Ticket,
        until_ms: u64,
        post: &mut Post,
    ) {
        match self.find(db, name) {
            Ok(id) => self.keep(id, until_ms),
            Err(slice) => {
                if let Place::Toward(owner) = self.usual_place(slice) {
                    let (key, epoch) = (Key::new(db, name), self.epoch);
                    let id = self.add(key.clone(), slice);
                    let hold = self.change(id);
                    (hold.asked, hold.keep_until_ms) = (Some(ticket), until_ms);
                    post.send(owner, Message::Want(Want { key, ticket, epoch }));
                }
            }
        }
    }

    pub fn handle_want(&mut self, from: ShardId, want: Want) {
        if want.epoch > self.epoch {
            return self.early.push((from, want));
        }
        // Whoever asked before a gather asks again after it, and the owner may be another.
        if want.epoch < self.epoch || self.suspended {
            return;
        }
        let id = self.hold(want.key.db, &want.key.name);
        let hold = &mut self.holds[id];
        // Such a request crossed the key in the post. If `from` gives the key up, it asks again.
        if hold.place == Place::Toward(from) {
            return;
        }
        match hold.wants.iter_mut().find(|(_, shard)| *shard == from) {
            Some((oldest, _)) => *oldest = want.ticket.min(*oldest),
            None => hold.wants.push((want.ticket, from)),
        }
    }

    pub fn handle_give(&mut self, key: Key, parcel: Parcel, store: &mut Store, post: &mut Post) {
        match self.usual_place(slice_of(&key.name, self.layout.slices())) {
            Place::Here => self.lent -= 1,
            Place::Toward(owner) if self.suspended => {
                return post.send(owner, Message::Give(key, parcel));
            }
            Place::Toward(_) => {}
        }
        store.unpack(key.db, &key.name, parcel);
        if !self.suspended {
            let id = self.hold(key.db, &key.name);
            let hold = &mut self.holds[id];
            assert_ne!(hold.place, Place::Here, "a key is on one shard at a time");
            (hold.place, hold.asked) = (Place::Here, None);
            self.candidates.extend(hold.queue.first());
        }
    }

    /// Applies the rule to every hold that has changed or whose time is up. Returns how many
    /// keys were lent.
    #[inline]
    pub fn review(&mut self, now_ms: u64, store: &mut Store, post: &mut Post) -> usize {
        while let Some(&Reverse((due_ms, id))) = self.timers.peek()
            && (due_ms <= now_ms || self.timers.len() > MAX_KEPT_LOANS)
        {
            self.timers.pop();
            if self.holds.get(id).is_some_and(|hold| hold.timer_ms == due_ms) {
                let hold = self.change(id);
                hold.timer_ms = 0;
                if hold.keep_until_ms <= due_ms {
                    hold.keep_until_ms = 0;
                }
            }
        }
        let lent_before = self.lent;
        while let Some(id) = self.changed.pop() {
            self.review_hold(id, now_ms, store, post);
        }
        self.lent - lent_before
    }

    #[inline]
    pub fn has_work(&self) -> bool {
        !self.changed.is_empty() || !self.candidates.is_empty()
    }

    #[inline]
    pub fn next_deadline_ms(&self) -> Option<u64> {
        self.timers.peek().map(|Reverse((due_ms, _))| *due_ms)
    }

    /// Starts a gather: returns every loan, and forgets every queue and request. Each shard does
    /// the same, and whoever still needs a key afterwards asks again.
    pub fn suspend(&mut self, store: &mut Store, post: &mut Post) {
        self.suspended = true;
        self.changed.clear();
        self.candidates.clear();
        self.timers.clear();
        self.by_key.clear();
        self.by_slice.fill(0);
        for Hold { key, slice, place, .. } in self.holds.drain() {
            let owner = self.layout.owner(slice);
            if place == Place::Here && owner != self.me {
                let parcel = store.pack(key.db, &key.name);
                post.send(owner, Message::Give(key, parcel));
            }
        }
    }

    /// Ends a gather.
    pub fn resume(&mut self, layout: Arc<Layout>, epoch: u64) {
        (self.layout, self.epoch, self.suspended) = (layout, epoch, false);
        for (from, want) in std::mem::take(&mut self.early) {
            self.handle_want(from, want);
        }
    }

    pub fn has_lent_keys(&self) -> bool {
        self.lent > 0
    }

    /// The keys that are away, of a slice that this shard owns.
    pub fn lent_from(&self, slice: usize) -> impl Iterator<Item = &Key> {
        let holds = self.holds.iter().map(|(_, hold)| hold).filter(move |it| it.slice == slice);
        holds
            .take(self.by_slice[slice] as usize)
            .filter(|it| it.place != Place::Here)
            .map(|it| &it.key)
    }

    pub fn is_empty(&self) -> bool {
        self.holds.is_empty() && self.early.is_empty()
    }

    fn review_hold(&mut self, id: HoldId, now_ms: u64, store: &mut Store, post: &mut Post) {
        let usual = self.usual_place(self.holds[id].slice);
        let hold = &mut self.holds[id];
        hold.listed = false;
        if hold.place == Place::Here {
            let is_stale = hold.queue.is_empty() && hold.keep_until_ms <= now_ms;
            let to = match usual {
                Place::Toward(owner) if is_stale => Some(owner),
                _ => hold.oldest_rival(),
            };
            if let Some(to) = to {
                hold.wants.retain(|(_, shard)| *shard != to);
                hold.place = Place::Toward(to);
                self.lent += usize::from(usual == Place::Here);
                let parcel = store.pack(hold.key.db, &hold.key.name);
                post.send(to, Message::Give(hold.key.clone(), parcel));
            }
        }
        let oldest = hold.oldest_ticket();
        if let (Place::Toward(next), Some(ticket)) = (hold.place, oldest)
            && hold.asked.is_none_or(|asked| ticket < asked)
        {
            hold.asked = oldest;
            post.send(
                next,
                Message::Want(Want { key: hold.key.clone(), ticket, epoch: self.epoch }),
            );
        } else if oldest.is_none() && hold.place == usual && hold.asked.is_none() {
            self.by_slice[hold.slice] -= 1;
            self.by_key.find_entry(hold.hash, |it| *it == id).expect("a hold is indexed").remove();
            self.holds.remove(id);
        } else if oldest.is_none() && hold.place == Place::Here && hold.timer_ms == 0 {
            hold.timer_ms = hold.keep_until_ms;
            self.timers.push(Reverse((hold.timer_ms, id)));
        }
    }

    /// The key's hold, or else its slice.
    #[inline]
    fn find(&self, db: usize, name: &[u8]) -> Result<HoldId, usize> {
        let slice = slice_of(name, self.layout.slices());
        if self.by_slice[slice] == 0 {
            return Err(slice);
        }
        let is_it = |id: &HoldId| self.holds[*id].key.is(db, name);
        self.by_key.find(self.hasher.hash_one(name), is_it).copied().ok_or(slice)
    }

    fn add(&mut self, key: Key, slice: usize) -> HoldId {
        let hash = self.hasher.hash_one(&key.name[..]);
        let id = self.holds.insert(Hold {
            key,
            hash,
            slice,
            place: self.usual_place(slice),
            queue: SmallVec::new(),
            wants: SmallVec::new(),
            asked: None,
            keep_until_ms: 0,
            timer_ms: 0,
            listed: false,
        });
        self.by_key.insert_unique(hash, id, |id| self.holds[*id].hash);
        self.by_slice[slice] += 1;
        id
    }

    #[inline]
    fn usual_place(&self, slice: usize) -> Place {
        match self.layout.owner(slice) {
            owner if owner == self.me => Place::Here,
            owner => Place::Toward(owner),
        }
    }

    /// Lists the hold for review.
    fn change(&mut self, id: HoldId) -> &mut Hold {
        let hold = &mut self.holds[id];
        if !std::mem::replace(&mut hold.listed, true) {
            self.changed.push(id);
        }
        hold
    }
}

impl Hold {
    fn oldest_ticket(&self) -> Option<Ticket> {
        let wanted = self.wants.iter().map(|(ticket, _)| *ticket);
        wanted.chain(self.queue.first().copied()).min()
    }

    /// The shard whose request is older than every operation waiting here.
    fn oldest_rival(&self) -> Option<ShardId> {
        let (ticket, shard) = *self.wants.iter().min()?;
        self.queue.first().is_none_or(|first| ticket < *first).then_some(shard)
    }
}
