//! Chooses the shard for a connection's socket: one that is in use, and where its work is.

use crate::ids::{ClientId, ShardId};

const FIRST_STREAK: u32 = 2;
const LONGEST_STREAK: u32 = 128;

/// What a shard knows of where sockets belong.
#[derive(Clone, Copy, Debug)]
pub struct Seating {
    pub here: ShardId,
    pub layout_number: u64,
    pub socket_shards: usize,
}

#[derive(Debug)]
pub struct Affinity {
    /// The layout that the rest applies to.
    layout_number: u64,
    shard: ShardId,
    streak: u32,
    /// Grows with each move, so that a client that works everywhere soon stays put.
    streak_to_move: u32,
    has_blocked: bool,
}

impl Affinity {
    pub fn new(layout_number: u64) -> Self {
        let (shard, streak_to_move) = (ShardId::HUB, FIRST_STREAK);
        Self { layout_number, shard, streak: 0, streak_to_move, has_blocked: false }
    }

    /// Records a run of commands that used keys on `shard`, while several shards have keys.
    #[inline]
    pub fn worked_on(&mut self, shard: ShardId) {
        self.streak = if shard == self.shard { self.streak.saturating_add(1) } else { 1 };
        self.shard = shard;
    }

    /// Takes the source of a client's first blocking command as the shard to move to, since a
    /// worker waits on the same queue again and again. True if this is that command.
    pub fn first_blocks_on(&mut self, shard: ShardId) -> bool {
        let is_first = !std::mem::replace(&mut self.has_blocked, true);
        if is_first {
            (self.shard, self.streak) = (shard, self.streak_to_move);
        }
        is_first
    }

    /// The shard that the connection is to move to now, if any. A new layout deals the sockets
    /// evenly, and then each follows its work.
    #[inline]
    pub fn choose(&mut self, client: ClientId, seating: Seating) -> Option<ShardId> {
        let Seating { here, layout_number, socket_shards } = seating;
        if layout_number < self.layout_number {
            return None;
        }
        if layout_number > self.layout_number || here.index() >= socket_shards {
            *self = Self::new(layout_number);
            return Some(ShardId((client.0 % socket_shards as u64) as u16))
                .filter(|it| *it != here);
        }
        if self.shard == here || self.streak < self.streak_to_move {
            return None;
        }
        (self.streak, self.streak_to_move) = (0, LONGEST_STREAK.min(self.streak_to_move * 4));
        Some(self.shard)
    }
}
