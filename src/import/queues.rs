//! What a shuntd keeps beside its keys. Settings are copied. Leases, delayed jobs and
//! deduplication ids cannot be read through commands, so the queues that have any are named.

use super::batch::Copier;
use super::link::{Answer, Fallible, Link};

const REMEDY: &str = "to move everything, restore a checkpoint of the source";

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
        match link.call(&[b"SELECT", index.to_string().as_bytes()]) {
            Err(error) if error.ends_with("out of range") => break,
            answer => answer?,
        };
        let has_settings = !link.call(&[b"QUEUE.LIST"])?.items().is_empty();
        if has_settings || !pending(link)?.unwrap_or_default().is_empty() {
            found.push(index);
        }
    }
    Ok(found)
}

/// Copies the settings of the selected database's queues, and gives the problems.
pub fn copy(copier: &mut Copier) -> Fallible<Vec<String>> {
    let mut problems = Vec::new();
    for name in copier.from.call(&[b"QUEUE.LIST"])?.into_words() {
        if let Err(reason) = copy_settings(copier, &name) {
            let name = name.escape_ascii();
            problems.push(format!("the settings of queue \"{name}\" not copied: {reason}"));
        }
    }
    for name in pending(copier.from)?.unwrap_or_default() {
        let stats = copier.from.call(&[b"QUEUE.STATS", &name])?;
        let [leased, delayed] = ["leased", "delayed"].map(|it| stats.field(it).to_text());
        problems.push(format!(
            "queue \"{}\" was copied without its leases ({leased}), delayed jobs ({delayed}) and \
             deduplication ids; {REMEDY}",
            name.escape_ascii()
        ));
    }
    Ok(problems)
}

fn copy_settings(copier: &mut Copier, name: &[u8]) -> Fallible {
    let settings = copier.from.call(&[b"QUEUE.GET", name])?;
    let present = copier.to.call(&[b"QUEUE.GET", name])?;
    if !copier.replace && present != Answer::Nil && present != settings {
        return Err("the destination has others; --replace overwrites them".into());
    }
    let words = settings.into_words();
    let args = [b"QUEUE.SET", name].into_iter().chain(words.iter().map(Vec::as_slice));
    copier.to.call(&args.collect::<Vec<_>>()).map(drop)
}
