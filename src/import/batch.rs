//! Copies a batch of keys, each step as one pipeline over all of them.
//!
//! A value is built under a scratch name, compared with a second reading of the source, and only
//! then renamed, so neither a worker nor an interrupted import leaves or sees half a value.

use std::time::{Duration, Instant};

use super::link::{Answer, Fallible, Link};
use super::pages::{Fingerprint, Item, Pager, send_items};
use super::stream::{self, Outline};
use crate::store::Kind;

/// What an interrupted import leaves behind expires after this long.
pub const SCRATCH_TTL_S: &[u8] = b"86400";
/// Expiry times this close are the same one, read at different moments.
const TTL_SLACK: Duration = Duration::from_secs(60);

pub const EXISTS: &str = "the destination has another value; --replace overwrites it";
const DIFFERS: &str = "the copy differs from the source, which may be in use";

#[derive(Debug, PartialEq, Eq)]
pub enum Verdict {
    Copied,
    AlreadyThere,
    /// The key expired at the source, or was gone before it was read.
    Gone,
    Failed(String),
}

/// The copying of one key.
struct Task {
    key: Vec<u8>,
    scratch: Vec<u8>,
    kind: Kind,
    expires: Option<Instant>,
    /// The destination has the key, so the two are only compared.
    is_present: bool,
    outline: Option<Outline>,
    /// Set when nothing more is to be done.
    verdict: Option<Verdict>,
}

impl Task {
    /// Gives the answer back, unless it is an error, which becomes the verdict.
    fn accept(&mut self, answer: Answer) -> Answer {
        if let Answer::Error(text) = answer {
            self.fail(text);
            return Answer::Nil;
        }
        answer
    }

    fn fail(&mut self, reason: impl Into<String>) {
        self.verdict.get_or_insert(Verdict::Failed(reason.into()));
    }

    /// Runs a step that takes a conversation of its own. An error becomes the verdict.
    fn attempt(&mut self, step: impl FnOnce(&mut Self) -> Fallible) {
        if let Err(reason) = step(self) {
            self.fail(reason);
        }
    }

    fn mismatch(&self) -> &'static str {
        if self.is_present { EXISTS } else { DIFFERS }
    }

    fn ttl(&self) -> Option<Duration> {
        self.expires.map(|expires| expires.saturating_duration_since(Instant::now()))
    }

    fn name_at_destination(&self) -> &[u8] {
        if self.is_present { &self.key } else { &self.scratch }
    }
}

pub fn scratch_name() -> Vec<u8> {
    format!("shuntd-import:{:032x}", fastrand::u128(..)).into()
}

fn open(tasks: &mut [Task]) -> Vec<&mut Task> {
    tasks.iter_mut().filter(|task| task.verdict.is_none()).collect()
}

fn to_build(tasks: &mut [Task]) -> Vec<&mut Task> {
    open(tasks).into_iter().filter(|task| !task.is_present).collect()
}

fn streams(tasks: Vec<&mut Task>) -> impl Iterator<Item = &mut Task> {
    tasks.into_iter().filter(|task| task.kind == Kind::Stream)
}

/// The time to live in an answer to PTTL.
fn ttl(ttl_ms: i64) -> Option<Duration> {
    u64::try_from(ttl_ms).ok().map(Duration::from_millis)
}

/// Whether an answer to PTTL fits a key that should have so long to live.
pub fn is_same_ttl(ttl_ms: i64, expected: Option<Duration>) -> bool {
    let [found, expected] = [ttl(ttl_ms), expected].map(|it| it.unwrap_or(Duration::MAX));
    found.abs_diff(expected) <= TTL_SLACK
}

pub struct Copier<'a> {
    pub from: &'a mut Link,
    pub to: &'a mut Link,
    pub replace: bool,
}

impl Copier<'_> {
    pub fn copy(&mut self, keys: Vec<Vec<u8>>) -> Fallible<Vec<(Vec<u8>, Verdict)>> {
        let mut tasks = self.inspect(keys)?;
        if !self.replace {
            self.find_present(&mut open(&mut tasks))?;
        }
        for task in streams(to_build(&mut tasks)) {
            task.attempt(|task| self.start_stream(task));
        }
        self.build(&mut to_build(&mut tasks))?;
        self.verify(&mut open(&mut tasks))?;
        for task in streams(open(&mut tasks)) {
            task.attempt(|task| self.finish_stream(task));
        }
        self.find_gone(&mut tasks)?;
        self.set_expiries(&mut open(&mut tasks))?;
        self.rename(&mut open(&mut tasks))?;
        if !tasks.is_empty() {
            let scratch = tasks.iter().map(|task| &task.scratch[..]);
            self.to.call(&[&b"UNLINK"[..]].into_iter().chain(scratch).collect::<Vec<_>>())?;
        }
        let ended = |task: Task| (task.key, task.verdict.expect("renaming ends every task"));
        Ok(tasks.into_iter().map(ended).collect())
    }

    fn inspect(&mut self, keys: Vec<Vec<u8>>) -> Fallible<Vec<Task>> {
        for key in &keys {
            self.from.send(&[b"TYPE", key])?;
            self.from.send(&[b"PTTL", key])?;
        }
        keys.into_iter().map(|key| self.receive_task(key)).collect()
    }

    fn receive_task(&mut self, key: Vec<u8>) -> Fallible<Task> {
        let mut task = Task {
            key,
            scratch: scratch_name(),
            kind: Kind::String,
            expires: None,
            is_present: false,
            outline: None,
            verdict: None,
        };
        let type_name = task.accept(self.from.receive()?).to_text();
        match (Kind::named(&type_name), task.accept(self.from.receive()?)) {
            (_, Answer::Int(-2)) => task.verdict = Some(Verdict::Gone),
            (Some(kind), Answer::Int(ttl_ms)) => {
                task.kind = kind;
                task.expires = ttl(ttl_ms).map(|ttl| Instant::now() + ttl);
            }
            _ => task.fail(format!("shuntd has no type {type_name}")),
        }
        Ok(task)
    }

    fn find_present(&mut self, tasks: &mut [&mut Task]) -> Fallible {
        for task in tasks.iter() {
            self.to.send(&[b"TYPE", &task.key])?;
            self.to.send(&[b"PTTL", &task.key])?;
        }
        for task in tasks {
            let kind = Kind::named(&task.accept(self.to.receive()?).to_text());
            if let Answer::Int(ttl_ms @ -1..) = task.accept(self.to.receive()?) {
                task.is_present = true;
                if kind != Some(task.kind) || !is_same_ttl(ttl_ms, task.ttl()) {
                    task.fail(EXISTS);
                }
            }
        }
        Ok(())
    }

    fn build(&mut self, tasks: &mut [&mut Task]) -> Fallible {
        let mut reading = Reading::new(tasks);
        let mut unanswered = Vec::new();
        while reading.ask(self.from, tasks, |task| &task.key)? {
            reading.receive(self.from, tasks, |index, task, items| {
                let commands = send_items(task.kind, self.to, &task.scratch, &items)?;
                unanswered.extend(std::iter::repeat_n(index, commands + 1));
                self.to.send(&[b"EXPIRE", &task.scratch, SCRATCH_TTL_S])
            })?;
            for index in unanswered.drain(..) {
                tasks[index].accept(self.to.receive()?);
            }
        }
        Ok(())
    }

    /// Makes the stream, which may never get an entry, and its groups.
    fn start_stream(&mut self, task: &mut Task) -> Fallible {
        let (outline, copy) = (Outline::read(self.from, &task.key)?, &task.scratch[..]);
        stream::create(copy, &mut |args| self.to.send(args))?;
        self.to.send(&[b"EXPIRE", copy, SCRATCH_TTL_S])?;
        self.to.settle()?;
        task.outline.insert(outline).copy_groups(self.from, &task.key, self.to, copy)
    }

    /// Completes and verifies what a stream has beside its entries.
    fn finish_stream(&mut self, task: &Task) -> Fallible {
        if let Some(outline) = &task.outline {
            outline.write_counters(self.to, &task.scratch)?;
        }
        let is_same = stream::is_same(self.from, &task.key, self.to, task.name_at_destination())?;
        if is_same { Ok(()) } else { Err(task.mismatch().into()) }
    }

    fn verify(&mut self, tasks: &mut [&mut Task]) -> Fallible {
        let originals = fingerprints(self.from, tasks, |task| &task.key)?;
        let copies = fingerprints(self.to, tasks, Task::name_at_destination)?;
        for ((task, original), copy) in tasks.iter_mut().zip(originals).zip(copies) {
            if original != copy {
                task.fail(task.mismatch());
            }
        }
        Ok(())
    }

    /// A key that vanished while it was read may look like any failure, or like an empty string.
    fn find_gone(&mut self, tasks: &mut [Task]) -> Fallible {
        for task in tasks.iter() {
            self.from.send(&[b"PTTL", &task.key])?;
        }
        for task in tasks {
            match task.accept(self.from.receive()?) {
                Answer::Int(-2) if task.expires.is_some() => task.verdict = Some(Verdict::Gone),
                Answer::Int(-2) => task.fail(DIFFERS),
                _ if task.is_present => _ = task.verdict.get_or_insert(Verdict::AlreadyThere),
                Answer::Int(ttl_ms) => task.expires = ttl(ttl_ms).map(|ttl| Instant::now() + ttl),
                _ => {}
            }
        }
        Ok(())
    }

    fn set_expiries(&mut self, tasks: &mut [&mut Task]) -> Fallible {
        for task in tasks.iter() {
            match task.ttl().map(|ttl| (ttl.as_millis() + 1).to_string()) {
                Some(ttl_ms) => self.to.send(&[b"PEXPIRE", &task.scratch, ttl_ms.as_bytes()])?,
                None => self.to.send(&[b"PERSIST", &task.scratch])?,
            }
        }
        tasks
            .iter_mut()
            .try_for_each(|task| self.to.receive().map(|answer| _ = task.accept(answer)))
    }

    fn rename(&mut self, tasks: &mut [&mut Task]) -> Fallible {
        let command = if self.replace { "RENAME" } else { "RENAMENX" };
        for task in tasks.iter() {
            self.to.send(&[command.as_bytes(), &task.scratch, &task.key])?;
        }
        for task in tasks {
            task.verdict = Some(match self.to.receive()? {
                Answer::Error(_) if task.ttl() == Some(Duration::ZERO) => Verdict::Gone,
                Answer::Error(text) => Verdict::Failed(text),
                Answer::Int(0) => Verdict::Failed(EXISTS.into()),
                _ => Verdict::Copied,
            });
        }
        Ok(())
    }
}

type Naming = fn(&Task) -> &[u8];

/// Reads many values side by side, with one page in memory at a time.
struct Reading {
    /// The unfinished ones, by their task's index.
    pagers: Vec<(usize, Pager)>,
}

impl Reading {
    fn new(tasks: &[&mut Task]) -> Self {
        Self { pagers: tasks.iter().map(|task| Pager::new(task.kind)).enumerate().collect() }
    }

    /// Asks for a page of each unfinished value, and says whether there is one.
    fn ask(&mut self, link: &mut Link, tasks: &[&mut Task], name: Naming) -> Fallible<bool> {
        self.pagers.retain(|(index, pager)| !pager.is_done && tasks[*index].verdict.is_none());
        for (index, pager) in &self.pagers {
            pager.ask(link, name(tasks[*index]))?;
        }
        Ok(!self.pagers.is_empty())
    }

    fn receive(
        &mut self,
        link: &mut Link,
        tasks: &mut [&mut Task],
        mut take: impl FnMut(usize, &Task, Vec<Item>) -> Fallible,
    ) -> Fallible {
        for (index, pager) in &mut self.pagers {
            let items = pager.turn(tasks[*index].accept(link.receive()?));
            take(*index, tasks[*index], items)?;
        }
        Ok(())
    }
}

fn fingerprints(
    link: &mut Link,
    tasks: &mut [&mut Task],
    name: Naming,
) -> Fallible<Vec<Fingerprint>> {
    let mut prints = vec![Fingerprint::default(); tasks.len()];
    let mut reading = Reading::new(tasks);
    while reading.ask(link, tasks, name)? {
        reading.receive(link, tasks, |index, task, items| {
            items.iter().for_each(|item| prints[index].add(task.kind, item));
            Ok(())
        })?;
    }
    Ok(prints)
}
