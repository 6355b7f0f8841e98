//! KEYS, which works through a copy of the names over as many turns as it takes.

use crate::command::families::keys::glob::Glob;
use crate::command::machinery::long_reply::Part;
use crate::command::{Ctx, Outcome};
use crate::resp::Args;
use crate::store::Names;

/// What matching a byte is taken to cost, against writing one.
const MATCH_COST: usize = 8;
/// What a name costs beside its length, in bytes.
const NAME_COST: usize = 4;

/// The reply starts with its length, so all names are matched before the first is written.
struct Listing {
    names: Names,
    glob: Glob,
    /// A bit for each name that has been tried: whether it is listed.
    chosen: Vec<u64>,
    tried: usize,
    count: usize,
    /// How far the writing has come, once it has begun.
    written_to: Option<usize>,
}

pub(in crate::command) fn keys(ctx: &mut Ctx, args: Args) -> Outcome {
    let glob = Glob::new(args[1], &ctx.node.config)?;
    let (store, reply) = ctx.with_long_reply();
    let names = store.names();
    let chosen = vec![0; names.end().div_ceil(64)];
    let mut listing = Listing { names, glob, chosen, tried: 0, count: 0, written_to: None };
    reply.steps(move |part| listing.choose(part.room_bytes) && listing.write(part));
    Ok(())
}

impl Listing {
    /// Returns whether every name has been tried.
    fn choose(&mut self, mut budget: usize) -> bool {
        for (at, name) in self.names.iter_from(self.tried) {
            if budget == 0 {
                self.tried = at;
                return false;
            }
            budget = budget.saturating_sub((name.len() + NAME_COST) * MATCH_COST);
            if self.glob.matches(name) && self.names.is_live(at) {
                self.chosen[at / 64] |= 1 << (at % 64);
                self.count += 1;
            }
        }
        self.tried = self.names.end();
        true
    }

    /// Returns whether the last name has been written.
    fn write(&mut self, part: Part) -> bool {
        let from = self.written_to.unwrap_or_else(|| {
            part.out.array(self.count);
            0
        });
        let words = self.chosen.iter().enumerate().skip(from / 64).filter(|(_, bits)| **bits != 0);
        let positions = words.flat_map(|(word, bits)| {
            (from.max(word * 64)..word * 64 + 64).filter(move |at| bits >> (at % 64) & 1 == 1)
        });
        self.count -= part.fill(positions, |out, at| {
            out.bulk(self.names.at(at));
            self.written_to = Some(at + 1);
        });
        self.count == 0
    }
}
