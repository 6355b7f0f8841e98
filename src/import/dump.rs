//! `--from dump.rdb`: checks the whole file, and then reads it again into the destination.
//!
//! As in a copy from a server, a value is built under a scratch name and then renamed.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{BufReader, Read, Seek};
use std::time::Duration;

use super::address::Address;
use super::batch::{EXISTS, SCRATCH_TTL_S, Verdict, is_same_ttl, scratch_name};
use super::builder::Builder;
use super::link::{Answer, Fallible, Link, Out};
use super::pages::{Fingerprint, Pager};
use super::pipeline::Pipeline;
use super::rdb::{self, Event};
use super::{ONE_DATABASE, Progress, module_note, select_destination, stream, unix_ms};
use crate::store::Kind;

const KEYS_PER_BATCH: usize = 1024;
/// `redis-cli --rdb -` leaves the mark that ends a diskless transfer.
const MARK_BYTES: usize = 40;

pub struct Dump {
    file: File,
    /// The database to copy, if not all.
    only: Option<u32>,
}

/// What a dump holds.
#[derive(Default)]
struct Survey {
    keys: u64,
    databases: BTreeSet<u32>,
    modules: BTreeSet<String>,
    is_base_of_log: bool,
}

impl Dump {
    /// Opens `path` or `path?db=N`. An error does not quote it, since it may be a mistyped URL.
    pub fn open(place: &str) -> Fallible<Self> {
        let (path, only) = match place.rsplit_once("?db=") {
            Some((path, db)) => (path, Some(db.parse().map_err(|_| "no such database")?)),
            None => (place, None),
        };
        let hint = |error| format!("{error}; expected a dump's path, or a URL as in redis://host");
        if !std::fs::metadata(path).map_err(hint)?.is_file() {
            return Err("a dump is read twice, so it must be a regular file".into());
        }
        Ok(Self { file: File::open(path).map_err(hint)?, only })
    }

    /// Says whether it has a checksum.
    fn read(&mut self, mut take: impl FnMut(Event) -> Fallible) -> Fallible<bool> {
        let len = self.file.rewind().and_then(|()| self.file.metadata());
        let len = len.map_err(|error| error.to_string())?.len();
        let mut reader = BufReader::with_capacity(1 << 16, &self.file);
        let has_checksum = rdb::read(&mut reader, Some(len), &mut |event| {
            if event.is_within(self.only) { take(event) } else { Ok(()) }
        })?;
        let mut rest = Vec::new();
        reader.take(MARK_BYTES as u64 + 1).read_to_end(&mut rest).map_err(|it| it.to_string())?;
        if rest.is_empty() || (rest.len() == MARK_BYTES && rest.iter().all(u8::is_ascii_hexdigit)) {
            return Ok(has_checksum);
        }
        Err("the file goes on after the dump, as an append-only file does; SAVE a dump".into())
    }

    fn survey(&mut self, complain: fn(String)) -> Fallible<Survey> {
        let mut survey = Survey::default();
        let has_checksum = self.read(|event| {
            survey.databases.extend(event.db());
            survey.is_base_of_log |=
                event.figure("aof-base").or(event.figure("aof-preamble")) == Some(1);
            match event {
                Event::Begin(..) => survey.keys += 1,
                Event::ModuleData(name) => _ = survey.modules.insert(name.into()),
                _ => {}
            }
            Ok(())
        })?;
        if !has_checksum {
            complain("note: the dump has no checksum, so damage to it may go unnoticed".into());
        }
        for name in &survey.modules {
            complain(module_note(name));
        }
        Ok(survey)
    }

    pub fn copy(mut self, to: &Address, replace: bool, complain: fn(String)) -> Fallible<Progress> {
        // Checking can take longer than the destination keeps an idle client.
        Link::open(to)?;
        let survey =
            self.survey(complain).map_err(|reason| format!("{reason}; nothing was copied"))?;
        if to.db.is_some() && survey.databases.len() > 1 {
            return Err(format!("{ONE_DATABASE}, as in dump.rdb?db=0"));
        }
        let mut loader = Loader {
            to,
            replace,
            link: Link::open(to)?,
            pipeline: Pipeline::new(),
            second_link: None,
            selected: None,
            tasks: Vec::new(),
            builder: None,
            progress: Progress::new(survey.keys, complain),
        };
        if survey.is_base_of_log {
            let problem =
                "this is the base of an append-only file, whose later writes are not copied";
            loader.progress.problem(problem.into());
        }
        self.read(|event| loader.take(event))?;
        loader.end_batch()?;
        Ok(loader.progress)
    }
}

/// The copying of one key.
struct Task {
    key: Vec<u8>,
    scratch: Vec<u8>,
    kind: Kind,
    expires_ms: Option<i64>,
    is_started: bool,
    verdict: Option<Verdict>,
}

#[derive(Clone, Copy)]
struct Selected {
    /// In the dump.
    db: u32,
    /// Whether the destination has its counterpart.
    exists: bool,
}

struct Loader<'a> {
    to: &'a Address,
    replace: bool,
    link: Link,
    /// Tagged with an index into `tasks`.
    pipeline: Pipeline<usize>,
    /// For comparing a stream with another at the destination.
    second_link: Option<Link>,
    selected: Option<Selected>,
    /// All in the selected database.
    tasks: Vec<Task>,
    /// Of the last task, unless its key is skipped.
    builder: Option<Builder>,
    progress: Progress,
}

impl Loader<'_> {
    fn take(&mut self, event: Event) -> Fallible {
        if let Some(loss) = event.loss() {
            self.progress.problem(loss);
        }
        match event {
            Event::Begin(key, kind) => self.begin(key, kind),
            Event::Part(_, part) => self.build(|builder, out| builder.add(&part, out)),
            Event::End(_) => {
                self.build(|builder, out| builder.flush(out).map(drop))?;
                self.builder = None;
                if self.tasks.len() >= KEYS_PER_BATCH { self.end_batch() } else { Ok(()) }
            }
            _ => Ok(()),
        }
    }

    fn begin(&mut self, key: &rdb::Key, kind: Kind) -> Fallible {
        if self.selected.is_none_or(|selected| selected.db != key.db) {
            self.end_batch()?;
            let exists = select_destination(&mut self.link, self.to, key.db, &mut self.progress)?;
            (self.selected, self.second_link) = (Some(Selected { db: key.db, exists }), None);
        }
        if key.expires_ms.is_some_and(|at_ms| at_ms <= unix_ms()) {
            self.progress.count(key.db, key.name, Verdict::Gone);
        } else if self.selected.is_some_and(|selected| selected.exists) {
            let (expires_ms, key, scratch) = (key.expires_ms, key.name.into(), scratch_name());
            self.builder = Some(Builder::new(&scratch, kind));
            self.tasks.push(Task {
                key,
                scratch,
                kind,
                expires_ms,
                is_started: false,
                verdict: None,
            });
        }
        Ok(())
    }

    fn build(&mut self, step: impl FnOnce(&mut Builder, Out) -> Fallible) -> Fallible {
        let Some(mut builder) = self.builder.take() else { return Ok(()) };
        let index = self.tasks.len() - 1;
        step(&mut builder, &mut |args| {
            let task = &mut self.tasks[index];
            if task.verdict.is_some() {
                return Ok(());
            }
            self.pipeline.send(&mut self.link, args, index)?;
            if !std::mem::replace(&mut task.is_started, true) {
                let expire: [&[u8]; _] = [b"EXPIRE", &task.scratch, SCRATCH_TTL_S];
                self.pipeline.send(&mut self.link, &expire, index)?;
            }
            if self.pipeline.is_full() { self.settle() } else { Ok(()) }
        })?;
        self.builder = Some(builder);
        Ok(())
    }

    /// An error becomes its task's verdict.
    fn settle(&mut self) -> Fallible {
        self.pipeline.drain(&mut self.link, |index, answer| {
            if let Answer::Error(text) = answer {
                self.tasks[index].verdict.get_or_insert(Verdict::Failed(text));
            }
        })
    }

    fn end_batch(&mut self) -> Fallible {
        let Some(Selected { db, .. }) = self.selected else { return Ok(()) };
        self.settle()?;
        self.set_expiries()?;
        self.rename()?;
        for task in std::mem::take(&mut self.tasks) {
            let verdict = match task.verdict {
                Some(verdict) => verdict,
                None if self.is_present(&task, db)? => Verdict::AlreadyThere,
                None if task.has_expired() => Verdict::Gone,
                None => Verdict::Failed(EXISTS.into()),
            };
            if verdict != Verdict::Copied {
                self.link.call(&[b"UNLINK", &task.scratch])?;
            }
            self.progress.count(db, &task.key, verdict);
        }
        Ok(())
    }

    fn set_expiries(&mut self) -> Fallible {
        for (index, task) in open(&self.tasks) {
            let at_ms = task.expires_ms.map(|at_ms| at_ms.to_string());
            let args: &[&[u8]] = match &at_ms {
                Some(at_ms) => &[b"PEXPIREAT", &task.scratch, at_ms.as_bytes()],
                None => &[b"PERSIST", &task.scratch],
            };
            self.pipeline.send(&mut self.link, args, index)?;
        }
        self.settle()
    }

    /// Leaves no verdict where the name is taken.
    fn rename(&mut self) -> Fallible {
        let command: &[u8] = if self.replace { b"RENAME" } else { b"RENAMENX" };
        for (index, task) in open(&self.tasks) {
            self.pipeline.send(&mut self.link, &[command, &task.scratch, &task.key], index)?;
        }
        self.pipeline.drain(&mut self.link, |index, answer| {
            let task = &mut self.tasks[index];
            task.verdict = match answer {
                // Redis, too, skips a collection without elements.
                Answer::Error(_) if task.has_expired() || !task.is_started => Some(Verdict::Gone),
                Answer::Error(text) => Some(Verdict::Failed(text)),
                Answer::Int(0) => None,
                _ => Some(Verdict::Copied),
            };
        })
    }

    /// Whether the key at the destination is the same as what was built beside it.
    fn is_present(&mut self, task: &Task, db: u32) -> Fallible<bool> {
        let link = &mut self.link;
        let type_name = link.call(&[b"TYPE", &task.key])?.to_text();
        let left = |at_ms: i64| Duration::from_millis((at_ms - unix_ms()).max(0).unsigned_abs());
        let has_same_ttl = match link.call(&[b"PTTL", &task.key])? {
            Answer::Int(ttl_ms @ -1..) => is_same_ttl(ttl_ms, task.expires_ms.map(left)),
            _ => false,
        };
        if Kind::named(&type_name) != Some(task.kind)
            || !has_same_ttl
            || fingerprint(link, task.kind, &task.key)?
                != fingerprint(link, task.kind, &task.scratch)?
        {
            return Ok(false);
        }
        if task.kind != Kind::Stream {
            return Ok(true);
        }
        if self.second_link.is_none() {
            let second = self.second_link.insert(Link::open(self.to)?);
            second.select(self.to.db.unwrap_or(db))?;
        }
        let second = self.second_link.as_mut().expect("it has just been opened");
        stream::is_same(link, &task.scratch, second, &task.key)
    }
}

impl Task {
    fn has_expired(&self) -> bool {
        self.expires_ms.is_some_and(|at_ms| at_ms <= unix_ms())
    }
}

fn open(tasks: &[Task]) -> impl Iterator<Item = (usize, &Task)> {
    tasks.iter().enumerate().filter(|(_, task)| task.verdict.is_none())
}

fn fingerprint(link: &mut Link, kind: Kind, key: &[u8]) -> Fallible<Fingerprint> {
    let (mut pager, mut print) = (Pager::new(kind), Fingerprint::default());
    while !pager.is_done {
        pager.ask(link, key)?;
        match link.receive()? {
            Answer::Error(text) => return Err(format!("{}: {text}", link.endpoint)),
            page => pager.turn(page).iter().for_each(|item| print.add(kind, item)),
        }
    }
    Ok(print)
}
