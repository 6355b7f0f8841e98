//! Names the keys that a repair loses, as far as the damaged files still show them.

use std::collections::BTreeMap;
use std::ops::Range;

use super::load::Loaded;
use super::tag;
use crate::command::{self, Flags};
use crate::log::{Disk, Fault, FaultKind, FileKind, Found, HEADER_BYTES, Reader, Records};
use crate::resp::Args;

const CAVEAT: &str = "a key whose very name was damaged, or is in a missing part, is misspelt or \
absent in this list";

#[derive(Default)]
pub struct Losses {
    /// What has happened to each key of each database. The checkpoint's loss is the graver.
    keys: BTreeMap<(usize, Vec<u8>), &'static str>,
    /// How often each command that names no key is dropped.
    keyless: BTreeMap<&'static str, usize>,
}

impl Losses {
    /// A file that cannot be read has been reported already, and adds no names.
    pub fn find(disk: &dyn Disk, loaded: &Loaded) -> Self {
        let mut losses = Self::default();
        if let Some(id) = loaded.manifest.checkpoint {
            losses.search_checkpoint(disk, &id.name(), &loaded.faults).ok();
        }
        for part in &loaded.dropped {
            losses.search_log(disk, &part.name, part.offset).ok();
        }
        losses
    }

    pub fn lines(&self) -> Vec<String> {
        let commands = self.keyless.iter().map(|(name, times)| format!("lost {times} of {name}"));
        let keys = self
            .keys
            .iter()
            .map(|((db, key), what)| format!("{what} \"{}\" in database {db}", key.escape_ascii()));
        [CAVEAT.to_owned()].into_iter().chain(commands).chain(keys).collect()
    }

    fn search_checkpoint(
        &mut self,
        disk: &dyn Disk,
        name: &str,
        faults: &[Fault],
    ) -> Result<(), Fault> {
        let mut reader = Reader::open(disk, name, FileKind::Checkpoint)?;
        let offset = |fault: &Fault| match fault.kind {
            FaultKind::Damaged { offset, .. } if fault.path == reader.path => Some(offset),
            _ => None,
        };
        let damaged: Vec<u64> = faults.iter().filter_map(offset).collect();
        let is_tag = |tag: &[u8]| matches!(tag, [letter] if letter.is_ascii_alphabetic());
        // A value's records come before its name, so the first name after damage may lack some.
        let mut is_cut = false;
        while let Some(place) = next_place(&mut reader)?.filter(|_| !damaged.is_empty()) {
            let is_damaged = damaged.contains(&place.start);
            if is_damaged || is_cut {
                records(&mut reader, place)?.scavenge(is_tag, |db, args| {
                    if let Some((key, [whole, part])) = named_by(args)
                        && (std::mem::take(&mut is_cut) || is_damaged)
                    {
                        let what = if is_damaged { whole } else { part };
                        self.keys.entry((db, key.to_vec())).or_insert(what);
                    }
                });
            }
            is_cut |= is_damaged;
        }
        Ok(())
    }

    fn search_log(&mut self, disk: &dyn Disk, name: &str, offset: u64) -> Result<(), Fault> {
        let mut reader = Reader::open(disk, name, FileKind::Log)?;
        reader.skip_to(offset);
        let write = |name: &[u8]| command::named(&[name]).filter(|it| it.has(Flags::WRITE));
        while let Some(place) = next_place(&mut reader)? {
            records(&mut reader, place)?.scavenge(
                |name| write(name).is_some(),
                |db, args| {
                    let Some(command) = write(args[0]).filter(|it| it.accepts(args.len())) else {
                        return;
                    };
                    let mut has_key = false;
                    command.keys.for_each(args, |at| {
                        self.keys.entry((db, args[at].to_vec())).or_insert("lost writes to key");
                        has_key = true;
                    });
                    if !has_key {
                        *self.keyless.entry(command.name).or_default() += 1;
                    }
                },
            );
        }
        Ok(())
    }
}

/// The key that a checkpoint's record names, with the words for the loss of all and of a part.
fn named_by<'a>(args: Args<'a>) -> Option<(&'a [u8], [&'static str; 2])> {
    match *args {
        [tag::KEY, key] | [tag::KEY, key, _] => {
            Some((key, ["lost key", "may have lost part of key"]))
        }
        [tag::QUEUE, key, ..] => {
            Some((key, ["lost the settings and delayed jobs of", "may have lost delayed jobs of"]))
        }
        _ => None,
    }
}

/// Where the next frame lies, whole or not.
fn next_place(reader: &mut Reader) -> Result<Option<Range<u64>>, Fault> {
    Ok(match reader.next(0)? {
        Found::Frame { place, .. } | Found::Torn(place) | Found::Damaged(place) => Some(place),
        Found::End => None,
    })
}

fn records(reader: &mut Reader, place: Range<u64>) -> Result<Records<'_>, Fault> {
    Ok(Records(reader.bytes(place)?.get(HEADER_BYTES..).unwrap_or_default()))
}
