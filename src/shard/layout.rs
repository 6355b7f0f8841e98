//! Which shards are in use, and which of them owns each slice.

use std::cmp::Reverse;

use crate::ids::{ShardId, slice_count};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Layout {
    /// The shards below this number serve sockets,
    pub socket_shards: usize,
    /// and those below this one have keys. It is one, or all that serve sockets.
    pub key_shards: usize,
    owners: Box<[ShardId]>,
}

impl Layout {
    /// Every slice on the hub, and the sockets on so many shards.
    pub fn packed(slices: usize, socket_shards: usize) -> Self {
        Self { socket_shards, key_shards: 1, owners: vec![ShardId::HUB; slices].into() }
    }

    /// Every shard in use, each with the keys that [`ShardId::owning`] gives it.
    pub fn fixed(shards: usize) -> Self {
        let slices = slice_count(shards);
        let owners = (0..slices).map(|slice| ShardId((slice * shards / slices) as u16)).collect();
        Self { socket_shards: shards, key_shards: shards, owners }
    }

    /// Slices with these loads, dealt evenly to so many shards.
    pub fn balanced(loads: &[u64], shards: usize) -> Self {
        let mut heaviest_first = Vec::from_iter(0..loads.len());
        heaviest_first.sort_by_key(|slice| Reverse(loads[*slice]));
        let mut owners = vec![ShardId::HUB; loads.len()];
        let (mut carried, mut counts) = (vec![0; shards], vec![0; shards]);
        for slice in heaviest_first {
            // Idle slices go round, since nobody knows which will be next to have work.
            let weight =
                |shard: &usize| if loads[slice] > 0 { carried[*shard] } else { counts[*shard] };
            let shard = (0..shards).min_by_key(weight).expect("some shard is in use");
            carried[shard] += loads[slice];
            counts[shard] += 1;
            owners[slice] = ShardId(shard as u16);
        }
        Self { socket_shards: shards, key_shards: shards, owners: owners.into() }
    }

    #[inline]
    pub fn owner(&self, slice: usize) -> ShardId {
        self.owners[slice]
    }

    #[inline]
    pub fn slices(&self) -> usize {
        self.owners.len()
    }

    pub fn slices_of(&self, shard: ShardId) -> impl Iterator<Item = usize> {
        (0..self.slices()).filter(move |slice| self.owner(*slice) == shard)
    }

    /// The busiest shard's share of these loads on the slices.
    pub fn greatest_share(&self, loads: &[u64]) -> f64 {
        let mut carried = vec![0; self.key_shards];
        loads.iter().zip(&self.owners).for_each(|(load, owner)| carried[owner.index()] += load);
        match carried.iter().sum::<u64>() {
            0 => 1.0,
            all => carried.into_iter().max().unwrap_or(all) as f64 / all as f64,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ids::slice_of;

    #[test]
    fn the_fixed_layout_agrees_with_the_hash() {
        for shards in [1, 2, 3, 8, 33] {
            let layout = Layout::fixed(shards);
            for key in (0..500).map(|n| format!("key:{n}").into_bytes()) {
                let owner = layout.owner(slice_of(&key, layout.slices()));
                assert_eq!(owner, ShardId::owning(&key, shards));
            }
        }
    }

    #[test]
    fn busy_neighbours_are_parted_and_idle_slices_go_round() {
        let loads = [50, 40, 0, 0, 0, 0, 10, 0];
        let layout = Layout::balanced(&loads, 2);
        assert_eq!(layout.greatest_share(&loads), 0.5);
        assert_eq!(layout.slices_of(ShardId::HUB).count(), 4);
        assert_eq!(Layout::packed(8, 2).greatest_share(&loads), 1.0);
    }
}
