//! `shuntd leave`: makes a stopped member's directory a single server's, for when its group's
//! majority is gone for good.

use std::error::Error;
use std::path::PathBuf;

use super::entry::Unfinished;
use super::files::{MemberManifest, read_log, segment_number};
use crate::config::Address;
use crate::log::{Directory, Disk, Generation};
use crate::persist;
use crate::store::Store;

#[derive(clap::Args)]
pub struct LeaveOptions {
    /// The member's data directory; its server must be stopped
    dir: PathBuf,
    /// Say how far this member's data goes, and change nothing
    #[arg(long)]
    dry_run: bool,
}

/// Tells `say` what the directory holds, and what may be missing.
pub fn leave(options: &LeaveOptions, say: impl FnMut(String)) -> Result<(), Box<dyn Error>> {
    let opened = Directory::lock(&options.dir, !options.dry_run);
    let disk = opened.map_err(|error| format!("{}: {error}", options.dir.display()))?;
    leave_group(&disk, options.dry_run, say)
}

/// Keeps the entries that are not known to be committed too, for they may have been acknowledged.
pub fn leave_group(
    disk: &dyn Disk,
    is_dry_run: bool,
    mut say: impl FnMut(String),
) -> Result<(), Box<dyn Error>> {
    let dir = disk.path("");
    let manifest =
        MemberManifest::read(disk)?.ok_or(format!("{dir} is not a member's directory"))?;
    let log = read_log(disk, &manifest, 0)?;
    let tail = log.tail.ok_or(format!("{dir} has none of its group's data yet"))?;
    let (last, base) = (tail.last(), Generation(tail.base.generation));
    let (mut store, mut unfinished) = (Store::new(1), Unfinished::default());
    persist::restore_whole(disk, base, &mut store)?;
    let mut next = tail.base.at.index + 1;
    while next <= last.index {
        let entries = log.spans.read(disk, next)?;
        next = entries.last().ok_or(format!("{dir} lacks entry {next}"))?.at.index + 1;
        let rounds: Vec<_> =
            entries.into_iter().filter_map(|it| unfinished.add(it.payload)).collect();
        persist::replay_strictly(&mut store, &rounds)?;
    }
    let mut others = tail.roster_at(last.index).addresses();
    others.retain(|address| *address != manifest.address);
    say(format!(
        "{} has the group's log up to term {}, entry {}; its last record is from Unix time {}",
        manifest.address,
        last.term,
        last.index,
        store.time().unix_ms / 1000
    ));
    say(format!(
        "Any later write that {} acknowledged without it is missing. Of several survivors, the \
         one with the highest term, and then entry, has the most",
        Address::join(&others)
    ));
    say(format!(
        "Its last {} entries are not known to be committed, and are kept",
        last.index - log.state.commit
    ));
    if !is_dry_run {
        persist::replace_data(disk, &mut store, manifest.salt(), base)?;
        for name in disk.list()?.iter().filter(|name| segment_number(name).is_some()) {
            disk.remove(name)?;
        }
        say(format!(
            "{dir} is now a single server's. Never start the other members on their old \
             directories again"
        ));
    }
    Ok(())
}
