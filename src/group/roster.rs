//! Who the members are, and the steps by which that changes.

use super::codec::encoded;
use crate::config::{Address, MAX_MEMBERS};

encoded! {
    #[derive(Clone, Debug, PartialEq, Eq)]
    pub struct Seat {
        pub address: Address,
        /// Names one disk's memory of the group. Zero until a member has turned up at the address.
        pub id: u64,
        /// A learner gets the log, and has no part in any majority.
        pub is_voter: bool,
    }
}

encoded! {
    /// An address has two seats while a member that lost its disk replaces its former self.
    #[derive(Clone, Debug, Default, PartialEq, Eq)]
    pub struct Roster {
        /// Oldest first.
        pub seats: Vec<Seat>,
        /// The founder votes alone at first, so no client is served until all the others vote too.
        pub is_forming: bool,
    }
}

impl Roster {
    pub fn founded_by(id: u64, founder: &Address, members: &[Address]) -> Self {
        let seat = |address: &Address| {
            let is_voter = address == founder;
            Seat { address: address.clone(), id: if is_voter { id } else { 0 }, is_voter }
        };
        Self { seats: members.iter().map(seat).collect(), is_forming: true }
    }

    pub fn is_valid(&self) -> bool {
        let is_unique = |seat: &Seat| self.seats.iter().filter(|it| it.id == seat.id).count() == 1;
        self.seats.len() <= 3 * MAX_MEMBERS
            && self.voters().next().is_some()
            && self.seats.iter().all(|it| if it.id == 0 { !it.is_voter } else { is_unique(it) })
    }

    pub fn seat(&self, id: u64) -> Option<&Seat> {
        self.seats.iter().find(|seat| seat.id == id && id != 0)
    }

    pub fn voters(&self) -> impl Iterator<Item = &Seat> {
        self.seats.iter().filter(|seat| seat.is_voter)
    }

    pub fn majority(&self) -> usize {
        self.voters().count() / 2 + 1
    }

    /// Each address once, sorted.
    pub fn addresses(&self) -> Vec<Address> {
        let mut addresses: Vec<_> = self.seats.iter().map(|seat| seat.address.clone()).collect();
        addresses.sort();
        addresses.dedup();
        addresses
    }

    pub fn has(&self, address: &Address) -> bool {
        self.seats.iter().any(|seat| seat.address == *address)
    }

    /// With `id` as the one learner at `address`.
    pub fn with_learner(&self, address: &Address, id: u64) -> Self {
        let mut next = self.without(|seat| seat.address == *address && !seat.is_voter);
        next.seats.push(Seat { address: address.clone(), id, is_voter: false });
        next
    }

    /// The next step towards `newcomer` being the only voter at its address, if one is left.
    ///
    /// Its former self leaves first from an odd number of voters and last from an even one, so the
    /// size of a majority never changes on the way.
    pub fn step_towards(&self, newcomer: &Seat) -> Option<Self> {
        let is_former = |seat: &&Seat| seat.address == newcomer.address && seat.id != newcomer.id;
        match self.voters().find(is_former) {
            Some(former) if newcomer.is_voter || self.voters().count() % 2 == 1 => {
                Some(self.without(|seat| seat == former))
            }
            _ if newcomer.is_voter => {
                Some(self.without(|seat| is_former(&seat))).filter(|it| it != self)
            }
            _ => {
                let mut next = self.clone();
                next.seats.iter_mut().for_each(|seat| seat.is_voter |= seat == newcomer);
                next.is_forming &= next.seats.iter().any(|seat| !seat.is_voter);
                Some(next)
            }
        }
    }

    /// Without the learners at `address`, and one voter there.
    pub fn step_without(&self, address: &Address) -> Self {
        let voter = self.voters().find(|seat| seat.address == *address);
        self.without(|seat| seat.address == *address && (!seat.is_voter || Some(seat) == voter))
    }

    fn without(&self, goes: impl Fn(&Seat) -> bool) -> Self {
        let seats = self.seats.iter().filter(|seat| !goes(seat)).cloned().collect();
        Self { seats, is_forming: self.is_forming }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn replacing_a_member_never_changes_the_size_of_a_majority() {
        for size in 3..=6 {
            let address = |id| Address { host: "a".into(), port: id as u16 };
            let seat = |id| Seat { address: address(id), id, is_voter: true };
            let start = Roster { seats: (1..=size).map(seat).collect(), is_forming: false };
            let mut roster = start.with_learner(&address(2), 77);
            while let Some(next) = roster.step_towards(roster.seat(77).unwrap()) {
                assert_eq!(next.majority(), start.majority());
                roster = next;
            }
            assert_eq!((roster.seat(2), roster.voters().count()), (None, size as usize));
        }
    }
}
