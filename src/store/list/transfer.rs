//! Moves elements from one list in the keyspace to another. Every move command comes here.

use super::{Chunk, Element, End, List};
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
    /// Moves elements, if the source has enough, and shows them to `show` in the order they end
    /// up in, each with how many they are and how many came before it.
    #[inline]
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
        let count = self.list_at(origin)?.0.len.min(how.most);
        if count < how.least {
            return Ok(false);
        }
        let rotates = source == destination;
        let target = if rotates { origin } else { self.target(destination, source, &mut origin)? };

        let (list, transit) = self.list_at(origin)?;
        list.unload(how.from, count, transit, rotates);
        let side = if how.order == Order::Bulk { how.to.opposite() } else { how.from };
        let reading = if side == how.to { End::Right } else { End::Left };
        for (nth, (_, element)) in transit.elements(reading).enumerate() {
            show(count, nth, element.bytes);
        }
        let (list, transit) = self.list_at(target)?;
        while transit.pop(side, |element| list.push_element(how.to, element)).is_some() {}

        self.note_change(target.slice, destination);
        if !rotates {
            self.edit_at(origin, source, |_: &mut List| true)?;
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
        let expired = self.tally.expired;
        if let Some(place) = self.find(key) {
            return self.list_at(place).map(|_| place);
        }
        if self.tally.expired != expired {
            *origin = self.find(source).expect("time stands still in a command");
        }
        Ok(self.create::<List>(key))
    }

    #[inline]
    fn list_at(&mut self, place: Place) -> Result<(&mut List, &mut Chunk), WrongType> {
        let entry = self.slices[place.slice].dbs[self.db].entries.at_mut(place.position);
        Ok((List::of_mut(&mut entry.value).ok_or(WrongType)?, &mut self.transit.0))
    }
}

impl List {
    /// Pops `count` elements into `transit`, in their order. Unless they are coming back to this
    /// list, their leases end.
    #[inline]
    fn unload(&mut self, from: End, count: usize, transit: &mut Chunk, coming_back: bool) {
        for _ in 0..count {
            let ended = self.pop_element(from, |element| {
                let ended = (!coming_back).then(|| element.tag());
                let moving = if coming_back { element } else { Element::plain(element.bytes) };
                transit.push(from.opposite(), moving);
                ended
            });
            self.ledger.close(ended.flatten().unwrap_or_default());
        }
        if !coming_back {
            self.reset_if_empty();
        }
    }
}
