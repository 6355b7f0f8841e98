//! What a shuntd keeps beside its keys. Settings, pauses and delayed jobs are copied. Leases, counts
//! of deliveries and deduplication ids cannot be written through commands, so their queues are named.

use std::collections::{BTreeMap, BTreeSet};

use super::batch::Copier;
use super::link::{Answer, Fallible, Link};

const REMEDY: &str = "to move everything, restore a checkpoint of the source";
const FELL_DUE: &str = "its jobs changed during the copy; run the import again with --replace";

/// `None` if the server is too old to say.
fn pending(link: &mut Link) -> Fallible<Option<Vec<Vec<u8>>>> {
    link.send(&[b"QUEUE.LIST", b"PENDING"])?;
    Ok(match link.receive()? {
        Answer::Error(_) => None,
        names => Some(names.into_words()),
    })
}

/// A problem if there is no telling whether the server has anything that would be left behind.
pub fn check_version(link: &mut Link) -> Fallible<Option<String>> {
    let lost = "leases, delayed jobs and deduplication ids are not copied";
    let problem = format!("{lost}, and this shuntd cannot say whether it has any; {REMEDY}");
    Ok(pending(link)?.is_none().then_some(problem))
}

/// The databases that have queues, which INFO does not show unless they also have keys.
pub fn databases(link: &mut Link) -> Fallible<Vec<u32>> {
    let mut found = Vec::new();
    for index in 0_u32.. {
        match link.select(index) {
            Err(error) if error.ends_with("out of range") => break,
            selected => selected?,
        }
        let is_listed = !link.call(&[b"QUEUE.LIST"])?.items().is_empty();
        if is_listed || !pending(link)?.unwrap_or_default().is_empty() {
            found.push(index);
        }
    }
    Ok(found)
}

/// The queues of a database, which is then selected. Ask before its keys are copied, since a queue
/// may cease to be listed when its last delayed job falls due.
pub fn names(link: &mut Link, db: u32) -> Fallible<Vec<Vec<u8>>> {
    link.select(db)?;
    Ok(link.call(&[b"QUEUE.LIST"])?.into_words())
}

/// Copies what these queues of the selected database have beside their lists. Gives the problems.
pub fn copy(copier: &mut Copier, names: Vec<Vec<u8>>) -> Fallible<Vec<String>> {
    let mut problems = Vec::new();
    for name in names {
        // In this order, no MAXLEN refuses a job that the source has.
        let delayed = copy_delayed(copier, &name);
        let delayed = ("delayed jobs", delayed.map(|it| problems.extend(it)));
        let settings = ("settings", copy_settings(copier, &name));
        for (what, outcome) in [delayed, settings, ("pause", copy_pause(copier, &name))] {
            let name = name.escape_ascii();
            let problem = |reason| format!("the {what} of queue \"{name}\" not copied: {reason}");
            problems.extend(outcome.err().map(problem));
        }
    }
    for name in pending(copier.from)?.unwrap_or_default() {
        let leased = stat(copier.from, &name, "leased")?;
        problems.push(format!(
            "queue \"{}\" was copied without its leases ({leased}) and deduplication ids; {REMEDY}",
            name.escape_ascii()
        ));
    }
    Ok(problems)
}

fn stat(link: &mut Link, name: &[u8], field: &str) -> Fallible<String> {
    Ok(link.call(&[b"QUEUE.STATS", name])?.field(field).to_text())
}

/// The answer to LLEN, which is an error if the queue's name is that of another type.
fn length(link: &mut Link, name: &[u8]) -> Fallible<Answer> {
    link.send(&[b"LLEN", name])?;
    link.receive()
}

fn copy_pause(copier: &mut Copier, name: &[u8]) -> Fallible {
    if stat(copier.from, name, "paused")? == "1" {
        copier.to.call(&[b"QUEUE.PAUSE", name])?;
    }
    Ok(())
}

/// The queue's delayed jobs, as QUEUE.JOBS gives them.
fn delayed(link: &mut Link, name: &[u8]) -> Fallible<Vec<Answer>> {
    let (mut jobs, mut cursor) = (Vec::new(), b"0".to_vec());
    let before = stat(link, name, "delayed")?;
    // A server that has none is not asked, since it may be too old to list them.
    let mut has_more = before != "0";
    while has_more {
        let page = link.call(&[b"QUEUE.JOBS", name, b"DELAYED", &cursor, b"COUNT", b"1000"])?;
        let [next, found] = page.items() else {
            return Err("an answer to QUEUE.JOBS is not a page".into());
        };
        jobs.extend_from_slice(found.items());
        cursor = next.to_word().ok_or("an answer to QUEUE.JOBS has no cursor")?;
        has_more = cursor != b"0";
    }
    if stat(link, name, "delayed")? == before { Ok(jobs) } else { Err(FELL_DUE.into()) }
}

/// A job that the destination has as often as the source is left alone. Gives a problem if jobs
/// have lost their counts of deliveries.
fn copy_delayed(copier: &mut Copier, name: &[u8]) -> Fallible<Option<String>> {
    let element = |job: &Answer| job.field("element").to_word().unwrap_or_default();
    let jobs = delayed(copier.from, name)?;
    let present = match delayed(copier.to, name) {
        // A Redis has none, which is a problem only if the source has some.
        Err(refusal) if refusal.contains("unknown command") && jobs.is_empty() => Vec::new(),
        present => present?,
    };
    let is_settled = length(copier.from, name)? == length(copier.to, name)?;
    let mut lacking = BTreeMap::<Vec<u8>, i64>::new();
    for (jobs, sign) in [(&jobs, 1), (&present, -1)] {
        jobs.iter().for_each(|job| *lacking.entry(element(job)).or_default() += sign);
    }
    let others = BTreeSet::from_iter(present.iter().map(element).filter(|it| lacking[it] != 0));
    if !copier.replace && !others.is_empty() {
        return Err("the destination has others; --replace overwrites them".into());
    }
    for other in others {
        copier.to.call(&[b"QUEUE.CANCEL", name, &other])?;
    }
    for batch in jobs.chunks(1000) {
        for job in batch.iter().filter(|job| lacking[&element(job)] != 0) {
            let left_ms = job.field("left_ms").to_text();
            copier.to.send(&[b"QUEUE.PUSH", name, &element(job), b"DELAY", left_ms.as_bytes()])?;
        }
        copier.to.settle()?;
    }
    let counted = jobs.iter().filter(|job| *job.field("deliveries") != Answer::Int(0)).count();
    let (name, lost) = (name.escape_ascii(), "the counts of deliveries of delayed jobs");
    let problem = format!("queue \"{name}\" was copied without {lost} ({counted}); {REMEDY}");
    if is_settled { Ok((counted > 0).then_some(problem)) } else { Err(FELL_DUE.into()) }
}

fn copy_settings(copier: &mut Copier, name: &[u8]) -> Fallible {
    let settings = copier.from.call(&[b"QUEUE.GET", name])?;
    if settings == Answer::Nil {
        return Ok(());
    }
    let present = copier.to.call(&[b"QUEUE.GET", name])?;
    if !copier.replace && present != Answer::Nil && present != settings {
        return Err("the destination has others; --replace overwrites them".into());
    }
    let words = settings.into_words();
    let args = [b"QUEUE.SET", name].into_iter().chain(words.iter().map(Vec::as_slice));
    copier.to.call(&args.collect::<Vec<_>>()).map(drop)
}
