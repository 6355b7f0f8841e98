//! Streams and consumer groups. Every id is `0-n`, and every entry has the one field `f`.

use std::collections::{BTreeMap, BTreeSet};

use super::{Answer, Model, Value, WRONG_TYPE, Words, sources};
use crate::reply::Reply;

const NO_GROUP: &str = "NOGROUP";

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Stream {
    entries: BTreeMap<usize, String>,
    pub last: usize,
    groups: BTreeMap<String, Group>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
struct Group {
    last: usize,
    consumers: BTreeSet<String>,
    /// The one consumer of each pending entry, and its count of deliveries.
    pending: BTreeMap<usize, (String, usize)>,
}

fn number(id: &str) -> usize {
    id.strip_prefix("0-").map_or(usize::MAX, |number| number.parse().unwrap())
}

fn id(number: usize) -> Reply {
    Reply::Text(format!("0-{number}"))
}

fn entry(entries: &BTreeMap<usize, String>, number: usize) -> Reply {
    let fields = entries.get(&number).map_or(Reply::Nil, |value| Reply::texts(["f", value]));
    Reply::Array(vec![id(number), fields])
}

fn found(key: &str, entries: Vec<Reply>) -> Reply {
    Reply::Array(vec![Reply::text(key), Reply::Array(entries)])
}

impl Stream {
    fn after(&self, seen: usize) -> impl Iterator<Item = usize> {
        self.entries.keys().copied().filter(move |number| *number > seen)
    }
}

impl Group {
    fn deliver(&mut self, number: usize, consumer: &str) {
        let count = self.pending.get(&number).map_or(0, |(_, count)| *count);
        self.pending.insert(number, (consumer.into(), count + 1));
    }

    /// The entries that were claimed, and the ids that were dropped since their entries are gone.
    fn claim(&mut self, stream: &Stream, consumer: &str, numbers: &[usize]) -> [Reply; 2] {
        self.consumers.insert(consumer.into());
        let (mut claimed, mut dropped) = (Vec::new(), Vec::new());
        for &number in numbers {
            if !stream.entries.contains_key(&number) {
                dropped.extend(self.pending.remove(&number).map(|_| id(number)));
            } else if self.pending.contains_key(&number) {
                self.deliver(number, consumer);
                claimed.push(entry(&stream.entries, number));
            }
        }
        [claimed, dropped].map(Reply::Array)
    }

    /// One new entry, or one of the consumer's own.
    fn read(&mut self, stream: &Stream, consumer: &str, from: &str) -> Option<Vec<Reply>> {
        self.consumers.insert(consumer.into());
        let next = if from == ">" {
            self.last = stream.after(self.last).next()?;
            self.pending.remove(&self.last);
            Some(self.last)
        } else {
            self.pending.iter().find(|(_, (owner, _))| owner == consumer).map(|(it, _)| *it)
        };
        if let Some(number) = next.filter(|number| stream.entries.contains_key(number)) {
            self.deliver(number, consumer);
        }
        Some(Vec::from_iter(next.map(|number| entry(&stream.entries, number))))
    }
}

impl Model {
    pub(super) fn run_stream(&mut self, args: &[&str]) -> Answer {
        let key = args[1];
        Ok(Some(match *args {
            ["XADD", _, ref trim @ .., "0-*", "f", value] => {
                let mut stream = self.stream(key)?;
                stream.last += 1;
                stream.entries.insert(stream.last, value.into());
                let most = trim.last().map_or(usize::MAX, |most| most.parse().unwrap());
                while stream.entries.len() > most {
                    stream.entries.pop_first();
                }
                let added = id(stream.last);
                self.store(key, Value::Stream(stream));
                added
            }
            ["XDEL", _, id] => {
                let mut stream = self.stream(key)?;
                let was_there = stream.entries.remove(&number(id)).is_some();
                if was_there {
                    self.store(key, Value::Stream(stream));
                }
                Reply::count(was_there.into())
            }
            ["XREAD", "BLOCK", _, "STREAMS", key, id] => {
                let entries = self.entries_after(key, number(id))?;
                return Ok((!entries.is_empty()).then(|| Reply::Array(vec![found(key, entries)])));
            }
            ["XRANGE", _, "-", "+"] => Reply::Array(self.entries_after(key, 0)?),
            ["XREADGROUP", _, name, consumer, "COUNT", "1", "BLOCK", _, _, ref rest @ ..] => {
                let (keys, ids) = rest.split_at(rest.len() / 2);
                keys.iter().try_for_each(|key| self.in_group(key, name, |_, _| ()))?;
                let mut all = Vec::new();
                for (key, from) in keys.iter().zip(ids) {
                    let read = |group: &mut Group, stream: &_| group.read(stream, consumer, from);
                    all.extend(self.in_group(key, name, read)?.map(|entries| found(key, entries)));
                }
                return Ok((!all.is_empty()).then_some(Reply::Array(all)));
            }
            ["XACK", _, name, ref ids @ ..] => {
                let counted = self.in_group(key, name, |group, _| {
                    ids.iter().filter_map(|id| group.pending.remove(&number(id))).count()
                });
                Reply::count(if counted == Err(NO_GROUP) { 0 } else { counted? })
            }
            ["XCLAIM", _, name, consumer, "0", id] => {
                self.in_group(key, name, |group, stream| {
                    group.claim(stream, consumer, &[number(id)])[0].clone()
                })?
            }
            ["XAUTOCLAIM", _, name, consumer, "0", "-", "COUNT", "1"] => {
                self.in_group(key, name, |group, stream| {
                    let next = id(group.pending.keys().nth(1).copied().unwrap_or(0));
                    let first = Vec::from_iter(group.pending.keys().next().copied());
                    let [claimed, dropped] = group.claim(stream, consumer, &first);
                    Reply::Array(vec![next, claimed, dropped])
                })?
            }
            ["XPENDING", _, name, "-", "+", "99", ref only @ ..] => {
                let pending = self.in_group(key, name, |group, _| group.pending.clone())?;
                let listed = pending.iter().filter(|(_, it)| only.iter().all(|name| it.0 == *name));
                let row = |(number, (owner, count)): (&usize, &(String, usize))| {
                    Reply::Array(vec![id(*number), Reply::text(owner), Reply::count(*count)])
                };
                Reply::Array(listed.map(row).collect())
            }
            ["XINFO", "GROUPS", key] => {
                self.value(key).ok_or("ERR")?;
                let row = |(name, group): (String, Group)| {
                    let [consumers, pending] =
                        [group.consumers.len(), group.pending.len()].map(Reply::count);
                    Reply::Array(vec![Reply::Text(name), consumers, pending, id(group.last)])
                };
                Reply::Array(self.stream(key)?.groups.into_iter().map(row).collect())
            }
            ["XGROUP", action, key, name, ref rest @ ..] => self.manage(action, key, name, rest)?,
            _ => panic!("the model lacks {args:?}"),
        }))
    }

    /// Whether a parked XREADGROUP would end on account of `key`.
    pub(super) fn ends_group_read(&self, words: &Words, key: &str) -> bool {
        let stream = self.stream(key).unwrap_or_default();
        stream.groups.get(&words[2]).is_none_or(|group| stream.after(group.last).next().is_some())
    }

    /// The streams on which group readers are parked.
    pub(super) fn streams_being_read(&self) -> Vec<String> {
        let readers = self.waiters.iter().filter(|(_, words)| words[0] == "XREADGROUP");
        let keys = readers.flat_map(|(_, words)| sources(words));
        keys.filter(|key| matches!(self.value(key), Some(Value::Stream(_)))).cloned().collect()
    }

    /// The error of a parked XREADGROUP whose stream has expired, which may come at any later time.
    pub fn late_failure(&self, words: &Words) -> Option<Reply> {
        let reply = (words[0] == "XREADGROUP").then(|| self.clone().run(words))?;
        reply.filter(|reply| matches!(reply, Reply::Error(_)))
    }

    fn manage(
        &mut self,
        action: &str,
        key: &str,
        name: &str,
        rest: &[&str],
    ) -> Result<Reply, &'static str> {
        let (mut stream, exists) = (self.stream(key)?, self.value(key).is_some());
        match (action, rest) {
            ("CREATE", ["0", "MKSTREAM"]) => {
                if stream.groups.insert(name.into(), Group::default()).is_some() {
                    return Err("BUSYGROUP");
                }
                self.keys.insert(key.into(), Value::Stream(stream).into());
                if !exists {
                    self.touch(key);
                }
                Ok(Reply::text("OK"))
            }
            _ if !exists => Err("ERR"),
            ("DESTROY", []) => {
                let was_there = stream.groups.remove(name).is_some();
                self.keys.insert(key.into(), Value::Stream(stream).into());
                if was_there && self.streams_being_read().iter().any(|read| read == key) {
                    self.list_as_ready(key);
                }
                Ok(Reply::count(was_there.into()))
            }
            ("SETID", ["0"]) => self.in_group(key, name, |group, _| {
                group.last = 0;
                Reply::text("OK")
            }),
            ("DELCONSUMER", [consumer]) => self.in_group(key, name, |group, _| {
                group.consumers.remove(*consumer);
                Reply::count(group.pending.extract_if(.., |_, it| it.0 == *consumer).count())
            }),
            _ => panic!("the model lacks XGROUP {action}"),
        }
    }

    /// Changes a group, which breaks no watch.
    fn in_group<R>(
        &mut self,
        key: &str,
        name: &str,
        edit: impl FnOnce(&mut Group, &Stream) -> R,
    ) -> Result<R, &'static str> {
        let mut stream = self.stream(key)?;
        let mut group = stream.groups.remove(name).ok_or(NO_GROUP)?;
        let result = edit(&mut group, &stream);
        stream.groups.insert(name.into(), group);
        self.keys.insert(key.into(), Value::Stream(stream).into());
        Ok(result)
    }

    fn stream(&self, key: &str) -> Result<Stream, &'static str> {
        Ok(contents!(self, key, Stream))
    }

    fn entries_after(&self, key: &str, seen: usize) -> Result<Vec<Reply>, &'static str> {
        let stream = self.stream(key)?;
        Ok(stream.after(seen).map(|number| entry(&stream.entries, number)).collect())
    }
}

/// Leaves out of a server's reply what the model does not keep: idle times, and counts of reads.
pub fn drop_unmodelled(words: &Words, reply: &mut Reply) {
    let kept: &[usize] = match &*words[0] {
        "XPENDING" => &[0, 1, 3],
        "XINFO" => &[1, 3, 5, 7],
        _ => return,
    };
    for row in if let Reply::Array(rows) = reply { &mut rows[..] } else { &mut [] } {
        if let Reply::Array(cells) = row {
            *cells = kept.iter().map(|at| cells[*at].clone()).collect();
        }
    }
}
