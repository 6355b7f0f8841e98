//! What a stream has beside its entries: its counters, and its consumer groups.

use super::link::{Answer, Fallible, Link, Out};
use super::pages::{Fingerprint, Item};
use crate::store::Kind;

const PENDING_PER_PAGE: usize = 1000;

/// All of it but the pending entries, which can be many.
#[derive(PartialEq, Eq)]
pub struct Outline {
    last_id: Vec<u8>,
    /// The entries ever added and the highest deleted id, which Redis 6 does not keep.
    counters: Option<[Vec<u8>; 2]>,
    groups: Vec<Group>,
}

#[derive(PartialEq, Eq)]
struct Group {
    name: Vec<u8>,
    last_id: Vec<u8>,
    entries_read: Option<Vec<u8>>,
    consumers: Vec<Vec<u8>>,
}

fn required(map: &Answer, name: &str) -> Fallible<Vec<u8>> {
    map.field(name).to_word().ok_or_else(|| format!("the answer to XINFO has no {name}"))
}

impl Group {
    fn read(link: &mut Link, key: &[u8], info: &Answer) -> Fallible<Self> {
        let name = required(info, "name")?;
        let consumers = link.call(&[b"XINFO", b"CONSUMERS", key, &name])?;
        let consumers = consumers.items().iter().map(|consumer| required(consumer, "name"));
        Ok(Self {
            name,
            last_id: required(info, "last-delivered-id")?,
            entries_read: info.field("entries-read").to_word(),
            consumers: consumers.collect::<Fallible<_>>()?,
        })
    }

    /// Gives `take` pages of entries, each an id, a consumer, an idle time and a delivery count.
    fn read_pending(
        &self,
        link: &mut Link,
        key: &[u8],
        mut take: impl FnMut(&[[Vec<u8>; 4]]) -> Fallible,
    ) -> Fallible {
        let (mut start, count) = (b"-".to_vec(), PENDING_PER_PAGE.to_string());
        loop {
            let page =
                link.call(&[b"XPENDING", key, &self.name, &start, b"+", count.as_bytes()])?;
            let words = page.into_words();
            let (entries, []) = words.as_chunks() else {
                return Err("the answer to XPENDING has an unknown form".into());
            };
            take(entries)?;
            match entries.get(PENDING_PER_PAGE - 1) {
                Some([id, ..]) => start = [b"(", &id[..]].concat(),
                None => return Ok(()),
            }
        }
    }
}

impl Outline {
    pub fn read(link: &mut Link, key: &[u8]) -> Fallible<Self> {
        let info = link.call(&[b"XINFO", b"STREAM", key])?;
        let [added, deleted] =
            ["entries-added", "max-deleted-entry-id"].map(|name| info.field(name).to_word());
        let groups = match info.field("groups") {
            Answer::Int(0) => Answer::Nil,
            _ => link.call(&[b"XINFO", b"GROUPS", key])?,
        };
        let groups = groups.items().iter().map(|group| Group::read(link, key, group));
        Ok(Self {
            last_id: required(&info, "last-generated-id")?,
            counters: added.zip(deleted).map(Into::into),
            groups: groups.collect::<Fallible<_>>()?,
        })
    }

    /// Gives the empty stream `copy` the groups of `key`, and leaves it empty.
    pub fn copy_groups(&self, from: &mut Link, key: &[u8], to: &mut Link, copy: &[u8]) -> Fallible {
        for group in &self.groups {
            let name = &group.name[..];
            to.send(&[b"XGROUP", b"CREATE", copy, name, b"0"])?;
            for consumer in &group.consumers {
                to.send(&[b"XGROUP", b"CREATECONSUMER", copy, name, consumer])?;
            }
            to.settle()?;
            group.read_pending(from, key, |entries| {
                for [id, consumer, idle_ms, deliveries] in entries {
                    let facts: [&[u8]; _] = [b"IDLE", idle_ms, b"RETRYCOUNT", deliveries];
                    add_pending(copy, name, consumer, id, facts, &mut |args| to.send(args))?;
                }
                empty(copy, &mut |args| to.send(args))?;
                to.settle()
            })?;
        }
        Ok(())
    }

    /// Sets the counters of `copy` and its groups, once it has its entries.
    pub fn write_counters(&self, to: &mut Link, copy: &[u8]) -> Fallible {
        let mut args: Vec<&[u8]> = vec![b"XSETID", copy, &self.last_id];
        if let Some([added, deleted]) = &self.counters {
            args.extend::<[&[u8]; _]>([b"ENTRIESADDED", added, b"MAXDELETEDID", deleted]);
        }
        to.send(&args)?;
        for Group { name, last_id, entries_read, .. } in &self.groups {
            let read = entries_read.as_deref().unwrap_or(b"-1");
            to.send(&[b"XGROUP", b"SETID", copy, name, last_id, b"ENTRIESREAD", read])?;
        }
        to.settle()
    }

    fn pending(&self, link: &mut Link, key: &[u8]) -> Fallible<Fingerprint> {
        let mut print = Fingerprint::default();
        for group in &self.groups {
            group.read_pending(link, key, |entries| {
                for [id, consumer, _, deliveries] in entries {
                    let item = [&group.name, id, consumer, deliveries].map(Vec::clone);
                    print.add(Kind::Stream, &Item::from(item));
                }
                Ok(())
            })?;
        }
        Ok(print)
    }
}

/// Makes a stream that has never had an entry.
pub fn create(key: &[u8], out: Out) -> Fallible {
    out(&[b"XADD", key, b"0-1", b"", b""])?;
    empty(key, out)
}

/// An entry stays pending when it is deleted, but only one that exists can be claimed. So each is
/// claimed on a placeholder, which [`empty`] removes before the real entries come.
pub fn add_pending(
    key: &[u8],
    group: &[u8],
    consumer: &[u8],
    id: &[u8],
    options: [&[u8]; 4],
    out: Out,
) -> Fallible {
    out(&[b"XADD", key, b"MAXLEN", b"1", id, b"", b""])?;
    let claim: [&[u8]; _] = [b"XCLAIM", key, group, consumer, b"0", id, b"FORCE", b"JUSTID"];
    out(&[&claim[..], &options].concat())
}

/// Removes a stream's entries, and lets it take any id again.
pub fn empty(key: &[u8], out: Out) -> Fallible {
    out(&[b"XTRIM", key, b"MAXLEN", b"0"])?;
    out(&[b"XSETID", key, b"0", b"ENTRIESADDED", b"0"])
}

/// Whether two streams agree in all but their entries and idle times.
pub fn is_same(from: &mut Link, key: &[u8], to: &mut Link, copy: &[u8]) -> Fallible<bool> {
    let (original, mut other) = (Outline::read(from, key)?, Outline::read(to, copy)?);
    other.counters.take_if(|_| original.counters.is_none());
    Ok(original == other && original.pending(from, key)? == other.pending(to, copy)?)
}
