//! Turns the parts of a dumped value into the commands that build it under an unused name.

use super::link::{Fallible, Out};
use super::rdb::{Counters, Group, Part};
use super::stream;
use crate::resp::{Args, OwnedArgs};
use crate::store::Kind;

/// Elements are added together until they take this much.
const COMMAND_BYTES: usize = 128 << 10;

pub struct Builder {
    key: Vec<u8>,
    kind: Kind,
    /// The command that is being filled.
    command: OwnedArgs,
    is_started: bool,
}

impl Builder {
    pub fn new(key: &[u8], kind: Kind) -> Self {
        Self { key: key.into(), kind, command: OwnedArgs::default(), is_started: false }
    }

    pub fn add(&mut self, part: &Part, out: Out) -> Fallible {
        let is_first = !std::mem::replace(&mut self.is_started, true);
        if is_first && self.kind == Kind::Stream {
            stream::create(&self.key, out)?;
        }
        match part {
            Part::Item(words) => self.add_item(words, is_first, out),
            Part::Group(group) => self.add_group(group, out),
            Part::Counters(Counters { last_id, max_deleted_id, entries_added }) => out(&[
                b"XSETID",
                &self.key,
                &last_id.text(),
                b"ENTRIESADDED",
                entries_added.to_string().as_bytes(),
                b"MAXDELETEDID",
                &max_deleted_id.text(),
            ]),
            Part::Loss(_) => Ok(()),
        }
    }

    /// Gives out what has been kept back. Says whether the key exists, which an empty list does not.
    pub fn flush(&mut self, out: Out) -> Fallible<bool> {
        if self.command.iter().len() > 0 {
            out(&self.command.slices())?;
            self.command.clear();
        }
        Ok(self.is_started)
    }

    fn add_item(&mut self, words: Args, is_first: bool, out: Out) -> Fallible {
        let (name, takes_many) = match self.kind {
            Kind::String if is_first => ("SET", false),
            kind => super::pages::adding_command(kind),
        };
        if self.command.iter().len() == 0 {
            self.command.push(name.as_bytes());
            self.command.push(&self.key);
        }
        words.iter().for_each(|word| self.command.push(word));
        if !takes_many || self.command.size_bytes() >= COMMAND_BYTES {
            self.flush(out)?;
        }
        Ok(())
    }

    fn add_group(&self, group: &Group, out: Out) -> Fallible {
        let (key, name) = (&self.key[..], &group.name[..]);
        let (last_id, read) = (group.last_id.text(), group.entries_read.to_string());
        out(&[b"XGROUP", b"CREATE", key, name, &last_id, b"ENTRIESREAD", read.as_bytes()])?;
        for consumer in &group.consumers {
            out(&[b"XGROUP", b"CREATECONSUMER", key, name, consumer])?;
        }
        for pending in &group.pending {
            let Some(consumer) = pending.consumer.map(|at| &group.consumers[at]) else { continue };
            let [time, count] = [pending.delivered_ms.to_string(), pending.deliveries.to_string()];
            let facts: [&[u8]; _] = [b"TIME", time.as_bytes(), b"RETRYCOUNT", count.as_bytes()];
            stream::add_pending(key, name, consumer, &pending.id.text(), facts, out)?;
        }
        stream::empty(key, out)
    }
}
