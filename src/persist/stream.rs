//! A stream's records in a checkpoint: its entries, its counts, and then its groups.

use std::io;

use super::restore::{amount, number};
use super::tag;
use crate::log::Format;
use crate::resp::{Args, OwnedArgs};
use crate::store::stream::{BatchLimits, Delivery, Group, Pending};
use crate::store::{Stream, StreamId};

/// XSETID can put a stream's count at `i64::MAX`, and XADD goes on from there.
const MAX_ENTRIES_ADDED: u64 = 3 << 62;

pub fn save(stream: &Stream, mut put: impl FnMut(Args) -> io::Result<()>) -> io::Result<()> {
    let mut record = OwnedArgs::default();
    let places = stream.batches().lens().flat_map(|len| 0..len);
    for (entry, place) in stream.entries().iter().zip(places) {
        record.clear();
        record.push(if place == 0 { tag::STREAM_BATCH } else { tag::STREAM_ENTRY });
        halves(entry.id).iter().for_each(|half| record.push(half));
        entry.for_each_word(|word| record.push(word));
        put(&record.slices())?;
    }
    let (last, deleted) = (halves(stream.last_id), halves(stream.max_deleted_id));
    let added = stream.entries_added.to_le_bytes();
    put(&[tag::STREAM_END, &last[0], &last[1], &deleted[0], &deleted[1], &added])?;
    for (name, group) in stream.groups().iter() {
        let [ms, sequence] = halves(group.last_id);
        put(&[tag::GROUP, name, &ms, &sequence, &or_empty(group.entries_read)])?;
        for (consumer, times) in group.consumers().iter() {
            let (seen_ms, active_ms) = (times.seen_ms.to_le_bytes(), or_empty(times.active_ms));
            put(&[tag::CONSUMER, name, consumer, &seen_ms, &active_ms])?;
        }
        for (id, Pending { consumer, delivery }) in group.pending().iter() {
            let [ms, sequence] = halves(*id);
            let [at_ms, count] = [delivery.at_ms, delivery.count].map(u64::to_le_bytes);
            put(&[tag::PENDING, name, consumer, &ms, &sequence, &at_ms, &count])?;
        }
    }
    Ok(())
}

/// Gives `None` for a record that is not valid here.
pub fn restore(stream: &mut Stream, record: Args, format: Format) -> Option<()> {
    match *record {
        [letter @ (tag::STREAM_BATCH | tag::STREAM_ENTRY), ms, sequence, ref words @ ..] => {
            let limits = match format {
                Format::V1 => BatchLimits::default(),
                _ => BatchLimits { entries: (letter == tag::STREAM_BATCH).into(), bytes: 0 },
            };
            let id = id(ms, sequence).filter(|id| *id > stream.last_id)?;
            let has_pairs = !words.is_empty() && words.len().is_multiple_of(2);
            has_pairs.then(|| stream.push(id, words, limits))
        }
        [tag::STREAM_END, ms, sequence, deleted_ms, deleted_sequence, added] => {
            stream.last_id = stream.last_id.max(id(ms, sequence)?);
            stream.max_deleted_id = id(deleted_ms, deleted_sequence)?;
            stream.entries_added = number(added).filter(|added| *added < MAX_ENTRIES_ADDED)?;
            Some(())
        }
        [tag::GROUP, name, ms, sequence, read] => {
            stream.add_group(name, Group::new(id(ms, sequence)?, number(read))).then_some(())
        }
        [tag::CONSUMER, name, consumer, seen_ms, active_ms] => {
            let (group, _) = stream.group_mut(name)?;
            group.add_consumer(consumer, amount(seen_ms)?, amount(active_ms)).then_some(())
        }
        [tag::PENDING, name, consumer, ms, sequence, at_ms, count] => {
            let ((group, _), id) = (stream.group_mut(name)?, id(ms, sequence)?);
            let delivery = Delivery { at_ms: amount(at_ms)?, count: number(count)? };
            let fits =
                group.consumers().get(consumer).is_some() && group.pending().get(&id).is_none();
            fits.then(|| group.assign(id, consumer, delivery, None))
        }
        _ => None,
    }
}

fn halves(id: StreamId) -> [[u8; 8]; 2] {
    [id.ms, id.sequence].map(u64::to_le_bytes)
}

fn id(ms: &[u8], sequence: &[u8]) -> Option<StreamId> {
    Some(StreamId { ms: number(ms)?, sequence: number(sequence)? })
}

fn or_empty(number: Option<u64>) -> Vec<u8> {
    number.map_or(Vec::new(), |number| number.to_le_bytes().into())
}
