//! The list commands: pushes and pops, moves between lists, and the rest by position or value.

mod ends;
mod inside;
mod moves;

use crate::command::{Arg, Flags, Halt, Outcome, Spec};
use crate::store::list::End;

pub fn specs() -> Vec<Spec> {
    let all = [ends::specs(), moves::specs(), inside::specs()].into_iter().flatten();
    all.map(|spec| Spec { flags: spec.flags | Flags::ON_LIST, ..spec }).collect()
}

#[inline]
fn end_named(word: &[u8]) -> Outcome<End> {
    match word {
        _ if word.is("left") => Ok(End::Left),
        _ if word.is("right") => Ok(End::Right),
        _ => Err(Halt::SYNTAX),
    }
}
