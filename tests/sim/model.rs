//! What a single-threaded Redis would do. It shares no code with the server.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::rc::Rc;

use crate::channels::Channels;
use crate::reply::Reply;

pub type Words = Vec<String>;

/// One step of a client.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    Command(Words),
    Transaction(Vec<Words>),
    /// A script that runs these commands on keys, of which it declares few or none.
    Script(Vec<Words>),
    /// CLIENT UNBLOCK of another client.
    Unblock(usize),
    /// A step of the server: it lets go of this subscriber.
    Drop(usize),
}

impl Op {
    /// Whether it is SUBSCRIBE or one of its three relatives.
    pub fn is_subscription(&self) -> bool {
        matches!(self, Self::Command(words) if words[0].ends_with("SUBSCRIBE"))
    }

    pub fn commands(&self) -> &[Words] {
        match self {
            Self::Command(words) => std::slice::from_ref(words),
            Self::Transaction(commands) | Self::Script(commands) => commands,
            Self::Unblock(_) | Self::Drop(_) => &[],
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Value {
    Text(String),
    Sketch(bits::Sketch),
    List(VecDeque<Rc<str>>),
    /// Members are added with one score, so they sort by name.
    Zset(BTreeSet<String>),
    Set(BTreeSet<String>),
    Hash(BTreeMap<String, i64>),
    Stream(streams::Stream),
}

/// The checker copies it at every step, so the copies share what they can.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Model {
    keys: BTreeMap<Rc<str>, Rc<Value>>,
    /// Keys that may expire at any moment.
    pub volatile: BTreeSet<String>,
    pub channels: Channels,
    /// Parked clients with their commands, oldest first.
    waiters: Vec<(usize, Rc<Words>)>,
    watches: BTreeSet<(Rc<str>, usize)>,
    broken_watches: BTreeSet<usize>,
    ready: VecDeque<String>,
}

/// A reply, or `None` where a blocking command finds nothing.
type Answer = Result<Option<Reply>, &'static str>;

const WRONG_TYPE: &str = "WRONGTYPE";

/// The key's contents as a copy, empty if the key is missing; returns on another type.
macro_rules! contents {
    ($model:ident, $key:expr, $kind:ident) => {
        match $model.value($key) {
            None => Default::default(),
            Some(Value::$kind(contents)) => contents.clone(),
            Some(_) => return Err(WRONG_TYPE),
        }
    };
}

mod bits;
pub mod streams;

impl Model {
    pub fn is_parked(&self, client: usize) -> bool {
        self.waiters.iter().any(|(parked, _)| *parked == client)
    }

    pub fn unpark(&mut self, client: usize) {
        self.waiters.retain(|(parked, _)| *parked != client);
    }

    /// Applies `op`, and returns every reply it causes with the client that gets it.
    pub fn apply(&mut self, client: usize, op: &Op) -> Vec<(usize, Reply)> {
        let mut replies = Vec::new();
        match op {
            Op::Command(words) if words[0] == "WATCH" => {
                self.watches.insert((words[1].as_str().into(), client));
                replies.push((client, Reply::text("OK")));
            }
            Op::Command(words) if op.is_subscription() => {
                replies.push((client, self.channels.change(client, &words[0], &words[1])));
            }
            Op::Command(words) => match self.run(words) {
                Some(reply) => replies.push((client, reply)),
                None => self.waiters.push((client, self.settle_ids(words.clone()).into())),
            },
            Op::Transaction(commands) => {
                self.watches.retain(|(_, watcher)| *watcher != client);
                let aborted = self.broken_watches.remove(&client);
                replies.push((client, if aborted { Reply::Nil } else { self.run_all(commands) }));
            }
            Op::Script(commands) => replies.push((client, self.run_all(commands))),
            Op::Unblock(target) => {
                replies.push((client, Reply::count(self.is_parked(*target).into())));
                replies.extend(self.is_parked(*target).then_some((*target, Reply::Nil)));
                self.unpark(*target);
            }
            Op::Drop(subscriber) => {
                self.channels.gone.insert(*subscriber);
                replies.push((client, Reply::Nil));
            }
        }
        self.wake(&mut replies);
        replies
    }

    /// What a new server has: only the keys, and of those none that was to expire.
    pub fn after_downtime(&self) -> Self {
        let mut keys = self.keys.clone();
        keys.retain(|key, _| !self.volatile.contains(&**key));
        Self { keys, ..Self::default() }
    }

    /// What a new leader has: only the keys.
    pub fn after_failover(&self) -> Self {
        Self { keys: self.keys.clone(), volatile: self.volatile.clone(), ..Self::default() }
    }

    pub fn delete(&mut self, key: &str) -> Option<Rc<Value>> {
        let value = self.keys.remove(key)?;
        self.volatile.remove(key);
        self.touch(key);
        Some(value)
    }

    /// A parked XREAD's `$` means the last entry at the time of parking.
    fn settle_ids(&self, mut words: Words) -> Words {
        if words[0] == "XREAD"
            && words[5] == "$"
            && let Some(Value::Stream(stream)) = self.value(&words[4])
        {
            words[5] = format!("0-{}", stream.last);
        }
        words.into_iter().map(|word| if word == "$" { "0-0".into() } else { word }).collect()
    }

    fn wake(&mut self, replies: &mut Vec<(usize, Reply)>) {
        'keys: while let Some(key) = self.ready.front().cloned() {
            for (client, words) in self.waiters.clone() {
                let can_serve = match self.value(&key) {
                    _ if words[0] == "XREADGROUP" => self.ends_group_read(&words, &key),
                    Some(Value::List(list)) => {
                        words[0].starts_with("BL") && list.len() >= least(&words)
                    }
                    Some(Value::Stream(_)) => words[0] == "XREAD",
                    Some(Value::Zset(_)) => words[0] == "BZPOPMIN",
                    _ => false,
                };
                if can_serve
                    && sources(&words).contains(&key)
                    && let Some(reply) = self.run(&words)
                {
                    self.unpark(client);
                    replies.push((client, reply));
                    continue 'keys;
                }
            }
            self.ready.pop_front();
        }
    }

    fn run_all(&mut self, commands: &[Words]) -> Reply {
        Reply::Array(commands.iter().map(|words| self.run(words).unwrap_or(Reply::Nil)).collect())
    }

    fn run(&mut self, words: &Words) -> Option<Reply> {
        let args: Vec<&str> = words.iter().map(String::as_str).collect();
        let (ready_before, being_read) = (self.ready.len(), self.streams_being_read());
        let answer = self.run_list(&args);
        let feeds =
            ["PUSH", "MOVE", "RENAME", "ZADD", "XADD"].iter().any(|it| args[0].contains(it))
                || args.starts_with(&["XGROUP", "DESTROY"]);
        if !feeds {
            self.ready.truncate(ready_before);
        }
        for key in being_read {
            if !matches!(self.value(&key), Some(Value::Stream(_))) && !self.ready.contains(&key) {
                self.ready.insert(ready_before, key);
            }
        }
        answer.unwrap_or_else(|code| Some(Reply::Error(code.into())))
    }

    fn run_list(&mut self, args: &[&str]) -> Answer {
        Ok(Some(match *args {
            [name @ ("LPUSH" | "RPUSH"), key, ref elements @ ..] => {
                let end = if name == "LPUSH" { "LEFT" } else { "RIGHT" };
                elements.iter().try_for_each(|element| self.push(key, end, element))?;
                Reply::count(self.list(key)?.len())
            }
            ["RPOP", key] => self.pop(key, "RIGHT")?.map_or(Reply::Nil, Reply::Text),
            ["BLPOP", ref keys @ .., _] => {
                for key in keys {
                    if let Some(element) = self.pop(key, "LEFT")? {
                        return Ok(Some(Reply::texts([key, &*element])));
                    }
                }
                return Ok(None);
            }
            ["RPOPLPUSH", from, to] => {
                self.shift(from, to, "RIGHT", "LEFT")?.map_or(Reply::Nil, Reply::Text)
            }
            ["BLMOVE", from, to, take, put, _] => {
                return Ok(self.shift(from, to, take, put)?.map(Reply::Text));
            }
            ["BLMMOVE", _, _, ref keys @ .., to, take, put] => {
                for from in keys {
                    if let Some(element) = self.shift(from, to, take, put)? {
                        return Ok(Some(Reply::texts([from, &*element])));
                    }
                }
                return Ok(None);
            }
            ["BLMOVEM", from, to, take, put, _, "EXACTLY", "2", "OBO"] => {
                if self.list(from)?.len() < 2 {
                    return Ok(None);
                }
                self.list(to)?;
                let keeps_expiry = from == to && self.volatile.contains(from);
                let taken = [self.pop(from, take)?, self.pop(from, take)?];
                taken.iter().flatten().try_for_each(|element| self.push(to, put, element))?;
                self.volatile.extend(keeps_expiry.then(|| to.to_string()));
                let mut moved: Vec<String> = taken.into_iter().flatten().collect();
                if put == "LEFT" {
                    moved.reverse();
                }
                Reply::texts(moved)
            }
            ["LREM", key, "1", element] => {
                let mut list = self.list(key)?;
                let found = list.iter().position(|other| **other == *element);
                if let Some(at) = found {
                    list.remove(at);
                    self.store(key, Value::List(list));
                }
                Reply::count(found.is_some().into())
            }
            ["LRANGE", key, "0", "-1"] => Reply::texts(self.list(key)?),
            _ => return self.run_other(args),
        }))
    }

    fn run_other(&mut self, args: &[&str]) -> Answer {
        Ok(Some(match *args {
            ["SET", key, text] => {
                self.volatile.remove(key);
                self.store(key, Value::Text(text.into()));
                Reply::text("OK")
            }
            ["MGET", ref keys @ ..] => {
                let text = |key: &&str| match self.value(key) {
                    Some(Value::Text(text)) => Reply::text(text),
                    Some(Value::Sketch(sketch)) => sketch.header(),
                    _ => Reply::Nil,
                };
                Reply::Array(keys.iter().map(text).collect())
            }
            ["DEL", ref keys @ ..] => {
                Reply::count(keys.iter().filter_map(|key| self.delete(key)).count())
            }
            ["RENAME", from, to] => {
                let value = self.value(from).cloned().ok_or("ERR")?;
                if from != to {
                    let expires = self.volatile.contains(from);
                    self.delete(from);
                    self.delete(to);
                    self.store(to, value);
                    self.volatile.extend(expires.then(|| to.to_string()));
                }
                Reply::text("OK")
            }
            ["PEXPIRE", key, _] => {
                let exists = self.keys.contains_key(key);
                if exists {
                    self.volatile.insert(key.into());
                    self.touch(key);
                }
                Reply::count(exists.into())
            }
            ["FLUSHDB"] => {
                self.keys.clone().keys().for_each(|key| drop(self.delete(key)));
                Reply::text("OK")
            }
            ["KEYS", "*"] => Reply::texts(self.keys.keys()),
            ["PUBLISH", channel, text] => self.channels.publish(channel, text),
            _ => return self.run_bits(args),
        }))
    }

    fn run_collection(&mut self, args: &[&str]) -> Answer {
        Ok(Some(match *args {
            ["ZADD", key, "0", member] => {
                let mut members: BTreeSet<String> = contents!(self, key, Zset);
                members.insert(member.into());
                self.store(key, Value::Zset(members));
                Reply::Int(1)
            }
            ["BZPOPMIN", ref keys @ .., _] => {
                for key in keys {
                    let mut members: BTreeSet<String> = contents!(self, key, Zset);
                    if let Some(member) = members.pop_first() {
                        self.store(key, Value::Zset(members));
                        return Ok(Some(Reply::texts([key, &*member, "0"])));
                    }
                }
                return Ok(None);
            }
            ["SADD", key, member] => {
                let mut members: BTreeSet<String> = contents!(self, key, Set);
                members.insert(member.into());
                self.store(key, Value::Set(members));
                Reply::Int(1)
            }
            ["SUNIONSTORE", to, first, second] => {
                let mut members: BTreeSet<String> = contents!(self, first, Set);
                members.append(&mut contents!(self, second, Set));
                let count = members.len();
                self.delete(to);
                if count > 0 {
                    self.store(to, Value::Set(members));
                }
                Reply::count(count)
            }
            ["HINCRBY", key, field, "1"] => {
                let mut fields: BTreeMap<String, i64> = contents!(self, key, Hash);
                let count =
                    *fields.entry(field.into()).and_modify(|count| *count += 1).or_insert(1);
                self.store(key, Value::Hash(fields));
                Reply::Int(count)
            }
            ["ZRANGE", key, "0", "-1"] => {
                let members: BTreeSet<String> = contents!(self, key, Zset);
                Reply::texts(members)
            }
            ["SMEMBERS", key] => {
                let members: BTreeSet<String> = contents!(self, key, Set);
                Reply::texts(members)
            }
            ["HVALS", key] => {
                let fields: BTreeMap<String, i64> = contents!(self, key, Hash);
                Reply::texts(fields.values())
            }
            _ => return self.run_stream(args),
        }))
    }

    fn value(&self, key: &str) -> Option<&Value> {
        self.keys.get(key).map(Rc::as_ref)
    }

    fn list(&self, key: &str) -> Result<VecDeque<Rc<str>>, &'static str> {
        Ok(contents!(self, key, List))
    }

    fn push(&mut self, key: &str, end: &str, element: &str) -> Result<(), &'static str> {
        let mut list = self.list(key)?;
        list.insert(if end == "LEFT" { 0 } else { list.len() }, element.into());
        self.store(key, Value::List(list));
        Ok(())
    }

    fn pop(&mut self, key: &str, end: &str) -> Result<Option<String>, &'static str> {
        let mut list = self.list(key)?;
        let element = if end == "LEFT" { list.pop_front() } else { list.pop_back() };
        if element.is_some() {
            self.store(key, Value::List(list));
        }
        Ok(element.map(|element| element.to_string()))
    }

    fn shift(
        &mut self,
        from: &str,
        to: &str,
        take: &str,
        put: &str,
    ) -> Result<Option<String>, &'static str> {
        if self.list(from)?.is_empty() {
            return Ok(None);
        }
        self.list(to)?;
        let keeps_expiry = from == to && self.volatile.contains(from);
        let element = self.pop(from, take)?.expect("not empty");
        self.push(to, put, &element)?;
        self.volatile.extend(keeps_expiry.then(|| to.to_string()));
        Ok(Some(element))
    }

    /// Sets the key; an empty collection deletes it.
    fn store(&mut self, key: &str, value: Value) {
        if value == Value::List(VecDeque::new()) || value == Value::Zset(BTreeSet::new()) {
            self.delete(key);
        } else {
            self.keys.insert(key.into(), value.into());
            self.touch(key);
        }
    }

    fn touch(&mut self, key: &str) {
        let watchers = self.watches.iter().filter(|(watched, _)| **watched == *key);
        self.broken_watches.extend(watchers.map(|(_, client)| *client));
        if self.keys.contains_key(key) {
            self.list_as_ready(key);
        }
    }

    fn list_as_ready(&mut self, key: &str) {
        if !self.ready.iter().any(|ready| ready == key) {
            self.ready.push_back(key.into());
        }
    }
}

/// The keys that a blocking command waits on.
fn sources(words: &Words) -> &[String] {
    match &*words[0] {
        "BLMOVE" | "BLMOVEM" => &words[1..2],
        "XREAD" => &words[4..5],
        "XREADGROUP" => &words[9..(9 + words.len()) / 2],
        "BLMMOVE" => &words[3..words.len() - 3],
        _ => &words[1..words.len() - 1],
    }
}

fn least(words: &Words) -> usize {
    if words[0] == "BLMOVEM" { 2 } else { 1 }
}

/// Whether a blocking command has a timeout.
pub fn times_out(words: &Words) -> bool {
    let timeout = match &*words[0] {
        "BLMMOVE" => &words[1],
        "XREAD" => &words[2],
        "XREADGROUP" => &words[7],
        "BLMOVEM" => &words[5],
        _ => &words[words.len() - 1],
    };
    timeout != "0"
}
