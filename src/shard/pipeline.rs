//! Reads ahead in a client's input for the keys that it will need.

use std::cmp::Reverse;

use smallvec::SmallVec;

use super::needs::{Need, Needs};
use crate::command::{Command, Flags, Keys, find};
use crate::ids::slice_of;
use crate::resp::{ArgVec, Frame, Limits, Parser};

/// How many keys are compared for an anchor.
const ANCHOR_KEYS: usize = 16;

/// The complete commands at the start of some input, up to one that changes where later ones run.
#[derive(Clone, Copy)]
pub struct Pipeline<'a> {
    input: &'a [u8],
    limits: Limits,
    db: usize,
}

impl<'a> Pipeline<'a> {
    pub fn new(input: &'a [u8], limits: Limits, db: usize) -> Self {
        Self { input, limits, db }
    }

    /// Shows `see` up to `most` commands that have keys, for as long as it returns true. Returns
    /// how many it has accepted.
    pub fn visit(self, most: usize, mut see: impl FnMut(&Command, &[Need<'a>]) -> bool) -> usize {
        let (mut input, mut args, mut needs, mut seen) =
            (self.input, ArgVec::new(), Needs::default(), 0);
        while seen < most
            && let Ok(Frame::Array(used)) = Parser::default().parse(input, &self.limits, &mut args)
            && !args.is_empty()
            && let Ok(command) = find(&args)
            && command.accepts(args.len())
            && command.global.is_none()
            && !command.has(Flags::HUB | Flags::SELECTS)
        {
            input = &input[used..];
            if matches!(command.keys, Keys::None) {
                continue;
            }
            needs.clear();
            needs.add_command(command, &args, self.db);
            if needs.keys.is_empty() || !see(command, &needs.keys) {
                break;
            }
            seen += 1;
        }
        seen
    }

    pub fn has_commands(self, count: usize) -> bool {
        self.visit(count, |_, _| true) == count
    }

    /// The different slices of `first` and of the first keys of the next `count` commands; none
    /// if there are not so many.
    pub fn first_slices(self, first: &Need, count: usize, slices: usize) -> SmallVec<[usize; 16]> {
        let mut found = SmallVec::from_slice(&[slice_of(first.name, slices)]);
        let seen = self.visit(count, |_, keys| {
            let slice = slice_of(keys[0].name, slices);
            found.extend((!found.contains(&slice)).then_some(slice));
            true
        });
        if seen == count { found } else { SmallVec::new() }
    }

    /// The key to go to, for a command with these keys and the pipeline after it: the one used
    /// most, or else the first. A job's own key then comes to its queue, and not the reverse.
    pub fn anchor(self, named: &[Need<'a>]) -> Need<'a> {
        let mut keys: SmallVec<[Need; ANCHOR_KEYS]> =
            named.iter().take(ANCHOR_KEYS).copied().collect();
        self.visit(ANCHOR_KEYS, |_, more| {
            keys.extend(more.iter().take(ANCHOR_KEYS - keys.len()).copied());
            keys.len() < ANCHOR_KEYS
        });
        let uses = |key: &Need| {
            let same = keys.iter().filter(|other| other.name == key.name);
            if same.clone().any(|it| it.is_destination) { 0 } else { same.count() }
        };
        *keys.iter().min_by_key(|key| Reverse(uses(key))).expect("the command has a key")
    }
}
