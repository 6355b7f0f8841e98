//! The list commands: pushes and pops, moves between lists, and the rest by position or value.

mod ends;
mod inside;
mod moves;

use std::ops::Range;

use super::{Arg, Halt, Outcome, Spec};
use crate::resp::{Args, OwnedArgs};
use crate::store::list::End;
use crate::store::{Kind, Wait};

const BAD_COUNT: Halt = Halt::fixed("ERR count should be greater than 0");

pub fn specs() -> Vec<Spec> {
    [ends::specs(), moves::specs(), inside::specs()].concat()
}

#[inline]
fn end_named(word: &[u8]) -> Outcome<End> {
    match word {
        _ if word.is("left") => Ok(End::Left),
        _ if word.is("right") => Ok(End::Right),
        _ => Err(Halt::SYNTAX),
    }
}

/// The keys after the count at `at`, which must leave at least `trailing` more arguments.
fn counted_keys(args: Args, at: usize, trailing: usize) -> Outcome<Range<usize>> {
    let count = args[at].at_least(1, Halt::fixed("ERR numkeys should be greater than 0"))?;
    if count + trailing >= args.len() - at {
        return Err(Halt::SYNTAX);
    }
    Ok(at + 1..at + 1 + count)
}

/// Waits for any element in one of `sources`.
fn wait_for(args: Args, sources: Range<usize>, timeout_ms: u64) -> Wait {
    let args = OwnedArgs::new(args);
    Wait { args, sources, destination: None, kind: Kind::List, least: 1, timeout_ms }
}
