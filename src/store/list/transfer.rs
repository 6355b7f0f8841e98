//! Moves elements from one list in the keyspace to another. Every move command comes here.

use std::sync::Arc;

use super::{Chunk, Chunked, Element, End, Form, Lease, List, Terms, Tick};
use crate::store::access::Place;
use crate::store::{Store, Typed, WrongType};

/// How several moved elements are arranged at the destination.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    /// Pushed in the order they were popped.
    OneByOne,
    /// As they stood in the source.
    Bulk,
}

#[derive(Clone, Copy, Debug)]
pub struct Transfer {
    pub from: End,
    pub to: End,
    /// Nothing moves unless the source has this many elements.
    pub least: usize,
    pub most: usize,
    pub order: Order,
}

impl Transfer {
    pub const fn one(from: End, to: End) -> Self {
        Self { from, to, least: 1, most: 1, order: Order::Bulk }
    }
}

/// Holds the elements between their pop and their push. It is empty between moves.
#[derive(Debug, Default)]
pub struct Transit(Chunk);

impl Store {
    /// Searches the list at `key`, if there is one. A search may index the list, which is no
    /// change to the key.
    pub fn look_into<R>(
        &mut self,
        key: &[u8],
        search: impl FnOnce(&mut List) -> Option<R>,
    ) -> Result<Option<R>, WrongType> {
        self.look_up(key).map_or(Ok(None), |place| Ok(search(self.list_at(place)?.0)))
    }

    /// Moves elements, if the source has enough and is not paused. Shows them to `show` in their
    /// new order, each with how many they are and how many came before it.
    #[inline(always)]
    pub fn transfer(
        &mut self,
        source: &[u8],
        destination: &[u8],
        how: Transfer,
        mut show: impl FnMut(usize, usize, &[u8]),
    ) -> Result<bool, WrongType> {
        let Some(mut origin) = self.find(source) else {
            return Ok(false);
        };
        let count = self.list_at(origin)?.0.len().min(how.most);
        let queue = self.selected(origin.slice).queues.get(source);
        if count < how.least || queue.is_some_and(|queue| queue.is_paused()) {
            return Ok(false);
        }
        let rotates = source == destination;
        let terms = queue.and_then(|queue| queue.terms()).filter(|_| !rotates).cloned();
        let target = if rotates { origin } else { self.target(destination, source, &mut origin)? };

        let (list, transit) = self.list_at(origin)?;
        // A single element is in its final order already.
        list.unload(how.from, count, transit, rotates, |bytes| {
            (count == 1).then(|| show(1, 0, bytes))
        });
        let side = if how.order == Order::Bulk { how.to.opposite() } else { how.from };
        let reading = if side == how.to { End::Right } else { End::Left };
        if count > 1 {
            let elements = transit.elements(reading).enumerate();
            elements.for_each(|(nth, (_, element))| show(count, nth, element.bytes));
        }
        let now = self.tick();
        if let Some(terms) = terms {
            let due_ms = self.after_ms(terms.lease_ms);
            let (list, transit) = self.list_at(target)?;
            let list = list.make_chunked(how.to);
            list.load_leased(transit, side, how, &terms, due_ms);
            list.arrivals.push(how.to, count, now);
            self.selected(target.slice).arm(destination, due_ms);
        } else {
            let (list, transit) = self.list_at(target)?;
            list.load(transit, side, how.to, rotates, now);
        }

        self.note_change(target.slice, destination);
        if !rotates {
            self.edit_at(origin, source, |_: &mut List| true)?;
            // Both keys have been counted, and a move is one change.
            self.counts.changes -= 1;
        }
        Ok(true)
    }

    /// Finds or makes the destination. Its expiry may shift the source, which is then found anew.
    #[inline]
    fn target(
        &mut self,
        key: &[u8],
        source: &[u8],
        origin: &mut Place,
    ) -> Result<Place, WrongType> {
        let expired = self.counts.expired;
        if let Some(place) = self.find(key) {
            return self.list_at(place).map(|_| place);
        }
        if self.counts.expired != expired {
            *origin = self.find(source).expect("time stands still in a command");
        }
        Ok(self.create::<List>(key))
    }

    #[inline(always)]
    fn list_at(&mut self, place: Place) -> Result<(&mut List, &mut Chunk), WrongType> {
        let value = self.slices[place.slice].dbs[self.db].entries.at_mut(place.position);
        Ok((List::of_mut(value).ok_or(WrongType)?, &mut self.transit.0))
    }
}

impl List {
    /// Pops `count` elements into `transit`, in their order. Unless they are coming back to this
    /// list, their leases end.
    #[inline(always)]
    fn unload<R>(
        &mut self,
        from: End,
        count: usize,
        transit: &mut Chunk,
        coming_back: bool,
        mut see: impl FnMut(&[u8]) -> R,
    ) {
        let list = match self.for_taking(from) {
            Form::Packed(packed) => {
                return (0..count).for_each(|_| {
                    packed.pop(from, |bytes| {
                        see(bytes);
                        transit.push(from.opposite(), Element::plain(bytes));
                    });
                });
            }
            Form::Chunked(list) => list,
        };
        for _ in 0..count {
            let ended = list.pop_element(from, |element| {
                see(element.bytes);
                transit.push(from.opposite(), element);
                (!coming_back).then(|| element.tag())
            });
            list.ledger.close(ended.flatten().unwrap_or_default());
        }
        list.arrivals.pop(from, count);
        if !coming_back {
            list.reset_if_empty();
        }
    }

    /// Empties `transit` from one `side`. Tags mean nothing to a list they did not come from.
    #[inline(always)]
    fn load(&mut self, transit: &mut Chunk, side: End, to: End, keep_tags: bool, now: Tick) {
        let Form::Chunked(list) = &mut self.0 else {
            while transit.pop(side, |element| self.push(to, element.bytes, now)).is_some() {}
            return;
        };
        list.arrivals.push(to, transit.len(), now);
        let mut push = |element: Element| {
            list.push_element(to, if keep_tags { element } else { Element::plain(element.bytes) });
        };
        while transit.pop(side, &mut push).is_some() {}
    }
}

impl Chunked {
    /// Like [`List::load`], as one more delivery of each element. The caller enters their arrival.
    fn load_leased(
        &mut self,
        transit: &mut Chunk,
        side: End,
        Transfer { from, to, .. }: Transfer,
        terms: &Arc<Terms>,
        due_ms: u64,
    ) {
        let lease = Lease { due_ms, from, to, terms: self.ledger.enter(terms) };
        let mut push = |element: Element| {
            let tag = element.tag().leased(lease);
            self.ledger.open(tag);
            self.push_element(to, Element::tagged(element.bytes, tag));
        };
        while transit.pop(side, &mut push).is_some() {}
    }
}
