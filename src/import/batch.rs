//! Copies a batch of keys, each step as one pipeline over all of them.
//!
//! A value is built under a scratch name, compared with a second reading of the source, and only
//! then renamed, so neither a worker nor an interrupted import leaves or sees half a value.

use std::time::{Duration, Instant};

use super::link::{Answer, Fallible, Link};
use super::pages::{Fingerprint, Item, Kind, Pager};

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

struct Job {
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

impl Job {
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

fn open(jobs: &mut [Job]) -> Vec<&mut Job> {
    jobs.iter_mut().filter(|job| job.verdict.is_none()).collect()
}

fn to_build(jobs: &mut [Job]) -> Vec<&mut Job> {
    open(jobs).into_iter().filter(|job| !job.is_present).collect()
}

pub struct Copier {
    pub from: Link,
    pub to: Link,
    pub replace: bool,
}

impl Copier {
    pub fn copy(&mut self, keys: Vec<Vec<u8>>) -> Fallible<Vec<(Vec<u8>, Verdict)>> {
        let mut jobs = self.inspect(keys)?;
        if !self.replace {
            self.find_present(&mut open(&mut jobs))?;
        }
        self.build(&mut to_build(&mut jobs))?;
        for job in to_build(&mut jobs).into_iter().filter(|job| job.kind == Kind::Stream) {
            self.finish_stream(job)?;
        }
        self.verify(&mut open(&mut jobs))?;
        self.set_expiries(&mut open(&mut jobs))?;
        self.rename(&mut open(&mut jobs))?;
        if !jobs.is_empty() {
            let scratch = jobs.iter().map(|job| &job.scratch[..]);
            self.to.call(&[&b"UNLINK"[..]].into_iter().chain(scratch).collect::<Vec<_>>())?;
        }
        let ended = |job: Job| (job.key, job.verdict.expect("renaming ends every job"));
        Ok(jobs.into_iter().map(ended).collect())
    }

    fn inspect(&mut self, keys: Vec<Vec<u8>>) -> Fallible<Vec<Job>> {
        for key in &keys {
            self.from.send(&[b"TYPE", key])?;
            self.from.send(&[b"PTTL", key])?;
        }
        keys.into_iter().map(|key| self.receive_job(key)).collect()
    }

    fn receive_job(&mut self, key: Vec<u8>) -> Fallible<Job> {
        let mut job = Job {
            key,
            scratch: format!("shuntd-import:{:032x}", fastrand::u128(..)).into(),
            kind: Kind::String,
            expires: None,
            is_present: false,
            left_out: None,
            verdict: None,
        };
        let type_name = job.accept(self.from.receive()?).into_text();
        match (Kind::named(&type_name), job.accept(self.from.receive()?)) {
            (_, Answer::Int(-2)) => job.verdict = Some(Verdict::Gone),
            (Some(kind), Answer::Int(ttl_ms)) => {
                job.kind = kind;
                let ttl = u64::try_from(ttl_ms).ok().map(Duration::from_millis);
                job.expires = ttl.map(|ttl| Instant::now() + ttl);
            }
            _ => job.fail(format!("shuntd has no type {type_name}")),
        }
        Ok(job)
    }

    fn find_present(&mut self, jobs: &mut [&mut Job]) -> Fallible {
        for job in jobs.iter() {
            self.to.send(&[b"TYPE", &job.key])?;
            self.to.send(&[b"PTTL", &job.key])?;
        }
        for job in jobs {
            let kind = Kind::named(&job.accept(self.to.receive()?).into_text());
            if let Answer::Int(ttl_ms @ -1..) = job.accept(self.to.receive()?) {
                job.is_present = true;
                if kind != Some(job.kind) || (ttl_ms >= 0) != job.expires.is_some() {
                    job.fail(EXISTS);
                }
            }
        }
        Ok(())
    }

    fn build(&mut self, jobs: &mut [&mut Job]) -> Fallible {
        let mut reading = Reading::new(jobs);
        let mut unanswered = Vec::new();
        while reading.ask(&mut self.from, jobs, |job| &job.key)? {
            reading.receive(&mut self.from, jobs, |index, job, items| {
                let commands = job.kind.write(&mut self.to, &job.scratch, &items)?;
                unanswered.extend(std::iter::repeat_n(index, commands + 1));
                self.to.send(&[b"EXPIRE", &job.scratch, SCRATCH_TTL_S])
            })?;
            for index in unanswered.drain(..) {
                jobs[index].accept(self.to.receive()?);
            }
        }
        Ok(())
    }

    /// Carries over the last id, which keeps a stream in being when it has no entries.
    fn finish_stream(&mut self, job: &mut Job) -> Fallible {
        self.from.send(&[b"XINFO", b"STREAM", &job.key])?;
        let Answer::List(fields) = self.from.receive()? else {
            return Ok(());
        };
        let (mut last_id, mut has_last_entry) = (&b"0-1"[..], false);
        for pair in fields.as_chunks().0 {
            let [Answer::Text(name), value] = pair else { continue };
            match (&name[..], value) {
                (b"groups", Answer::Int(1..)) => job.left_out = Some("its consumer groups"),
                (b"last-generated-id", Answer::Text(id)) if id != b"0-0" => last_id = id,
                (b"last-entry", Answer::List(entry)) => {
                    has_last_entry = matches!(&entry[..], [Answer::Text(id), ..] if id == last_id);
                }
                _ => {}
            }
        }
        if !has_last_entry {
            self.to.send(&[b"XADD", &job.scratch, last_id, b"", b""])?;
            self.to.send(&[b"XDEL", &job.scratch, last_id])?;
            job.accept(self.to.receive()?);
            job.accept(self.to.receive()?);
        }
        Ok(())
    }

    fn verify(&mut self, jobs: &mut [&mut Job]) -> Fallible {
        let originals = fingerprints(&mut self.from, jobs, |job| &job.key)?;
        let copies = fingerprints(&mut self.to, jobs, Job::name_at_destination)?;
        for ((job, original), copy) in jobs.iter_mut().zip(originals).zip(copies) {
            match (original == copy, job.is_present) {
                _ if job.ttl() == Some(Duration::ZERO) => job.verdict = Some(Verdict::Gone),
                (true, true) => _ = job.verdict.get_or_insert(Verdict::AlreadyThere),
                (true, false) => {}
                (false, true) => job.fail(EXISTS),
                (false, false) => job.fail(DIFFERS),
            }
        }
        Ok(())
    }

    fn set_expiries(&mut self, jobs: &mut [&mut Job]) -> Fallible {
        for job in jobs.iter() {
            match job.ttl().map(|ttl| (ttl.as_millis() + 1).to_string()) {
                Some(ttl_ms) => self.to.send(&[b"PEXPIRE", &job.scratch, ttl_ms.as_bytes()])?,
                None => self.to.send(&[b"PERSIST", &job.scratch])?,
            }
        }
        jobs.iter_mut().try_for_each(|job| self.to.receive().map(|answer| _ = job.accept(answer)))
    }

    fn rename(&mut self, jobs: &mut [&mut Job]) -> Fallible {
        let command = if self.replace { "RENAME" } else { "RENAMENX" };
        for job in jobs.iter() {
            self.to.send(&[command.as_bytes(), &job.scratch, &job.key])?;
        }
        for job in jobs {
            job.verdict = Some(match self.to.receive()? {
                Answer::Error(_) if job.ttl() == Some(Duration::ZERO) => Verdict::Gone,
                Answer::Error(text) => Verdict::Failed(text),
                Answer::Int(0) => Verdict::Failed(EXISTS.into()),
                _ => job.left_out.map_or(Verdict::Copied, Verdict::CopiedWithout),
            });
        }
        Ok(())
    }
}

type Naming = fn(&Job) -> &[u8];

/// Reads many values side by side, with one page in memory at a time.
struct Reading {
    /// The unfinished ones, by their job's index.
    pagers: Vec<(usize, Pager)>,
}

impl Reading {
    fn new(jobs: &[&mut Job]) -> Self {
        Self { pagers: jobs.iter().map(|job| Pager::new(job.kind)).enumerate().collect() }
    }

    /// Asks for a page of each unfinished value, and says whether there is one.
    fn ask(&mut self, link: &mut Link, jobs: &[&mut Job], name: Naming) -> Fallible<bool> {
        self.pagers.retain(|(index, pager)| !pager.is_done && jobs[*index].verdict.is_none());
        for (index, pager) in &self.pagers {
            pager.ask(link, name(jobs[*index]))?;
        }
        Ok(!self.pagers.is_empty())
    }

    fn receive(
        &mut self,
        link: &mut Link,
        jobs: &mut [&mut Job],
        mut take: impl FnMut(usize, &Job, Vec<Item>) -> Fallible,
    ) -> Fallible {
        for (index, pager) in &mut self.pagers {
            let items = pager.turn(jobs[*index].accept(link.receive()?));
            take(*index, jobs[*index], items)?;
        }
        Ok(())
    }
}

fn fingerprints(
    link: &mut Link,
    jobs: &mut [&mut Job],
    name: Naming,
) -> Fallible<Vec<Fingerprint>> {
    let mut prints = vec![Fingerprint::default(); jobs.len()];
    let mut reading = Reading::new(jobs);
    while reading.ask(link, jobs, name)? {
        reading.receive(link, jobs, |index, job, items| {
            items.iter().for_each(|item| prints[index].add(job.kind, item));
            Ok(())
        })?;
    }
    Ok(prints)
}
