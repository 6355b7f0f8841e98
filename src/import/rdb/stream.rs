//! A stream in a dump: nodes of entries, counters, and consumer groups.
//!
//! Commands can only make a deleted entry pending before the later entries exist. So the nodes wait
//! in a spool until the groups, which follow them in the dump, have been given out.

use std::io::{self, Read, Seek, Write};

use super::damaged;
use super::input::Input;
use super::packed::{Packed, Packing};
use super::value::{Part, Take};
use crate::import::link::Fallible;
use crate::resp::OwnedArgs;
use crate::store::StreamId;

/// A longer stream waits in a temporary file.
const SPOOL_BYTES: usize = 8 << 20;

const DELETED: i64 = 1;
const SAME_FIELDS: i64 = 2;

#[derive(Clone, Copy)]
pub struct Counters {
    pub last_id: StreamId,
    pub max_deleted_id: StreamId,
    pub entries_added: u64,
}

pub struct Group {
    pub name: Vec<u8>,
    pub last_id: StreamId,
    /// -1 if it is not known.
    pub entries_read: i64,
    pub consumers: Vec<Vec<u8>>,
    /// In the order of their ids.
    pub pending: Vec<Pending>,
}

pub struct Pending {
    pub id: StreamId,
    pub delivered_ms: i64,
    pub deliveries: u64,
    /// An index into the group's consumers. XNACK leaves an entry with none.
    pub consumer: Option<usize>,
}

fn raw_id(bytes: [u8; 16]) -> StreamId {
    let both = u128::from_be_bytes(bytes);
    StreamId { ms: (both >> 64) as u64, sequence: both as u64 }
}

fn id(input: &mut Input) -> Fallible<StreamId> {
    Ok(StreamId { ms: input.number()?, sequence: input.number()? })
}

fn spool_failed(error: io::Error) -> String {
    format!("cannot keep a long stream in {}: {error}", std::env::temp_dir().display())
}

pub fn read(input: &mut Input, version: u8, take: Take) -> Fallible {
    let (mut spool, nodes) = (tempfile::spooled_tempfile(SPOOL_BYTES), input.number()?);
    for _ in 0..nodes {
        let base = <[u8; 16]>::try_from(input.string()?);
        let base = base.map_err(|_| damaged("a node of a stream has no id"))?;
        let node = input.string()?;
        let record = [&base[..], &node.len().to_le_bytes(), &node];
        record.iter().try_for_each(|bytes| spool.write_all(bytes)).map_err(spool_failed)?;
    }
    let (len, last_id) = (input.number()?, id(input)?);
    let mut counters = Counters { last_id, max_deleted_id: StreamId::MIN, entries_added: len };
    if version >= 2 {
        let _first_id = id(input)?;
        (counters.max_deleted_id, counters.entries_added) = (id(input)?, input.number()?);
    }
    for _ in 0..input.number()? {
        let group = read_group(input, version)?;
        if group.pending.iter().any(|pending| pending.consumer.is_none()) {
            take(Part::Loss("the pending entries that XNACK has released"))?;
        }
        take(Part::Group(&group))?;
    }
    if version >= 4 && skip_idempotency(input)? {
        take(Part::Loss("the ids by which it knows a repeated XADD"))?;
    }

    spool.rewind().map_err(spool_failed)?;
    let mut found = 0;
    for _ in 0..nodes {
        let (base, node) = unspool(&mut spool).map_err(spool_failed)?;
        found += read_node(base, &node, take)?;
    }
    if found != len {
        return Err(damaged("a stream has the wrong length"));
    }
    take(Part::Counters(counters))
}

fn unspool(spool: &mut impl Read) -> io::Result<(StreamId, Vec<u8>)> {
    let (mut base, mut len) = ([0; _], [0; _]);
    spool.read_exact(&mut base)?;
    spool.read_exact(&mut len)?;
    let mut node = vec![0; usize::from_le_bytes(len)];
    spool.read_exact(&mut node).map(|()| (raw_id(base), node))
}

/// Gives out the entries that are not deleted, and counts them.
fn read_node(base: StreamId, node: &[u8], take: Take) -> Fallible<u64> {
    let mut packed = Packed::open(Packing::Listpack, node)?;
    let (_live, _deleted) = (packed.int()?, packed.int()?);
    let (mut usual_fields, mut entry, mut found) = (OwnedArgs::default(), OwnedArgs::default(), 0);
    for _ in 0..packed.int()? {
        usual_fields.push(&packed.element()?);
    }
    let _end_of_header = packed.int()?;
    while packed.has_more()? {
        let flags = packed.int()?;
        let ms = base.ms.wrapping_add_signed(packed.int()?);
        let sequence = base.sequence.wrapping_add_signed(packed.int()?);
        entry.clear();
        entry.push(&StreamId { ms, sequence }.text());
        if flags & SAME_FIELDS != 0 {
            for field in usual_fields.iter() {
                entry.push(field);
                entry.push(&packed.element()?);
            }
        } else {
            for _ in 0..packed.int()?.saturating_mul(2) {
                entry.push(&packed.element()?);
            }
        }
        let _elements_of_entry = packed.int()?;
        if flags & DELETED == 0 {
            take(Part::Item(&entry.slices()))?;
            found += 1;
        }
    }
    Ok(found)
}

fn read_group(input: &mut Input, version: u8) -> Fallible<Group> {
    let (name, last_id) = (input.string()?, id(input)?);
    let entries_read = if version >= 2 { input.number()? as i64 } else { -1 };
    let (mut pending, mut consumers) = (Vec::new(), Vec::new());
    for _ in 0..input.number()? {
        let (id, delivered_ms) = (raw_id(input.array()?), input.time()?);
        pending.push(Pending { id, delivered_ms, deliveries: input.number()?, consumer: None });
    }
    if !pending.is_sorted_by(|first, second| first.id < second.id) {
        return Err(damaged("the pending entries of a group are out of order"));
    }
    for index in 0..input.number()? {
        consumers.push(input.string()?);
        // When it was last seen, and last given an entry.
        for _ in 0..if version >= 3 { 2 } else { 1 } {
            input.time()?;
        }
        for _ in 0..input.number()? {
            let id = raw_id(input.array()?);
            let at = pending.binary_search_by_key(&id, |it| it.id);
            let at = at.map_err(|_| damaged("a consumer has an entry that is not pending"))?;
            pending[at].consumer = Some(index as usize);
        }
    }
    let released = if version >= 5 { input.number()? } else { 0 };
    for _ in 0..released {
        input.array::<16>()?;
    }
    if pending.iter().filter(|it| it.consumer.is_none()).count() as u64 != released {
        return Err(damaged("a pending entry has no consumer"));
    }
    Ok(Group { name, last_id, entries_read, consumers, pending })
}

/// Says whether the stream remembers any producer of `XADD … IDMP`.
fn skip_idempotency(input: &mut Input) -> Fallible<bool> {
    input.skip_numbers(2)?;
    let producers = input.number()?;
    for _ in 0..producers {
        input.skip_string()?;
        for _ in 0..input.number()? {
            input.skip_string()?;
            id(input)?;
        }
    }
    input.skip_numbers(2).map(|()| producers > 0)
}
