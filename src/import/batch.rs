//! Copies a batch of keys, each step as one pipeline over all of them.
//!
//! A value is built under a scratch name, compared with a second reading of the source, and only
//! then renamed, so neither a worker nor an interrupted import leaves or sees half a value.

use std::time::{Duration, Instant};

use super::link::{Answer, Fallible, Link};
use super::pages::{Fingerprint, Item, Pager, send_items};
use crate::store::Kind;

/// What an interrupted import leaves behind expires after this long.
const SCRATCH_TTL_S: &[u8] = b"86400";

const EXISTS: &str = "the destination has another value; --replace overwrites it";
const DIFFERS: &str = "the copy differs from the source, which may be in use";

#[derive(Debug, PartialEq, Eq)]
pub enum Verdict {
    Copied,
    /// Copied, but for the part that is named.
    CopiedWithout(&'static str),
    AlreadyThere,
    /// The key expired or was deleted at the source.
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
    left_out: Option<&'static str>,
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

    fn ttl(&self) -> Option<Duration> {
        self.expires.map(|expires| expires.saturating_duration_since(Instant::now()))
    }

    fn name_at_destination(&self) -> &[u8] {
        if self.is_present { &self.key } else { &self.scratch }
    }
}

fn open(tasks: &mut [Task]) -> Vec<&mut Task> {
    tasks.iter_mut().filter(|task| task.verdict.is_none()).collect()
}

fn to_build(tasks: &mut [Task]) -> Vec<&mut Task> {
    open(tasks).into_iter().filter(|task| !task.is_present).collect()
}

pub struct Copier {
    pub from: Link,
    pub to: Link,
    pub replace: bool,
}

impl Copier {
    pub fn copy(&mut self, keys: Vec<Vec<u8>>) -> Fallible<Vec<(Vec<u8>, Verdict)>> {
        let mut tasks = self.inspect(keys)?;
        if !self.replace {
            self.find_present(&mut open(&mut tasks))?;
        }
        self.build(&mut to_build(&mut tasks))?;
        for task in to_build(&mut tasks).into_iter().filter(|task| task.kind == Kind::Stream) {
            self.finish_stream(task)?;
        }
        self.verify(&mut open(&mut tasks))?;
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
            scratch: format!("shuntd-import:{:032x}", fastrand::u128(..)).into(),
            kind: Kind::String,
            expires: None,
            is_present: false,
            left_out: None,
            verdict: None,
        };
        let type_name = task.accept(self.from.receive()?).into_text();
        match (Kind::named(&type_name), task.accept(self.from.receive()?)) {
            (_, Answer::Int(-2)) => task.verdict = Some(Verdict::Gone),
            (Some(kind), Answer::Int(ttl_ms)) => {
                task.kind = kind;
                let ttl = u64::try_from(ttl_ms).ok().map(Duration::from_millis);
                task.expires = ttl.map(|ttl| Instant::now() + ttl);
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
            let kind = Kind::named(&task.accept(self.to.receive()?).into_text());
            if let Answer::Int(ttl_ms @ -1..) = task.accept(self.to.receive()?) {
                task.is_present = true;
                if kind != Some(task.kind) || (ttl_ms >= 0) != task.expires.is_some() {
                    task.fail(EXISTS);
                }
            }
        }
        Ok(())
    }

    fn build(&mut self, tasks: &mut [&mut Task]) -> Fallible {
        let mut reading = Reading::new(tasks);
        let mut unanswered = Vec::new();
        while reading.ask(&mut self.from, tasks, |task| &task.key)? {
            reading.receive(&mut self.from, tasks, |index, task, items| {
                let commands = send_items(task.kind, &mut self.to, &task.scratch, &items)?;
                unanswered.extend(std::iter::repeat_n(index, commands + 1));
                self.to.send(&[b"EXPIRE", &task.scratch, SCRATCH_TTL_S])
            })?;
            for index in unanswered.drain(..) {
                tasks[index].accept(self.to.receive()?);
            }
        }
        Ok(())
    }

    /// Carries over the last id, which keeps a stream in being when it has no entries.
    fn finish_stream(&mut self, task: &mut Task) -> Fallible {
        self.from.send(&[b"XINFO", b"STREAM", &task.key])?;
        let Answer::List(fields) = self.from.receive()? else {
            return Ok(());
        };
        let (mut last_id, mut has_last_entry) = (&b"0-1"[..], false);
        for pair in fields.as_chunks().0 {
            let [Answer::Text(name), value] = pair else { continue };
            match (&name[..], value) {
                (b"groups", Answer::Int(1..)) => task.left_out = Some("its consumer groups"),
                (b"last-generated-id", Answer::Text(id)) if id != b"0-0" => last_id = id,
                (b"last-entry", Answer::List(entry)) => {
                    has_last_entry = matches!(&entry[..], [Answer::Text(id), ..] if id == last_id);
                }
                _ => {}
            }
        }
        if !has_last_entry {
            self.to.send(&[b"XADD", &task.scratch, last_id, b"", b""])?;
            self.to.send(&[b"XDEL", &task.scratch, last_id])?;
            task.accept(self.to.receive()?);
            task.accept(self.to.receive()?);
        }
        Ok(())
    }

    fn verify(&mut self, tasks: &mut [&mut Task]) -> Fallible {
        let originals = fingerprints(&mut self.from, tasks, |task| &task.key)?;
        let copies = fingerprints(&mut self.to, tasks, Task::name_at_destination)?;
        for ((task, original), copy) in tasks.iter_mut().zip(originals).zip(copies) {
            match (original == copy, task.is_present) {
                _ if task.ttl() == Some(Duration::ZERO) => task.verdict = Some(Verdict::Gone),
                (true, true) => _ = task.verdict.get_or_insert(Verdict::AlreadyThere),
                (true, false) => {}
                (false, true) => task.fail(EXISTS),
                (false, false) => task.fail(DIFFERS),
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
                _ => task.left_out.map_or(Verdict::Copied, Verdict::CopiedWithout),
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
