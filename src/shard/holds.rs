//! Where keys are, and who gets each next.
//!
//! A key is on exactly one shard: its owner, or one that has it on loan. A shard keeps a hold
//! for each key that is not where its hash says, or that something is waiting for. One rule
//! decides everything: **a key goes to the oldest ticket that wants it**. The oldest operation
//! therefore gets all of its keys, which rules out deadlock and starvation.
//!
//! Requests and keys pass only between a key's owner and another shard.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};

use smallvec::SmallVec;

use super::message::{Key, Message, Post};
use crate::ids::{ShardId, Ticket};
use crate::store::{Dict, Parcel, PerDb, Store};

/// With more holds than this in a database, loans go back as soon as they have been used.
const MAX_KEPT_LOANS: usize = 100_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    Here,
    /// The shard to ask: the borrower if this shard is the owner, and otherwise the owner.
    Toward(ShardId),
}

#[derive(Debug)]
struct Hold {
    place: Place,
    /// The operations waiting on this shard. They run in ticket order.
    queue: BTreeSet<Ticket>,
    /// The oldest request from each shard that has asked.
    wants: SmallVec<[(Ticket, ShardId); 2]>,
    /// The oldest ticket that has been passed on toward the key.
    asked: Option<Ticket>,
    /// A loan stays until then, unless another shard asks for it.
    keep_until_ms: u64,
    timer_ms: u64,
    listed: bool,
}

pub struct Holds {
    me: ShardId,
    shards: usize,
    dbs: PerDb<Dict<Hold>>,
    /// Holds that changed since the last review.
    changed: Vec<Key>,
    /// Operations that have reached the head of a queue whose key is here.
    candidates: BTreeSet<Ticket>,
    timers: BinaryHeap<Reverse<(u64, Key)>>,
    /// How many of this shard's own keys are on other shards.
    lent: usize,
    /// During a gather nothing is lent or borrowed.
    suspended: bool,
}

impl Holds {
    pub fn new(me: ShardId, shards: usize) -> Self {
        Self {
            me,
            shards,
            dbs: PerDb::default(),
            changed: Vec::new(),
            candidates: BTreeSet::new(),
            timers: BinaryHeap::new(),
            lent: 0,
            suspended: false,
        }
    }

    #[inline]
    pub fn place(&self, db: usize, name: &[u8]) -> Place {
        self.dbs[db].get(name).map_or_else(|| self.usual_place(name), |hold| hold.place)
    }

    /// Whether the key is here with no older operation waiting for it. A loan is then kept
    /// until at least `keep_until_ms`.
    #[inline]
    pub fn admit(&mut self, db: usize, name: &[u8], ticket: Ticket, keep_until_ms: u64) -> bool {
        let Some(hold) = self.dbs[db].get_mut(name) else {
            return self.usual_place(name) == Place::Here;
        };
        hold.keep_until_ms = hold.keep_until_ms.max(keep_until_ms);
        hold.place == Place::Here && hold.queue.first().is_none_or(|first| *first >= ticket)
    }

    /// Puts an operation in the key's queue.
    pub fn join(&mut self, key: &Key, ticket: Ticket) {
        self.change(key).queue.insert(ticket);
    }

    pub fn leave(&mut self, key: &Key, ticket: Ticket) {
        let hold = self.change(key);
        hold.queue.remove(&ticket);
        let next = hold.queue.first().copied().filter(|_| hold.place == Place::Here);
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
        if let Some(hold) = self.dbs[db].get_mut(name) {
            hold.keep_until_ms = hold.keep_until_ms.max(until_ms);
        } else if let Place::Toward(owner) = self.usual_place(name) {
            let key = Key::new(db, name);
            let hold = self.change(&key);
            (hold.asked, hold.keep_until_ms) = (Some(ticket), until_ms);
            post.send(owner, Message::Want(key, ticket));
        }
    }

    pub fn handle_want(&mut self, from: ShardId, key: &Key, ticket: Ticket) {
        let hold = self.change(key);
        // Such a request crossed the key in the post. If `from` gives the key up, it asks again.
        if hold.place == Place::Toward(from) {
            return;
        }
        match hold.wants.iter_mut().find(|(_, shard)| *shard == from) {
            Some((oldest, _)) => *oldest = ticket.min(*oldest),
            None => hold.wants.push((ticket, from)),
        }
    }

    pub fn handle_give(&mut self, key: Key, parcel: Parcel, store: &mut Store, post: &mut Post) {
        match self.usual_place(&key.name) {
            Place::Here => self.lent -= 1,
            Place::Toward(owner) if self.suspended => {
                return post.send(owner, Message::Give(key, parcel));
            }
            Place::Toward(_) => {}
        }
        store.unpack(key.db, &key.name, parcel);
        let hold = self.change(&key);
        assert_ne!(hold.place, Place::Here, "a key is on one shard at a time");
        (hold.place, hold.asked) = (Place::Here, None);
        let first = hold.queue.first().copied();
        self.candidates.extend(first);
    }

    /// Applies the rule to every hold that has changed or whose time is up. Returns how many
    /// keys were lent.
    #[inline]
    pub fn review(&mut self, now_ms: u64, store: &mut Store, post: &mut Post) -> usize {
        if self.suspended {
            return 0;
        }
        while self.next_deadline_ms().is_some_and(|due_ms| due_ms <= now_ms)
            && let Some(Reverse((due_ms, key))) = self.timers.pop()
        {
            if self.dbs[key.db].get(&key.name).is_some_and(|hold| hold.timer_ms == due_ms) {
                self.change(&key).timer_ms = 0;
            }
        }
        let lent_before = self.lent;
        while let Some(key) = self.changed.pop() {
            self.review_key(key, now_ms, store, post);
        }
        self.lent - lent_before
    }

    #[inline]
    pub fn needs_review(&self) -> bool {
        !self.suspended && !self.changed.is_empty()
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
        for (db, holds) in std::mem::take(&mut self.dbs).numbered() {
            for (name, hold) in holds.iter() {
                let key = Key::new(db, name);
                match (self.usual_place(name), hold.place) {
                    (Place::Toward(owner), Place::Here) => {
                        post.send(owner, Message::Give(key, store.pack(db, name)));
                    }
                    (Place::Here, Place::Toward(_)) => self.change(&key).place = hold.place,
                    _ => {}
                }
            }
        }
    }

    pub fn resume(&mut self) {
        self.suspended = false;
    }

    pub fn has_lent_keys(&self) -> bool {
        self.lent > 0
    }

    /// How many keys have a hold.
    pub fn count(&self) -> usize {
        self.dbs.iter().map(Dict::len).sum()
    }

    fn review_key(&mut self, key: Key, now_ms: u64, store: &mut Store, post: &mut Post) {
        let usual = self.usual_place(&key.name);
        let holds = &mut self.dbs[key.db];
        let crowded = holds.len() > MAX_KEPT_LOANS;
        let position = holds.position(&key.name).expect("a changed hold exists");
        let hold = holds.at_mut(position);
        hold.listed = false;
        if hold.place == Place::Here {
            let stale = hold.queue.is_empty() && (hold.keep_until_ms <= now_ms || crowded);
            let to = match usual {
                Place::Toward(owner) if stale => Some(owner),
                _ => hold.oldest_rival(),
            };
            if let Some(to) = to {
                hold.wants.retain(|(_, shard)| *shard != to);
                hold.place = Place::Toward(to);
                self.lent += usize::from(usual == Place::Here);
                post.send(to, Message::Give(key.clone(), store.pack(key.db, &key.name)));
            }
        }
        let oldest = hold.oldest_ticket();
        if let (Place::Toward(next), Some(ticket)) = (hold.place, oldest)
            && hold.asked.is_none_or(|asked| ticket < asked)
        {
            hold.asked = oldest;
            post.send(next, Message::Want(key, ticket));
        } else if oldest.is_none() && hold.place == usual && hold.asked.is_none() {
            holds.remove_at(position);
        } else if oldest.is_none() && hold.place == Place::Here && hold.timer_ms == 0 {
            hold.timer_ms = hold.keep_until_ms;
            self.timers.push(Reverse((hold.timer_ms, key)));
        }
    }

    #[inline]
    fn usual_place(&self, name: &[u8]) -> Place {
        match ShardId::owning(name, self.shards) {
            owner if owner == self.me => Place::Here,
            owner => Place::Toward(owner),
        }
    }

    /// The key's hold, made if need be and listed for review.
    fn change(&mut self, key: &Key) -> &mut Hold {
        let place = self.usual_place(&key.name);
        let hold = self.dbs[key.db].get_or_insert_with(&key.name, || Hold {
            place,
            queue: BTreeSet::new(),
            wants: SmallVec::new(),
            asked: None,
            keep_until_ms: 0,
            timer_ms: 0,
            listed: false,
        });
        if !std::mem::replace(&mut hold.listed, true) {
            self.changed.push(key.clone());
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
