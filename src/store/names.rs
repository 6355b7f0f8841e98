//! The keys of a database at one instant, copied in a time that does not follow their number.

use std::sync::Arc;

use ahash::AHashSet;

use super::Store;
use super::block::Name;
use super::dict::BLOCK_ENTRIES;

/// Each name has a position below [`Self::end`], but not each position has a name.
pub struct Names {
    blocks: Vec<Arc<Vec<Name>>>,
    /// Those that had expired and were not yet removed.
    expired: AHashSet<Vec<u8>>,
}

impl Store {
    /// The keys of the selected database that are here.
    pub fn names(&self) -> Names {
        let blocks = self.parts(self.db).flat_map(|part| part.entries.blocks());
        let expired = self
            .parts(self.db)
            .flat_map(|part| part.expiries.iter().take_while(|(at, _)| at.get() < self.now_ms));
        Names {
            blocks: blocks.map(|block| block.names.clone()).collect(),
            expired: expired.map(|(_, key)| key.clone()).collect(),
        }
    }
}

impl Names {
    pub fn end(&self) -> usize {
        self.blocks.len() * BLOCK_ENTRIES
    }

    pub fn at(&self, position: usize) -> &[u8] {
        &self.blocks[position / BLOCK_ENTRIES][position % BLOCK_ENTRIES]
    }

    pub fn is_live(&self, name: &[u8]) -> bool {
        !self.expired.contains(name)
    }

    /// The names from `position` on, each with its own.
    pub fn iter_from(&self, position: usize) -> impl Iterator<Item = (usize, &[u8])> {
        let blocks = self.blocks.iter().enumerate().skip(position / BLOCK_ENTRIES);
        blocks.flat_map(move |(number, block)| {
            let start = number * BLOCK_ENTRIES;
            (start..).zip(block.iter().map(|name| &name[..])).skip(position.saturating_sub(start))
        })
    }
}
