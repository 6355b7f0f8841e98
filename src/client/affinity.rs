//! Notices when a connection does all its work on a shard that does not have its socket.

use crate::ids::ShardId;

const FIRST_STREAK: u32 = 2;
const LONGEST_STREAK: u32 = 128;

#[derive(Debug)]
pub struct Affinity {
    shard: ShardId,
    streak: u32,
    /// Grows with each move, so that a client that works everywhere soon stays put.
    streak_to_move: u32,
    has_blocked: bool,
}

impl Default for Affinity {
    fn default() -> Self {
        Self { shard: ShardId::HUB, streak: 0, streak_to_move: FIRST_STREAK, has_blocked: false }
    }
}

impl Affinity {
    /// Records a run of commands that used keys on `shard`.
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

    /// A shard that would suit the connection better than `current`.
    #[inline]
    pub fn better_than(&self, current: ShardId) -> Option<ShardId> {
        (self.shard != current && self.streak >= self.streak_to_move).then_some(self.shard)
    }

    pub fn moved(&mut self) {
        self.streak = 0;
        self.streak_to_move = LONGEST_STREAK.min(self.streak_to_move * 4);
    }
}
