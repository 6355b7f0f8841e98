//! Reads a checkpoint's file into a keyspace.

use std::num::NonZeroU64;

use super::{stream, tag};
use crate::ids::MAX_DATABASES;
use crate::log::{
    Disk, FILE_HEADER_BYTES, Fault, FileKind, Format, Found, Reader, Record, Records,
};
use crate::resp::Args;
use crate::store::list::{Backoff, End, List, Terms};
use crate::store::queue::{Delayed, Queue, Settings};
use crate::store::{Contents, Entry, Hash, Set, Store, Text, Typed, Value, Word, Zset};

/// Adds what is intact to `store`, and returns a fault for each part that is not.
pub fn restore(
    disk: &dyn Disk,
    name: &str,
    store: &mut Store,
    mut advance: impl FnMut(usize),
) -> Result<Vec<Fault>, Fault> {
    let mut reader = match Reader::open(disk, name, FileKind::Checkpoint) {
        Err(fault) if fault.is_loss() => return Ok(vec![fault]),
        opened => opened?,
    };
    store.format = reader.format;
    let (mut builder, mut faults) =
        (Builder { store, value: None, queue: Queue::default() }, Vec::new());
    let (mut expected, mut offset, mut is_whole) = (1, FILE_HEADER_BYTES, true);
    loop {
        let mut report = |reader: &Reader, builder: &mut Builder, offset, what| {
            (builder.value, builder.queue) = (None, Queue::default());
            faults.push(Fault::damaged(&reader.path, offset, what));
        };
        match reader.next(expected)? {
            Found::Frame { number, place } => {
                if number != expected && is_whole {
                    report(&reader, &mut builder, place.start, "a frame is out of place");
                }
                if reader.body().is_empty() {
                    return Ok(faults);
                }
                if Records(reader.body()).try_for_each(|record| builder.add(record)).is_none() {
                    report(&reader, &mut builder, place.start, "a record is not valid");
                }
                advance(reader.body().len());
                (expected, offset, is_whole) = (number + 1, place.end, true);
            }
            Found::Torn(place) | Found::Damaged(place) => {
                report(&reader, &mut builder, place.start, "a checksum is wrong");
                is_whole = false;
            }
            Found::End => {
                if is_whole {
                    report(&reader, &mut builder, offset, "its end is missing");
                }
                return Ok(faults);
            }
        }
    }
}

struct Builder<'a> {
    store: &'a mut Store,
    /// The value and the queue that have no name yet.
    value: Option<Value>,
    queue: Queue,
}

impl Builder<'_> {
    fn add(&mut self, record: &Record) -> Option<()> {
        self.store.db = Some(record.db).filter(|db| *db < MAX_DATABASES)?;
        self.store.set_time(Some(record.time).filter(|time| time.is_valid())?);
        let (format, now) = (self.store.format, self.store.tick());
        match record.args[..] {
            [tag::KEY, key] => self.name(key, None)?,
            [tag::KEY, key, at_ms] => self.name(key, NonZeroU64::new(amount(at_ms)?))?,
            [tag::STRING, bytes] => *self.value()? = Text::from(bytes),
            [tag::LIST_TERMS, ref fields @ ..] => {
                *self.value()? = List::with_terms(terms(fields, format)?);
            }
            [tag::LIST_CHUNK, packed] => self.value::<List>()?.append_chunk(packed, now).ok()?,
            // After damage, a list may have lost some of its chunks, or all.
            [tag::LIST_ARRIVALS, runs] => {
                self.value.iter_mut().filter_map(List::of_mut).for_each(|it| it.set_arrivals(runs));
            }
            [tag::HASH_FIELD, field, value] => {
                self.value::<Hash>()?.insert(field, Word::of(value));
            }
            [tag::SET_MEMBER, member] => {
                self.value::<Set>()?.insert(member);
            }
            [tag::ZSET_MEMBER, member, score] => {
                let score = Some(f64::from_bits(number(score)?)).filter(|score| !score.is_nan())?;
                self.value::<Zset>()?.insert(member, score);
            }
            [letter, ..] if tag::OF_STREAM.contains(&letter) => {
                stream::restore(self.value()?, &record.args, format)?;
            }
            _ => self.add_to_queue(&record.args)?,
        }
        Some(())
    }

    fn add_to_queue(&mut self, args: Args) -> Option<()> {
        match *args {
            [tag::DELAYED, due_ms, end, deliveries, bytes] => {
                let end = if number(end)? == 0 { End::Left } else { End::Right };
                let deliveries = number(deliveries)?.try_into().ok()?;
                self.queue
                    .delay(amount(due_ms)?, Delayed { bytes: bytes.to_vec(), end, deliveries });
            }
            [tag::DEDUP_ID, id, until_ms] => self.queue.remember(id, amount(until_ms)?),
            [tag::PAUSED] => self.queue.start_paused(),
            [tag::QUEUE, key, redelivered, dead, ref fields @ ..] => {
                let mut queue = std::mem::take(&mut self.queue);
                if !fields.is_empty() {
                    queue.configure(key, Some(settings(fields)?));
                }
                (queue.redelivered, queue.dead) = (amount(redelivered)?, amount(dead)?);
                self.store.edit_queue(key, |stored| *stored = queue);
            }
            _ => return None,
        }
        Some(())
    }

    fn value<T: Typed>(&mut self) -> Option<&mut T> {
        T::of_mut(self.value.get_or_insert_with(|| T::default().into_value()))
    }

    fn name(&mut self, key: &[u8], expires_at_ms: Option<NonZeroU64>) -> Option<()> {
        let is_hollow = |value: &Value| List::of(value).is_some_and(|list| list.size() == 0);
        // After damage, a name may have lost its value.
        if let Some(value) = self.value.take() {
            let value = Some(value).filter(|value| !is_hollow(value))?;
            self.store.put(key, Entry { value, expires_at_ms });
        }
        Some(())
    }
}

pub(super) fn number(bytes: &[u8]) -> Option<u64> {
    bytes.try_into().ok().map(u64::from_le_bytes)
}

/// A time or a count that is safe to add to another.
pub(super) fn amount(bytes: &[u8]) -> Option<u64> {
    number(bytes).filter(|number| i64::try_from(*number).is_ok())
}

fn dead_letter(most: &[u8], key: &[u8]) -> Option<Option<(u32, Vec<u8>)>> {
    let most = u32::try_from(number(most)?).ok()?;
    Some((most > 0).then(|| (most, key.to_vec())))
}

fn backoff(fields: Args) -> Option<Option<Backoff>> {
    match *fields {
        [] => Some(None),
        [first_ms, most_ms] => {
            let backoff = Backoff { first_ms: amount(first_ms)?, most_ms: amount(most_ms)? };
            Some(Some(backoff).filter(|backoff| backoff.first_ms > 0))
        }
        _ => None,
    }
}

fn settings(fields: Args) -> Option<Settings> {
    let [lease_ms, most, key, max_len, rest @ ..] = fields else {
        return None;
    };
    let (lease_ms, max_len) = (amount(lease_ms), number(max_len).map(|len| len as usize));
    let (dead_letter, backoff) = (dead_letter(most, key)?, backoff(rest)?);
    Some(Settings { lease_ms, dead_letter, max_len, backoff })
}

fn terms(fields: Args, format: Format) -> Option<Vec<Terms>> {
    let one = |fields: Args| {
        let [queue, lease_ms, most, key, rest @ ..] = fields else {
            return None;
        };
        let (lease_ms, dead_letter) = (amount(lease_ms)?, dead_letter(most, key)?);
        Some(Terms { queue: queue.to_vec(), lease_ms, dead_letter, backoff: backoff(rest)? })
    };
    fields.chunks(if format == Format::V1 { 4 } else { 6 }).map(one).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::list::End;

    #[test]
    fn records_of_any_shape_are_refused_or_give_usable_values() {
        let mut rng = fastrand::Rng::with_seed(5);
        let mut list = List::default();
        list.push(End::Left, b"job", Default::default());
        let arrivals = list.arrivals();
        let numbers = [0, 1, 7, u64::MAX >> 1, u64::MAX].map(u64::to_le_bytes);
        let chunk = list.chunks().next().unwrap();
        let mut words: Vec<&[u8]> = vec![b"", b"key", b"\x80\x80", &chunk, &arrivals];
        words.extend(numbers.iter().map(|number| &number[..]));
        let mut store = Store::new(2);
        let mut builder = Builder { store: &mut store, value: None, queue: Queue::default() };
        let mut has_met_a_list = false;
        for _ in 0..50_000 {
            let tag = [rng.choice(*b"kkkstllahmzbxXgcpdiPq").unwrap()];
            let rest = (0..rng.usize(..8)).map(|_| words[rng.usize(..words.len())]);
            let args = [&tag[..]].into_iter().chain(rest).collect();
            builder.add(&Record {
                db: rng.choice([0, 1, MAX_DATABASES]).unwrap(),
                time: crate::log::Time::default(),
                args,
            });
            let parts = builder.store.slices.iter().flat_map(|slice| slice.dbs.iter());
            let entries = parts.flat_map(|part| part.entries().iter());
            for list in entries.filter_map(|(_, value)| List::of(value)) {
                assert!(!list.is_empty() && list.iter().count() == list.len());
                has_met_a_list = true;
            }
        }
        assert!(has_met_a_list);
    }
}
