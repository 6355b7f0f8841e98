//! `shuntd check` on a member's directory, and the reading of one that `shuntd leave` shares.

use std::error::Error;

use super::entry::{Position, Unfinished};
use super::files::{MemberManifest, read_log, segment_number};
use super::roster::Roster;
use super::workers::explain;
use crate::log::{Directory, Disk, Fault, Generation, MANIFEST};
use crate::persist::{self, CheckOptions};
use crate::store::Store;

/// What a stopped member has.
pub(super) struct Data {
    /// After every entry, committed or not.
    pub store: Store,
    pub base: Generation,
    pub last: Position,
    pub committed: u64,
    pub roster: Roster,
}

/// Like [`persist::check`], which it leaves all to but a member's directory. That is never
/// repaired: the member would vote as if it had the writes that were dropped.
pub fn check(options: &CheckOptions, mut say: impl FnMut(String)) -> Result<(), Box<dyn Error>> {
    if !Directory::unlocked(&options.path).is_ok_and(|disk| is_a_members(&disk)) {
        return persist::check(options, say);
    }
    let shown = options.path.display();
    let disk =
        Directory::lock(&options.path, false).map_err(|error| format!("{shown}: {error}"))?;
    let missing = || Fault::io(disk.path(MANIFEST), std::io::ErrorKind::NotFound.into());
    let manifest = MemberManifest::read(&disk).and_then(|it| it.ok_or_else(missing));
    let manifest = manifest.map_err(explain)?;
    let contents = match read_data(&disk, &manifest) {
        Ok(Some(Data { store, last: Position { index, term }, .. })) => {
            format!("{} keys at term {term}, entry {index}", persist::count_keys(&store))
        }
        Ok(None) => "none of its group's data yet".into(),
        Err(error) => return Err(error.downcast().map_or_else(|it| it, |it| explain(*it).into())),
    };
    say(format!("{shown} is sound: the member {} has {contents}", manifest.address));
    Ok(())
}

/// Without a manifest to tell, the kind of its log does.
fn is_a_members(disk: &dyn Disk) -> bool {
    let names = disk.list().unwrap_or_default();
    match MemberManifest::read(disk) {
        Ok(manifest) if names.iter().any(|name| name == MANIFEST) => manifest.is_some(),
        _ => {
            names.iter().any(|name| segment_number(name).is_some())
                && names.iter().all(|name| Generation::of_log(name).is_none())
        }
    }
}

/// Gives `None` if the member has yet to get its first checkpoint.
pub(super) fn read_data(
    disk: &dyn Disk,
    manifest: &MemberManifest,
) -> Result<Option<Data>, Box<dyn Error>> {
    let log = read_log(disk, manifest, 0)?;
    let Some(tail) = log.tail else {
        return Ok(None);
    };
    let (last, base) = (tail.last(), Generation(tail.base.generation));
    let (mut store, mut unfinished) = (Store::new(1), Unfinished::default());
    persist::restore_whole(disk, base, &mut store)?;
    let (dir, mut next) = (disk.path(""), tail.base.at.index + 1);
    while next <= last.index {
        let entries = log.spans.read(disk, next)?;
        next = entries.last().ok_or(format!("{dir} lacks entry {next}"))?.at.index + 1;
        let rounds: Vec<_> =
            entries.into_iter().filter_map(|it| unfinished.add(it.payload)).collect();
        let replayed = persist::replay_strictly(&mut store, &rounds);
        replayed.map_err(|reason| format!("cannot replay {dir} before entry {next}: {reason}"))?;
    }
    let roster = tail.roster_at(last.index).clone();
    Ok(Some(Data { store, base, last, committed: log.state.commit, roster }))
}
