//! The effects that a shard has applied and not yet written to its log.

use crate::resp::{Args, encode_command};

#[derive(Debug, Default)]
pub struct Journal {
    pub enabled: bool,
    pub bytes: Vec<u8>,
}

impl Journal {
    /// Notes a command that, replayed in `db` at `now_ms`, repeats a change just made.
    #[inline]
    pub fn record(&mut self, _db: usize, _now_ms: u64, args: Args) {
        if self.enabled {
            encode_command(args, &mut self.bytes);
        }
    }
}
